//! A call to AWS from start to end: wait for a turn, sign, send, correct the clock, judge the reply.

use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;

use super::endpoint::Endpoint;
use super::http::{self, Reply, Request};
use super::tls::Tls;
use super::{advice, sigv4};
use crate::clock;
use crate::error::{Error, Kind, Result};
use crate::identity::Signer;
use crate::log::event;
use crate::rate::Bucket;
use crate::secret::chance;

/// A smaller difference from AWS's clock does no harm, and may be mere latency.
const SKEW_TOLERANCE: i64 = 120;

pub struct Client {
    timeout: Duration,
    retries: u32,
    /// tokio's mutex is fair, so waiting calls go in order.
    pace: Option<tokio::sync::Mutex<Bucket>>,
    tls: Tls,
    /// Seconds to add to this machine's clock to get AWS's.
    skew: AtomicI64,
}

impl Client {
    /// For a command that someone waits for. It retries twice, within `timeout`.
    pub fn one_shot(timeout: Duration) -> Self {
        Self { timeout, retries: 2, pace: None, tls: Tls::default(), skew: AtomicI64::new(0) }
    }

    /// For a daemon, which has its own retries and must not call faster than `pace`.
    pub fn paced(timeout: Duration, pace: Bucket) -> Self {
        Self { retries: 0, pace: Some(pace.into()), ..Self::one_shot(timeout) }
    }

    /// How many calls could start within `ahead` without holding up one that is already waiting.
    pub fn room(&self, ahead: Duration) -> usize {
        let room =
            |pace: &tokio::sync::Mutex<Bucket>| pace.try_lock().map_or(0, |pace| pace.room(clock::uptime(), ahead));
        self.pace.as_ref().map_or(usize::MAX, room)
    }

    /// The time at AWS, as far as it is known.
    pub fn now(&self) -> Timestamp {
        clock::add_seconds(Timestamp::now(), self.skew())
    }

    pub fn skew(&self) -> i64 {
        self.skew.load(Ordering::Relaxed)
    }

    /// Returns a successful reply, or the reason why there is none.
    pub(super) async fn call(&self, endpoint: &Endpoint, request: &Request, signer: &Signer) -> Result<Reply> {
        let (mut time_left, mut retries, mut corrected) = (self.timeout, 0, false);
        loop {
            self.wait_for_turn().await;
            let (unsigned, scope, signed_at) = (request.clone(), endpoint.clone(), self.now());
            let signed = signer
                .with(move |identity| sigv4::sign_with_certificate(unsigned, &scope, identity, signed_at))
                .await?;

            let started = clock::uptime();
            let error = match self.send(endpoint, signed, time_left).await {
                Ok(reply) => {
                    let clock_was_wrong = self.learn_time(&reply, signed_at);
                    if reply.status.is_success() {
                        return Ok(reply);
                    }
                    if clock_was_wrong && reply.status.is_client_error() && !corrected {
                        corrected = true;
                        continue;
                    }
                    advice::failure(endpoint, &reply)
                }
                Err(error) => error,
            };
            let pause = Duration::from_millis(200 << retries).mul_f64(0.5 + chance());
            time_left = time_left.saturating_sub(clock::uptime().saturating_sub(started) + pause);
            if error.kind != Kind::Unavailable || retries == self.retries || time_left < pause {
                return Err(error);
            }
            retries += 1;
            event!(Debug, "retry", error = error);
            tokio::time::sleep(pause).await;
        }
    }

    async fn wait_for_turn(&self) {
        let Some(pace) = &self.pace else { return };
        let mut pace = pace.lock().await;
        while let Err(wait) = pace.take(clock::uptime()) {
            tokio::time::sleep(wait).await;
        }
    }

    async fn send(&self, endpoint: &Endpoint, request: Request, time_left: Duration) -> Result<Reply> {
        let url = &endpoint.url;
        event!(
            Debug,
            "request",
            method = request.method,
            url = url.origin(),
            path = request.path,
            region = endpoint.region
        );
        let exchange = async {
            let stream = http::connect(url).await?;
            match url.secure {
                true => http::exchange(self.tls.handshake(stream, url).await?, url, request).await,
                false => http::exchange(stream, url, request).await,
            }
        };
        let reply = tokio::time::timeout(time_left, exchange).await.map_err(|_| {
            let seconds = self.timeout.as_secs_f64();
            Error::unavailable(format!("{url} timed out after {seconds} s; check the network, or raise --timeout"))
        })??;
        event!(Debug, "reply", status = reply.status.as_u16(), request_id = reply.request_id().unwrap_or_default());
        Ok(reply)
    }

    /// Takes AWS's time from the reply, and says whether the request was signed for a very different one.
    fn learn_time(&self, reply: &Reply, signed_at: Timestamp) -> bool {
        let Some(date) = reply.date() else { return false };
        let skew = Some(date.as_second() - Timestamp::now().as_second())
            .filter(|skew| skew.abs() > SKEW_TOLERANCE)
            .unwrap_or(0);
        let known = self.skew.swap(skew, Ordering::Relaxed);
        if skew != 0 && (skew - known).abs() > SKEW_TOLERANCE {
            let (amount, direction) = (clock::span(skew.unsigned_abs()), if skew > 0 { "behind" } else { "ahead of" });
            let message =
                format!("this machine's clock is {amount} {direction} AWS's; signing with AWS's time, but set up NTP");
            event!(Warning, "clock_skew", seconds = skew, message = message);
        }
        (date.as_second() - signed_at.as_second()).abs() > SKEW_TOLERANCE
    }
}

impl Reply {
    pub(super) fn date(&self) -> Option<Timestamp> {
        DateTimeParser::new().parse_timestamp(self.header("date")?).ok()
    }

    pub(super) fn request_id(&self) -> Option<String> {
        self.header("x-amzn-requestid").map(|id| id.chars().take(128).collect())
    }
}
