//! Finding EKS clusters, and keeping a kubeconfig in step with them.

mod kubeconfig;
mod survey;

pub use kubeconfig::Kubeconfig;
pub use survey::{Found, Place, Survey};
