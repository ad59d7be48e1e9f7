//! How entries look in every command.

use anstyle::Style;
use cachectl::units::format_size;
use cachectl::{Cache, Entry, Status, Written};

use super::{
    Cell, Column, DIM, GREEN, Output, RED, Table, YELLOW, age, brief, count, grouped, number,
    place, print_likewise, producer, title,
};

pub fn status_style(status: Status) -> Style {
    match status {
        Status::Ok => GREEN,
        Status::Broken | Status::Suspect => RED,
        Status::Debris => DIM,
        _ => YELLOW,
    }
}

pub fn status_cell(status: Status) -> Cell {
    Cell::styled(status.as_str(), status_style(status))
}

/// In a table, eight digits leave room for names. Even among a million entries, they are ambiguous
/// only once in 4,000.
pub const SHORT_ID_DIGITS: usize = 8;

pub fn short_id(entry: &Entry) -> Cell {
    Cell::styled(&entry.id[..SHORT_ID_DIGITS], DIM)
}

/// Prints the first reasons for misses, each with its entries. `how` says how to get all.
pub fn print_misses(out: &mut Output, missed: &[Written], how: &str) {
    const REASONS_SHOWN: usize = 20;
    let groups = grouped(missed, |miss| (miss.entry.format, &miss.why));
    for group in groups.iter().take(REASONS_SHOWN) {
        let Written { entry, why, .. } = group[0];
        let (name, why) = (brief(out, &title(entry)), brief(out, why));
        writeln!(out, "\n{name} {DIM}({}){DIM:#}", producer(entry));
        out.wrapped("  ", 2, &why);
        print_likewise(out, &Vec::from_iter(group[1..].iter().map(|miss| &miss.entry)));
    }
    if groups.len() > REASONS_SHOWN {
        writeln!(out);
        out.more(groups[REASONS_SHOWN..].iter().map(Vec::len).sum::<usize>(), how);
    }
}

/// Why a program may have left no trace in the caches. `last` is a cause that suits the command.
pub fn print_causes_of_silence(out: &mut Output, last: &str) {
    for cause in cachectl::Activity::causes_of_silence().into_iter().chain([last]) {
        out.wrapped("  - ", 4, &format!("{cause}."));
    }
}

/// Prints a row for each of the first caches. `heading` is that of their paths.
pub fn print_caches(out: &mut Output, heading: &str, caches: &[Cache], limit: usize, how: &str) {
    use Column::{Elastic, Left, Right};
    let mut table = Table::new([
        Elastic(heading),
        Left("PRODUCER"),
        Right("ENTRIES"),
        Right("ON DISK"),
        Right("FILES"),
        Right("USED"),
    ]);
    for Cache { path, format, totals, last_used, .. } in caches.iter().take(limit) {
        table.row([
            place(path).into(),
            format.into(),
            number(totals.entries).into(),
            format_size(totals.disk_bytes).into(),
            number(totals.files).into(),
            age(*last_used).into(),
        ]);
    }
    table.print(out);
    out.more(caches.len().saturating_sub(limit), how);
    writeln!(out);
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
