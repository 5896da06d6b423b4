//! `aws-stand-in pki`

use std::path::PathBuf;

use aws_stand_in::Error;
use aws_stand_in::pki::{Ca, Key, KeyKind, LeafSpec};

use crate::files::{self, PRIVATE, PUBLIC};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a CA: ca.pem and ca.key
    Root {
        #[arg(long)]
        directory: PathBuf,
    },
    /// Issue a certificate for a new key, and print its serial in decimal
    Issue {
        /// Where `pki root` put the CA
        #[arg(long)]
        directory: PathBuf,
        /// The common name
        #[arg(long)]
        name: String,
        #[arg(long, value_name = "FILE")]
        certificate: PathBuf,
        #[arg(long, value_name = "FILE")]
        private_key: PathBuf,
        /// rsa2048, rsa3072, rsa4096, p256, p384, p521, mldsa44, mldsa65 or mldsa87
        #[arg(long, default_value = "p256")]
        key_kind: KeyKind,
        /// Make a TLS server certificate for the name, localhost, 127.0.0.1 and ::1
        #[arg(long)]
        server: bool,
    },
}

pub fn run(command: Command) -> Result<(), Error> {
    match command {
        Command::Root { directory } => {
            std::fs::create_dir_all(&directory)
                .map_err(|error| format!("cannot make {}: {error}", directory.display()))?;
            let ca = Ca::root("Throwaway Root");
            files::replace(&directory.join("ca.key"), &ca.key().pkcs8_pem(), PRIVATE)?;
            files::replace(&directory.join("ca.pem"), &ca.pem(), PUBLIC)
        }
        Command::Issue { directory, name, certificate, private_key, key_kind, server } => {
            let ca =
                Ca::from_pem(&files::read(&directory.join("ca.pem"))?, &files::read(&directory.join("ca.key"))?)
                    .map_err(|error| format!("bad CA in {}: {error}; make one with `pki root`", directory.display()))?;
            let mut base = if server { LeafSpec::server() } else { LeafSpec::default() };
            base.dns_names.extend(server.then(|| name.clone()));
            let leaf = ca.issue_with(&LeafSpec { common_name: name, key: Some(Key::generate(key_kind)), ..base });
            files::replace(&private_key, &leaf.key.pkcs8_pem(), PRIVATE)?;
            files::replace(&certificate, &leaf.pem(), PUBLIC)?;
            println!("{}", leaf.serial());
            Ok(())
        }
    }
}
