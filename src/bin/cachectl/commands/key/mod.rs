mod dag;
mod nes;
mod numba;
mod parts;
#[cfg(feature = "query")]
mod query;
mod scan;

use cachectl::Result;

use crate::ui::{Exit, Output};

/// Derive cache keys: your own, or those of Numba, NebulaStream and Texera
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl key numba solver.py
  cachectl key parts file:source=main.c text:flags=-O2 cpu")]
pub struct Args {
    #[command(subcommand)]
    kind: Kind,

    /// Print one JSON object
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Kind {
    Parts(parts::Args),
    Nes(nes::Args),
    Numba(numba::Args),
    #[cfg(feature = "query")]
    Query(query::Args),
    Scan(scan::Args),
    Dag(dag::Args),
}

pub fn run(Args { kind, json }: Args, out: &mut Output) -> Result<Exit> {
    match kind {
        Kind::Parts(args) => parts::run(args, json, out),
        Kind::Nes(args) => nes::run(args, json, out),
        Kind::Numba(args) => numba::run(args, json, out),
        #[cfg(feature = "query")]
        Kind::Query(args) => query::run(args, json, out),
        Kind::Dag(args) => dag::run(args, json, out),
        Kind::Scan(args) => scan::run(args, json, out),
    }
}

/// Prints the key alone, for `$(…)`, or all that is known of it as JSON.
fn print_key(
    out: &mut Output,
    json: bool,
    key: &str,
    fields: &impl serde::Serialize,
) -> Result<Exit> {
    if json {
        out.json(fields);
    } else {
        writeln!(out, "{key}");
    }
    Ok(Exit::Done)
}
