use std::path::PathBuf;

use cachectl::Result;
use clap::ValueHint;

use crate::shipping::{InstallArgs, Words};
use crate::ui::{self, Exit, Output};

/// Mend a cache that was copied or moved, so that it hits again
///
/// Rewrites the paths in Triton's and vLLM's entries. If the cache was sealed before it moved, it also
/// renames Numba's directories and renews their stamps, once the sources prove to be the same.
/// Exits 1 if an entry is left that will not hit.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl relocate /opt/cache
  cachectl relocate .numba-cache --map /build/app=/srv/app
  cachectl relocate staging/cache --as /opt/cache")]
pub struct Args {
    /// A cache directory, or a tree with caches in it
    #[arg(value_hint = ValueHint::DirPath)]
    path: PathBuf,

    #[command(flatten)]
    install: InstallArgs,
}

pub fn run(args: Args, out: &mut Output) -> Result<Exit> {
    ui::remember_spellings(std::slice::from_ref(&args.path));
    let relocated = args.install.install()?.relocate(&args.path)?;
    let done = if args.install.dry_run { "Would relocate" } else { "Relocated" };
    Ok(args.install.report(
        out,
        relocated,
        &Words {
            done,
            skipped: "Will not hit",
            field: "relocated",
            is_dry_run: args.install.dry_run,
        },
    ))
}
