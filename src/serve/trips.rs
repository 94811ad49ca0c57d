//! The trips that clients follow across requests.
//!
//! A trip tells its position to whoever continues it, so the server names it with a random token.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use runtime::geolocate::{Answer, Request};
use runtime::{NoFix, TripLocator, text};

use super::live_map::ServedMap;
use super::refusal::Refusal;

pub struct Trips {
    open: Mutex<HashMap<String, OpenTrip>>,
    max_count: usize,
    pub timeout: Duration,
}

struct OpenTrip {
    last_used: Instant,
    /// `None` once its map has been replaced. The next request starts a track on the new map.
    track: Option<Track>,
}

struct Track {
    map: Weak<ServedMap>,
    locator: Arc<Mutex<TripLocator>>,
}

impl Track {
    fn start(map: &Arc<ServedMap>) -> Result<Self, Refusal> {
        let locator = map.geolocator.start_trip();
        let locator =
            locator.map_err(|_| Refusal::forbidden("Trips need a map with the layer `field`"))?;
        Ok(Self { map: Arc::downgrade(map), locator: Arc::new(Mutex::new(locator)) })
    }
}

impl Trips {
    pub fn new(max_count: usize, timeout: Duration) -> Self {
        Self { open: Mutex::default(), max_count, timeout }
    }

    pub fn count(&self) -> usize {
        self.open().len()
    }

    /// Starts a trip, and returns its token.
    pub fn start(&self, map: &Arc<ServedMap>) -> Result<String, Refusal> {
        let (mut random, track) = ([0; 16], Some(Track::start(map)?));
        getrandom::fill(&mut random).map_err(|_| Refusal::unavailable("No random numbers"))?;
        let (token, mut open) = (text::hex(&random), self.open());
        if open.len() >= self.max_count {
            return Err(Refusal::unavailable("Too many trips are open"));
        }
        open.insert(token.clone(), OpenTrip { last_used: Instant::now(), track });
        Ok(token)
    }

    /// Continues a trip. This blocks while another request for the same trip is answered.
    pub fn follow(
        &self,
        token: &str,
        map: &Arc<ServedMap>,
        mut request: Request,
    ) -> Result<Result<Answer, NoFix>, Refusal> {
        let mut open = self.open();
        let trip = open.get_mut(token).ok_or_else(Refusal::no_trip)?;
        let outdated = trip.track.take_if(|track| track.map.as_ptr() != Arc::as_ptr(map));
        let track = trip.track.take().map_or_else(|| Track::start(map), Ok)?;
        let locator = track.locator.clone();
        *trip = OpenTrip { last_used: Instant::now(), track: Some(track) };
        drop((open, outdated));
        request.time_ms.get_or_insert(jiff::Timestamp::now().as_millisecond());
        let mut locator = locator.lock().unwrap_or_else(PoisonError::into_inner);
        Ok(map.geolocator.follow(&mut locator, request))
    }

    pub fn end(&self, token: &str) -> Result<(), Refusal> {
        self.open().remove(token).map(drop).ok_or_else(Refusal::no_trip)
    }

    /// Ends the idle trips, and drops the tracks that would keep a replaced map in memory.
    pub fn sweep(&self) {
        let (mut open, mut outdated) = (self.open(), Vec::new());
        open.retain(|_, trip| {
            let is_idle = trip.last_used.elapsed() >= self.timeout;
            outdated.extend(trip.track.take_if(|track| is_idle || track.map.strong_count() == 0));
            !is_idle
        });
        // Freeing a map is slow, so release the lock first.
        drop(open);
    }

    fn open(&self) -> MutexGuard<'_, HashMap<String, OpenTrip>> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
