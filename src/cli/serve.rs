//! `roleport serve`

use std::net::SocketAddr;
use std::time::Duration;

use clap::value_parser;

use super::flags::{Global, NetworkFlags};
use crate::aws::Client;
use crate::error::Result;
use crate::rate::Bucket;
use crate::server::{Bindings, Server};
use crate::session::Keeper;

const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub struct Args {
    /// An address to serve, beside the sockets that systemd passes (repeatable) [default: 127.0.0.1:7224]
    #[arg(long, value_name = "IP:PORT", num_args = 1..)]
    listen: Vec<SocketAddr>,
    /// An address for Prometheus metrics, which name every binding
    #[arg(long, value_name = "IP:PORT")]
    metrics_listen: Option<SocketAddr>,
    /// The most calls to AWS in a second, over all bindings
    #[arg(long, default_value = "10", value_name = "CALLS", value_parser = interval)]
    rate: Duration,
    /// The most calls to AWS at once, after a quiet time
    #[arg(long, default_value_t = 50, value_name = "CALLS", value_parser = value_parser!(u32).range(1..=100_000))]
    burst: u32,
    #[command(flatten)]
    network: NetworkFlags,
}

pub async fn run(global: &Global, args: Args) -> Result<()> {
    let bindings = Bindings::new(global.store()?, args.network.options()?);
    let client = Client::paced(args.network.timeout.unwrap_or(TIMEOUT), Bucket::new(args.rate, args.burst));
    Server::new(bindings, Keeper::new(client)).run(&args.listen, args.metrics_listen).await
}

fn interval(rate: &str) -> Result<Duration, &'static str> {
    let rate = rate.parse().ok().filter(|rate| (0.001..=100_000.0).contains(rate));
    rate.map(|rate: f64| Duration::from_secs_f64(rate.recip())).ok_or("expected a number from 0.001 to 100000")
}
