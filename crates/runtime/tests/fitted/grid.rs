//! Tests of `walkable::grid`.

use fixtures::grid_of;
use radiomap_runtime::frame::Position;

#[test]
fn points_are_evenly_spaced_around_bends_and_shared_at_junctions() {
    let grid = grid_of(&[
        &[[0.0, 0.0], [20.0, 0.0], [20.0, 15.0]],
        &[[0.0, 0.0], [-10.0, 0.0]],
        &[[0.0, 0.0], [0.0, -10.5]],
    ]);
    assert_eq!((grid.links.len(), grid.points.len()), (7, 8));
    assert!((grid.road_length_m() - 55.5).abs() < 1e-4);
    assert!(grid.points.iter().any(|at| at.horizontal_m(&Position::flat(20.0, 6.25)) < 1e-9));
}
