//! `roleport unbind`

use super::flags::Global;
use crate::binding::BindingName;
use crate::error::Result;
use crate::log::{event, optional};

#[derive(clap::Args)]
pub struct Args {
    /// The binding to remove, if it exists
    name: BindingName,
}

pub fn run(global: &Global, args: &Args) -> Result<()> {
    let store = global.store()?;
    // A binding that cannot be read is removed all the same.
    let role = store.load(&args.name).ok().flatten().map(|binding| binding.recipe.role().clone());
    if store.remove(&args.name)? {
        event!(Info, "unbind", binding = args.name, role = optional(role));
    }
    Ok(())
}
