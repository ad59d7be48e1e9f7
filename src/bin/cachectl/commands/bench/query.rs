use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use cachectl::query::{Answer, Backend, Engine, Options, Profile, Source, Value};
use cachectl::units::format_size;
use cachectl::{Error, Result, text};
use clap::ValueHint;
use serde::Serialize;

use super::phase::{self, Phase, timed};
use super::{ensure, scratch, table};
use crate::engine_flags::EngineFlags;
use crate::ui::{self, Column, Output, Table};

/// A GPU adds floats in no fixed order.
const FLOAT_TOLERANCE: f64 = 1e-9;

/// A query's latency when cold, from the store, and warm
///
/// Cold parses the file, from the store maps a stored scan, and warm finds the scan and the plan in
/// memory. Every run must give the same answer. With no file, a table is generated.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl bench query
  cachectl bench query --backend vulkan --rows 10000000
  cachectl bench query trips.csv -c 'SELECT city, avg(fare) FROM trips GROUP BY 1'")]
pub struct Args {
    /// Your own table
    #[arg(value_hint = ValueHint::FilePath)]
    file: Option<PathBuf>,

    /// The statement [default: a filter and GROUP BY, or on your own table count(*)]
    #[arg(long = "command", short = 'c', value_name = "SQL", allow_hyphen_values = true)]
    sql: Option<String>,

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
struct Report {
    backend: Backend,
    device: String,
    reason: String,
    sql: String,
    rows: usize,
    file_bytes: u64,
    scan_bytes: u64,
    /// Warm to cold.
    speedup: f64,
    /// Of the scan cache, over the warm runs and the one that warmed it.
    hit_rate: Option<f64>,
    /// `None` where the system does not tell.
    page_cache_warm: Option<bool>,
    same_answer: bool,
    phases: Vec<Steps>,
}

/// A phase, with the medians of its steps.
#[derive(Serialize)]
struct Steps {
    #[serde(flatten)]
    phase: Phase,
    scan_ms: f64,
    plan_ms: f64,
    execute_ms: f64,
}

pub fn run(args: Args, json: bool, out: &mut Output) -> Result<()> {
    let (scratch, mut options) = (scratch(None)?, args.engine.options());
    options.scan_limits.bytes = None;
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
    let (engine, name) = engine_with(&file, options.clone())?;
    let count_rows = || format!("SELECT count(*) FROM \"{}\"", name.replace('"', "\"\""));
    let sql = args.sql.unwrap_or_else(|| {
        if args.file.is_some() { count_rows() } else { table::DEFAULT_SQL.into() }
    });
    // This also compiles the shaders and brings the file into the page cache, for all runs alike.
    let expected = engine.query(&sql)?;
    ui::warn_all(&expected.profile().notices);
    let bench = Bench { sql: &sql, expected: &expected, runs: args.runs };

    let read_before = bytes_from_disk();
    let warm = bench.phase("warm", &engine, Source::Hit)?;
    let (hit_rate, info) = (engine.scan_stats().hit_rate(), engine.warm(&name)?);
    let cold = bench.phase("cold", &engine, Source::Miss)?;
    let device = engine.device().to_owned();
    drop(engine);
    options.store = Some(scratch.path().join("store"));
    let (engine, _) = engine_with(&file, options)?;
    engine.query(&sql)?;
    let stored = bench.phase("store", &engine, Source::Store)?;

    let file_bytes = file.metadata().map_err(|cause| Error::io("read", &file, cause))?.len();
    let Profile { backend, reason, .. } = expected.profile().clone();
    let report = Report {
        device: if backend == Backend::Cpu { "CPU".into() } else { device },
        rows: info.rows.unwrap_or_default(),
        scan_bytes: info.bytes.unwrap_or_default(),
        speedup: cold.phase.median_ms / warm.phase.median_ms,
        page_cache_warm: bytes_from_disk()
            .zip(read_before)
            .map(|(after, before)| after - before < file_bytes.max(1 << 20) / 2),
        same_answer: true,
        phases: vec![cold, stored, warm],
        backend,
        reason,
        sql,
        file_bytes,
        hit_rate,
    };
    if json {
        out.json(&report)
    } else {
        print(out, &report)
    }
    Ok(())
}

fn engine_with(file: &Path, options: Options) -> Result<(Engine, String)> {
    let mut engine = Engine::new(options)?;
    engine.add_table(file).map(|name| (engine, name))
}

struct Bench<'a> {
    sql: &'a str,
    expected: &'a Answer,
    runs: u32,
}

