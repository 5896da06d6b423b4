//! Writes the man pages and shell completions into a directory, from the definition of the command line.

use std::error::Error;
use std::fs;
use std::path::PathBuf;

use clap_complete::Shell;

fn main() -> Result<(), Box<dyn Error>> {
    let directory = PathBuf::from(std::env::args_os().nth(1).ok_or("usage: roleport-manual DIRECTORY")?);
    let create = |name: &str| fs::create_dir_all(directory.join(name)).map(|()| directory.join(name));
    clap_mangen::generate_to(roleport::cli::definition(), create("man")?)?;
    for (shell, name) in [(Shell::Bash, "roleport"), (Shell::Zsh, "_roleport"), (Shell::Fish, "roleport.fish")] {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut roleport::cli::definition(), "roleport", &mut script);
        fs::write(create(&shell.to_string())?.join(name), script)?;
    }
    Ok(())
}
