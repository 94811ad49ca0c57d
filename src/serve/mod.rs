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
mod refusal;
mod routes;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use runtime::error::{Error, Result};
use runtime::map::Map;
use runtime::settings::Settings;

use inbox::Inbox;
use keys::Keys;
use live_map::LiveMap;
use routes::Routes;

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
    pub log: Log,
}

/// Serves until the process is asked to stop.
pub fn run(config: Config, on_ready: impl FnOnce(SocketAddr) -> Result<()>) -> Result<()> {
    let Config { map, settings_for, listen, inbox, inbox_bytes, keys, log } = config;
    if inbox.is_some() && keys.is_none() && !listen.ip().to_canonical().is_loopback() {
        return Err(Error::Unusable(format!(
            "anyone who reaches {listen} could submit false scans; give a file of keys, or listen on \
             loopback, or leave out the inbox"
        )));
    }
    let keys = keys.as_deref().map(Keys::read).transpose()?;
    let map = Arc::new(LiveMap::open(map, settings_for, log.clone())?);
    let open_inbox = |folder| Inbox::open(folder, inbox_bytes, log.clone());
    let routes = Routes::new(map.clone(), inbox.map(open_inbox).transpose()?, keys);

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
        std::thread::spawn(move || map.watch());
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
