//! Routes HTTP requests to their handlers and builds the responses.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::header::{ALLOW, CONTENT_TYPE, HeaderMap, HeaderValue, ORIGIN, USER_AGENT};
use hyper::{Method, Request, Response, StatusCode};
use ingest::service;
use runtime::geolocate::{self, Answer};
use runtime::math::stats::round_to;
use serde_json::{Value, json};
use tokio::sync::Semaphore;
use tokio::task::block_in_place;

use super::body::BodyBudget;
use super::client::Client;
use super::inbox::Inbox;
use super::keys::Keys;
use super::live_map::LiveMap;
use super::origins::{self, Origin};
use super::refusal::Refusal;
use super::trips::Trips;

/// Submissions are decompressed and parsed in memory, so only this many are processed at once.
const MAX_CONCURRENT_SUBMISSIONS: usize = 2;
/// Firefox sends an empty request just before its first scan, and uses whichever response arrives
/// first. The error for an empty request is delayed so that the scan's response arrives earlier.
const EMPTY_REQUEST_DELAY: Duration = Duration::from_secs(2);

pub struct Routes {
    map: Arc<LiveMap>,
    inbox: Option<Arc<Inbox>>,
    keys: Option<Keys>,
    trips: Arc<Trips>,
    origins: Vec<Origin>,
    requests: BodyBudget,
    submissions: BodyBudget,
    submission_permits: Arc<Semaphore>,
}

impl Routes {
    pub fn new(
        map: Arc<LiveMap>,
        inbox: Option<Inbox>,
        keys: Option<Keys>,
        trips: Arc<Trips>,
        origins: Vec<Origin>,
    ) -> Self {
        Self {
            map,
            inbox: inbox.map(Arc::new),
            keys,
            trips,
            origins,
            requests: BodyBudget::new(1, 64),
            submissions: BodyBudget::new(32, 128),
            submission_permits: Arc::new(Semaphore::new(MAX_CONCURRENT_SUBMISSIONS)),
        }
    }

    pub async fn answer(&self, request: Request<Incoming>) -> Response<Full<Bytes>> {
        let granted = origins::grant(&self.origins, request.headers());
        let is_preflight = request.method() == Method::OPTIONS && !granted.is_empty();
        let outcome = if is_preflight {
            Ok(json!({}))
        } else {
            self.route(request, !granted.is_empty()).await
        };
        let (status, body) = match outcome {
            Ok(body) => (StatusCode::OK, body),
            Err(refusal) => (refusal.status, refusal.json()),
        };
        let mut response = Response::new(body.to_string().into());
        *response.status_mut() = status;
        *response.headers_mut() = granted;
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        if status == StatusCode::METHOD_NOT_ALLOWED {
            response.headers_mut().insert(ALLOW, HeaderValue::from_static("POST"));
        }
        response
    }

    /// `is_granted` says whether the request comes from an allowed web origin.
    async fn route(&self, request: Request<Incoming>, is_granted: bool) -> Result<Value, Refusal> {
        let (head, body) = request.into_parts();
        if self.keys.as_ref().is_some_and(|keys| !keys.allows(head.uri.query().unwrap_or(""))) {
            return Err(Refusal::invalid_key());
        }
        let path = head.uri.path().trim_matches('/');
        let (route, token) =
            path.strip_prefix("v1/trips/").map_or((path, ""), |token| ("v1/trips", token));
        match route {
            "health" => Ok(self.health()),
            "v1/trips" if head.method == Method::DELETE => {
                self.trips.end(token).map(|()| json!({}))
            }
            "v1/geolocate" | "v1/trips" | "v2/geosubmit" | "v1/submit"
                if head.method != Method::POST =>
            {
                Err(Refusal::wrong_method())
            }
            "v1/geolocate" => self.geolocate(self.read(&head.headers, body, false).await?).await,
            // Any web page could otherwise use up the trips of a server on its visitor's machine.
            "v1/trips" if head.headers.contains_key(ORIGIN) && !is_granted => {
                Err(Refusal::forbidden("This web origin is not allowed"))
            }
            "v1/trips" if token.is_empty() => {
                let token = self.trips.start(&self.map.current())?;
                Ok(json!({"trip": token, "timeoutS": self.trips.timeout.as_secs()}))
            }
            "v1/trips" => {
                let (request, map) =
                    (self.read(&head.headers, body, true).await?, self.map.current());
                Ok(to_json(block_in_place(|| self.trips.follow(token, &map, request))??))
            }
            "v2/geosubmit" | "v1/submit" => self.submit(&head.headers, body).await,
            _ => Err(Refusal::no_route()),
        }
    }

