//! Reads a request's body within the limits on size, time and memory.

use std::borrow::Cow;
use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::BodyExt;
use hyper::body::{Body as _, Incoming};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout_at};

use super::refusal::Refusal;

pub const TIMEOUT: Duration = Duration::from_secs(120);
const PAUSE_TIMEOUT: Duration = Duration::from_secs(10);
/// Minimum average transfer rate of a body, after a grace period of `PAUSE_TIMEOUT`.
const MIN_BYTES_PER_S: f64 = 1024.0;

/// The memory budget shared by all request bodies of one route.
pub struct BodyBudget {
    bytes: Arc<Semaphore>,
    /// The size limit of a single body, both before and after decompression.
    limit_mib: usize,
}

pub struct Body {
    bytes: Vec<u8>,
    limit_mib: usize,
    _permit: Option<OwnedSemaphorePermit>,
}

impl BodyBudget {
    pub fn new(limit_mib: usize, total_mib: usize) -> Self {
        Self { bytes: Arc::new(Semaphore::new(total_mib << 20)), limit_mib }
    }

    pub async fn read(&self, mut incoming: Incoming) -> Result<Body, Refusal> {
        let (mut bytes, mut permit) = (Vec::new(), None::<OwnedSemaphorePermit>);
        let start = Instant::now();
        loop {
            let announced = incoming.size_hint().lower().saturating_add(bytes.len() as u64);
            if announced > (self.limit_mib as u64) << 20 {
                return Err(too_large(self.limit_mib));
            }
            let allowed_time = Duration::from_secs_f64(bytes.len() as f64 / MIN_BYTES_PER_S);
            let deadline =
                (Instant::now().min(start + allowed_time) + PAUSE_TIMEOUT).min(start + TIMEOUT);
            let frame = timeout_at(deadline, incoming.frame()).await;
            let Some(frame) = frame.map_err(|_| Refusal::too_slow())? else {
                return Ok(Body { bytes, limit_mib: self.limit_mib, _permit: permit });
            };
            let frame = frame.map_err(|_| Refusal::parse_error("the body is cut off"))?;
            let Some(data) = frame.data_ref() else { continue };
            let more = self.bytes.clone().try_acquire_many_owned(data.len() as u32);
            let more = more.map_err(|_| Refusal::unavailable("Too much is being sent at once"))?;
            match &mut permit {
                Some(permit) => permit.merge(more),
                None => permit = Some(more),
            }
            bytes.extend_from_slice(data);
        }
    }
}

impl Body {
    /// Returns the body, decompressed if it is gzip. JSON never starts with gzip's magic bytes, so
    /// they are more reliable than a header.
    pub fn decompressed(&self) -> Result<Cow<'_, [u8]>, Refusal> {
        if !self.bytes.starts_with(&[0x1f, 0x8b]) {
            return Ok(self.bytes.as_slice().into());
        }
        let (mut decompressed, limit) = (Vec::new(), self.limit_mib << 20);
        flate2::bufread::MultiGzDecoder::new(&self.bytes[..])
            .take(limit as u64 + 1)
            .read_to_end(&mut decompressed)
            .map_err(|_| Refusal::parse_error("the gzip is damaged"))?;
        if decompressed.len() > limit {
            Err(too_large(self.limit_mib))
        } else {
            Ok(decompressed.into())
        }
    }
}

fn too_large(limit_mib: usize) -> Refusal {
    Refusal::over_limit(&format!("{limit_mib} MiB a body, before or after decompression"))
}
