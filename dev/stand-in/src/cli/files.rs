//! Reading and writing files, with their names in the errors.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use aws_stand_in::Error;

pub const PUBLIC: u32 = 0o644;
pub const PRIVATE: u32 = 0o600;

pub fn read(path: &Path) -> Result<String, Error> {
    fs::read_to_string(path).map_err(|error| format!("cannot read {}: {error}", path.display()).into())
}

/// A reader sees the old file or the new one, never a part.
pub fn replace(path: &Path, text: &str, mode: u32) -> Result<(), Error> {
    let mut temporary = path.as_os_str().to_owned();
    temporary.push(format!(".{}.tmp", std::process::id()));
    let file = OpenOptions::new().write(true).create_new(true).mode(mode).open(&temporary);
    file.and_then(|mut file| file.write_all(text.as_bytes())).and_then(|()| fs::rename(&temporary, path)).map_err(
        |error| {
            let _ = fs::remove_file(&temporary);
            format!("cannot write {}: {error}", path.display()).into()
        },
    )
}
