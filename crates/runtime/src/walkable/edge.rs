//! A road from one junction to the next.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::frame::Position;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Structure {
    #[default]
    Ground,
    Bridge,
    Tunnel,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Edge {
    /// The nodes at its start and end.
    pub ends: [usize; 2],
    pub vertices: Vec<Position>,
    /// The structure (ground, bridge or tunnel) of each segment between two vertices.
    pub structures: Vec<Structure>,
    /// Whether each segment is closed to cars.
    pub no_cars: Vec<bool>,
    /// The street name of each segment.
    pub streets: Vec<Option<Arc<str>>>,
    /// Whether it may be travelled from start to end only.
    pub one_way: bool,
}
