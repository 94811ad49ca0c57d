//! Every reason for which a row is dropped.

/// Why a row was dropped, and what to do if that hits many.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fault {
    pub name: &'static str,
    pub remedy: &'static str,
    /// Whether the row could not be read, as against being read and judged useless.
    pub is_malformed: bool,
}

pub type Reason = &'static Fault;

const fn malformed(name: &'static str, remedy: &'static str) -> Fault {
    Fault { name, remedy, is_malformed: true }
}

const fn useless(name: &'static str, remedy: &'static str) -> Fault {
    Fault { name, remedy, is_malformed: false }
}

pub const WRONG_WIDTH: Reason = &malformed(
    "wrong number of fields",
    "quote fields that hold the separator, decimal commas too",
);
pub const BAD_TIME: Reason = &malformed("bad time", "write ISO 8601, or Unix seconds in full");
pub const NO_SCAN: Reason = &malformed("no time or scan", "give each row a time or a scan label");
pub const BAD_EMITTER: Reason =
    &malformed("bad emitter", "give each reading a radio and an emitter");
pub const BAD_LEVEL: Reason = &malformed("bad level", "write levels as numbers, in dBm");
pub const BAD_POSITION: Reason =
    &malformed("bad position", "write degrees or metres as numbers, and floors as whole numbers");
pub const IMPOSSIBLE_LEVEL: Reason =
    &useless("impossible level", "levels must be in dBm, so between -200 and 0");
pub const NO_POSITION: Reason =
    &useless("no position", "building and validating need `lat`, `lon` or `x`, `y`");
pub const OTHER_POSITION: Reason = &useless(
    "position far from its scan's",
    "rows of one scan label or time share a position; add a `scan` column or finer times",
);
pub const FAR_AWAY: Reason = &useless("far from the survey", "build one map for each region");
pub const SAME_FILE: Reason = &useless("file given twice", "name each file once");
pub const UNKNOWN_IDENTITY: Reason =
    &useless("unknown identity", "the receiver did not decode who was sending");
