mod page_cache;
mod phase;
#[cfg(feature = "query")]
mod plan;
#[cfg(feature = "query")]
mod query;
mod run;
mod store;
#[cfg(feature = "query")]
mod table;
mod workflow;

use std::path::{Path, PathBuf};

use cachectl::{Error, Result};
use tempfile::TempDir;

pub use self::run::supervisor;
use crate::ui::{Exit, Output};

/// Measure what a warm cache is worth on this machine
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl bench run -- python app.py
  cachectl bench query
  cachectl bench store --size 1M")]
pub struct Args {
    #[command(subcommand)]
    subject: Subject,

    /// Print one JSON object, with every sample
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Subject {
    Run(run::Args),
    #[cfg(feature = "query")]
    Query(query::Args),
    #[cfg(feature = "query")]
    Plan(plan::Args),
    Store(store::Args),
    Workflow(workflow::Args),
}

pub fn run(Args { subject, json }: Args, out: &mut Output) -> Result<Exit> {
    match subject {
        Subject::Run(args) => return run::run(args, json, out),
        #[cfg(feature = "query")]
        Subject::Query(args) => query::run(args, json, out),
        #[cfg(feature = "query")]
        Subject::Plan(args) => plan::run(args, json, out),
        Subject::Workflow(args) => workflow::run(args, json, out),
        Subject::Store(args) => store::run(args, json, out),
    }
    .map(|()| Exit::Done)
}

/// A directory that is removed with all that a benchmark wrote into it.
fn scratch(parent: Option<&Path>) -> Result<TempDir> {
    let parent = parent.map_or_else(std::env::temp_dir, Path::to_owned);
    let made = parent.metadata().and_then(|_| TempDir::with_prefix_in("cachectl-bench-", &parent));
    made.map_err(|cause| Error::io("make a directory in", parent, cause))
}

/// On Linux, this path still works after an upgrade has replaced the file.
fn this_program() -> std::io::Result<PathBuf> {
    if cfg!(linux_calls) { Ok("/proc/self/exe".into()) } else { std::env::current_exe() }
}

/// A benchmark that timed something other than what it says must not report a figure.
fn ensure(holds: bool, cause: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::invalid("trust", "the benchmark", cause)) }
}
