//! The file that makes a directory a store, and says which version of the format it has.

use crate::error::{Error, ErrorKind, Result};
use crate::fs::{Dir, Meta, read_whole, vanished};
use crate::text;

pub const NAME: &str = "cachectl-store";
pub const VERSION: u32 = 1;

const PREFIX: &str = "cachectl store ";

pub fn contents() -> String {
    format!("{PREFIX}{VERSION}\n")
}

/// The marker's metadata, or `None` if there is no marker. `up` is `../` when `dir` is a shard.
pub fn read(dir: &Dir, up: &str) -> Result<Option<Meta>> {
    let root = dir.place.path.parent().filter(|_| !up.is_empty()).unwrap_or(&dir.place.path);
    let read = dir
        .open(&*format!("{up}{NAME}"))
        .and_then(|(file, meta)| Ok((read_whole((file, meta), 1 << 16)?, meta)));
    let (bytes, meta) = match read {
        Err(cause) if vanished(&cause) => return Ok(None),
        read => read.map_err(|cause| Error::io("read", root.join(NAME), cause))?,
    };
    let refuse =
        |kind, cause: String| Err(Error::new(kind, "open the store", text::path(root), cause));
    let text = String::from_utf8_lossy(&bytes);
    match text.lines().next().and_then(|line| line.strip_prefix(PREFIX)?.parse::<u32>().ok()) {
        Some(VERSION) => Ok(Some(meta)),
        Some(newer) if newer > VERSION => refuse(
            ErrorKind::Unsupported,
            format!(
                "it has format version {newer}, and this cachectl knows version {VERSION}; upgrade cachectl"
            ),
        ),
        _ => refuse(
            ErrorKind::Invalid,
            format!("its {NAME} file does not start with '{PREFIX}' and a version"),
        ),
    }
}
