//! Tests of `map::cut`.

use fixtures::{heard_at, street, x_of};
use radiomap_runtime::map::*;

#[test]
fn selecting_everything_drops_only_the_survey() {
    let mut model = street().model;
    let cut = Selection::new(&model, |_| true, |_| true).cut(&model, Layer::ALL);
    model.layers.survey = None;
    assert!(cut == model);
}

#[test]
fn half_a_street_locates_as_the_whole_did_and_its_transitions_sum_to_one() {
    let map = street();
    let model =
        Selection::new(&map.model, |at| at.x >= 450.0, |_| true).cut(&map.model, Layer::ALL);
    let half = Map { model, ..map.clone() };
    assert!(
        half.model.emitters.len() < map.model.emitters.len() && half.model.grid.points.len() == 56
    );
    let renamed = |x| {
        let scan = heard_at(x, None);
        let readings = scan.readings().iter().map(|reading| radiomap_runtime::survey::Reading {
            emitter: half.model.emitters.find(map.model.emitters.name(reading.emitter)).unwrap(),
            ..*reading
        });
        radiomap_runtime::survey::Scan::new(None, true, readings.collect())
    };
    for name in ["lpm-soft", "kernel", "gp-ml", "bayes-net", "spot-hmm", "posterior"] {
        let whole = x_of(name, &map, heard_at(820.0, None)).unwrap();
        assert!((x_of(name, &half, renamed(820.0)).unwrap() - whole).abs() < 0.5, "{name}");
    }
    let spots = half.model.layers.spots.unwrap();
    for (row, spot) in spots.transitions.rows().zip(&spots.spots) {
        let listed: f64 = row.iter().map(|share| share.probability).sum();
        let unlisted = (spots.spots.len() - row.len()) as f64 * spot.floor_probability;
        assert!((listed + unlisted - 1.0).abs() < 1e-12);
    }
}
