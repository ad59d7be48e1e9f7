//! The statements to time, where `-c` gives none.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use cachectl::query::Engine;
use cachectl::{Error, ErrorKind, Result, text};

use crate::commands::query::Splitter;

const MAX_FILE_BYTES: u64 = 16 << 20;

/// Few enough for a kernel on most GPUs.
const MAX_COLUMNS: usize = 16;

/// A statement that reads a table's first columns. `count(*)` would load none from the store.
pub fn reading_columns(engine: &Engine, table: &str) -> Result<String> {
    let quoted = |name: &str| format!("\"{}\"", name.replace('"', "\"\""));
    engine.query(&format!("DESCRIBE {}", quoted(table)))?;
    let columns = engine.tables().into_iter().flat_map(|table| table.columns).take(MAX_COLUMNS);
    let greatest: Vec<_> = columns.map(|(name, _)| format!("max({})", quoted(&name))).collect();
    Ok(format!("SELECT {} FROM {}", greatest.join(", "), quoted(table)))
}

pub fn in_file(path: &Path) -> Result<Vec<String>> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|it| it.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes));
    let refuse = |kind, cause: &str| Error::new(kind, "read", text::path(path), cause);
    if read.map_err(|cause| Error::io("read", path, cause))? as u64 > MAX_FILE_BYTES {
        return Err(refuse(ErrorKind::Limit, "it is larger than the limit of 16 MiB"));
    }
    let script = text::decode(&bytes).map_err(|cause| refuse(ErrorKind::Invalid, &cause))?;
    let (mut splitter, lines) = (Splitter::default(), script.lines());
    let mut statements: Vec<_> = lines.flat_map(|line| splitter.feed(line)).collect();
    statements.extend(splitter.take());
    if statements.is_empty() {
        return Err(refuse(ErrorKind::Invalid, "it has no statement"));
    }
    Ok(statements)
}
