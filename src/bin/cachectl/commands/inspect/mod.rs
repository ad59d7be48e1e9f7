mod detail;
mod overview;

use std::cell::{Cell, OnceCell};

use cachectl::{Catalog, Comparison, Error, Order, Report, Result, Summary, Tie};
use serde::ser::SerializeSeq;
use serde::{Serialize, Serializer};

use self::detail::{print_comparison, print_entry, print_ties};
use self::overview::Overview;
use crate::selection::{self, Selection};
use crate::ui::{self, Exit, Output, Progress};

/// As many rows as leave room for the summary on a screen.
const DEFAULT_ROWS: usize = 30;

/// Show what a cache holds, what is dead weight and what is dangerous
///
/// Broken entries come first. With no path, looks in the current tree and wherever the producers
/// keep their caches by default. It writes nothing, but reading another user's files can move their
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
    /// The order of the entries [default: by status and then by size; in JSON, by size]
    #[arg(long, value_enum, value_name = "ORDER")]
    sort: Option<Sort>,

    /// Show at most this many entries [default: 30 in the table, all in JSON]
    #[arg(long, value_name = "N")]
    limit: Option<usize>,

    /// Show how the key of --entry differs from this entry's key [default: the most similar entry]
    #[arg(long, value_name = "ID", requires = "entries")]
    against: Option<String>,

    /// With --entry, list every file, CPU flag and pickled class
    #[arg(long, short)]
    verbose: bool,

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

/// Verifies the entries as it writes them, so the rest of the answer is known only afterwards.
#[derive(Serialize)]
struct Answer<'a> {
    #[serde(serialize_with = "stream")]
    entries: &'a Pending,
    #[serde(flatten, serialize_with = "conclusion")]
    rest: &'a Pending,
    #[serde(skip_serializing_if = "Option::is_none")]
    ties: Option<&'a [Tie]>,
    #[serde(flatten)]
    comparison: Option<&'a Comparison>,
}

struct Pending {
    catalog: Cell<Option<Catalog>>,
    order: Order,
    limit: usize,
    report: OnceCell<Report>,
}

fn stream<S: Serializer>(pending: &&Pending, to: S) -> Result<S::Ok, S::Error> {
    let (mut list, mut room, mut written) = (to.serialize_seq(None)?, pending.limit, Ok(()));
    let write = |entry| {
        if room > 0 && written.is_ok() {
            (room, written) = (room - 1, list.serialize_element(&entry));
        }
    };
    let report = pending.catalog.take().map(|catalog| catalog.verify_each(pending.order, write));
    report.into_iter().for_each(|report| _ = pending.report.set(report));
    written.and_then(|()| list.end())
}

fn conclusion<S: Serializer>(pending: &&Pending, to: S) -> Result<S::Ok, S::Error> {
    #[derive(Serialize)]
    struct Rest<'a> {
        summary: Summary,
        errors: &'a [Error],
    }
    pending.report.get().map(|it| Rest { summary: it.summary, errors: &it.errors }).serialize(to)
}

pub fn run(args: Args, out: &mut Output) -> Result<Exit> {
    let progress = Progress::new();
    let survey = args.selection.survey_or_look_around(&progress)?;
    let catalog = selection::list(survey.without_foreign_sizes())?;
    args.selection.note_likely_mistakes(&catalog, args.selection.paths.is_empty());
    let total = catalog.stats().total;
    let is_one = args.selection.entries.len() == 1 && total.entries == 1;
    let comparison = if is_one || args.against.is_some() {
        catalog.compare(args.against.as_deref())?
    } else {
        None
    };
    let in_detail = !args.selection.entries.is_empty();
    let ties = (in_detail && args.against.is_none()).then(|| catalog.ties());
    let order = match args.sort.unwrap_or(Sort::Size) {
        Sort::Size => Order::Size,
        Sort::LastUsed => Order::LastUsed,
        Sort::Name => Order::Name,
    };
    let report = if args.json {
        let (catalog, limit) = (Some(catalog).into(), args.limit.unwrap_or(usize::MAX));
        let pending = Pending { catalog, order, limit, report: OnceCell::new() };
        out.json(&Answer {
            entries: &pending,
            rest: &pending,
            ties: ties.as_deref(),
            comparison: comparison.as_ref(),
        });
        let Some(report) = pending.report.into_inner() else { return Ok(Exit::Done) };
        report
    } else {
        let limit = if in_detail { usize::MAX } else { args.limit.unwrap_or(DEFAULT_ROWS) };
        let mut overview = Overview::new(limit, args.sort.is_none());
        let report = catalog.verify_each(order, |entry| overview.add(entry));
        if report.summary.entries == 0 {
            let verb = if args.selection.is_narrowed() { "match" } else { "found" };
            writeln!(out, "No cache entries {verb}.");
        } else if let (Some(comparison), Some(_), [entry]) =
            (&comparison, &args.against, &overview.shown()[..])
        {
            print_comparison(out, &entry.name, comparison);
        } else if in_detail {
            for (position, entry) in overview.shown().into_iter().enumerate() {
                write!(out, "{}", if position > 0 { "\n" } else { "" });
                print_entry(out, entry, args.verbose);
                print_ties(out, ties.iter().flatten().filter(|tie| tie.of == entry.id).collect());
                if let Some(comparison) = &comparison {
                    writeln!(out);
                    print_comparison(out, "This", comparison);
                }
            }
        } else {
            overview.print(out, &report.summary, total, &args.selection);
        }
        report
    };
    out.flush();
    ui::warn_all(&report.warnings);
    ui::error_all(&report.errors);
    Ok(if report.summary.entries == 0 && !report.errors.is_empty() {
        Exit::Trouble
    } else {
        Exit::Done
    })
}
