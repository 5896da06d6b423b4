//! AWS sessions: what one is made from, and when to reuse, refresh, retry or give up.

mod batch;
mod keeper;
mod policy;
mod recipe;

pub use batch::Batches;
pub use keeper::Keeper;
pub use recipe::Recipe;
