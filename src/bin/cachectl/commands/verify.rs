use std::cmp::Reverse;

use cachectl::units::format_size;
use cachectl::{Checked, Entry, Filter, Report, Result, SealCheck, Status, text};
use serde::Serialize;

use crate::cleanup::Cleanup;
use crate::flags;
use crate::selection::{self, Selection};
use crate::ui::{self, DIM, Exit, GREEN, Output, Progress, RED};

const UNKNOWN: &str = "newer than this cachectl or of an unknown layout";

/// Check every byte that can be checked, with an exit code for CI
///
/// Exits 1 if an entry is broken or suspect, an expectation fails, or nothing could be checked.
/// Exits 2 if something could not be read.
/// With no path, looks in the current tree and wherever the producers keep their caches by default.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl verify .
  cachectl verify --expect 'numba.version=0.68.*' --expect numba.python=3.11 .
  cachectl verify --strict --python .venv/bin/python .")]
pub struct Args {
    /// Fail unless KEY matches GLOB, as in numba.version=0.68.*; repeatable
    ///
    /// A plain KEY judges every entry that has the attribute, and FORMAT.KEY only that format's.
    #[arg(long, value_name = "KEY=GLOB", value_parser = flags::parser(str::parse::<Filter>))]
    expect: Vec<Filter>,

    /// Pass even if there is nothing to check, or nothing for --expect to judge
    #[arg(long)]
    allow_empty: bool,

    /// Fail on stale entries too
    #[arg(long)]
    strict: bool,

    /// Fail unless the paths are sealed, and no file was changed, lost or added since
    #[arg(long)]
    sealed: bool,

    /// Print at most this many reports; JSON has all
    #[arg(long, value_name = "N", default_value = "50")]
    limit: usize,

    /// Give each entry its own report, even if another has the same findings
    #[arg(long, short)]
    verbose: bool,

    /// Print nothing unless it fails
    #[arg(long, short, conflicts_with = "json")]
    quiet: bool,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    selection: Selection,
}

#[derive(Serialize)]
struct Verdict<'a> {
    passed: bool,
    failures: &'a [String],
    checked: Checked,
    foreign_files: u64,
    foreign_bytes: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    seal: Option<&'a SealCheck>,
    #[serde(flatten)]
    report: &'a Report,
}

pub fn run(args: Args, out: &mut Output) -> Result<Exit> {
    let progress = Progress::new();
    let catalog = selection::list(args.selection.survey_or_look_around(&progress)?)?;
    if !args.quiet {
        args.selection.note_likely_mistakes(&catalog, args.selection.paths.is_empty());
    }
    let seal = args.sealed.then(|| catalog.check_seals());
    let expected = args.expect.iter().cloned();
    let expected: Vec<_> =
        expected.map(|it| if args.allow_empty { it.allow_empty() } else { it }).collect();
    let mut report = if expected.is_empty() {
        catalog.verify_for_findings()
    } else {
        catalog.verify_expecting(&expected)?
    };
    ui::abandon(
        report.entries.extract_if(.., |entry| entry.findings.is_empty()).collect::<Vec<_>>(),
    );
    report.entries.sort_by_key(|entry| {
        Reverse((entry.status == Status::Broken, is_unexpected(entry), entry.status))
    });

    let mut failures = failures(&args, &report);
    if let Some(seal) = &seal {
        failures.extend(seal_failures(seal));
        report.errors.extend(seal.errors.iter().cloned());
    }
    let is_all_fine = failures.is_empty() && report.is_complete();
    if is_all_fine && !args.allow_empty && !has_checked_any(&report, seal.as_ref()) {
        failures.push(format!(
            "nothing was checked{} (--allow-empty accepts that)",
            why_unchecked(&report)
        ));
    }
    let exit = match (failures.is_empty(), report.is_complete()) {
        (true, true) => Exit::Done,
        (true, false) => Exit::Trouble,
        (false, _) => Exit::No,
    };
    if !report.is_complete() {
        failures.push("not everything could be read".into());
    }
    ui::warn_all(&report.warnings);
    ui::error_all(&report.errors);
    if args.json {
        out.json(&Verdict {
            passed: exit == Exit::Done,
            failures: &failures,
            checked: report.summary.checked,
            foreign_files: report.foreign.files,
            foreign_bytes: report.foreign.bytes,
            seal: seal.as_ref(),
            report: &report,
        });
    } else if !args.quiet || exit != Exit::Done {
        print_findings(out, &args, &report);
        seal.iter().for_each(|seal| print_differences(out, &args, seal));
        print_scope(out, &args, &report, seal.as_ref());
        print_verdict(out, &args, &report, &failures);
    }
    Ok(exit)
}

fn has_checked_any(report: &Report, seal: Option<&SealCheck>) -> bool {
    let Checked { hash_bytes, structure_bytes, .. } = report.summary.checked;
    hash_bytes > 0 || structure_bytes > 0 || seal.is_some_and(|seal| seal.matching_files > 0)
}

fn why_unchecked(report: &Report) -> String {
    if report.summary.unknown > 0 { format!(": it is {UNKNOWN}") } else { String::new() }
}

fn is_unexpected(entry: &Entry) -> bool {
    entry.findings.iter().any(|finding| finding.code == cachectl::Code::Unexpected)
}

