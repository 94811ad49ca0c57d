//! Tests of `walkable::link_index`.

use fixtures::grid_of;
use radiomap_runtime::frame::Position;
use radiomap_runtime::walkable::*;
use rand::RngExt;

#[test]
fn cached_candidates_give_the_same_link_as_an_index_search() {
    let roads =
        grid_of(&[&[[0.0, 0.0], [90.0, 30.0], [120.0, 200.0]], &[[0.0, 0.0], [-40.0, 150.0]]]);
    let (links, mut random) =
        (NearestLinks::new(roads.into()), radiomap_runtime::math::random::seeded(1));
    for _ in 0..20_000 {
        let at =
            Position::flat(random.random_range(-300.0..300.0), random.random_range(-300.0..300.0));
        assert_eq!(links.to(&at), links.index.nearest(&at).map(|(arc, _)| arc));
    }
}
