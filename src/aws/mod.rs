//! Talking to AWS: names, endpoints, signatures, the HTTP client, and a file per API.

pub mod advice;
mod arn;
mod client;
pub mod create_session;
mod credentials;
mod endpoint;
pub mod http;
mod proxy;
mod sigv4;
mod statistics;
mod tls;
mod url;

pub use arn::{ProfileArn, Region, RoleArn, SessionName, TrustAnchorArn};
pub use client::Client;
pub use credentials::{Credentials, Session};
pub use endpoint::{Endpoint, EndpointOptions};
pub use proxy::Proxy;
pub use statistics::{Outcome, Statistics};
pub use url::Url;
