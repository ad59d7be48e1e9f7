//! A format's reading of a file's name.

use std::ops::Range;

use crate::walk::Listed;

pub(crate) type CacheFile = Listed<Claim>;

/// A format's reading of one file name.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Claim {
    /// The part of the file name that names its entry.
    entry_start: u16,
    entry_end: u16,
    /// The file's part in its entry. Files are removed in ascending order of role.
    pub role: u8,
    /// The position in the list of formats, set by the catalog.
    pub format: u8,
    /// A hash of the entry's name, set by the catalog, which groups faster by it than by text.
    pub hash: u32,
}

impl Claim {
    /// A lock file: the last of an entry's files to go, and no evidence of use.
    pub const LOCK: u8 = 253;
    /// A file that is, or was, being written. It is an entry of its own.
    pub const TEMPORARY: u8 = 254;
    /// A file that belongs to the cache as a whole.
    pub const HOUSEKEEPING: u8 = 255;

    pub fn new(entry_name: Range<usize>, role: u8) -> Self {
        // A file name is far shorter than 65,536 bytes: its directory record has a 16-bit length.
        let (entry_start, entry_end) = (entry_name.start as u16, entry_name.end as u16);
        Self { entry_start, entry_end, role, format: 0, hash: 0 }
    }

    pub fn entry_name<'a>(&self, file_name: &'a [u8]) -> &'a [u8] {
        &file_name[self.entry_start.into()..self.entry_end.into()]
    }
}

impl CacheFile {
    pub fn file_name(&self) -> &[u8] {
        self.name.to_bytes()
    }

    pub fn entry_name(&self) -> &[u8] {
        self.claim.entry_name(self.file_name())
    }
}

pub(crate) fn with_role(files: &[CacheFile], role: u8) -> impl Iterator<Item = &CacheFile> {
    files.iter().filter(move |file| file.claim.role == role)
}

pub(crate) fn has_role(files: &[CacheFile], role: u8) -> bool {
    with_role(files, role).next().is_some()
}
