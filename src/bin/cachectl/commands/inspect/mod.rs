mod detail;

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::Duration;

use cachectl::units::format_size;
use cachectl::{Comparison, Entry, Report, Result, Status, Totals};
use serde::Serialize;

use self::detail::{print_comparison, print_entry};
use crate::selection::Selection;
use crate::ui::{self, Cell, Column, DIM, Exit, Output, Progress, Table};

/// As many rows as leave room for the summary on a screen.
const DEFAULT_ROWS: usize = 30;

const IDLE_AFTER: Duration = Duration::from_secs(30 * 86_400);

/// Show what a cache holds, what is dead weight and what is dangerous
///
/// With no path, looks in the known places and the current tree. Nothing is changed, not even
/// access times.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl inspect ~/.cache/numba
  cachectl inspect --entry 3fa9 .                 All about one entry
  cachectl inspect --entry 3fa9 --against c01d .  Why are there two?
  cachectl inspect --python .venv/bin/python .    Would it hit here?
  cachectl inspect --where status=stale --json .")]
pub struct Args {
    /// The order of the entries
    #[arg(long, value_enum, value_name = "ORDER", default_value = "size")]
    sort: Sort,

    /// Show at most this many entries [default: 30 in the table, all in JSON]
    #[arg(long, value_name = "N")]
    limit: Option<usize>,

    /// Show what differs between the key of --entry and this entry's [default: the nearest one's]
    #[arg(long, value_name = "ID", requires = "entries")]
    against: Option<String>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    selection: Selection,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Sort {
    /// Largest first
    Size,
    /// Most recently used first
    LastUsed,
    /// In alphabetical order
    Name,
}

#[derive(Serialize)]
struct Answer<'a> {
    #[serde(flatten)]
    report: &'a Report,
    #[serde(flatten)]
    comparison: Option<&'a Comparison>,
}

pub fn run(args: Args, out: &mut Output) -> Result<Exit> {
    let progress = Progress::new();
    let catalog = args.selection.list_or_look_around(&progress)?;
    args.selection.not_understood(&catalog).iter().for_each(|it| ui::note(it));
    let total = catalog.stats().total;
    let is_one = args.selection.entries.len() == 1 && total.entries == 1;
    let comparison = if is_one || args.against.is_some() {
        catalog.compare(args.against.as_deref())?
    } else {
        None
    };
    let mut report = catalog.verify();
    match args.sort {
        Sort::Size => report.entries.sort_by_key(|entry| Reverse(entry.bytes)),
        Sort::LastUsed => report.entries.sort_by_key(|entry| Reverse(entry.last_used)),
        Sort::Name => report.entries.sort_by(|a, b| a.name.cmp(&b.name)),
    }
    if args.json {
        report.entries.truncate(args.limit.unwrap_or(usize::MAX));
        out.json(&Answer { report: &report, comparison: comparison.as_ref() });
    } else if let (Some(comparison), Some(_), [entry]) =
        (&comparison, &args.against, &report.entries[..])
    {
        print_comparison(out, &entry.name, comparison);
    } else if !args.selection.entries.is_empty() && !report.entries.is_empty() {
        for (position, entry) in report.entries.iter().enumerate() {
            write!(out, "{}", if position > 0 { "\n" } else { "" });
            print_entry(out, entry);
            if let Some(comparison) = &comparison {
                writeln!(out);
                print_comparison(out, "This", comparison);
            }
        }
    } else if report.entries.is_empty() {
        let verb = if args.selection.is_narrowed() { "match" } else { "found" };
        writeln!(out, "No cache entries {verb}.");
    } else {
        print_table(out, &report.entries, args.limit.unwrap_or(DEFAULT_ROWS));
        print_summary(out, &report, total, &args.selection);
    }
    out.flush();
    ui::error_all(&report.errors);
    Ok(if report.summary.entries == 0 && !report.errors.is_empty() {
        Exit::Trouble
    } else {
        Exit::Done
    })
}

