//! An ordinary program of each Rust SDK. It prints the credentials that the one named by its argument finds.

use aws_credential_types::provider::ProvideCredentials;
use aws_smithy_http_client::tls::{Provider, rustls_provider::CryptoMode};
use rusoto_credential::{DefaultCredentialsProvider, ProvideAwsCredentials};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    if std::env::args().nth(1).as_deref() == Some("rusoto") {
        let found = DefaultCredentialsProvider::new()?.credentials().await?;
        let token = found.token().as_deref().ok_or("no token")?;
        println!("{} {} {token}", found.aws_access_key_id(), found.aws_secret_access_key());
    } else {
        let http =
            aws_smithy_http_client::Builder::new().tls_provider(Provider::Rustls(CryptoMode::Ring)).build_https();
        let config = aws_config::from_env().http_client(http).load().await;
        let found = config.credentials_provider().ok_or("no provider")?.provide_credentials().await?;
        println!(
            "{} {} {}",
            found.access_key_id(),
            found.secret_access_key(),
            found.session_token().ok_or("no token")?
        );
    }
    Ok(())
}
