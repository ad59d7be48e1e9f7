//! The command tree. Help, man pages and completions all come from it.

use cachectl::Result;
use clap::{Parser, Subcommand};

use crate::commands::{
    bench, clear, gc, generate, get, inspect, key, pack, put, relocate, run, seal, stats, unpack,
    verify,
};
use crate::ui::{Exit, Output};

/// The fsck, du and gc of compiler and query caches
///
/// A producer is a program that writes a cache. cachectl knows Numba, Triton, PyTorch Inductor,
/// vLLM, JAX, Warp, CuPy and NebulaStream. It works on entries: the sets of files that a producer
/// needs together, such as one compiled function.
///
/// Exit codes: 0 done; 1 the answer is no (verification failed, a miss, a budget not met); 2 it
/// could not do what was asked.
#[derive(Parser)]
#[command(
    name = "cachectl",
    version,
    max_term_width = 100,
    after_help = "\
Examples:
  cachectl stats                    What takes the space?
  cachectl inspect                  What is wrong?
  cachectl run -- python app.py     Why does it compile again?
  cachectl gc --max-size 5G --all   Trim all caches in their default places"
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,

    /// Say on standard error why each path was or was not recognised, and each entry chosen or kept
    #[arg(long, global = true)]
    pub debug: bool,
}

#[derive(Subcommand)]
pub enum Command {
    Inspect(inspect::Args),
    Verify(verify::Args),
    Stats(stats::Args),
    Gc(gc::Args),
    Clear(clear::Args),
    Run(run::Args),
    Seal(seal::Args),
    Pack(pack::Args),
    Unpack(unpack::Args),
    Relocate(relocate::Args),
    Put(put::Args),
    Get(get::Args),
    Key(key::Args),
    #[cfg(feature = "query")]
    Query(crate::commands::query::Args),
    Bench(bench::Args),
    Generate(generate::Args),
}

impl Command {
    pub fn run(self, out: &mut Output) -> Result<Exit> {
        match self {
            Self::Inspect(args) => inspect::run(args, out),
            Self::Verify(args) => verify::run(args, out),
            Self::Stats(args) => stats::run(args, out),
            Self::Gc(args) => gc::run(args, out),
            Self::Clear(args) => clear::run(args, out),
            Self::Run(args) => run::run(args),
            Self::Seal(args) => seal::run(args, out),
            Self::Pack(args) => pack::run(args, out),
            Self::Unpack(args) => unpack::run(args, out),
            Self::Relocate(args) => relocate::run(args, out),
            Self::Put(args) => put::run(args, out),
            Self::Get(args) => get::run(args, out),
            Self::Key(args) => key::run(args, out),
            #[cfg(feature = "query")]
            Self::Query(args) => crate::commands::query::run(args, out),
            Self::Bench(args) => bench::run(args, out),
            Self::Generate(args) => {
                generate::run(args, <Cli as clap::CommandFactory>::command(), out)
            }
        }
    }
}
