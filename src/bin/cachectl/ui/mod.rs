//! How cachectl talks: results on stdout, everything else on stderr, colour only on a terminal.

mod output;
mod progress;
pub mod shell;
mod table;

use std::fmt::Display;
use std::io::Write;
use std::time::SystemTime;

use anstyle::{AnsiColor, Style};
use cachectl::{Entry, Status, text};

pub use self::output::{Exit, Output};
pub use self::progress::Progress;
pub use self::table::{Cell, Column, Table};

pub const BOLD: Style = Style::new().bold();
pub const DIM: Style = Style::new().dimmed();
pub const RED: Style = AnsiColor::Red.on_default().bold();
pub const YELLOW: Style = AnsiColor::Yellow.on_default();
pub const GREEN: Style = AnsiColor::Green.on_default();
pub const CYAN: Style = AnsiColor::Cyan.on_default();

/// More lines than this of one kind bury whatever else was printed.
const MAX_REMARKS: usize = 20;

fn remark(style: Style, label: &str, message: &str) {
    // There is nowhere left to report that stderr is closed.
    let _ = writeln!(anstream::stderr(), "{style}{label}:{style:#} {}", text::printable(message));
}

fn remark_all(style: Style, label: &str, messages: &[impl Display]) {
    for message in messages.iter().take(MAX_REMARKS) {
        remark(style, label, &message.to_string());
    }
    if messages.len() > MAX_REMARKS {
        remark(style, label, &format!("and {} more", number(messages.len() - MAX_REMARKS)));
    }
}

pub fn labelled(label: &str, message: &str) {
    remark(DIM, label, message);
}

pub fn note(message: &str) {
    labelled("note", message);
}

pub fn warn_all(messages: &[impl Display]) {
    remark_all(YELLOW, "warning", messages);
}

pub fn error_all(errors: &[impl Display]) {
    remark_all(RED, "error", errors);
}

/// For large results: the process is about to end, which frees them faster than dropping would.
pub fn abandon<T>(value: T) {
    std::mem::forget(value);
}

/// With thousands separators.
pub fn number(value: impl TryInto<u64>) -> String {
    indicatif::HumanCount(value.try_into().unwrap_or(u64::MAX)).to_string()
}

/// Such as "1 entry" or "1,200 files".
pub fn count(value: impl TryInto<u64>, noun: &str) -> String {
    match (number(value), noun) {
        (one, _) if one == "1" => format!("1 {noun}"),
        (many, "entry") => format!("{many} entries"),
        (many, "miss") => format!("{many} misses"),
        (many, _) => format!("{many} {noun}s"),
    }
}

/// A time in milliseconds, to three digits and in the unit that suits it.
pub fn millis(ms: f64) -> String {
    let (value, unit) = match ms {
        ..0.9995 => (ms * 1e3, "µs"),
        ..999.5 => (ms, "ms"),
        _ => (ms / 1e3, "s"),
    };
    let decimals = [99.95, 9.995].iter().filter(|&&bound| value < bound).count();
    format!("{value:.decimals$} {unit}")
}

pub fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

/// Such as "3d".
pub fn age(time: SystemTime) -> String {
    const UNITS: [(u64, &str); 4] = [(365 * 86_400, "y"), (86_400, "d"), (3600, "h"), (60, "m")];
    let seconds = time.elapsed().unwrap_or_default().as_secs();
    let (length, unit) =
        UNITS.into_iter().find(|&(length, _)| seconds >= length).unwrap_or((1, "s"));
    format!("{}{unit}", seconds / length)
}

pub fn status_style(status: Status) -> Style {
    match status {
        Status::Ok => GREEN,
        Status::Broken => RED,
        Status::Debris => DIM,
        _ => YELLOW,
    }
}

/// Prints an entry's findings as an indented list.
pub fn findings(out: &mut Output, entry: &Entry) {
    for finding in &entry.findings {
        let style = if finding.status == Status::Ok { CYAN } else { status_style(finding.status) };
        out.wrapped(&format!("  {style}{}:{style:#} ", finding.code), 4, &finding.message);
    }
}

/// Such as "5 entries: 3 ok, 2 broken".
pub fn tally(summary: &cachectl::Summary) -> String {
    let counts = [
        (Status::Ok, summary.ok),
        (Status::Stale, summary.stale),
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
