//! One open map with its trips, and the files that JavaScript has supplied for it.

use std::collections::BTreeMap;
use std::error::Error;
use std::io::{self, Cursor};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use runtime::{Engine, NoFix, Registry, TripLocator};
use serde_json::{Value, json};

use crate::messages::{self, Request};

#[derive(Default)]
pub struct Session {
    engine: Option<Engine>,
    trips: BTreeMap<u32, TripLocator>,
    files: Arc<Mutex<Files>>,
    /// The name of the file that JavaScript will supply next.
    awaited: String,
}

#[derive(Default)]
struct Files {
    /// The files for the current request. They are kept until it needs no more.
    supplied: BTreeMap<String, SharedBytes>,
    missing: Option<String>,
}

/// Unlike `Arc<[u8]>`, this is made from a vector without a copy.
#[derive(Clone)]
struct SharedBytes(Arc<Vec<u8>>);

impl AsRef<[u8]> for SharedBytes {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

fn lock(files: &Mutex<Files>) -> MutexGuard<'_, Files> {
    files.lock().unwrap_or_else(PoisonError::into_inner)
}

fn open(files: &Mutex<Files>, name: &str) -> io::Result<Cursor<SharedBytes>> {
    let mut files = lock(files);
    let bytes = files.supplied.get(name).cloned();
    files.missing = bytes.is_none().then(|| name.to_owned());
    Ok(Cursor::new(bytes.ok_or(io::ErrorKind::NotFound)?))
}

impl Session {
    pub fn supply(&self, bytes: Vec<u8>) {
        lock(&self.files).supplied.insert(self.awaited.clone(), SharedBytes(Arc::new(bytes)));
    }

    /// Returns an object with one of the keys `needs`, `error`, `noFix` and `value`.
    pub fn reply(&mut self, request: &[u8]) -> Value {
        let answer = self.answer(request);
        let mut files = lock(&self.files);
        if let Some(name) = files.missing.take() {
            self.awaited = name;
            return json!({"needs": self.awaited});
        }
        files.supplied.clear();
        match answer {
            Ok(value) => json!({"value": value}),
            Err(error) => match error.downcast_ref() {
                None | Some(NoFix::UnreadableTile) => json!({"error": error.to_string()}),
                Some(reason) => json!({"noFix": reason.to_string()}),
            },
        }
    }

    fn answer(&mut self, request: &[u8]) -> Result<Value, Box<dyn Error>> {
        const CLOSED: &str = "this trip is closed";
        let (engine, files) = (self.engine.as_ref().ok_or("no map is open"), self.files.clone());
        match serde_json::from_slice(request)? {
            Request::OpenMap {} => {
                self.engine = Some(Engine::from_reader(open(&files, "map")?, Registry::default())?);
            }
            Request::OpenAtlas { cache_mb } => {
                self.engine = Some(Engine::from_atlas(move |name| open(&files, name), cache_mb)?);
            }
            Request::Locate { scan } => {
                let fix = engine?.locate(&scan.read())?;
                return Ok(messages::fix(&fix, engine?.room_of(&fix)));
            }
            Request::Predict { query } => {
                return Ok(engine?.predict(&query.read()?)?.map(messages::level).into());
            }
            Request::Follow { trip, locator } => {
                _ = self.trips.insert(trip, engine?.start_trip(&locator)?)
            }
            Request::Next { trip, scan } => {
                let trip = self.trips.get_mut(&trip).ok_or(CLOSED)?;
                let fix = trip.locate(&scan.read())?;
                return Ok(messages::fix(&fix, trip.room_of(&fix)));
            }
            Request::Step { trip, step } => {
                let trip = self.trips.get_mut(&trip).ok_or(CLOSED)?;
                let fix = trip.step(step.read())?;
                return Ok(messages::fix(&fix, trip.room_of(&fix)));
            }
            Request::End { trip } => _ = self.trips.remove(&trip),
        }
        Ok(Value::Null)
    }
}
