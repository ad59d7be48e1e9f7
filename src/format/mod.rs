//! One module per producer, behind one trait. No command knows a producer by name.

mod claim;
mod cursor;
mod exam;
pub(crate) mod files;
pub(crate) mod native;
pub(crate) mod nautilus;
pub(crate) mod numba;
#[cfg(feature = "postgres")]
pub(crate) mod texera;

use std::io;
use std::path::{Path, PathBuf};

pub(crate) use self::claim::{CacheFile, Claim, has_role, with_role};
pub(crate) use self::exam::{Context, Depth, Exam, Fault, Unread, damaged};
use crate::Result;
use crate::walk::{Dir, Meta, Place};

/// The file that marks a cache, and how it starts, by the Cache Directory Tagging Specification.
pub(crate) const TAG_NAME: &str = "CACHEDIR.TAG";
pub(crate) const TAG_SIGNATURE: &str = "Signature: 8a477f597d28d172789f06886806bc55";

/// Every format that lives in directories. Where two would claim a name, the earlier one wins.
pub(crate) static FORMATS: &[&dyn Format] =
    &[&numba::Numba, &nautilus::Nautilus, &native::Native, &files::Files];

pub(crate) fn names() -> Vec<&'static str> {
    FORMATS.iter().map(|format| format.name()).chain([TEXERA]).collect()
}

/// The one format that lives in a database.
pub(crate) const TEXERA: &str = "texera";

/// The attributes of a workflow's port, in Texera's table or in a store.
const PORT_ATTRIBUTES: &[&str] =
    &["execution", "hash", "operator", "port", "tuples", "uri", "workflow"];

pub(crate) fn attributes() -> impl Iterator<Item = &'static str> {
    FORMATS.iter().flat_map(|format| format.attributes()).chain(PORT_ATTRIBUTES).copied()
}

pub(crate) fn is_database_url(path: &Path) -> bool {
    ["postgres://", "postgresql://"]
        .iter()
        .any(|scheme| path.as_os_str().as_encoded_bytes().starts_with(scheme.as_bytes()))
}

#[cfg(not(feature = "postgres"))]
pub(crate) fn no_postgres(url: &Path) -> crate::Error {
    crate::Error::new(
        crate::ErrorKind::Unsupported,
        "open",
        crate::text::path(url),
        "this cachectl was built without the postgres feature",
    )
}

/// A producer's way of laying entries out in a directory.
pub(crate) trait Format: Sync {
    fn name(&self) -> &'static str;

    /// The attributes that [`Format::examine`] may set.
    fn attributes(&self) -> &'static [&'static str];

    /// Whether names alone are evidence enough. If not, the user has to ask for the format.
    fn is_guessed(&self) -> bool {
        true
    }

    /// Where the producer keeps its caches unless told otherwise.
    fn known_places(&self) -> Vec<PathBuf> {
        Vec::new()
    }

    /// Recognises a file name. What no format claims is foreign, and is never touched.
    fn claim(&self, name: &[u8]) -> Option<Claim>;

    /// Drops the claims that the rest of the directory does not bear out. An error drops all.
    fn confirm(&self, _dir: &Dir, _files: &mut Vec<CacheFile>) -> Result<()> {
        Ok(())
    }

    /// What the names of one entry's files say about it.
    fn shape(&self, files: &[CacheFile]) -> Shape;

    /// Reads an entry's contents into its attributes and findings.
    fn examine(&self, exam: &mut Exam);

    /// Whether entries record their key and cost, and a hit moves their modification time.
    fn keeps_records(&self) -> bool {
        false
    }

    /// The hits and misses that a cache with its housekeeping files in `dir` has counted.
    fn lookups(&self, _dir: &Dir, _reset: bool) -> io::Result<Option<(u64, u64)>> {
        Ok(None)
    }

    /// Fails if the names of this format are too little evidence to remove anything under `root`.
    fn permit_removal(&self, _root: &Place) -> Result<()> {
        Ok(())
    }

    /// The files whose appearing after the listing makes an entry another one than was chosen.
    fn decisive_files(&self, _entry_name: &[u8]) -> Vec<Vec<u8>> {
        Vec::new()
    }

    /// What a live producer wrote for an entry while it was being removed, and must go as well.
    fn latecomers(&self, _dir: &Dir, _entry_name: &[u8]) -> Vec<(Vec<u8>, Meta)> {
        Vec::new()
    }
}

/// What can be told about an entry without reading it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    Whole,
    /// A file that a writer has not renamed yet, or never will.
    Temporary,
    /// Parts that the producer will never look at.
    Orphaned,
    /// Parts that crash the producer, so every `gc` removes them. Holds the finding's code.
    Hazard(&'static str),
}

/// The value of an environment variable that holds a path, unless it is unset or empty.
pub(crate) fn path_from_env(variable: &str) -> Option<PathBuf> {
    std::env::var_os(variable).filter(|value| !value.is_empty()).map(PathBuf::from)
}
