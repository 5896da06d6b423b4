//! The `roleport` binary.

fn main() {
    roleport::cli::main()
}
