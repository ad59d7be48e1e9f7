mod prometheus;

use cachectl::units::format_size;
use cachectl::{Bucket, Error, Lookups, Result, Stats, Totals};
use serde::Serialize;

use crate::selection::{self, Selection};
use crate::ui::{self, CYAN, Cell, Column, Exit, Output, Progress, Table};

const BAR_WIDTH: usize = 30;
const CACHE_ROWS: usize = 30;

/// Show what takes the space: entries, files and bytes, for each cache
///
/// It goes by names and sizes, and reads a few bytes only where a name does not settle whose file
/// it is. --by and --where read the entries, unless the key is format or owner. A file with several
/// hard links counts once. With no path, looks in the current tree and wherever the producers keep
/// their caches by default.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl stats ~/.cache/numba
  cachectl stats --by package .
  cachectl stats --by owner --exclude .snapshot /home
  cachectl stats --prometheus /srv/cache > cachectl.prom.new")]
pub struct Args {
    /// Break the totals down by owner, package, format, status or any other attribute
    #[arg(long, value_name = "KEY")]
    by: Option<String>,

    /// Show the hits and misses that `get` has counted, and then reset them
    #[arg(long)]
    zero: bool,

    /// Print metrics for node_exporter's textfile collector
    #[arg(long, conflicts_with = "json")]
    prometheus: bool,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    selection: Selection,
}

#[derive(Serialize)]
struct Answer<'a> {
    #[serde(flatten)]
    stats: Stats,
    #[serde(flatten)]
    lookups: Option<Lookups>,
    #[serde(skip_serializing_if = "Option::is_none")]
    by: Option<Breakdown<'a>>,
    errors: &'a [Error],
}

#[derive(Serialize)]
struct Breakdown<'a> {
    key: &'a str,
    groups: Vec<Bucket>,
}

pub fn run(args: Args, out: &mut Output) -> Result<Exit> {
    let progress = Progress::new();
    let survey = args.selection.survey_or_look_around(&progress)?.sparing_access_times();
    let mut catalog = selection::list(survey)?;
    let by =
        args.by.as_deref().map(|key| catalog.stats_by(key).map(|groups| Breakdown { key, groups }));
    let by = by.transpose()?;
    if by.is_some() || args.selection.is_narrowed() {
        ui::warn_all(&catalog.warnings_of_own_reads());
    }
    let mut errors = catalog.errors().to_vec();
    let lookups = match args.zero {
        true => catalog.take_lookups()?,
        false => catalog.lookups().map_err(|error| errors.push(error)).unwrap_or_default(),
    };
    let answer = Answer { by, lookups, stats: catalog.stats(), errors: &errors };
    ui::error_all(answer.errors);
    if args.json {
        out.json(&answer);
    } else if args.prometheus {
        let metrics = prometheus::render(&answer, &args.selection.paths);
        out.raw(|to| to.write_all(metrics.as_bytes()));
    } else {
        print(out, &answer, args.selection.paths.is_empty());
    }
    let saw_nothing = answer.stats.total.entries == 0 && !answer.errors.is_empty();
    ui::abandon(catalog);
    Ok(if saw_nothing { Exit::Trouble } else { Exit::Done })
}

fn print(out: &mut Output, Answer { stats, by, lookups, .. }: &Answer, looked_around: bool) {
    if stats.caches.len() > usize::from(!looked_around) {
        ui::print_caches(out, "PLACE", &stats.caches, CACHE_ROWS, "--json lists all");
    }
    let total = stats.total;
    writeln!(out, "entries        {}", ui::number(total.entries));
    writeln!(out, "files          {}", ui::number(total.files));
    if stats.housekeeping_files > 0 {
        writeln!(out, "housekeeping   {}", ui::count(stats.housekeeping_files, "file"));
    }
    writeln!(out, "size           {}", format_size(total.bytes));
    writeln!(out, "on disk        {}", format_size(total.disk_bytes));
    let foreign_size = match stats.foreign_files {
        0 => String::new(),
        _ => format!(" ({})", format_size(stats.foreign_bytes)),
    };
    writeln!(out, "foreign files  {}{foreign_size}", ui::number(stats.foreign_files));
    if let Some(Lookups { hits, misses, .. }) = *lookups {
        let rate = hits as f64 / (hits as f64 + misses as f64);
        let rate = if rate.is_nan() { String::new() } else { format!(" ({})", ui::percent(rate)) };
        writeln!(out, "hits           {}{rate}", ui::number(hits));
        writeln!(out, "misses         {}", ui::number(misses));
    }
    if total.entries == 0 {
        return;
    }
    if let Some(Breakdown { key, groups }) = by {
        return bars(out, &key.to_uppercase(), groups);
    }
    bars(out, "LAST USED", &stats.by_age);
    bars(out, "SIZE", &stats.by_size);
}

fn bars(out: &mut Output, title: &str, buckets: &[Bucket]) {
    use Column::{Elastic, Left, Right};
    // Rows in a database take no space that we could count.
    let has_sizes = buckets.iter().any(|bucket| bucket.totals.disk_bytes > 0);
    let weight = |totals: &Totals| if has_sizes { totals.disk_bytes } else { totals.entries };
    let most = buckets.iter().map(|bucket| weight(&bucket.totals)).max().unwrap_or(0).max(1);
    let title = format!("{title:9}");
    let mut table = Table::new([Elastic(&title), Right("ENTRIES"), Right("ON DISK"), Left("")]);
    for Bucket { label, totals, .. } in buckets {
        table.row([
            if label.is_empty() { "(none)" } else { label }.into(),
            ui::number(totals.entries).into(),
            format!("{:>10}", format_size(totals.disk_bytes)).into(),
            Cell::styled(
                &"█".repeat((weight(totals) * BAR_WIDTH as u64).div_ceil(most) as usize),
                CYAN,
            ),
        ]);
    }
    writeln!(out);
    table.print(out);
}
