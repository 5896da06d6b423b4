//! The real binary, driven from outside. Every topic is a module of this one test binary, which saves link time.

mod bind;
mod cache;
mod chaining;
mod configure;
mod credential_process;
mod deadlines;
mod doctor;
mod eks;
mod endpoints;
mod env_file;
mod exec;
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
