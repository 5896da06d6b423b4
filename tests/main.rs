//! The real binary, driven from outside. Every topic is a module of this one test binary, which saves link time.

mod bind;
mod cache;
mod credential_process;
mod doctor;
mod endpoints;
mod env_file;
mod key_errors;
mod keys;
mod lifecycle;
mod limits;
mod monitoring;
mod needroleshere;
mod passwords;
mod serve;
mod sessions;
mod support;
