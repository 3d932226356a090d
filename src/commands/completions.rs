//! `bdrflow completions`: a script that teaches a shell the commands and flags.

use anyhow::Result;
use clap::CommandFactory;

#[derive(clap::Args)]
#[command(after_help = "Example:
  bdrflow completions bash > ~/.local/share/bash-completion/completions/bdrflow")]
pub struct Args {
    shell: clap_complete::Shell,
}

pub fn run(args: Args) -> Result<()> {
    // By way of memory, as the generator panics on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut crate::Cli::command(), "bdrflow", &mut script);
    Ok(crate::output::to_stdout(|out| out.write_all(&script))?)
}
