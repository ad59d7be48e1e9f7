mod measure;
mod print;
mod sample;
mod statements;

use std::collections::BTreeMap;
use std::io::IsTerminal;
use std::path::PathBuf;

use cachectl::{Error, Result, text};
use clap::ValueHint;
use serde::Serialize;

use self::measure::{Bench, Report};
use super::{scratch, table};
use crate::engine_flags::EngineFlags;
use crate::ui::{self, Output};

/// A query's latency from the disk, cold, from the store, and warm
///
/// Disk starts a new process, with the file dropped from the page cache. Cold parses the file from
/// the page cache, store maps a stored scan, and warm finds the scan, the plan and a GPU's kernel in
/// memory. Every run must give the same answer, unless a GPU adds floats in no fixed order. With no
/// file, a table is generated.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl bench query
  cachectl bench query --backend vulkan --rows 10000000
  cachectl bench query trips.csv -c 'SELECT avg(fare) FROM trips'
  cachectl bench query trips.csv --file queries.sql")]
pub struct Args {
    /// Your own table
    #[arg(value_name = "TABLE", value_hint = ValueHint::FilePath)]
    file: Option<PathBuf>,

    /// The statement [default: a filter and GROUP BY, or on your own table max of its first 16 columns]
    #[arg(long = "command", short = 'c', value_name = "SQL", allow_hyphen_values = true)]
    sql: Option<String>,

    /// Time each statement of this file, and give their geometric mean
    #[arg(long = "file", value_name = "FILE", conflicts_with = "sql", value_hint = ValueHint::FilePath)]
    statements: Option<PathBuf>,

    /// The rows of the generated table
    #[arg(long, value_name = "N", default_value = "1000000", conflicts_with = "file", value_parser = clap::value_parser!(u32).range(1..=100_000_000))]
    rows: u32,

    /// How many times to run each phase
    #[arg(long, value_name = "N", default_value = "10", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    runs: u32,

    /// Keep the generated sales.csv in this directory, for other tools to read
    #[arg(long, value_name = "DIR", conflicts_with = "file", value_hint = ValueHint::DirPath)]
    keep: Option<PathBuf>,

    #[command(flatten)]
    engine: EngineFlags,
}

#[derive(Serialize)]
struct Suite {
    statements: Vec<Report>,
    /// Of the statements' medians, by phase.
    geometric_mean_ms: BTreeMap<String, f64>,
}

pub fn run(args: Args, json: bool, out: &mut Output) -> Result<()> {
    let mut options = args.engine.options();
    options.scan_limits.bytes = None;
    if let Some(file) = sample::table_of_one_run() {
        return sample::run_once(&measure::engine_with(&file, options)?.0, out);
    }
    let listed = args.statements.as_deref().map(statements::in_file).transpose()?;
    let scratch = scratch(None)?;
    if std::io::stderr().is_terminal() {
        ui::note(&format!("timing {} of each phase", ui::count(args.runs, "run")));
    }
    let file = match (&args.file, &args.keep) {
        (Some(file), _) => file.clone(),
        (_, Some(dir)) if dir.join("sales.csv").exists() => {
            return Err(Error::invalid("write", text::path(&dir.join("sales.csv")), "it exists"));
        }
        (_, dir) => table::generate(dir.as_deref().unwrap_or(scratch.path()), args.rows)?,
    };
    let bench = Bench { file, options, store: scratch.path().join("store"), runs: args.runs };
    if let Some(listed) = listed {
        let suite = Suite::measure(&bench, &listed)?;
        if json {
            out.json(&suite)
        } else {
            print::suite(out, &suite)
        }
        return Ok(());
    }
    let sql = match args.sql {
        Some(sql) => sql,
        None if args.file.is_none() => table::DEFAULT_SQL.into(),
        None => bench.engine().and_then(|it| statements::reading_columns(&it.0, &it.1))?,
    };
    let report = bench.measure(&sql)?;
    ui::warn_all(&report.notices);
    if json {
        out.json(&report)
    } else {
        print::report(out, &report)
    }
    Ok(())
}

impl Suite {
    fn measure(bench: &Bench, listed: &[String]) -> Result<Self> {
        // A faulty statement is named at once, and not after all before it were timed.
        bench.engine().and_then(|it| listed.iter().try_for_each(|sql| it.0.plan(sql).map(drop)))?;
        let statements = listed.iter().map(|sql| bench.measure(sql)).collect::<Result<Vec<_>>>()?;
        let notices = statements.iter().flat_map(|report| &report.notices);
        ui::warn_all(&Vec::from_iter(hashlink::LinkedHashSet::<_>::from_iter(notices)));
        let mut geometric_mean_ms = BTreeMap::new();
        for phase in statements.iter().flat_map(|it| &it.phases).map(|steps| &steps.phase) {
            *geometric_mean_ms.entry(phase.name.clone()).or_insert(1.0) *=
                phase.median_ms.powf(1.0 / statements.len() as f64);
        }
        Ok(Self { statements, geometric_mean_ms })
    }
}
