//! Tests of `locate::baselines`.

use fixtures::{assert_close, scan, three_points, x_of};
use radiomap_runtime::frame::Position;

#[test]
fn the_centroid_weights_box_centres_by_the_fourth_power() {
    // The boxes' centres are x = 5 and x = 20; the weights are 1 and 16.
    let x = x_of("centroid", &three_points(&[]), scan(&[(0, -80.0), (2, -30.0)]));
    assert_close(&[x.unwrap()], &[(5.0 + 16.0 * 20.0) / 17.0]);
}

#[test]
fn cell_id_returns_the_tower_of_the_serving_cell_even_if_another_is_stronger() {
    let mut map = three_points(&[]);
    std::sync::Arc::make_mut(&mut map.model.coverage)[0].tower = Some(Position::flat(-40.0, 0.0));
    assert_eq!(x_of("cell-id", &map, scan(&[(0, -90.0), (1, -40.0)])), Some(-40.0));
}
