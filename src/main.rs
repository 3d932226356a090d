//! The `bdrflow` command.

mod alert;
mod allocator;
mod audit;
mod commands;
mod explain;
mod flags;
mod host_names;
mod http;
mod inputs;
mod job;
mod output;
mod past;
mod recorder;
mod registry;
mod replay;
mod report;
mod simulation;
mod web;

use std::io::{self, Write};
use std::process::ExitCode;

use bdrflow_text::day;
use clap::Parser;

/// Maps the borders between IP networks from traceroutes, and keeps the map current.
#[derive(Parser)]
#[command(version, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
}

fn main() -> ExitCode {
    allocator::purge_sooner(false);
    let command = Cli::parse().command;
    allocator::purge_sooner(matches!(command, commands::Command::Infer(_)));
    tracing_subscriber::fmt().with_writer(|| output::Log).with_target(false).init();
    let Err(error) = command.run() else { return ExitCode::SUCCESS };
    if let Some(usage) = error.downcast_ref::<clap::Error>() {
        usage.exit();
    }
    // `bdrflow infer ... | head` is no failure.
    if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let _ = writeln!(io::stderr(), "error: {}", output::printable(&format!("{error:#}")));
    ExitCode::FAILURE
}
