//! `roleport credential-process`

use serde::Serialize;

use super::flags::SessionFlags;
use super::output;
use crate::clock;
use crate::error::Result;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    session: SessionFlags,
}

pub async fn run(args: Args) -> Result<()> {
    let recipe = args.session.recipe()?;
    let session = recipe.create(&args.session.client(), &recipe.signer()?).await?;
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
