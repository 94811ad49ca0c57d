//! The error responses (every status but 200), in Ichnaea's JSON format.

use hyper::StatusCode;
use ingest::service::RequestError;
use runtime::NoFix;
use serde_json::{Value, json};

pub struct Refusal {
    pub status: StatusCode,
    domain: &'static str,
    reason: &'static str,
    message: String,
}

impl Refusal {
    fn new(status: StatusCode, reason: &'static str, message: impl Into<String>) -> Self {
        Self { status, domain: "global", reason, message: message.into() }
    }

    pub fn no_fix() -> Self {
        Self { domain: "geolocation", ..Self::new(StatusCode::NOT_FOUND, "notFound", "Not found") }
    }

    pub fn no_route() -> Self {
        let message =
            "The routes are /v1/geolocate, /v1/trips, /v2/geosubmit, /v1/submit and /health";
        Self::new(StatusCode::NOT_FOUND, "notFound", message)
    }

    pub fn no_trip() -> Self {
        Self::new(StatusCode::GONE, "tripEnded", "The trip has ended or expired; start another")
    }

    pub fn wrong_method() -> Self {
        Self::new(StatusCode::METHOD_NOT_ALLOWED, "methodNotAllowed", "Use POST")
    }

    pub fn invalid_key() -> Self {
        let refusal =
            Self::new(StatusCode::BAD_REQUEST, "keyInvalid", "Missing or invalid API key");
        Self { domain: "usageLimits", ..refusal }
    }

    pub fn forbidden(message: &str) -> Self {
        Self::new(StatusCode::FORBIDDEN, "forbidden", message)
    }

    pub fn parse_error(cause: &str) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "parseError", format!("Parse Error: {cause}"))
    }

    pub fn over_limit(limit: &str) -> Self {
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, "tooLarge", format!("The limit is {limit}"))
    }

    pub fn too_slow() -> Self {
        Self::new(StatusCode::REQUEST_TIMEOUT, "timeout", "The body came too slowly")
    }

    pub fn unavailable(message: &str) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "serviceUnavailable", message)
    }

    pub fn json(&self) -> Value {
        let Self { status, domain, reason, message } = self;
        let errors = [json!({"domain": domain, "reason": reason, "message": message})];
        json!({"error": {"code": status.as_u16(), "message": message, "errors": errors}})
    }

    /// Returns the raw HTTP response, for a connection that is refused before its request is read.
    pub fn as_http(&self) -> String {
        let body = self.json().to_string();
        format!(
            "HTTP/1.1 {}\r\ncontent-type: application/json\r\ncontent-length: {}\r\n\
             connection: close\r\n\r\n{body}",
            self.status,
            body.len()
        )
    }
}

impl From<NoFix> for Refusal {
    /// The reason is not passed on, because it would reveal which emitters the map has.
    fn from(reason: NoFix) -> Self {
        match reason {
            NoFix::UnreadableTile => Self::unavailable("A tile of the map cannot be read"),
            _ => Self::no_fix(),
        }
    }
}

impl From<RequestError> for Refusal {
    fn from(fault: RequestError) -> Self {
        match fault {
            RequestError::Malformed(cause) => Self::parse_error(cause),
            RequestError::LimitExceeded(limit) => Self::over_limit(&limit),
        }
    }
}
