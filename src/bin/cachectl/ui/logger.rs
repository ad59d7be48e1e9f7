//! Prints what the library logs: its waits for locks, and with `--debug` its decisions.

use log::{Level, LevelFilter, Log, Metadata, Record};

struct Stderr;

impl Log for Stderr {
    /// Other crates log too, and a database client's log could hold a password.
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.target().starts_with("cachectl")
    }

    fn log(&self, record: &Record) {
        if !self.enabled(record.metadata()) {
            return;
        }
        match record.level() {
            Level::Error | Level::Warn => super::warn_all(&[record.args()]),
            Level::Info => super::note(&record.args().to_string()),
            Level::Debug | Level::Trace => super::labelled("debug", &record.args().to_string()),
        }
    }

    fn flush(&self) {}
}

pub fn start_logging(debug: bool) {
    if log::set_logger(&Stderr).is_ok() {
        log::set_max_level(if debug { LevelFilter::Debug } else { LevelFilter::Info });
    }
}
