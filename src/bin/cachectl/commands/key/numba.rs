use std::path::PathBuf;

use cachectl::key::numba::NumbaKey;
use cachectl::{Result, text};
use clap::ValueHint;

use crate::ui::{Exit, Output};

/// Where Numba would cache a source file, and the stamp that it would write
///
/// Honours NUMBA_CACHE_DIR, NUMBA_CACHE_LOCATOR_CLASSES and XDG_CACHE_HOME, and creates nothing.
/// Exits 1 if Numba would find no directory that it can write to.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl key numba solver.py
  cachectl key numba app.zip/solver.py --json")]
pub struct Args {
    /// The source, which may be inside a zip
    #[arg(value_name = "FILE.py", value_hint = ValueHint::FilePath)]
    file: PathBuf,
}

pub fn run(args: Args, json: bool, out: &mut Output) -> Result<Exit> {
    let key = NumbaKey::of(args.file)?;
    if json {
        out.json(&key);
    } else {
        let labels = ["cache"].into_iter().chain(std::iter::repeat("or else"));
        let places =
            labels.zip(&key.locations).chain(std::iter::repeat("unwritable").zip(&key.unwritable));
        for (label, place) in places {
            out.field(label, 10, &format!("{} ({})", text::path(&place.dir), place.locator));
        }
        out.field("sha256", 10, &key.stamp.sha256);
        out.field("mtime", 10, &key.stamp.mtime.to_string());
        out.field("size", 10, &key.stamp.size.to_string());
    }
    Ok(if key.locations.is_empty() { Exit::No } else { Exit::Done })
}
