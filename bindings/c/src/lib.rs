//! The functions of the C library. `radiomap.h` is generated from this crate, and states the rules
//! that make its calls safe.

#![deny(unsafe_op_in_unsafe_fn)]
#![expect(clippy::missing_safety_doc, reason = "the rules are at the top of the header")]

mod call;
mod files;
mod structs;

use std::ffi::{c_char, c_void};
use std::fs::File;
use std::mem::MaybeUninit;
use std::path::PathBuf;

use runtime::{Engine, Error, Registry, TripLocator};

use call::{Failure, Status, call, required, slice, text};
use files::{CallerFile, ReadFile};
use structs::{Fix, Level, LevelQuery, Scan, Step};

/// The memory for the tiles of an atlas that is opened by its path.
const DEFAULT_CACHE_MB: usize = 200;

/// An open map or atlas.
pub struct Map(Engine);

/// The track of one receiver. It keeps its map's data alive.
pub struct Trip(TripLocator);

fn open(
    map: Option<&mut MaybeUninit<Box<Map>>>,
    open: impl FnOnce() -> Result<Engine, Failure>,
) -> Status {
    call(map, |_| Ok(Box::new(Map(open()?))))
}

/// Opens a map file, or the folder of an atlas.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn radiomap_open(
    path: *const c_char,
    map: Option<&mut MaybeUninit<Box<Map>>>,
) -> Status {
    open(map, || {
        let path = PathBuf::from(required(unsafe { text(path) }?, "path")?);
        if path.is_dir() {
            let open_file = move |name: &str| File::open(path.join(name));
            return Ok(Engine::from_atlas(open_file, DEFAULT_CACHE_MB)?);
        }
        let file = File::open(&path).map_err(Error::io(&path))?;
        Ok(Engine::from_reader(file, Registry::default())?)
    })
}

/// Opens a map from the bytes of its file, which are not needed after the call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn radiomap_open_bytes(
    bytes: *const u8,
    length: usize,
    map: Option<&mut MaybeUninit<Box<Map>>>,
) -> Status {
    // The engine has dropped the bytes by the time that it is returned.
    open(map, || Ok(Engine::from_bytes(unsafe { slice(bytes, length, "bytes") }?)?))
}

/// Opens an atlas whose files `read` supplies on demand, and keeps about `cache_mb` megabytes of
/// tiles in memory. `context` must stay valid until the map and all its trips are freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn radiomap_open_atlas(
    read: ReadFile,
    context: *mut c_void,
    cache_mb: usize,
    map: Option<&mut MaybeUninit<Box<Map>>>,
) -> Status {
    open(map, || {
        required(read, "read")?;
        let context = context.expose_provenance();
        Ok(Engine::from_atlas(move |name| CallerFile::open(read, context, name), cache_mb)?)
    })
}

/// Frees a map. It does nothing if `map` is null.
#[unsafe(no_mangle)]
pub extern "C" fn radiomap_free(map: Option<Box<Map>>) {
    drop(map);
}

/// Locates one scan on its own.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn radiomap_locate(
    map: Option<&Map>,
    scan: Option<&Scan>,
    fix: Option<&mut MaybeUninit<Fix>>,
) -> Status {
    call(fix, |texts| {
        let Map(engine) = required(map, "map")?;
        let fix = engine.locate(&unsafe { required(scan, "scan")?.read() }?)?;
        Ok(Fix::new(fix, texts.keep(engine.room_of(&fix))))
    })
}

/// Predicts a level. The first call prepares tables from all the map's readings.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn radiomap_predict(
    map: Option<&Map>,
    query: Option<&LevelQuery>,
    level: Option<&mut MaybeUninit<Level>>,
) -> Status {
    call(level, |texts| {
        let query = unsafe { required(query, "query")?.read() }?;
        let level = required(map, "map")?.0.predict(&query)?;
        let none =
            || Failure::new(Status::RadiomapNoAnswer, "the survey has no such reading nearby");
        Ok(Level::new(&level.ok_or_else(none)?, texts))
    })
}

/// Starts a trip with a locator, which is usually "tracker".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn radiomap_follow(
    map: Option<&Map>,
    locator: *const c_char,
    trip: Option<&mut MaybeUninit<Box<Trip>>>,
) -> Status {
    call(trip, |_| {
        let locator = required(unsafe { text(locator) }?, "locator")?;
        Ok(Box::new(Trip(required(map, "map")?.0.start_trip(locator)?)))
    })
}

/// Locates the trip's next scan. After RADIOMAP_CANNOT_READ the trip is unchanged, so the scan can
/// be tried again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn radiomap_trip_locate(
    trip: Option<&mut Trip>,
    scan: Option<&Scan>,
    fix: Option<&mut MaybeUninit<Fix>>,
) -> Status {
    call(fix, |texts| {
        let Trip(trip) = required(trip, "trip")?;
        let fix = trip.locate(&unsafe { required(scan, "scan")?.read() }?)?;
        Ok(Fix::new(fix, texts.keep(trip.room_of(&fix))))
    })
}

/// Adds a pedestrian's step, and gives the fix after it once a scan has been located.
#[unsafe(no_mangle)]
pub extern "C" fn radiomap_trip_step(
    trip: Option<&mut Trip>,
    step: Option<&Step>,
    fix: Option<&mut MaybeUninit<Fix>>,
) -> Status {
    call(fix, |texts| {
        let Trip(trip) = required(trip, "trip")?;
        let fix = trip.step(required(step, "step")?.read())?;
        Ok(Fix::new(fix, texts.keep(trip.room_of(&fix))))
    })
}

/// Frees a trip. It does nothing if `trip` is null.
#[unsafe(no_mangle)]
pub extern "C" fn radiomap_trip_free(trip: Option<Box<Trip>>) {
    drop(trip);
}

/// Explains the last status that this thread got. It is empty after RADIOMAP_OK, and never null.
#[unsafe(no_mangle)]
pub extern "C" fn radiomap_message() -> *const c_char {
    call::message()
}

#[cfg(test)]
mod tests {
    /// `RADIOMAP_REGENERATE=1 cargo unit header` rewrites the header.
    #[test]
    fn the_header_is_current() {
        let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
        let config = cbindgen::Config::from_file(folder.join("cbindgen.toml")).unwrap();
        let builder = cbindgen::Builder::new().with_config(config);
        let (mut expected, path) = (Vec::new(), folder.join("radiomap.h"));
        builder.with_src(folder.join("src/lib.rs")).generate().unwrap().write(&mut expected);
        if std::env::var_os("RADIOMAP_REGENERATE").is_some() {
            std::fs::write(&path, &expected).unwrap();
        }
        assert!(std::fs::read(path).unwrap() == expected, "radiomap.h is out of date");
    }
}
