mod complete;
mod dot;
mod input;
mod print;
mod shell;
mod split;

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use cachectl::query::Engine;
use cachectl::units::parse_size;
use cachectl::{Error, Policy, Result, text};
use clap::ValueHint;

use self::print::Format;
use self::shell::Shell;
pub use self::split::Splitter;
use crate::engine_flags::EngineFlags;
use crate::flags;
use crate::ui::{Exit, Output};

/// Run SQL on CSV files, and keep the parsed columns and the plans warm
///
/// A table is named after its file's stem. Without -c, reads statements that end in `;` from the
/// terminal or a pipe; `.help` lists the shell's commands. The SQL is SELECT on one table, with
/// expressions, aggregates, DISTINCT, WHERE, GROUP BY, HAVING, ORDER BY and LIMIT.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl query sales.csv
  cachectl query sales.csv -c 'SELECT region, sum(units) FROM sales GROUP BY 1'
  cachectl query sales.csv --store ~/.cache/scans --csv < report.sql")]
pub struct Args {
    /// The tables, which may be packed with gzip or zstd
    #[arg(value_name = "FILE", required = true, value_hint = ValueHint::FilePath)]
    files: Vec<PathBuf>,

    /// Run these statements and exit; repeatable
    #[arg(long = "command", short, value_name = "SQL", allow_hyphen_values = true)]
    commands: Vec<String>,

    /// Print a JSON object on a line for each statement
    #[arg(long)]
    json: bool,

    /// Show the time of each phase, and the hits and misses
    #[arg(long)]
    profile: bool,

    /// Print CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,

    /// In CSV, put no ' before text that a spreadsheet would run as a formula
    #[arg(long, requires = "csv")]
    verbatim: bool,

    /// The most memory for scans: a number of MB, or a size such as 2GiB
    #[arg(long, value_name = "MB", default_value = "512", value_parser = flags::parser(megabytes), help_heading = "Scan cache")]
    cache_limit: u64,

    /// The most tables to keep
    #[arg(long, value_name = "N", default_value = "8", help_heading = "Scan cache")]
    cache_entries: usize,

    /// Which tables go first
    #[arg(long, default_value = "fifo", value_parser = ["fifo", "lru"], help_heading = "Scan cache")]
    policy: String,

    /// Keep scans in this store too, so that the next process starts warm
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = "Scan cache")]
    store: Option<PathBuf>,

    #[command(flatten)]
    #[command(next_help_heading = None)]
    engine: EngineFlags,
}

fn megabytes(text: &str) -> Result<u64> {
    let is_bare = text.trim_end().ends_with(|c: char| c.is_ascii_digit());
    parse_size(&format!("{text}{}", if is_bare { "MB" } else { "" }))
}

pub fn run(args: Args, out: &mut Output) -> Result<Exit> {
    let mut options = args.engine.options();
    let limits = &mut options.scan_limits;
    (limits.bytes, limits.entries) = (Some(args.cache_limit), Some(args.cache_entries));
    limits.policy = if args.policy == "lru" { Policy::Lru } else { Policy::Fifo };
    options.store = args.store;
    let is_sql = |file: &&PathBuf| {
        !file.exists() && file.to_string_lossy().to_lowercase().starts_with("select ")
    };
    if let Some(sql) = args.files.iter().find(is_sql) {
        return Err(Error::invalid(
            "read",
            text::path(sql),
            "there is no such file; give SQL with -c",
        ));
    }
    let mut engine = Engine::new(options)?;
    args.files.iter().try_for_each(|file| engine.add_table(file).map(drop))?;
    let format = match (args.json, args.csv) {
        (true, _) => Format::Json,
        (_, true) => Format::Csv { verbatim: args.verbatim },
        _ => Format::Table,
    };
    let mut shell = Shell::new(engine, format, out);
    shell.profiles = args.profile;
    if !args.commands.is_empty() {
        for command in &args.commands {
            command.lines().for_each(|line| shell.feed(line));
            shell.end_input();
        }
    } else if io::stdin().is_terminal() {
        return input::from_terminal(&mut shell).map(|()| Exit::Done);
    } else {
        input::from_pipe(&mut shell)?;
    }
    Ok(if shell.has_failed { Exit::Trouble } else { Exit::Done })
}