impl Bench<'_> {
    fn phase(&self, name: &str, engine: &Engine, source: Source) -> Result<Steps> {
        let (mut samples, mut profiles) = (Vec::new(), Vec::new());
        for _ in 0..self.runs {
            if source != Source::Hit {
                engine.clear_scans();
                engine.clear_plans();
            }
            let answer = timed(&mut samples, || engine.query(self.sql))?;
            ensure(
                answer.profile().scan == source,
                &format!("a {name} run was not {name}; did the file change?"),
            )?;
            ensure(same_rows(&answer, self.expected), "two runs gave different answers")?;
            profiles.push(answer.profile().clone());
        }
        let median = |step: fn(&Profile) -> std::time::Duration| {
            Phase::new(
                "",
                profiles.iter().map(|profile| step(profile).as_secs_f64() * 1e3).collect(),
            )
            .median_ms
        };
        let (scan_ms, plan_ms, execute_ms) =
            (median(|p| p.scan_time), median(|p| p.plan_time), median(|p| p.execute_time));
        Ok(Steps { phase: Phase::new(name, samples), scan_ms, plan_ms, execute_ms })
    }
}

fn same_rows(a: &Answer, b: &Answer) -> bool {
    let same = |pair| match pair {
        (Value::Float(a), Value::Float(b)) => {
            a == b
                || (a.is_nan() && b.is_nan())
                || (a - b).abs() <= FLOAT_TOLERANCE * a.abs().max(1.0)
        }
        (a, b) => a == b,
    };
    a.rows().len() == b.rows().len() && a.rows().flatten().zip(b.rows().flatten()).all(same)
}

/// What this process has had to fetch from a disk, rather than from the page cache.
fn bytes_from_disk() -> Option<u64> {
    let counts = std::fs::read_to_string("/proc/self/io").ok()?;
    counts.lines().find_map(|line| line.strip_prefix("read_bytes: ")?.parse().ok())
}

fn print(out: &mut Output, report: &Report) {
    use Column::{Left, Right};
    let (file, scan) = (format_size(report.file_bytes), format_size(report.scan_bytes));
    out.field("query", 7, &report.sql);
    out.field(
        "table",
        7,
        &format!("{}, {file} as CSV, {scan} in memory", ui::count(report.rows, "row")),
    );
    out.field("ran on", 7, &format!("{}, because {}", report.device, report.reason));
    writeln!(out);
    phase::print(out, report.phases.iter().map(|steps| &steps.phase));
    writeln!(out);
    let mut steps = Table::new([Left("PHASE"), Right("SCAN"), Right("PLAN"), Right("EXECUTE")]);
    for Steps { phase, scan_ms, plan_ms, execute_ms } in &report.phases {
        steps.row(
            [
                phase.name.clone(),
                ui::millis(*scan_ms),
                ui::millis(*plan_ms),
                ui::millis(*execute_ms),
            ]
            .map(Into::into),
        );
    }
    steps.print(out);
    let from_store = report.phases[0].phase.median_ms / report.phases[1].phase.median_ms;
    let hit_rate = report.hit_rate.map(ui::percent).unwrap_or_default();
    writeln!(out);
    out.field(
        "speed-up",
        10,
        &format!("{:.1}× when warm, {from_store:.1}× from the store", report.speedup),
    );
    out.field("hit rate", 10, &format!("{hit_rate} of scans, with the miss that warmed the cache"));
    out.field("answers", 10, "the same in every run");
    out.field(
        "page cache",
        10,
        match report.page_cache_warm {
            Some(true) => "warm, so cold is the time to parse, not to read the disk",
            Some(false) => "not warm, so the times include reading the disk",
            None => "unknown on this system",
        },
    );
}
