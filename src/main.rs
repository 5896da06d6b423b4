//! The `roleport` binary.

fn main() -> std::process::ExitCode {
    roleport::cli::main()
}
