//! JSON files that a user gives us.

use std::io::Read;
use std::path::Path;

use serde::de::DeserializeOwned;

use crate::error::{Error, Result};
use crate::fs::check_size;
use crate::text;

const MAX_JSON_BYTES: u64 = 64 << 20;

/// Reads a text file, or a pipe.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    read_text_up_to(path, MAX_JSON_BYTES)
}

pub(crate) fn read_text_up_to(path: &Path, limit: u64) -> Result<String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| check_size(file.metadata()?.len(), limit).map(|()| file))
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .and_then(|length| check_size(length as u64, limit))
        .map_err(|cause| Error::io("read", path, cause))?;
    let decoded = text::decode(&bytes).map(Into::into);
    decoded.map_err(|cause| Error::invalid("read", text::path(path), cause))
}

/// `subject` names the text in an error.
pub(crate) fn parse<T: DeserializeOwned>(text: &str, subject: &str) -> Result<T> {
    let text = text.trim_start_matches('\u{feff}');
    serde_json::from_str(text).map_err(|cause| match text.trim() {
        "" => Error::invalid("read", subject, "it is empty"),
        _ if cause.is_data() => Error::invalid("read", subject, cause),
        _ => Error::invalid("read", subject, format_args!("it is not valid JSON: {cause}")),
    })
}
