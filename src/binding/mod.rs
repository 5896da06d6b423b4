//! A binding: which token gets sessions of which recipe, and the files that record it.

mod env_file;
pub mod format;
mod mode;
mod name;
mod store;
mod token;

use std::sync::Arc;

pub use mode::{Carrier, Mode};
pub use name::BindingName;
pub use store::Store;
pub use token::{SecretHash, StatusProof, Token};

use crate::aws::Url;
use crate::session::Recipe;

/// The path of the container credentials endpoint.
pub const ECS_PATH: &str = "/ecs/credentials";
pub const STATUS_PATH: &str = "/status";
/// The query parameter that carries a token.
pub const TOKEN_PARAMETER: &str = "access_token";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Binding {
    pub name: BindingName,
    pub secret_hash: SecretHash,
    pub mode: Mode,
    /// Where the service was told to find the server. needroleshere did not record it.
    pub url: Option<Url>,
    pub recipe: Arc<Recipe>,
}
