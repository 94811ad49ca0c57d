//! Runs every locator on a damaged map.

use std::fmt::Write as _;
use std::io::Write;
use std::sync::LazyLock;

use super::damage::{self, Entries};
use crate::{Build, Export, RadioMap, Scan};

/// A full map and its compact export.
static MAPS: LazyLock<[Entries; 2]> = LazyLock::new(|| {
    let mut table = "trip,time,lat,lon,radio,emitter,rss\n".to_owned();
    for (trip, step, ap) in (0..180).map(|row| (row / 60, row / 3 % 20, row % 3)) {
        let (time, level) = (86_400 * trip + step, -50 - 2 * i32::abs(step - 10 * ap) - trip);
        let _ = writeln!(table, "{trip},{time},50,8.{step:04},wifi,ap{ap},{level}");
    }
    let folder = tempfile::tempdir().expect("there is a temporary folder");
    let [log, full, compact] = ["log", "full", "compact"].map(|name| folder.path().join(name));
    std::fs::write(&log, table).expect("the folder is writable");
    let built = Build::new([log]).run().expect("the survey is valid");
    built.save(&full).expect("the folder is writable");
    let export = Export::new("runtime").expect("that is a format").compact();
    export.run(&built, &compact).expect("the folder is writable");
    [full, compact]
        .map(|path| damage::entries_of(&std::fs::read(path).expect("it was just written")))
});

/// Returns whether the corrupted map opened. If it did, its locators must run without panicking.
pub fn map_file(bytes: &[u8]) -> bool {
    let mut file = tempfile::NamedTempFile::new().expect("there is a temporary folder");
    let intact = &MAPS[damage::choice(bytes) % MAPS.len()];
    file.write_all(&damage::damaged(intact, bytes)).expect("the folder is writable");
    let Ok(map) = RadioMap::open(file.path()) else { return false };
    for mut locator in map.locators().into_iter().filter_map(|name| map.locator(name).ok()) {
        for time_ms in [0, 1000] {
            locator.locate(
                &Scan::new().at_ms(time_ms).heard("wifi", "ap0", -60.0).heard("wifi", "ap1", -61.0),
            );
        }
    }
    true
}
