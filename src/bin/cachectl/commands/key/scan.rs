use std::path::PathBuf;

use cachectl::Result;
use cachectl::key::ScanKey;
use clap::ValueHint;

use crate::ui::{Exit, Output};

/// The key of a table's scan: its name, size, mtime and the file's identity
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl key scan sales.csv
  cachectl key scan sales.csv --json")]
pub struct Args {
    /// The table's file
    #[arg(value_hint = ValueHint::FilePath)]
    file: PathBuf,
}

pub fn run(args: Args, json: bool, out: &mut Output) -> Result<Exit> {
    let key = ScanKey::of(args.file)?;
    super::print_key(out, json, &key.key, &key)
}
