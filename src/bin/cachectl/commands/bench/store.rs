use std::path::PathBuf;

use cachectl::units::{format_size, parse_size};
use cachectl::{Error, Result, Store};
use clap::ValueHint;
use serde_json::json;

use super::phase::{self, Phase};
use super::{ensure, scratch};
use crate::flags;
use crate::ui::{self, Output};

/// Keeps a mistyped flag from filling the disk.
const MAX_TOTAL_BYTES: u64 = 4 << 30;

/// The latency of a put, a verified hit and a miss in the native store
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl bench store
  cachectl bench store --size 1M --sync --dir /mnt/cache")]
pub struct Args {
    /// How many of each to time
    #[arg(long, value_name = "N", default_value = "1000", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    runs: u32,

    /// The size of each blob
    #[arg(long, default_value = "4KiB", value_parser = flags::parser(parse_size))]
    size: u64,

    /// Have each put wait for the disk
    #[arg(long)]
    sync: bool,

    /// Make the temporary store under this directory, to measure its file system
    #[arg(long, value_hint = ValueHint::DirPath)]
    dir: Option<PathBuf>,
}

pub fn run(args: Args, json: bool, out: &mut Output) -> Result<()> {
    let Args { runs, size, sync, dir } = args;
    if size.saturating_mul(runs.into()) > MAX_TOTAL_BYTES {
        let cause = format!(
            "it would write more than the limit of {}; lower --runs or --size",
            format_size(MAX_TOTAL_BYTES)
        );
        return Err(Error::invalid("run", "the benchmark", cause));
    }
    let scratch = scratch(dir.as_deref())?;
    let store = Store::open(scratch.path())?.with_sync(sync);
    let mut blob = vec![0; size as usize];
    fastrand::Rng::with_seed(1).fill(&mut blob);
    let phases = [
        Phase::measure("put", runs, |run| store.put(&format!("key {run}"), &blob).map(drop))?,
        Phase::measure("hit", runs, |run| {
            ensure(store.get(&format!("key {run}"))?.is_some(), "a stored key missed")
        })?,
        Phase::measure("miss", runs, |run| {
            ensure(store.get(&format!("absent {run}"))?.is_none(), "an absent key hit")
        })?,
    ];
    if json {
        out.json(&json!({"size": size, "sync": sync, "phases": phases}));
    } else {
        let durability =
            if sync { "puts wait for the disk" } else { "puts do not wait for the disk" };
        writeln!(
            out,
            "{} of {}; {durability}; page cache warm\n",
            ui::count(runs, "blob"),
            format_size(size)
        );
        phase::print(out, &phases);
    }
    Ok(())
}
