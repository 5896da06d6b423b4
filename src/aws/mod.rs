//! Talking to AWS: names, endpoints, signatures, the HTTP client, and a file per API.

pub mod advice;
mod arn;
pub mod assume_role;
mod client;
pub mod create_session;
mod credentials;
pub mod eks;
mod endpoint;
pub mod http;
pub mod list_profiles;
pub mod policy;
mod proxy;
mod rest;
mod sigv4;
mod statistics;
mod tag;
mod tls;
mod url;
mod xml;

pub use arn::{Account, PolicyArn, ProfileArn, Region, RoleArn, SessionName, TrustAnchorArn};
pub use client::Client;
pub use credentials::{Credentials, Session};
pub use endpoint::{Endpoint, EndpointOptions};
pub use proxy::Proxy;
pub use rest::Service;
pub use statistics::{Outcome, Statistics};
pub use tag::Tag;
pub use url::Url;
