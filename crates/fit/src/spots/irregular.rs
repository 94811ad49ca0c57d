//! Builds irregular Spots, as proposed in the conclusion of the Cell-ID paper: clusters of
//! connected points that detect similar emitters.
//!
//! Adjacent clusters are merged, most similar first, as long as the result is no larger than a
//! square Spot.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use petgraph::unionfind::UnionFind;
use runtime::frame::{Extent, Position};
use runtime::survey::{EmitterId, Survey};
use runtime::walkable::Grid;

use super::Partition;

/// A round merges only pairs within this similarity of its best pair, to preserve the merge order.
const SIMILARITY_TOLERANCE: f64 = 0.1;

#[derive(Clone, Default)]
struct Cluster {
    places: Vec<Position>,
    /// The number of scans that detected each emitter.
    heard: BTreeMap<EmitterId, f64>,
}

impl Cluster {
    /// Returns the cosine similarity of the two clusters' columns of the observation matrix H.
    fn similarity(&self, other: &Self) -> f64 {
        let dot = |a: &Self, b: &Self| -> f64 {
            a.heard.iter().filter_map(|(emitter, count)| Some(count * b.heard.get(emitter)?)).sum()
        };
        dot(self, other) / (dot(self, self) * dot(other, other)).sqrt().max(1.0)
    }

    fn fits_with(&self, other: &Self, size_m: f64) -> bool {
        let extent = Extent::of(self.places.iter().chain(&other.places).copied());
        self.places[0].floor == other.places[0].floor
            && extent.is_some_and(|extent| extent.diagonal_m() <= size_m * std::f64::consts::SQRT_2)
    }
}

pub fn cluster(survey: &Survey, grid: &Grid, size_m: f64) -> Partition {
    let mut clusters = vec![Cluster::default(); grid.points.len()];
    for at in survey.scans() {
        let cluster = &mut clusters[at.point.index()];
        cluster.places = vec![*grid.at(at.point)];
        at.scan.heard().for_each(|r| *cluster.heard.entry(r.emitter).or_default() += 1.0);
    }
    let owners = nearest_surveyed(&clusters, grid, size_m / 2.0);
    let touching =
        grid.links.iter().filter_map(|l| owners[l.from.index()].zip(owners[l.to.index()]));
    let mut pairs: BTreeSet<(usize, usize)> = touching.collect();
    let mut sets = UnionFind::new(grid.points.len());
    loop {
        pairs = (pairs.into_iter())
            .map(|(a, b)| (sets.find(a), sets.find(b)))
            .filter(|&(a, b)| a != b && clusters[a].fits_with(&clusters[b], size_m))
            .map(|(a, b)| (a.min(b), a.max(b)))
            .collect();
        let mut ranked: Vec<_> =
            pairs.iter().map(|&(a, b)| (clusters[a].similarity(&clusters[b]), a, b)).collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let Some(&(best, ..)) = ranked.first() else { break };
        let mut merged = BTreeSet::new();
        for &(_, a, b) in ranked.iter().take_while(|pair| pair.0 >= best - SIMILARITY_TOLERANCE) {
            if !merged.contains(&a) && !merged.contains(&b) {
                merged.extend([a, b]);
                sets.union(a, b);
                // The merged cluster is kept under its set's root.
                let (a, b) = if sets.find(a) == a { (a, b) } else { (b, a) };
                let Cluster { places, heard } = std::mem::take(&mut clusters[b]);
                clusters[a].places.extend(places);
                heard.into_iter().for_each(|(e, n)| *clusters[a].heard.entry(e).or_default() += n);
            }
        }
    }
    let roots: Vec<usize> =
        (0..clusters.len()).filter(|&i| !clusters[i].places.is_empty()).collect();
    let mut spot_of = |owner: usize| roots.binary_search(&sets.find(owner)).ok().map(|i| i as u32);
    Partition {
        size_m,
        spot_of: owners.iter().map(|owner| owner.and_then(&mut spot_of)).collect(),
        centres: clusters
            .into_iter()
            .filter_map(|cluster| Position::mean(cluster.places))
            .collect(),
    }
}

/// Returns the surveyed point that is the fewest links from each point, within `reach_m`.
fn nearest_surveyed(clusters: &[Cluster], grid: &Grid, reach_m: f64) -> Vec<Option<usize>> {
    let outgoing = grid.outgoing(|_| true);
    let mut owners: Vec<Option<usize>> =
        clusters.iter().enumerate().map(|(i, c)| (!c.places.is_empty()).then_some(i)).collect();
    let mut queue: VecDeque<(usize, f64)> = owners.iter().flatten().map(|&i| (i, 0.0)).collect();
    while let Some((point, metres)) = queue.pop_front() {
        for &arc in outgoing.row(point) {
            let (next, metres) = (grid.ends(arc).1.index(), metres + grid.length_m(arc));
            if owners[next].is_none() && metres <= reach_m {
                owners[next] = owners[point];
                queue.push_back((next, metres));
            }
        }
    }
    owners
}
