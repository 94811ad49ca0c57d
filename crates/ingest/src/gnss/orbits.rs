//! Finds the satellite orbit for each pseudorange, using all the navigation files given.

use std::collections::BTreeSet;

use rayon::prelude::*;
use runtime::gnss::{self, EphemerisError, GpsTime, Navigation};
use runtime::text::{count, grouped};

use super::LoggedEpoch;
use crate::log::Log;
use crate::reason::{self, Reason};

pub fn find_orbits(logs: &mut [Log]) {
    // Sort by hash, so that the order of the files does not decide between conflicting ephemerides.
    let mut files: Vec<&Log> = logs.iter().collect();
    files.sort_by_key(|log| &log.sha256);
    let navigation = Navigation::new(files.iter().flat_map(|log| &log.gnss.broadcasts));
    logs.iter_mut().for_each(|log| find_orbits_for(log, &navigation));
}

fn find_orbits_for(log: &mut Log, navigation: &Navigation) {
    let (mut with_signals, mut orbitless) = (0, Vec::new());
    for epochs in log.gnss.recordings.iter_mut().map(|recording| &mut recording.epochs) {
        with_signals += epochs.iter().filter(|epoch| !epoch.signals.is_empty()).count();
        let dropped: Vec<_> =
            epochs.par_iter_mut().map(|epoch| complete(epoch, navigation)).collect();
        for (epoch, dropped) in epochs.iter().zip(dropped) {
            let was_tried = !dropped.is_empty() || !epoch.signals.is_empty();
            let lacks_all = dropped.iter().all(|row| row.1 == reason::NO_EPHEMERIS);
            if was_tried && lacks_all && epoch.epoch.pseudoranges.is_empty() {
                orbitless.push(epoch.time);
            }
            dropped.into_iter().for_each(|(line, reason)| log.account.reject(line, reason));
        }
    }
    let is_too_weak = |logged: &&LoggedEpoch| {
        let ranges = &logged.epoch.pseudoranges;
        !ranges.is_empty() && gnss::usable_pseudoranges(ranges).next().is_none()
    };
    let too_weak = log.gnss.recordings.iter().flat_map(|r| &r.epochs).filter(is_too_weak).count();
    if 10 * too_weak > with_signals {
        let (weak, total) = (grouped(too_weak), count(with_signals, "epoch"));
        log.account
            .warnings
            .push(format!("the signals of {weak} of {total} are too weak to trust"));
    }
    if 2 * orbitless.len() > with_signals {
        log.gnss.refusal = Some(missing_orbits_message(&orbitless, navigation));
    } else if 100 * orbitless.len() > with_signals {
        log.account.warnings.push(format!(
            "no ephemeris for {} of {}: {}",
            grouped(orbitless.len()),
            count(with_signals, "epoch"),
            missing_orbits_message(&orbitless, navigation)
        ));
    } else if with_signals > 0 && !navigation.has_ionosphere() {
        let warning =
            "no navigation file has the GPS ionosphere, so expect a few metres more error";
        log.account.warnings.push(warning.to_owned());
    }
}

/// Fills in an epoch's pseudoranges and returns the dropped rows (none without navigation data).
fn complete(logged: &mut LoggedEpoch, navigation: &Navigation) -> Vec<(u32, Reason)> {
    let mut epoch = navigation.epoch(logged.time);
    epoch.clock_was_reset = logged.epoch.clock_was_reset;
    let (mut dropped, mut pseudoranges) = (Vec::new(), Vec::new());
    if !navigation.is_empty() {
        logged.signals.retain(|&(line, signal)| {
            match navigation.pseudorange(signal, logged.time) {
                Ok(pseudorange) => pseudoranges.push(pseudorange),
                Err(EphemerisError::Missing) => dropped.push((line, reason::NO_EPHEMERIS)),
                Err(EphemerisError::Unhealthy) => dropped.push((line, reason::UNHEALTHY)),
            }
            pseudoranges.last().is_some_and(|last| last.signal.satellite == signal.satellite)
        });
        let (place_m, mut blunders) = gnss::screen(&pseudoranges);
        blunders.sort_unstable();
        for number in blunders.into_iter().rev() {
            pseudoranges.remove(number);
            dropped.push((logged.signals.remove(number).0, reason::CONTRADICTED));
        }
        (epoch.approximate_ecef_m, epoch.pseudoranges) = (place_m, pseudoranges.into());
    }
    logged.epoch = epoch;
    dropped
}

fn missing_orbits_message(times: &[GpsTime], navigation: &Navigation) -> String {
    const NAMED_DAYS: usize = 5;
    let days: BTreeSet<String> = times.iter().map(|time| time.day()).collect();
    let named: Vec<_> = days.iter().take(NAMED_DAYS).map(String::as_str).collect();
    let more = if days.len() > NAMED_DAYS { " and later days" } else { "" };
    let given = match navigation.span().map(|(first, last)| (first.day(), last.day())) {
        None => "give it with the logs".to_owned(),
        Some((first, last)) if days.range(first.clone()..=last.clone()).next().is_some() => {
            "the ephemerides given are of other hours, days or satellites".to_owned()
        }
        Some((first, last)) if first == last => format!("the ephemerides given are of {first}"),
        Some((first, last)) => format!("the ephemerides given are of {first} to {last}"),
    };
    format!("a RINEX navigation file for {}{more} is needed; {given}", named.join(" and "))
}
