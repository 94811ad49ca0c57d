//! Accepts connections, and enforces the limits on their number and on slow clients.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, watch};
use tokio::time::{sleep, timeout};

use super::body;
use super::refusal::Refusal;
use super::routes::Routes;

/// Together with `MAX_BEING_REFUSED`, this stays well within the common limit of 1,024 open files.
const MAX_CONNECTIONS: u32 = 512;
const MAX_BEING_REFUSED: usize = 256;
const MAX_HEAD_BYTES: usize = 64 << 10;
/// Timeout for a request's headers, and for the next request on an idle connection.
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
/// Timeout for a connection on which no new request starts, as when the client reads no responses.
const STALL_TIMEOUT: Duration = body::TIMEOUT.saturating_add(HEAD_TIMEOUT);
/// How long the rest of a refused request is read and discarded.
const LINGER: Duration = Duration::from_secs(2);
/// How long requests in progress may take to finish when the server is stopped.
const STOP_TIMEOUT: Duration = Duration::from_secs(5);

pub async fn serve(listener: TcpListener, routes: Arc<Routes>, stop: impl Future<Output = ()>) {
    let open = Arc::new(Semaphore::new(MAX_CONNECTIONS as usize));
    let being_refused = Arc::new(Semaphore::new(MAX_BEING_REFUSED));
    let ((stopper, stopping), mut stop) = (watch::channel(()), pin!(stop));
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            () = &mut stop => break,
        };
        let Ok((mut stream, _)) = accepted else {
            // The process is probably out of file descriptors, so wait for a connection to end.
            sleep(Duration::from_millis(50)).await;
            continue;
        };
        if let Ok(permit) = open.clone().try_acquire_owned() {
            let (routes, stopping) = (routes.clone(), stopping.clone());
            tokio::spawn(async move {
                answer(&mut stream, &routes, stopping).await;
                close(stream).await;
                drop(permit);
            });
        } else if let Ok(permit) = being_refused.clone().try_acquire_owned() {
            tokio::spawn(async move {
                let refusal = Refusal::unavailable("Too many connections").as_http();
                drop(timeout(LINGER, stream.write_all(refusal.as_bytes())).await);
                close(stream).await;
                drop(permit);
            });
        }
    }
    drop((listener, stopping));
    stopper.send_replace(());
    drop(timeout(STOP_TIMEOUT, stopper.closed()).await);
}

async fn answer(stream: &mut TcpStream, routes: &Routes, mut stopping: watch::Receiver<()>) {
    drop(stream.set_nodelay(true));
    let is_active = AtomicBool::new(false);
    let service = service_fn(|request| {
        is_active.store(true, Ordering::Relaxed);
        async { Ok::<_, Infallible>(routes.answer(request).await) }
    });
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEAD_TIMEOUT)
            .max_buf_size(MAX_HEAD_BYTES)
            .max_header_size(MAX_HEAD_BYTES)
            .half_close(true)
            .serve_connection(TokioIo::new(stream), service)
    );
    loop {
        tokio::select! {
            _ = &mut connection => return,
            Ok(()) = stopping.changed() => connection.as_mut().graceful_shutdown(),
            () = sleep(STALL_TIMEOUT) => {
                if !is_active.swap(false, Ordering::Relaxed) {
                    return;
                }
            }
        }
    }
}

/// Drains and closes a connection. Closing with unread input would reset it and lose the response.
async fn close(mut stream: TcpStream) {
    drop(stream.shutdown().await);
    drop(timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await);
}
