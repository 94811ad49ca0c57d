//! The reasons for which a row can be dropped.

/// The reason why a row was dropped, and the remedy if many rows are affected.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fault {
    pub name: &'static str,
    pub remedy: &'static str,
    /// Whether the row could not be parsed, rather than being parsed and found unusable.
    pub is_malformed: bool,
}

pub type Reason = &'static Fault;

const fn malformed(name: &'static str, remedy: &'static str) -> Fault {
    Fault { name, remedy, is_malformed: true }
}

const fn unusable(name: &'static str, remedy: &'static str) -> Fault {
    Fault { name, remedy, is_malformed: false }
}

pub const WRONG_WIDTH: Reason = &malformed(
    "wrong number of fields",
    "quote fields that hold the separator, decimal commas too",
);
pub const BAD_TIME: Reason = &malformed(
    "bad time",
    "write ISO 8601, or Unix seconds in full; a zone such as CST needs `ingest.timezone`",
);
pub const NO_SCAN: Reason = &malformed("no time or scan", "give each row a time or a scan label");
pub const BAD_EMITTER: Reason =
    &malformed("bad emitter", "give each reading a radio and an emitter");
pub const BAD_LEVEL: Reason = &malformed("bad level", "write levels as numbers, in dBm");
pub const BAD_RANGE: Reason = &malformed("bad range", "write ranges as numbers, in metres");
pub const BAD_POSITION: Reason =
    &malformed("bad position", "write degrees or metres as numbers, and floors as whole numbers");
pub const OUT_OF_RANGE: Reason = &malformed(
    "position out of range for degrees",
    "if these are metres, name the columns `x` and `y`, and give any projection with `ingest.crs`",
);
pub const BAD_MINUTES: Reason = &malformed(
    "position with more than 60 minutes",
    "NMEA has degrees and minutes, so this writer's other positions are wrong too; export GPX",
);
pub const HEXADECIMAL_CELL: Reason = &malformed(
    "cell identity in hexadecimal",
    "write areas and cells in decimal, or list their columns under a profile's `hexadecimal`",
);
pub const IMPOSSIBLE_LEVEL: Reason = &unusable(
    "impossible level",
    "levels must be in dBm, from -200 to 0; if they are percent, write them with % or give a \
     profile with `levels = \"percent\"`; if only the sign is missing, set `ingest.unsigned_levels`",
);
pub const NO_POSITION: Reason = &unusable(
    "no position",
    "building and validating need `lat`, `lon` or `x`, `y`, from a receiver that has a fix",
);
pub const OTHER_POSITION: Reason = &unusable(
    "position far from its scan's",
    "rows of one scan label or time share a position; add a `scan` column or finer times",
);
pub const IN_FLIGHT: Reason = &unusable("in flight", "its altitude is over 6,000 m");
pub const FAR_AWAY: Reason =
    &unusable("far from the survey", "set `atlas.tile_km` to keep every region");
pub const FAR_FROM_MAP: Reason =
    &unusable("over 250 km from the map", "check the map, and the order of latitude and longitude");
pub const UNUSABLE_LOG: Reason = &unusable("unusable log", "the warning about the log says why");
pub const REJECTED_TRIP: Reason = &unusable("rejected trip", "the warning about the trip says why");
pub const HELD_TRIP: Reason =
    &unusable("held trip", "add the log again with another of that route");
pub const SAME_FILE: Reason =
    &unusable("file given twice", "another of the given files has the same content");
pub const UNKNOWN_IDENTITY: Reason =
    &unusable("unknown identity", "the receiver did not decode the emitter's identity");
pub const UNKNOWN_RADIO: Reason =
    &unusable("unknown radio", "a cell's radio must be gsm, umts, lte, nr, cdma or tdscdma");
pub const NO_DETECTION: Reason =
    &unusable("nobody heard", "the logger also lists channels or networks that were silent");
pub const BAD_RECORD: Reason =
    &malformed("unreadable record", "the file is damaged or cut off there");
pub const NO_REPORT: Reason =
    &malformed("not a report", "a report has a `position`, `wifiAccessPoints` or `cellTowers`");