fn print_table(out: &mut Output, entries: &[Entry], limit: usize) {
    use Column::{Elastic, Left, Right};
    let mut columns = vec![
        Left("ID"),
        Left("STATUS"),
        Right("SIZE"),
        Right("USED"),
        Elastic("NAME"),
        Left("NOTE"),
    ];
    let has_several_formats = entries.iter().any(|entry| entry.format != entries[0].format);
    if has_several_formats {
        columns.insert(1, Left("FORMAT"));
    }
    let mut table = Table::new(columns);
    let digits = unique_id_digits(entries);
    let shown: Vec<_> = entries.iter().take(limit).collect();
    for (entry, name) in shown.iter().zip(ui::distinct_names(&shown)) {
        let mut cells = vec![
            Cell::styled(&entry.id[..digits], DIM),
            Cell::styled(entry.status.as_str(), ui::status_style(entry.status)),
            format_size(entry.bytes).into(),
            ui::age(entry.last_used).into(),
            name.into(),
            entry.findings.first().map_or("", |finding| finding.code).into(),
        ];
        if has_several_formats {
            cells.insert(1, entry.format.into());
        }
        table.row(cells);
    }
    table.print(out);
    if entries.len() > limit {
        let more = ui::number(entries.len() - limit);
        writeln!(out, "{DIM}… and {more} more; --limit {} shows all{DIM:#}", entries.len());
    }
}

/// Six digits leave room for names, and a larger cache gets as many as keep its ids apart.
fn unique_id_digits(entries: &[Entry]) -> usize {
    let mut ids: Vec<_> = entries.iter().map(|entry| entry.id.as_bytes()).collect();
    ids.sort_unstable();
    let shared = |pair: &[&[u8]]| pair[0].iter().zip(pair[1]).take_while(|(a, b)| a == b).count();
    (ids.windows(2).map(shared).max().unwrap_or(0) + 1).clamp(6, 12)
}

fn print_summary(out: &mut Output, report: &Report, total: Totals, selection: &Selection) {
    let summary = &report.summary;
    writeln!(out, "\n{}", ui::tally(summary));
    let files = ui::count(total.files, "file");
    writeln!(
        out,
        "{} in {files}, {} on disk",
        format_size(total.bytes),
        format_size(total.disk_bytes)
    );
    let worst =
        report.entries.iter().rev().max_by_key(|entry| (entry.status, !entry.findings.is_empty()));
    if let Some(entry) = worst {
        let purpose = if entry.status == Status::Ok { "Details" } else { "See why" };
        out.hint(purpose, &selection.suggest(&format!("inspect --entry {}", entry.id)));
    }
    print_savings(out, &report.entries, selection);
}

/// What `gc` could free, and the command for it.
fn print_savings(out: &mut Output, entries: &[Entry], selection: &Selection) {
    let flag = |entry: &Entry| match entry.status {
        Status::Broken | Status::Suspect => Some(" --broken"),
        Status::Stale if entry.stale_hold().is_none() => Some(" --stale"),
        Status::Debris => Some(""),
        _ => None,
    };
    let is_idle = |entry: &&Entry| {
        flag(entry).is_none() && entry.last_used.elapsed().is_ok_and(|age| age > IDLE_AFTER)
    };
    let size = |entries: &mut dyn Iterator<Item = &Entry>| {
        format_size(entries.map(|entry| entry.disk_bytes).sum())
    };
    let flags: BTreeSet<_> = entries.iter().filter_map(flag).collect();
    if entries.iter().any(|entry| is_idle(&entry)) {
        writeln!(
            out,
            "gc could free {} that went unused for 30 days.",
            size(&mut entries.iter().filter(is_idle))
        );
        out.hint("Trim", &selection.suggest_removal("gc --max-age 30d"));
    } else if flags.is_empty() {
        writeln!(out, "Nothing for gc to free: no entry is broken, stale or idle for 30 days.");
    }
    if !flags.is_empty() {
        writeln!(
            out,
            "gc could free {} that is of no use.",
            size(&mut entries.iter().filter(|it| flag(it).is_some()))
        );
        out.hint(
            "Clean up",
            &selection.suggest_removal(&format!("gc{}", String::from_iter(flags))),
        );
    }
}
