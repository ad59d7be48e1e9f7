use std::path::PathBuf;

use cachectl::{Interpreter, Result, Survey};
use clap::ValueHint;

use crate::selection;
use crate::shipping::{self, Words};
use crate::ui::{self, Exit, Output, Progress};

/// Record the digest of every file in a cache, for `verify --sealed` and `relocate`
///
/// The seal is the file .cachectl-seal in PATH. It also records the sources of Numba's entries, and
/// this machine's CPU, so seal a cache where it was built. A seal proves integrity, and not origin.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl seal /opt/cache
  cachectl verify --sealed /opt/cache")]
pub struct Args {
    /// A cache directory, or a tree with caches in it
    #[arg(value_hint = ValueHint::DirPath)]
    path: PathBuf,

    /// The interpreter that built the cache: its versions are recorded, and it finds the packages
    #[arg(long, value_name = "EXE", value_hint = ValueHint::CommandName)]
    python: Option<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(Args { path, python, json }: Args, out: &mut Output) -> Result<Exit> {
    let progress = Progress::new();
    ui::remember_spellings(std::slice::from_ref(&path));
    let mut survey = Survey::new([path]).without_foreign_sizes().progress(progress.reporter());
    if let Some(python) = python {
        survey = survey.interpreter(Interpreter::probe(python)?);
    }
    let sealed = selection::list(survey)?.seal(json)?;
    let words = Words {
        done: "Sealed",
        skipped: "Of those, unfit for shipping",
        field: "sealed",
        is_dry_run: false,
    };
    Ok(shipping::report(out, sealed, &words, json))
}
