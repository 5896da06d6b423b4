//! The daemon: it starts, answers until it is told to stop, and drains.

mod access;
mod bindings;
mod caller;
mod connection;
mod ecs;
mod imds;
mod listen;
mod metrics;
mod reply;
mod route;
mod status;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use sd_notify::NotifyState;
use tokio::task::JoinSet;

pub use self::bindings::Bindings;
use self::connection::Connections;
use self::metrics::Metrics;
use self::route::Port;
use crate::error::{Kind, Result};
use crate::log::{Throttle, event};
use crate::session::Keeper;
use crate::signals;

const SWEEP_INTERVAL: Duration = Duration::from_millis(500);

/// What every request shares.
pub struct Server {
    bindings: Bindings,
    keeper: Keeper,
    connections: Arc<Connections>,
    metrics: Metrics,
    refusal_log: Throttle,
    imds_tokens: imds::Tokens,
    hop_limit: Option<u8>,
}

impl Server {
    pub fn new(bindings: Bindings, keeper: Keeper, hop_limit: Option<u8>) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            bindings,
            keeper,
            connections: Connections::new(),
            metrics: Metrics::new(),
            refusal_log: Throttle::default(),
            imds_tokens: imds::Tokens::new()?,
            hop_limit,
        }))
    }

    /// Serves until SIGTERM or SIGINT: the sockets that systemd passed and `addresses`, or else `default`.
    pub async fn run(
        self: Arc<Self>,
        addresses: &[SocketAddr],
        default: SocketAddr,
        metrics: Option<SocketAddr>,
    ) -> Result<()> {
        let stop = signals::stop_request()?;
        let mut accepting = JoinSet::new();
        if let Some(address) = metrics {
            accepting.spawn(self.connections.clone().accept(
                listen::for_metrics(address)?,
                Port::Metrics,
                self.clone(),
            ));
        }
        for listener in listen::for_credentials(addresses, default)? {
            accepting.spawn(self.connections.clone().accept(listener, Port::Credentials, self.clone()));
        }
        tokio::spawn(feed_watchdog());
        notify(NotifyState::Ready);

        tokio::select! {
            () = stop => {}
            () = self.keep_house() => {}
        }
        notify(NotifyState::Stopping);
        accepting.shutdown().await;
        event!(Info, "stopping");
        self.connections.drain().await;
        Ok(())
    }

    async fn keep_house(self: &Arc<Self>) {
        loop {
            tokio::time::sleep(SWEEP_INTERVAL).await;
            self.connections.close_idle();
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
            Err(error) if error.kind == Kind::Unavailable => {}
            Ok(None) | Err(_) => self.keeper.forget(&name),
        }
    }
}

/// It runs on the thread that answers requests, so it stops when they do.
async fn feed_watchdog() {
    let Some(period) = sd_notify::watchdog_enabled() else { return };
    loop {
        notify(NotifyState::Watchdog);
        tokio::time::sleep(period / 3).await;
    }
}

fn notify(state: NotifyState<'_>) {
    if let Err(cause) = sd_notify::notify(&[state]) {
        event!(Warning, "notify_failed", message = format!("cannot reach systemd at $NOTIFY_SOCKET: {cause}"));
    }
}
