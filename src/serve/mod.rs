//! `radiomap serve`: serves one map through Mozilla's Ichnaea API. See `docs/serve.md`.
//!
//! It uses `hyper` directly, because limiting connections and slow clients needs lower-level
//! control than a web framework offers.

mod body;
mod client;
mod connections;
mod inbox;
mod keys;
mod live_map;
mod origins;
mod refusal;
mod routes;
mod trips;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use runtime::error::{Error, Result};
use runtime::map::Map;
use runtime::settings::Settings;

use inbox::Inbox;
use keys::Keys;
use live_map::LiveMap;
pub use origins::Origin;
use routes::Routes;
use trips::Trips;

/// How often the map's file and the trips' idle times are checked.
const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// Logs a line for the operator. Lines must never contain data from a request.
type Log = Arc<dyn Fn(&str) + Send + Sync>;
type SettingsFor = Box<dyn Fn(&Map) -> Result<Settings> + Send + Sync>;

pub struct Config {
    pub map: PathBuf,
    /// Returns the settings for a map. It is called each time a map is loaded.
    pub settings_for: SettingsFor,
    pub listen: SocketAddr,
    pub inbox: Option<PathBuf>,
    pub inbox_bytes: u64,
    pub keys: Option<PathBuf>,
    pub origins: Vec<Origin>,
    pub max_trips: usize,
    pub trip_timeout: Duration,
    pub log: Log,
}

/// Serves until the process is asked to stop.
pub fn run(config: Config, on_ready: impl FnOnce(SocketAddr) -> Result<()>) -> Result<()> {
    let Config {
        map,
        settings_for,
        listen,
        inbox,
        inbox_bytes,
        keys,
        origins,
        max_trips,
        trip_timeout,
        log,
    } = config;
    if inbox.is_some() && keys.is_none() && !listen.ip().to_canonical().is_loopback() {
        return Err(Error::Unusable(format!(
            "anyone who reaches {listen} could submit false scans; give a file of keys, or listen on \
             loopback, or leave out the inbox"
        )));
    }
    let keys = keys.as_deref().map(Keys::read).transpose()?;
    let map = Arc::new(LiveMap::open(map, settings_for, log.clone())?);
    let open_inbox = |folder| Inbox::open(folder, inbox_bytes, log.clone());
    let inbox = inbox.map(open_inbox).transpose()?;
    let trips = Arc::new(Trips::new(max_trips, trip_timeout));
    let routes = Routes::new(map.clone(), inbox, keys, trips.clone(), origins);

    let cannot_serve = |error| Error::Unavailable(format!("cannot serve on {listen}: {error}"));
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(rayon::current_num_threads())
        .enable_all()
        .build()
        .map_err(cannot_serve)?;
    runtime.block_on(async {
        let stop = stop_signal().map_err(cannot_serve)?;
        let listener = tokio::net::TcpListener::bind(listen).await.map_err(cannot_serve)?;
        on_ready(listener.local_addr().map_err(cannot_serve)?)?;
        std::thread::spawn(move || {
            loop {
                std::thread::sleep(POLL_INTERVAL);
                map.poll();
                trips.sweep();
            }
        });
        connections::serve(listener, Arc::new(routes), stop).await;
        log("stopped");
        Ok(())
    })
}

#[cfg(unix)]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut term, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = term.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move { _ = interrupt.recv().await })
}