fn failures(args: &Args, report: &Report) -> Vec<String> {
    let summary = &report.summary;
    let counted = [
        (summary.broken, "broken"),
        (summary.suspect, "suspect"),
        (if args.strict { summary.stale } else { 0 }, "stale"),
        (summary.unexpected, "not as expected"),
    ];
    let counted = counted.into_iter().filter(|(count, _)| *count > 0);
    let mut failures: Vec<_> =
        counted.map(|(count, what)| format!("{} {what}", ui::number(count))).collect();
    if !report.unmatched.is_empty() {
        failures.push(match summary.entries == summary.debris {
            true => "there is no entry for --expect to judge (--allow-empty accepts that)".into(),
            false => format!(
                "no entry has the attribute that {} is about (--allow-empty accepts that)",
                text::printable(&report.unmatched.join(" or "))
            ),
        });
    }
    failures
}

fn seal_failures(
    SealCheck { differences, unsealed, .. }: &SealCheck,
) -> impl Iterator<Item = String> {
    let files = ui::count(differences.len(), "file");
    let differing = (!differences.is_empty()).then(|| format!("{files} not as sealed"));
    let more = if unsealed.len() > 1 {
        format!(" and {} more", ui::number(unsealed.len() - 1))
    } else {
        String::new()
    };
    let unsealed = unsealed
        .first()
        .map(|dir| format!("no seal for {}{more}", text::printable(&ui::place(dir))));
    differing.into_iter().chain(unsealed)
}

fn print_differences(out: &mut Output, args: &Args, SealCheck { differences, .. }: &SealCheck) {
    for difference in differences.iter().take(args.limit) {
        let path = ui::brief(out, &ui::place(&difference.path));
        writeln!(out, "{RED}{:7}{RED:#} {path}", difference.change);
    }
    let how = format!("--limit {} shows all", differences.len());
    out.more(differences.len().saturating_sub(args.limit), &how);
    if !differences.is_empty() {
        writeln!(out);
    }
}

/// What follows "Passed", so that the word does not claim more than was checked.
fn reservations(report: &Report) -> String {
    match report.summary.unknown {
        0 => ".".into(),
        unknown => {
            format!(", but {} went unchecked, being {UNKNOWN}.", ui::count(unknown, "entry"))
        }
    }
}

fn print_findings(out: &mut Output, args: &Args, report: &Report) {
    let groups = match args.verbose {
        true => report.entries.iter().map(|entry| vec![entry]).collect(),
        false => ui::grouped(&report.entries, |entry| {
            let mut wordings = ui::wordings(entry);
            wordings.dedup();
            wordings
        }),
    };
    for group in groups.iter().take(args.limit) {
        let entry = group[0];
        let (style, verdict) = match entry.status {
            Status::Ok | Status::Stale if is_unexpected(entry) => (RED, "unexpected"),
            status => (ui::status_style(status), status.as_str()),
        };
        let (name, dir) =
            (ui::brief(out, &ui::title(entry)), ui::brief(out, &ui::place(&entry.dir)));
        writeln!(out, "{style}{verdict}{style:#} {name} {DIM}({}){DIM:#}", entry.id);
        writeln!(out, "  {DIM}in {dir}{DIM:#}");
        ui::print_findings(out, entry);
        ui::print_likewise(out, &group[1..]);
        writeln!(out);
    }
    if groups.len() > args.limit {
        let more = groups[args.limit..].iter().map(Vec::len).sum::<usize>();
        out.more(more, &format!("--limit {} shows all", groups.len()));
        writeln!(out);
    }
}

/// Says what was looked at, and what was not.
fn print_scope(out: &mut Output, args: &Args, report: &Report, seal: Option<&SealCheck>) {
    if report.summary.entries == 0 {
        writeln!(out, "No cache entries found.");
    } else {
        writeln!(out, "{}", ui::tally(&report.summary));
        out.wrapped("", 2, &how_checked(report.summary.checked));
    }
    if let Some(seal) = seal.filter(|seal| seal.matching_files > 0) {
        writeln!(out, "Unchanged since the seal: {}.", ui::count(seal.matching_files, "file"));
    } else if report.foreign.files > 0 {
        let foreign = args.selection.describe_foreign(&report.foreign);
        out.wrapped("", 2, &format!("Not checked: {foreign}."));
    }
}

fn how_checked(Checked { hash_bytes, structure_bytes, unchecked_bytes, .. }: Checked) -> String {
    let parts = [
        (hash_bytes, "by hash"),
        (structure_bytes, "by structure only"),
        (unchecked_bytes, "not at all"),
    ];
    let parts = parts.into_iter().filter(|(bytes, _)| *bytes > 0);
    let parts: Vec<_> = parts.map(|(bytes, how)| format!("{} {how}", format_size(bytes))).collect();
    match &parts[..] {
        [] => "Checked 0 B.".into(),
        [only] => format!("Checked {only}."),
        [first @ .., last] => format!("Checked {}, and {last}.", first.join(", ")),
    }
}

fn print_verdict(out: &mut Output, args: &Args, report: &Report, failures: &[String]) {
    if failures.is_empty() && !has_checked_any(report, None) && !args.sealed {
        out.wrapped("", 2, &format!("Nothing was checked{}.", why_unchecked(report)));
    } else if failures.is_empty() {
        out.wrapped(&format!("{GREEN}Passed{GREEN:#}"), 2, &reservations(report));
    } else {
        out.wrapped(&format!("{RED}Failed:{RED:#} "), 2, &format!("{}.", failures.join("; ")));
    }
    let mut cleanup = Cleanup::default();
    for entry in &report.entries {
        let is_harmful = matches!(entry.status, Status::Broken | Status::Suspect);
        if is_harmful || (args.strict && entry.status == Status::Stale) {
            cleanup.add(entry);
        }
    }
    if let Some(words) = cleanup.command() {
        args.selection.hint_removal(out, "Clean up", &words, &report.paths_to_add);
    }
}