    fn health(&self) -> Value {
        let status = self.map.status();
        json!({
            "emitters": status.emitters,
            "map_changes": status.changes,
            "map_is_current": status.is_current,
            "trips": self.trips.count(),
        })
    }

    async fn read(
        &self,
        headers: &HeaderMap,
        body: Incoming,
        is_of_trip: bool,
    ) -> Result<geolocate::Request, Refusal> {
        let mut request =
            service::read_request(&self.requests.read(body).await?.decompressed()?, is_of_trip)?;
        let client = Client::of(headers.get(USER_AGENT).and_then(|agent| agent.to_str().ok()));
        client.restore_levels(&mut request.readings);
        Ok(geolocate::Request { is_partial: client.sends_partial_scans(), ..request })
    }

    /// A fix takes about a millisecond, so it is computed inline unless a tile may have to be loaded.
    async fn geolocate(&self, request: geolocate::Request) -> Result<Value, Refusal> {
        if request.readings.is_empty() {
            tokio::time::sleep(EMPTY_REQUEST_DELAY).await;
            return Err(Refusal::no_fix());
        }
        let map = &self.map.current().geolocator;
        let locate = || map.locate(request);
        Ok(to_json(if map.is_atlas() { block_in_place(locate) } else { locate() }?))
    }

    async fn submit(&self, headers: &HeaderMap, body: Incoming) -> Result<Value, Refusal> {
        let inbox = self.inbox.clone();
        let inbox = inbox.ok_or_else(|| Refusal::forbidden("This server takes no submissions"))?;
        // A web page in a local browser, or a proxy, can make a remote request appear local.
        let is_relayed = ["origin", "forwarded", "x-forwarded-for", "x-real-ip"]
            .iter()
            .any(|name| headers.contains_key(*name));
        if is_relayed && self.keys.is_none() {
            return Err(Refusal::forbidden("Submissions from a web page or a proxy need keys"));
        }
        let body = self.submissions.read(body).await?;
        let permit = self.submission_permits.clone().acquire_owned().await;
        let map = self.map.current();
        let store = move || {
            // Hold the permit until the work ends, even if the client has disconnected.
            let _permit = permit;
            inbox.store(&body.decompressed()?, &map)
        };
        let stored = tokio::task::spawn_blocking(store).await;
        stored.map_err(|_| Refusal::unavailable("The submission was not stored"))??;
        Ok(json!({}))
    }
}

/// Returns Ichnaea's answer, with the keys that only an indoor map can add.
fn to_json(Answer { fix, is_on_site_plan, room }: Answer) -> Value {
    let location = |(lat, lon)| json!({"lat": round_to(lat, 8), "lng": round_to(lon, 8)});
    let on_site = |metres| is_on_site_plan.then(|| round_to(metres, 3).into());
    let entries = [
        ("location", fix.lat_lon.map(location)),
        ("accuracy", Some(round_to(fix.r95_m, 3).into())),
        ("x", on_site(fix.xy_m.0)),
        ("y", on_site(fix.xy_m.1)),
        ("floor", fix.floor.map(Value::from)),
        ("room", room.map(Value::from)),
    ];
    entries.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
}
