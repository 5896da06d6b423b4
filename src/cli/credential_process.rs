//! `roleport credential-process`

use serde::Serialize;

use super::flags::SessionFlags;
use super::output;
use crate::error::Result;
use crate::{clock, session};

#[derive(clap::Args)]
pub struct Args {
    /// Share one session between this user's runs, through a private file
    #[arg(long)]
    cache: bool,
    #[command(flatten)]
    session: SessionFlags,
}

pub async fn run(args: Args) -> Result<()> {
    let recipe = args.session.recipe()?;
    let (client, signer) = (args.session.network.client(), recipe.signer()?);
    let session = match args.cache {
        true => session::cached(&recipe, &client, &signer).await?,
        false => recipe.create(&client, &signer).await?,
    };
    let credentials = &session.credentials;
    output::json(&Output {
        version: 1,
        access_key_id: &credentials.access_key_id,
        secret_access_key: credentials.secret_access_key.expose(),
        session_token: credentials.session_token.expose(),
        expiration: &clock::iso(credentials.expiration),
        account_id: session.role.account(),
    })
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Output<'a> {
    version: u8,
    access_key_id: &'a str,
    secret_access_key: &'a str,
    session_token: &'a str,
    expiration: &'a str,
    account_id: &'a str,
}
