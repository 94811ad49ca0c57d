//! `radiomap serve`

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::value_parser;
use runtime::error::Result;

use super::options::Options;
use super::print;
use crate::serve::{self, Config, Origin};

#[derive(clap::Args)]
pub struct Args {
    /// The map to serve; it is reloaded when the file is replaced
    #[arg(long)]
    map: PathBuf,
    /// The address to listen on; port 0 selects a free port
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:8080", value_parser = address)]
    listen: SocketAddr,
    /// Store submissions here, as logs for `radiomap refresh` [default: submissions are refused]
    #[arg(long, value_name = "FOLDER")]
    inbox: Option<PathBuf>,
    /// Maximum size of the inbox in megabytes; further submissions are refused
    #[arg(long, value_name = "MB", default_value = "1000", requires = "inbox")]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    inbox_mb: u32,
    /// File of API keys, one per line; every request must then include one as ?key=
    #[arg(long, value_name = "FILE")]
    keys: Option<PathBuf>,
    /// Let the web pages of this origin call the server; repeatable, and * allows all [default: none]
    #[arg(long, value_name = "https://HOST")]
    allow_origin: Vec<Origin>,
    /// Maximum number of trips that clients can have open at once
    #[arg(long, value_name = "COUNT", default_value = "1000")]
    max_trips: usize,
    /// End a trip after this long without a request
    #[arg(long, value_name = "SECONDS", default_value = "300", value_parser = value_parser!(u64).range(1..))]
    trip_timeout: u64,
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let addresses = text.to_socket_addrs().into_iter().flatten();
    // `localhost` may resolve to both IPv4 and IPv6. Prefer IPv4, which clients always try.
    addresses.min_by_key(SocketAddr::is_ipv6).ok_or("write it as 127.0.0.1:8080 or [::1]:8080")
}

pub fn run(args: Args, options: &Options) -> Result<()> {
    let (map_options, is_quiet) = (options.clone(), options.quiet);
    let config = Config {
        map: args.map,
        settings_for: Box::new(move |map| map_options.settings_for(map)),
        listen: args.listen,
        inbox: args.inbox,
        inbox_bytes: u64::from(args.inbox_mb) * 1_000_000,
        keys: args.keys,
        origins: args.allow_origin,
        max_trips: args.max_trips,
        trip_timeout: Duration::from_secs(args.trip_timeout),
        log: Arc::new(move |line| {
            if !is_quiet {
                print::message(line);
            }
        }),
    };
    serve::run(config, |address| match options.json {
        true => print::json(&serde_json::json!({"url": format!("http://{address}")})),
        false => print::text(&format!("listening on http://{address}")),
    })
}
