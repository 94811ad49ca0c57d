//! From a request to its answer.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::header::{ALLOW, CONTENT_TYPE, HeaderMap, HeaderValue, USER_AGENT};
use hyper::{Method, Request, Response, StatusCode};
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use super::body::BodyBudget;
use super::client::Client;
use super::inbox::Inbox;
use super::keys::Keys;
use super::live_map::LiveMap;
use super::refusal::Refusal;
use crate::ingest::service;
use crate::support::stats::round_to;

/// Each is unpacked and parsed in memory. The others wait their turn.
const SUBMISSIONS_AT_ONCE: usize = 2;
/// Firefox sends an empty request just before its first scan, and reports the answer that comes
/// first. So the refusal of an empty request waits until the scan's answer has had time to arrive.
const EMPTY_REQUEST_DELAY: Duration = Duration::from_secs(2);

pub struct Routes {
    map: Arc<LiveMap>,
    inbox: Option<Arc<Inbox>>,
    keys: Option<Keys>,
    requests: BodyBudget,
    submissions: BodyBudget,
    turns: Arc<Semaphore>,
}

impl Routes {
    pub fn new(map: Arc<LiveMap>, inbox: Option<Inbox>, keys: Option<Keys>) -> Self {
        Self {
            map,
            inbox: inbox.map(Arc::new),
            keys,
            requests: BodyBudget::new(1, 64),
            submissions: BodyBudget::new(32, 128),
            turns: Arc::new(Semaphore::new(SUBMISSIONS_AT_ONCE)),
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
        if self.keys.as_ref().is_some_and(|keys| !keys.admit(head.uri.query().unwrap_or(""))) {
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

    /// A fix takes a millisecond or two, so it is worked out on the connection's own thread.
    async fn geolocate(&self, headers: &HeaderMap, body: Incoming) -> Result<Value, Refusal> {
        let (mut readings, emitters) =
            service::read_request(&self.requests.read(body).await?.unpacked()?)?;
        if readings.is_empty() {
            tokio::time::sleep(EMPTY_REQUEST_DELAY).await;
            return Err(Refusal::no_fix());
        }
        let client = Client::of(headers.get(USER_AGENT).and_then(|agent| agent.to_str().ok()));
        client.restore_levels(&mut readings);
        let found = self.map.current().locate(readings, emitters, client.sends_partial_scans());
        // The error would name the tile, and so tell where the client is.
        let found = found.map_err(|_| Refusal::unavailable("A tile of the map cannot be read"))?;
        let (at, accuracy_m) = found.ok_or_else(Refusal::no_fix)?;
        let location = json!({"lat": round_to(at.lat, 8), "lng": round_to(at.lon, 8)});
        Ok(json!({"location": location, "accuracy": round_to(accuracy_m, 3)}))
    }

    async fn submit(&self, headers: &HeaderMap, body: Incoming) -> Result<Value, Refusal> {
        let inbox = self.inbox.clone();
        let inbox = inbox.ok_or_else(|| Refusal::forbidden("This server takes no submissions"))?;
        // A web page in the user's browser, or a proxy, makes a stranger's request look local.
        let is_relayed = ["origin", "forwarded", "x-forwarded-for", "x-real-ip"]
            .iter()
            .any(|name| headers.contains_key(*name));
        if is_relayed && self.keys.is_none() {
            return Err(Refusal::forbidden("Submissions from a page or a proxy need keys"));
        }
        let body = self.submissions.read(body).await?;
        let turn = self.turns.clone().acquire_owned().await;
        let map = self.map.current();
        let store = move || {
            // Held to the end of the work, also if the client has gone.
            let _turn = turn;
            inbox.store(&body.unpacked()?, &map)
        };
        let stored = tokio::task::spawn_blocking(store).await;
        stored.map_err(|_| Refusal::unavailable("The submission was not stored"))??;
        Ok(json!({}))
    }
}
