//! `--debug`: prints what the library logs about its decisions.

use log::{LevelFilter, Log, Metadata, Record};

struct Stderr;

impl Log for Stderr {
    /// Other crates log too, and a database client's log could hold a password.
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.target().starts_with("cachectl")
    }

    fn log(&self, record: &Record) {
        if self.enabled(record.metadata()) {
            super::labelled("debug", &record.args().to_string());
        }
    }

    fn flush(&self) {}
}

pub fn enable_debug() {
    if log::set_logger(&Stderr).is_ok() {
        log::set_max_level(LevelFilter::Debug);
    }
}
