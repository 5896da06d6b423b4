//! The real binary, driven from outside. Every topic is a module of this one test binary, which saves link time.

mod bind;
mod cache;
mod credential_process;
mod doctor;
mod endpoints;
mod env_file;
mod helper;
mod imds;
mod key_errors;
mod keys;
mod lifecycle;
mod limits;
mod monitoring;
mod needroleshere;
mod passwords;
mod pins;
mod proxy;
mod serve;
mod sessions;
mod support;
mod update;
