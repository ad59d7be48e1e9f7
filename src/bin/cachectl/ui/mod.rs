//! How cachectl talks: results on stdout, everything else on stderr, colour only on a terminal.

mod brief;
mod entries;
mod findings;
mod logger;
mod names;
mod output;
mod progress;
mod table;

use std::fmt::Display;
use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::SystemTime;

use anstyle::{AnsiColor, Style};

pub use self::brief::{brief, place, remember_spellings};
pub use self::entries::{
    SHORT_ID_DIGITS, print_caches, print_causes_of_silence, print_misses, short_id, status_cell,
    status_style, tally,
};
pub use self::findings::{grouped, print_findings, print_likewise, wordings};
pub use self::logger::start_logging;
pub use self::names::{distinct_titles, producer, title};
pub use self::output::{Exit, Output, write_json};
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
    let width = terminal_size::terminal_size_of(std::io::stderr()).map(|(width, _)| width.0.into());
    let line = output::wrap(&format!("{style}{label}:{style:#} "), 2, message, width);
    // There is nowhere left to report that stderr is closed.
    let _ = writeln!(anstream::stderr(), "{line}");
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

/// Has a signal set a flag, or, if the flag is set already, end the process.
pub fn flag_signal(signal: i32, flag: &Arc<AtomicBool>) -> cachectl::Result<()> {
    signal_hook::flag::register_conditional_default(signal, flag.clone())
        .and_then(|_| signal_hook::flag::register(signal, flag.clone()))
        .map(drop)
        .map_err(|cause| cachectl::Error::io("handle", "Ctrl-C", cause))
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
        (many, _) if noun.ends_with("ss") => format!("{many} {noun}es"),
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
