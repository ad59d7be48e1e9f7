//! The `cachectl` command. The library does the work, and this prints.

mod child;
mod cleanup;
mod cli;
mod commands;
#[cfg(feature = "query")]
mod engine_flags;
mod exact;
mod flags;
mod removal;
mod selection;
mod shipping;
mod ui;
mod usage_error;
mod watch;

use std::process::ExitCode;

use clap::Parser;

use crate::cli::Cli;
use crate::commands::bench::supervisor;
use crate::ui::Output;

fn main() -> ExitCode {
    match std::env::args_os().next() {
        Some(name) if name == supervisor::NAME => return supervisor::main(),
        Some(name) if name == cachectl::Exact::SERVER => return exact::serve(),
        _ => {}
    }
    let cli = Cli::try_parse().unwrap_or_else(|error| usage_error::improve(error).exit());
    ui::start_logging(cli.debug);
    let mut out = Output::new();
    let result = cli.command.run(&mut out);
    out.finish(result)
}
