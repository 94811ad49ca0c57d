//! Routes HTTP requests to their handlers and builds the responses.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::header::{ALLOW, CONTENT_TYPE, HeaderMap, HeaderValue, USER_AGENT};
use hyper::{Method, Request, Response, StatusCode};
use ingest::service;
use runtime::math::stats::round_to;
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use super::body::BodyBudget;
use super::client::Client;
use super::inbox::Inbox;
use super::keys::Keys;
use super::live_map::LiveMap;
use super::refusal::Refusal;

/// Submissions are decompressed and parsed in memory, so only this many are processed at once.
const MAX_CONCURRENT_SUBMISSIONS: usize = 2;
/// Firefox sends an empty request just before its first scan, and uses whichever response arrives
/// first. The error for an empty request is delayed so that the scan's response arrives earlier.
const EMPTY_REQUEST_DELAY: Duration = Duration::from_secs(2);

pub struct Routes {
    map: Arc<LiveMap>,
    inbox: Option<Arc<Inbox>>,
    keys: Option<Keys>,
    requests: BodyBudget,
    submissions: BodyBudget,
    submission_permits: Arc<Semaphore>,
}

impl Routes {
    pub fn new(map: Arc<LiveMap>, inbox: Option<Inbox>, keys: Option<Keys>) -> Self {
        Self {
            map,
            inbox: inbox.map(Arc::new),
            keys,
            requests: BodyBudget::new(1, 64),
            submissions: BodyBudget::new(32, 128),
            submission_permits: Arc::new(Semaphore::new(MAX_CONCURRENT_SUBMISSIONS)),
        }
    }

    pub async fn answer(&self, request: Request<Incoming>) -> Response<Full<Bytes>> {
        let (status, body) = match self.route(request).await {
            Ok(body) => (StatusCode::OK, body),
            Err(refusal) => (refusal.status, refusal.json()),
        };
        let mut response = Response::new(body.to_string().into());
        *response.status_mut() = status;
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        if status == StatusCode::METHOD_NOT_ALLOWED {
            response.headers_mut().insert(ALLOW, HeaderValue::from_static("POST"));
        }
        response
    }

    async fn route(&self, request: Request<Incoming>) -> Result<Value, Refusal> {
        let (head, body) = request.into_parts();
        if self.keys.as_ref().is_some_and(|keys| !keys.allows(head.uri.query().unwrap_or(""))) {
            return Err(Refusal::invalid_key());
        }
        match head.uri.path().trim_matches('/') {
            "health" => Ok(self.health()),
            "v1/geolocate" | "v2/geosubmit" | "v1/submit" if head.method != Method::POST => {
                Err(Refusal::wrong_method())
            }
            "v1/geolocate" => self.geolocate(&head.headers, body).await,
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
        })
    }

    /// Handles a geolocation request. A fix takes only 1 to 2 ms, so it is computed inline unless a
    /// tile may have to be loaded first.
    async fn geolocate(&self, headers: &HeaderMap, body: Incoming) -> Result<Value, Refusal> {
        let (mut readings, emitters) =
            service::read_request(&self.requests.read(body).await?.decompressed()?)?;
        if readings.is_empty() {
            tokio::time::sleep(EMPTY_REQUEST_DELAY).await;
            return Err(Refusal::no_fix());
        }
        let client = Client::of(headers.get(USER_AGENT).and_then(|agent| agent.to_str().ok()));
        client.restore_levels(&mut readings);
        let served = self.map.current();
        let map = &served.geolocator;
        let locate = || map.locate(readings, emitters, client.sends_partial_scans());
        let fix = if map.is_atlas() { tokio::task::block_in_place(locate) } else { locate() };
        // The original error names the tile, which would reveal the client's location.
        let fix = fix.map_err(|_| Refusal::unavailable("A tile of the map cannot be read"))?;
        let (at, accuracy_m) = fix.ok_or_else(Refusal::no_fix)?;
        let location = json!({"lat": round_to(at.lat, 8), "lng": round_to(at.lon, 8)});
        Ok(json!({"location": location, "accuracy": round_to(accuracy_m, 3)}))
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
