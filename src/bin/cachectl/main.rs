//! The `cachectl` command. The library does the work, and this prints.

mod cli;
mod commands;
#[cfg(feature = "query")]
mod engine_flags;
mod flags;
mod removal;
mod selection;
mod ui;

use std::process::ExitCode;

use clap::Parser;

use crate::cli::Cli;
use crate::ui::{Exit, Output};

fn main() -> ExitCode {
    // Scripts and packagers call this in loops, and it needs none of the command tree built.
    if std::env::args_os().skip(1).eq(["--version"]) {
        let mut out = Output::new();
        writeln!(out, "cachectl {}", env!("CARGO_PKG_VERSION"));
        return out.finish(Ok(Exit::Done));
    }
    let cli = Cli::parse();
    let mut out = Output::new();
    let result = cli.command.run(&mut out);
    out.finish(result)
}
