//! What the service knows and remembers, shared between its thread and its owner.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use jiff::Timestamp;
use serde::Serialize;
use tokio::sync::watch;

use crate::Settings;
use crate::certificate::Certificate;

/// A CreateSession request as it arrived. What it lacked is empty.
#[derive(Clone, Debug)]
pub struct Call {
    pub at: Instant,
    /// The `Host` header.
    pub host: String,
    /// The region of the signing scope.
    pub region: String,
    /// The serial in the `Authorization` header, in decimal.
    pub serial: String,
    /// The intermediates in DER, as sent.
    pub chain: Vec<Vec<u8>>,
    /// `Null` if the body was not JSON.
    pub body: serde_json::Value,
}

/// A session that CreateSession handed out.
#[derive(Clone, Debug, Serialize)]
pub struct Issued {
    pub access_key_id: String,
    pub secret_access_key: String,
    pub session_token: String,
    pub expiration: String,
    pub role_arn: String,
    /// The leaf's serial, in decimal.
    pub serial: String,
    pub request_id: String,
    /// The name asked for, or else the leaf's serial in hex.
    pub session_name: String,
    pub account: String,
    pub assumed_role_arn: String,
    pub assumed_role_id: String,
}

pub struct State {
    pub started: Instant,
    pub settings: watch::Sender<Settings>,
    trusted: Mutex<Vec<Certificate>>,
    calls: Mutex<Vec<Call>>,
    issued: Mutex<Vec<Issued>>,
}

impl State {
    pub fn new() -> State {
        State {
            started: Instant::now(),
            settings: watch::Sender::new(Settings::default()),
            trusted: Mutex::default(),
            calls: Mutex::default(),
            issued: Mutex::default(),
        }
    }

    /// The service's own clock, in Unix seconds.
    pub fn now(&self) -> i64 {
        Timestamp::now().as_second().saturating_add(self.settings.borrow().clock_offset)
    }

    pub fn trusted(&self) -> MutexGuard<'_, Vec<Certificate>> {
        self.trusted.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn calls(&self) -> MutexGuard<'_, Vec<Call>> {
        self.calls.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn issued(&self) -> MutexGuard<'_, Vec<Issued>> {
        self.issued.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
