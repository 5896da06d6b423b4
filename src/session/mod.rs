//! AWS sessions: what one is made from, and when to reuse, refresh, retry or give up.

mod batch;
mod cache;
mod keeper;
mod policy;
mod recipe;
mod report;

pub use batch::Batches;
pub use cache::cached;
pub use keeper::{Issued, Keeper, Reading};
pub use recipe::{Recipe, SHORTEST};
pub use report::{Leaf, Report};
