//! The `cachectl` command. The library does the work, and this prints.

mod cli;
mod commands;
#[cfg(feature = "query")]
mod engine_flags;
mod flags;
mod output_file;
mod removal;
mod selection;
mod shipping;
mod ui;

use std::process::ExitCode;

use cachectl::text;
use clap::Parser;
use clap::error::{ContextKind, ContextValue};

use crate::cli::Cli;
use crate::commands::bench::supervisor;
use crate::ui::Output;

fn main() -> ExitCode {
    if std::env::args_os().next().is_some_and(|name| name == supervisor::NAME) {
        return supervisor::main();
    }
    let cli = Cli::try_parse().unwrap_or_else(|error| without_passwords(error).exit());
    ui::start_logging(cli.debug);
    let mut out = Output::new();
    let result = cli.command.run(&mut out);
    out.finish(result)
}

/// clap quotes the arguments that it does not expect, and one may be a database's URL.
fn without_passwords(mut error: clap::Error) -> clap::Error {
    for kind in [ContextKind::InvalidArg, ContextKind::InvalidValue, ContextKind::InvalidSubcommand]
    {
        if let Some(ContextValue::String(quoted)) = error.get(kind) {
            let harmless = text::printable(&text::path(quoted.as_ref())).into_owned();
            error.insert(kind, ContextValue::String(harmless));
        }
    }
    error
}
