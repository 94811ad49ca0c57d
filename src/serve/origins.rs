//! Tells browsers which web pages may read the server's answers (CORS).

use std::str::FromStr;

use hyper::Uri;
use hyper::header::{self, HeaderMap, HeaderValue};

/// A web origin as browsers send it, or `*` for all.
#[derive(Clone, Debug)]
pub struct Origin(String);

impl FromStr for Origin {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const REMEDY: &str =
            "write it as https://example.org or http://localhost:3000, without a path";
        if text == "*" {
            return Ok(Self(text.to_owned()));
        }
        let uri: Uri = text.to_lowercase().parse().map_err(|_| REMEDY)?;
        let (Some(scheme), Some(host), "/" | "") = (uri.scheme_str(), uri.host(), uri.path())
        else {
            return Err(REMEDY);
        };
        Ok(Self(match (scheme, uri.port_u16()) {
            _ if host.contains('*') => return Err("name each host in full, or give * alone"),
            (_, None) | ("http", Some(80)) | ("https", Some(443)) => format!("{scheme}://{host}"),
            (_, Some(port)) => format!("{scheme}://{host}:{port}"),
        }))
    }
}

/// Returns the headers that let the page behind `request` read the answer. They are empty unless
/// its origin is allowed.
pub fn grant(allowed: &[Origin], request: &HeaderMap) -> HeaderMap {
    let is_allowed = |given: &&HeaderValue| allowed.iter().any(|it| it.0 == "*" || it.0 == **given);
    let Some(origin) = request.get(header::ORIGIN).filter(is_allowed) else {
        return HeaderMap::new();
    };
    let fixed = [
        (header::ACCESS_CONTROL_ALLOW_METHODS, "POST, DELETE"),
        (header::ACCESS_CONTROL_ALLOW_HEADERS, "content-type, content-encoding"),
        (header::ACCESS_CONTROL_MAX_AGE, "600"),
        (header::VARY, "origin"),
    ];
    let fixed = fixed.map(|(name, value)| (name, HeaderValue::from_static(value)));
    fixed.into_iter().chain([(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone())]).collect()
}
