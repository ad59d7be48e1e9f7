//! The key of a table's scan.

use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::{Serialize, Serializer};

use super::KeyBuilder;
use crate::entry::serialize_path;
use crate::error::{Error, Result};
use crate::text;
use crate::units::Nanos;

/// Names one state of one file: it changes with the file's size or modification time, and two
/// files of the same name never share it.
///
/// ```
/// let key = cachectl::key::ScanKey::of("Cargo.toml")?;
/// assert_eq!(key.table, "Cargo");
/// assert_eq!(key, cachectl::key::ScanKey::of("./src/../Cargo.toml")?);
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize)]
#[non_exhaustive]
pub struct ScanKey {
    /// 64 hex digits over all the other fields, and the file's device and inode.
    pub key: String,
    /// The stem of the file's name as it was given.
    pub table: String,
    /// The canonical path.
    #[serde(serialize_with = "serialize_path")]
    pub path: PathBuf,
    /// In bytes.
    pub size: u64,
    /// To the nanosecond.
    #[serde(serialize_with = "serialize_exact_time")]
    pub mtime: SystemTime,
}

impl ScanKey {
    /// Reads the file's metadata, and not its contents.
    pub fn of(file: impl AsRef<Path>) -> Result<Self> {
        let file = file.as_ref();
        let meta = file.metadata().map_err(|cause| Error::io("read", file, cause))?;
        if !meta.is_file() {
            return Err(Error::invalid("read", text::path(file), "it is not a regular file"));
        }
        let path = file.canonicalize().map_err(|cause| Error::io("read", file, cause))?;
        let (table, modified) =
            (Self::table_name(file), Nanos::new(meta.mtime(), meta.mtime_nsec()));
        let key = KeyBuilder::new()
            .text("table", &table)
            .int("size", meta.len())
            .int("mtime", modified.0)
            .bytes("path", path.as_os_str().as_bytes())
            .int("device", meta.dev())
            .int("inode", meta.ino())
            .finish();
        Ok(Self { key, table, path, size: meta.len(), mtime: modified.into() })
    }

    pub(crate) fn table_name(file: &Path) -> String {
        text::bytes(file.file_stem().unwrap_or_default().as_bytes()).into_owned()
    }
}

fn serialize_exact_time<S: Serializer>(time: &SystemTime, to: S) -> Result<S::Ok, S::Error> {
    to.collect_str(&format_args!("{:.9}", Nanos::from(*time).timestamp()))
}
