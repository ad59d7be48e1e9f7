use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use cachectl::{Error, Result, text};
use clap::ValueHint;

use crate::shipping::{InstallArgs, Words};
use crate::ui::{self, Exit, Output, Progress};

/// Install the entries of an archive so that they hit here, beside running programs
///
/// All of the archive is checked before anything is installed. Sound entries that are there already
/// stay, but a Numba program takes the place of what the cache has of it. An entry that would miss or
/// could give a wrong result here is skipped with the reason, and the exit code is then 1. A cache
/// holds code, so unpack only archives that you trust.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl unpack cache.tar.zst /opt/cache
  cachectl unpack cache.tar.zst --all --python .venv/bin/python
  cachectl unpack cache.tar.zst \"$NUMBA_CACHE_DIR\" --map /build/app=/srv/app")]
pub struct Args {
    /// An archive that `pack` wrote, or - for standard input
    #[arg(value_hint = ValueHint::FilePath)]
    file: PathBuf,

    /// The directory that takes the place of the packed one; it is made if it is missing
    #[arg(required_unless_present = "all", value_hint = ValueHint::DirPath)]
    dir: Option<PathBuf>,

    /// Install each entry where its producer looks by default on this machine
    #[arg(long, conflicts_with_all = ["dir", "mounted_at"])]
    all: bool,

    #[command(flatten)]
    install: InstallArgs,
}

pub fn run(args: Args, out: &mut Output) -> Result<Exit> {
    let (input, name): (Box<dyn Read>, _) = match args.file == Path::new("-") {
        true => (Box::new(io::stdin().lock()), "standard input".into()),
        false => {
            let file =
                File::open(&args.file).map_err(|cause| Error::io("open", &args.file, cause))?;
            (Box::new(file), text::path(&args.file))
        }
    };
    let progress = Progress::new();
    let unpacked = args.install.install()?.progress(progress.reporter()).unpack(
        input,
        &name,
        args.dir.as_deref(),
    )?;
    progress.clear();
    ui::remember_spellings(args.dir.as_slice());
    let done = if args.install.dry_run { "Would install" } else { "Installed" };
    Ok(args.install.report(
        out,
        unpacked,
        &Words { done, skipped: "Skipped", field: "installed", is_dry_run: args.install.dry_run },
    ))
}
