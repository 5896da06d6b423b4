//! The AWS credentials and config files, which people also edit by hand.

mod ini;

use std::path::{Path, PathBuf};

pub use self::ini::Document;
use crate::aws::Credentials;
use crate::error::Result;
use crate::text::checked_string;
use crate::user_file;

checked_string!(ProfileName, |text| {
    match !text.is_empty() && text.trim() == text && !text.contains(|c: char| c.is_control() || "[]".contains(c)) {
        true => Ok(()),
        false => Err("a profile's name has no brackets or control characters, and no space at either end".into()),
    }
});

pub fn credentials_path() -> Result<PathBuf> {
    user_file::locate("AWS_SHARED_CREDENTIALS_FILE", ".aws/credentials")
}

pub fn store_credentials(path: &Path, profile: &ProfileName, credentials: &Credentials) -> Result<()> {
    user_file::edit(path, |bytes| {
        let mut document = Document::parse(bytes)?;
        document.set(profile.as_str(), "aws_access_key_id", &credentials.access_key_id)?;
        document.set(profile.as_str(), "aws_secret_access_key", credentials.secret_access_key.expose())?;
        document.set(profile.as_str(), "aws_session_token", credentials.session_token.expose())?;
        Ok(document.to_bytes())
    })
}