pub const MESSAGE: Reason = &unusable("logger's message", "the line is not a reading");
pub const BAD_FRAME: Reason = &unusable("bad frame", "the radio received it garbled");
pub const CLIENT: Reason =
    &unusable("not an access point", "only access points and beacons stay in place");
pub const OTHER_FRAME: Reason =
    &unusable("not a beacon frame", "levels are taken from beacons and probe responses");
pub const IMPORTED: Reason = &unusable("imported from elsewhere", "the app did not observe it");
pub const SAME_ROW: Reason = &unusable("row given twice", "the exports overlap");
pub const OPTED_OUT: Reason = &unusable(
    "opted out",
    "its name holds _nomap or _optout, or it is in `ingest.exclude_networks`",
);
pub const EXCLUDED: Reason = &unusable("in an excluded area", "check `privacy.exclude`");
pub const POOR_ACCURACY: Reason = &unusable("poor accuracy", "raise `clean.max_accuracy_m`");
pub const JUMP: Reason = &unusable("impossible jump", "raise `clean.max_speed_mps`");
pub const FROZEN: Reason =
    &unusable("frozen position", "the GPS stopped updating while the receiver kept moving");
pub const NO_EMITTER: Reason =
    &unusable("no emitter in the file", "none of its rows names an access point, cell or beacon");
pub const SILENT_TILE: Reason =
    &unusable("nothing heard in its tile", "an atlas has no tile where no emitter was heard");
pub const OLD_READING: Reason = &unusable("reading older than its position", "scan more often");
pub const CACHED: Reason = &unusable("cached scan", "turn off the phone's scan throttling");
pub const CACHED_CELLS: Reason =
    &unusable("cached cell measurement", "a modem measures only every few seconds");
pub const STATIONARY_RECEIVER: Reason =
    &unusable("receiver left standing", "set `clean.enabled` to false to keep every scan");
pub const MOVING: Reason = &unusable("moving emitter", "raise `clean.max_range_m`");
pub const RELOCATED: Reason = &unusable("emitter's earlier site", "raise `clean.max_range_m`");
pub const STRAY_SIGHTING: Reason = &unusable("far from its emitter", "raise `clean.max_range_m`");
pub const LISTED_TWICE: Reason = &unusable(
    "listed twice in a row",
    "the same cell is in two of the row's slots; check the profile's emitter columns",
);
pub const OTHER_SYSTEM: Reason =
    &unusable("other satellite system", "GPS, Galileo, BeiDou and QZSS are used");
pub const OTHER_SIGNAL: Reason = &unusable("other signal", "log the code of L1, E1 or B1I");
pub const OTHER_MESSAGE: Reason =
    &unusable("other navigation message", "LNAV, INAV, FNAV, D1 and D2 are used");
pub const NOT_LOCKED: Reason = &unusable("signal not locked", "log for longer under open sky");
pub const IMPOSSIBLE_RANGE: Reason =
    &unusable("impossible pseudorange", "pseudoranges must be full ranges in metres");
pub const NO_EPHEMERIS: Reason =
    &unusable("no ephemeris", "give that day's navigation file for each system");
pub const UNHEALTHY: Reason = &unusable("unhealthy satellite", "its ephemeris says not to use it");
pub const CONTRADICTED: Reason = &unusable(
    "pseudorange contradicts the others",
    "check that the epochs' times are right, and in the time system that the file names",
);
pub const ROUNDED: Reason = &malformed(
    "rounded nanoseconds",
    "a spreadsheet has rounded them; use the original log from the app",
);

/// Faults that reveal a wrong number notation. If they are frequent, the whole file is rejected,
/// because the rows that did parse were misread too.
pub const NOTATION_FAULTS: &[Reason] = &[BAD_MINUTES, HEXADECIMAL_CELL];

/// Reasons for which even valid logs routinely lose many rows.
pub const ROUTINE_REASONS: &[Reason] = &[
    NO_DETECTION,
    CLIENT,
    OTHER_FRAME,
    MESSAGE,
    LISTED_TWICE,
    CACHED_CELLS,
    OTHER_SIGNAL,
    OTHER_SYSTEM,
    OTHER_MESSAGE,
    NO_EPHEMERIS,
];
