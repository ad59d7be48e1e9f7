use std::cmp::Reverse;

use cachectl::units::{format_size, format_time};
use cachectl::{Entry, Report, Result, Status, Totals, text};

use crate::selection::Selection;
use crate::ui::{self, BOLD, Cell, Column, DIM, Exit, Output, Progress, Table};

/// As many rows as leave room for the summary on a screen.
const DEFAULT_ROWS: usize = 30;

/// Show what a cache holds, what is dead weight and what is dangerous
///
/// With no path, looks in the known places and the current tree. Nothing is changed, not even
/// access times.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl inspect ~/.cache/numba
  cachectl inspect --entry 3fa9 .               All about one entry
  cachectl inspect --python .venv/bin/python .  Would it hit here?
  cachectl inspect --where status=stale --json .")]
pub struct Args {
    /// The order of the entries
    #[arg(long, value_enum, value_name = "ORDER", default_value = "size")]
    sort: Sort,

    /// Show at most this many entries [default: 30 in the table, all in JSON]
    #[arg(long, value_name = "N")]
    limit: Option<usize>,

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

pub fn run(args: Args, out: &mut Output) -> Result<Exit> {
    let progress = Progress::new();
    let catalog = args.selection.list_or_look_around(&progress)?;
    let total = catalog.stats().total;
    let mut report = catalog.verify();
    match args.sort {
        Sort::Size => report.entries.sort_by_key(|entry| Reverse(entry.bytes)),
        Sort::LastUsed => report.entries.sort_by_key(|entry| Reverse(entry.last_used)),
        Sort::Name => report.entries.sort_by(|a, b| a.name.cmp(&b.name)),
    }
    if args.json {
        report.entries.truncate(args.limit.unwrap_or(usize::MAX));
        out.json(&report);
    } else if !args.selection.entries.is_empty() && !report.entries.is_empty() {
        for (position, entry) in report.entries.iter().enumerate() {
            write!(out, "{}", if position > 0 { "\n" } else { "" });
            print_entry(out, entry);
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
    let mut table = Table::new([
        Left("ID"),
        Left("STATUS"),
        Right("SIZE"),
        Right("USED"),
        Elastic("NAME"),
        Left("NOTE"),
    ]);
    let digits = unique_id_digits(entries);
    let shown: Vec<_> = entries.iter().take(limit).collect();
    for (entry, name) in shown.iter().zip(ui::distinct_names(&shown)) {
        table.row([
            Cell::styled(&entry.id[..digits], DIM),
            Cell::styled(entry.status.as_str(), ui::status_style(entry.status)),
            format_size(entry.bytes).into(),
            ui::age(entry.last_used).into(),
            name.into(),
            entry.findings.first().map_or("", |finding| finding.code).into(),
        ]);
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
    let flags = [
        (summary.broken + summary.suspect, " --broken"),
        (summary.stale, " --stale"),
        (summary.debris, ""),
    ];
    if flags.iter().any(|(count, _)| *count > 0) {
        let flags: String =
            flags.iter().filter(|(count, _)| *count > 0).map(|(_, flag)| *flag).collect();
        out.hint("Clean up", &selection.suggest_removal(&format!("gc{flags}")));
    }
}

fn print_entry(out: &mut Output, entry: &Entry) {
    let style = ui::status_style(entry.status);
    writeln!(
        out,
        "{BOLD}{}{BOLD:#}  {style}{}{style:#}",
        text::printable(&entry.name),
        entry.status
    );
    ui::findings(out, entry);
    writeln!(out);
    let size = format!("{}, {} on disk", format_size(entry.bytes), format_size(entry.disk_bytes));
    let when = |time| format!("{} ({} ago)", format_time(time), ui::age(time));
    let mut fields = vec![
        ("id", vec![entry.id.clone()]),
        ("format", vec![entry.format.into()]),
        ("dir", vec![text::path(&entry.dir).into()]),
        ("files", entry.files.iter().map(|file| text::path(file).into()).collect()),
        ("size", vec![size]),
        ("created", vec![when(entry.created)]),
        ("last used", vec![when(entry.last_used)]),
        ("cost", entry.cost.iter().map(|cost| format!("{cost:.1?}")).collect()),
    ];
    for (key, values) in &entry.attrs {
        // A CPU's features are one long word, which could not be wrapped.
        let spaced = |value: &String| {
            if key == "features" { value.replace(',', " ") } else { value.clone() }
        };
        fields.push((key, values.iter().map(spaced).collect()));
    }
    fields.push(("parts", entry.parts.clone()));
    let width = fields.iter().map(|(key, _)| key.chars().count()).max().unwrap_or(0).min(20);
    for (key, values) in fields {
        for (position, value) in values.iter().enumerate() {
            out.field(if position == 0 { key } else { "" }, width, value);
        }
    }
}
