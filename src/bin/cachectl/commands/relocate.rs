use std::path::PathBuf;

use cachectl::Result;
use clap::ValueHint;

use crate::shipping::{InstallArgs, Words};
use crate::ui::{self, Exit, Output};

/// Mend a cache that was copied or moved, so that it hits again
///
/// Rewrites the paths in Triton's and vLLM's entries. With --as-is and a seal from before the move, it
/// also renames Numba's directories and renews their stamps, once the sources prove to be the same.
/// It removes what the seal shows to be wrong here. Exits 1 if an entry was not mended.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl relocate /opt/cache
  cachectl relocate --as-is .numba-cache --map /build/app=/srv/app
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
            skipped: "Not mended",
            field: "relocated",
            is_dry_run: args.install.dry_run,
        },
    ))
}
