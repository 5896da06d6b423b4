//! The daemon: it starts, answers until it is told to stop, and drains.

mod bindings;
mod connection;
mod ecs;
mod listen;
mod reply;
mod route;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;

pub use self::bindings::Bindings;
use self::connection::Connections;
use crate::error::{Error, Result};
use crate::log::{Throttle, event};
use crate::session::Keeper;

const SWEEP_INTERVAL: Duration = Duration::from_millis(500);

/// What every request shares.
pub struct Server {
    bindings: Bindings,
    keeper: Keeper,
    refusal_log: Throttle,
}

impl Server {
    pub fn new(bindings: Bindings, keeper: Keeper) -> Arc<Self> {
        Arc::new(Self { bindings, keeper, refusal_log: Throttle::default() })
    }

    /// Serves the sockets that systemd passed, and `addresses`, until SIGTERM or SIGINT.
    pub async fn run(self: Arc<Self>, addresses: &[SocketAddr]) -> Result<()> {
        let on = |kind| signal(kind).map_err(|cause| Error::input(format!("cannot handle signals: {cause}")));
        let (mut terminate, mut interrupt) = (on(SignalKind::terminate())?, on(SignalKind::interrupt())?);

        let connections = Connections::new();
        let mut accepting = JoinSet::new();
        for listener in listen::listeners(addresses)? {
            accepting.spawn(connections.clone().accept(listener, self.clone()));
        }
        notify(NotifyState::Ready);

        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            () = self.keep_house(&connections) => {}
        }
        notify(NotifyState::Stopping);
        accepting.shutdown().await;
        event!(Info, "stopping");
        connections.drain().await;
        Ok(())
    }

    async fn keep_house(self: &Arc<Self>, connections: &Connections) {
        loop {
            tokio::time::sleep(SWEEP_INTERVAL).await;
            connections.close_idle();
            for name in self.keeper.sweep(SWEEP_INTERVAL) {
                tokio::spawn(self.clone().refresh(name));
            }
        }
    }

    /// The binding is read again, so that one that is gone costs no further call.
    async fn refresh(self: Arc<Self>, name: String) {
        let Ok(parsed) = name.parse() else { return };
        match self.bindings.find(&parsed).await {
            Ok(Some(binding)) => self.keeper.refresh(&name, &binding.recipe).await,
            Err(error) if error.kind == crate::error::Kind::Unavailable => {}
            Ok(None) | Err(_) => self.keeper.forget(&name),
        }
    }
}

fn notify(state: NotifyState<'_>) {
    if let Err(cause) = sd_notify::notify(&[state]) {
        event!(Warning, "notify_failed", message = format!("cannot reach systemd at $NOTIFY_SOCKET: {cause}"));
    }
}
