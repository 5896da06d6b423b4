//! roleport is a program. This library exists for its own binary and development tools, and has no stable API.
#![doc(hidden)]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::panic))]

pub mod cli;
#[cfg(any(test, feature = "fuzz"))]
pub mod fuzz;

mod aws;
mod binding;
mod ca;
mod identity;
mod kubernetes;
mod profiles;
mod server;
mod session;
mod setup;

mod clock;
mod error;
mod files;
mod log;
mod rate;
mod secret;
mod signals;
mod text;
mod user_file;

#[cfg(test)]
mod testing;

/// Locks a mutex whose data stays consistent even if a holder panicked.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
