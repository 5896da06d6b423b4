//! Flags in, exit code out.

mod bind;
mod credential_process;
mod flags;
mod list;
mod output;
mod probe;
mod serve;
mod status;
mod unbind;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use self::flags::Global;
use crate::error::{Error, Result};
use crate::log::{self, event};

pub fn main() -> ExitCode {
    let Cli { global, command } = Cli::parse();
    log::init(log::Settings {
        format: global.log_format,
        debug: global.debug,
        one_shot: !matches!(command, Command::Serve(_)),
    });
    match block_on(run(&global, command)) {
        Ok(code) => code,
        Err(error) => {
            event!(Error, "failed", message = error);
            ExitCode::from(error.exit_code())
        }
    }
}

/// Short-lived AWS credentials from an X.509 certificate, through IAM Roles Anywhere
#[derive(Parser)]
#[command(name = "roleport", version, propagate_version = true, args_override_self = true)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    global: Global,
}

#[derive(Subcommand)]
enum Command {
    /// Answer the SDKs of local services with credentials
    Serve(serve::Args),
    /// Give a service a role, and write its env file
    // needroleshere's bind takes several files after one --certificate.
    #[command(mut_arg("certificate", |certificate| certificate.num_args(1..)))]
    Bind(bind::Args),
    /// Take a service's role away
    Unbind(unbind::Args),
    /// Show the bindings
    List(list::Args),
    /// Show how each binding is doing, and fail if one needs attention
    Status(status::Args),
    /// Print credentials once, for an AWS profile's credential_process
    #[command(alias = "process-credentials")]
    CredentialProcess(credential_process::Args),
}

async fn run(global: &Global, command: Command) -> Result<ExitCode> {
    match command {
        Command::Serve(args) => serve::run(global, args).await,
        Command::Bind(args) => bind::run(global, args).await,
        Command::Unbind(args) => unbind::run(global, &args),
        Command::List(args) => list::run(global, &args),
        Command::Status(args) => return status::run(global, &args).await,
        Command::CredentialProcess(args) => credential_process::run(args).await,
    }
    .map(|()| ExitCode::SUCCESS)
}

fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime =
        runtime.map_err(|cause| Error::input(format!("cannot start: {cause}; raise the process's limits")))?;
    let result = runtime.block_on(work);
    // A thread that is stuck on a file or on DNS must not keep the process alive.
    runtime.shutdown_background();
    result
}
