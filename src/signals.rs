//! Signals, for the commands that keep running.

use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::error::{Error, Result};

pub fn listen(kind: SignalKind) -> Result<Signal> {
    signal(kind).map_err(|cause| Error::input(format!("cannot handle signals: {cause}")))
}

/// Ends at SIGTERM or SIGINT. Both are caught from this call on.
pub fn stop_request() -> Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
