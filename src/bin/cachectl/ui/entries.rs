//! How entries look in every command.

use std::collections::HashMap;
use std::path::PathBuf;

use anstyle::Style;
use cachectl::{Entry, Status, Written, text};

use super::{CYAN, Cell, DIM, GREEN, Output, RED, YELLOW, brief, count, number};

pub fn status_style(status: Status) -> Style {
    match status {
        Status::Ok => GREEN,
        Status::Broken | Status::Suspect => RED,
        Status::Debris => DIM,
        _ => YELLOW,
    }
}

/// In a table, eight digits leave room for names. Even among a million entries, they are ambiguous
/// only once in 4,000.
pub const SHORT_ID_DIGITS: usize = 8;

pub fn short_id(entry: &Entry) -> Cell {
    Cell::styled(&entry.id[..SHORT_ID_DIGITS], DIM)
}

/// Prints an entry's findings as an indented list.
pub fn findings(out: &mut Output, entry: &Entry) {
    for finding in &entry.findings {
        let style = if finding.status == Status::Ok { CYAN } else { status_style(finding.status) };
        // A remedy may hold a command to be pasted, so its paths stay whole.
        let remedy = finding.remedy.as_ref().map(|it| format!(". {it}")).unwrap_or_default();
        let message = brief(out, &finding.cause) + &remedy;
        out.wrapped(&format!("  {style}{}:{style:#} ", finding.code), 4, &message);
    }
}

/// Prints the first misses with their reasons. `flag` is the way to get all.
pub fn print_misses(out: &mut Output, missed: &[Written], flag: &str) {
    const SHOWN: usize = 20;
    for Written { entry, why, .. } in missed.iter().take(SHOWN) {
        let (name, why) = (brief(out, &entry.name), brief(out, why));
        writeln!(out, "\n{name} {DIM}({}){DIM:#}", entry.format);
        out.wrapped("  ", 2, &why);
    }
    if missed.len() > SHOWN {
        writeln!(
            out,
            "\n{DIM}… and {} more; {flag} lists all{DIM:#}",
            number(missed.len() - SHOWN)
        );
    }
}

/// Such as "5 entries: 3 ok, 2 broken".
pub fn tally(summary: &cachectl::Summary) -> String {
    let counts = [
        (Status::Ok, summary.ok),
        (Status::Stale, summary.stale),
        (Status::Suspect, summary.suspect),
        (Status::Broken, summary.broken),
        (Status::Debris, summary.debris),
        (Status::Unchecked, summary.unchecked),
    ];
    let shown = counts.into_iter().filter(|(_, n)| *n > 0).map(|(status, n)| {
        let style = status_style(status);
        format!("{style}{} {status}{style:#}", number(n))
    });
    format!("{}: {}", count(summary.entries, "entry"), shown.collect::<Vec<_>>().join(", "))
}

/// The entries' names. One that recurs gets the part of its directory that tells it apart.
pub fn distinct_names(entries: &[&Entry]) -> Vec<String> {
    let mut namesakes = HashMap::<&str, Vec<&Entry>>::new();
    entries.iter().for_each(|entry| namesakes.entry(&entry.name).or_default().push(entry));
    let name = |entry: &&Entry| {
        let others = &namesakes[&*entry.name];
        let shared =
            |other: &&Entry| entry.dir.iter().zip(&other.dir).take_while(|(a, b)| a == b).count();
        // Two or three are enough to find where the directories part.
        let shared = others.iter().take(3).map(shared).min().unwrap_or(0);
        // A last name that they all share, such as that of a cache's own directory, tells nothing.
        let is_last_shared =
            others.iter().take(3).all(|it| it.dir.file_name() == entry.dir.file_name());
        let dir = entry.dir.parent().filter(|_| is_last_shared).unwrap_or(&entry.dir);
        let dir: PathBuf = dir.iter().skip(shared).collect();
        if dir.as_os_str().is_empty() {
            entry.name.clone()
        } else {
            format!("{}/{}", text::path(&dir), entry.name)
        }
    };
    entries.iter().map(name).collect()
}
