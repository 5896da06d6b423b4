//! The real binary, driven from outside. Every topic is a module of this one test binary, which saves link time.

mod bind;
mod credential_process;
mod endpoints;
mod env_file;
mod keys;
mod lifecycle;
mod needroleshere;
mod serve;
mod support;
