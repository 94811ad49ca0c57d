//! The stage that screens the new trips, and leaves out those that fail.

use std::collections::BTreeMap;

use runtime::error::Result;
use runtime::map::{ScreenedTrip, TripOutcome};
use runtime::text::count;

use super::stages::{Batches, Screening, Stages};
use super::step::Step;
use crate::pipeline::screen::dates;
use crate::pipeline::screen::matching::ScanMatch;
use crate::pipeline::screen::positions::{Finding, PositionScreen};
use crate::pipeline::screen::sketch::{Outing, OutingId};
use crate::pipeline::steps::matches;
use crate::pipeline::steps::reading::{LeftOutOuting, NoScans, ReadLog};
use crate::validate::gates;

/// A scan is filed under several emitters, and its sketch is larger than a sighting.
const SIGHTINGS_PER_SKETCHED_SCAN: usize = 10;

impl Stages<'_> {
    /// Screens the trips of the logs that have been read, and updates the accounts.
    pub fn screen(&mut self, mut batches: Batches) -> Result<()> {
        let logs: BTreeMap<u32, &ReadLog> =
            self.accounts.read_logs().map(|log| (log.number, log)).collect();
        let mut outings: BTreeMap<OutingId, &Outing> = BTreeMap::new();
        for log in logs.values().filter(|log| self.work.ledger.logs[log.number as usize].is_some())
        {
            outings.extend(
                (0..).zip(&log.outings).map(|(index, outing)| ((log.number, index), outing)),
            );
        }
        let mut screening = Screening::default();
        if self.work.old.is_some() {
            screening.trips.extend(logs.values().filter_map(|log| unusable(log)));
        }
        for Finding { outing: id, outcome, reason, kind, value, limit } in
            self.findings_on(&outings)?
        {
            let (stamp, outing) = (logs[&id.0].summary.stamp.clone(), outings[&id].clone());
            if outcome != TripOutcome::Disputed {
                screening.failed_gates.push(gates::gate(kind, &stamp.file, Some(value), limit));
            }
            let trip = ScreenedTrip {
                stamp,
                trip: Some(outing.label.clone()),
                scans: outing.scans,
                outcome,
                reason,
            };
            let batch = batches.batches.iter_mut().find(|batch| batch.logs.contains(&id.0));
            if let Some(batch) = batch.filter(|_| trip.is_left_out()) {
                batch.left_out.push(LeftOutOuting {
                    log: id.0,
                    outing,
                    is_held: outcome == TripOutcome::Held,
                });
            }
            screening.trips.push(trip);
        }
        screening.failed_gates.dedup();
        self.screening = screening;
        self.read_again(batches)
    }

    fn findings_on(&self, outings: &BTreeMap<OutingId, &Outing>) -> Result<Vec<Finding>> {
        let (work, settings) = (&self.work, self.request.settings);
        let scans: usize = outings.values().map(|outing| outing.scans).sum();
        let shares = self.shares(SIGHTINGS_PER_SKETCHED_SCAN * scans);
        let steps: Vec<_> = shares.into_iter().map(Step::Matches).collect();
        self.run("screening trips", &steps, &count(outings.len(), "trip"))?;
        let mut scan_matches: Vec<ScanMatch> = Vec::new();
        for step in steps {
            scan_matches.extend(work.read(&step.name(), matches::MATCHES, |_| true)?);
        }
        scan_matches.sort_by_key(|it| (it.outing, it.scan, it.key));
        // In a build, that limit is a gate on the validation.
        let max_offset_m =
            settings.gate.max_offset_m.filter(|_| work.old.is_some() && work.job.is_tested);
        let newest_ms = work.old_tiles().iter().filter_map(|tile| Some(tile.period_ms?[1])).max();
        let now_ms = jiff::Timestamp::now().as_millisecond();
        let mut findings =
            dates::findings(outings, newest_ms, settings.refresh.max_gap_days, now_ms);
        findings.extend(PositionScreen::new(outings, &scan_matches, max_offset_m).findings());
        findings.sort_by_key(|finding| finding.outing);
        findings.dedup_by_key(|finding| finding.outing);
        Ok(findings)
    }
}

/// Returns the outcome for a log of which a refresh can use nothing, if this is one.
fn unusable(log: &ReadLog) -> Option<ScreenedTrip> {
    let NoScans { line, problem, .. } = log.refusal.as_ref().filter(|refusal| refusal.is_fault)?;
    let (outcome, reason) = match line {
        _ if log.is_elsewhere => {
            let reason =
                "it has too few scans to show that there is a new region over 250 km from the map";
            (TripOutcome::Held, reason.to_owned())
        }
        Some(line) => (TripOutcome::Rejected, format!("{problem} (line {line})")),
        None => (TripOutcome::Rejected, problem.clone()),
    };
    Some(ScreenedTrip { stamp: log.summary.stamp.clone(), trip: None, scans: 0, outcome, reason })
}
