//! What the catalog needs from a place that holds entries, be it a directory or a table.

use std::path::Path;

use crate::entry::Entry;
use crate::format::{CacheFile, Context, Depth, Shape};
use crate::units::Nanos;

/// The entries of one format in one place, addressed by position.
pub(crate) trait Shelf: Send + Sync {
    fn format(&self) -> &'static str;

    fn path(&self) -> &Path;

    fn len(&self) -> usize;

    /// What the listing alone says about an entry. This is cheap, and called for every entry.
    fn item(&self, position: usize) -> Item<'_>;

    /// Reads entries as far as `depth`; `None` for one that has vanished.
    fn examine(&self, positions: &[usize], depth: Depth, context: &Context) -> Vec<Option<Entry>>;
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Item<'a> {
    pub name: &'a [u8],
    pub shape: Shape,
    pub files: &'a [CacheFile],
    /// The file system, which with an inode number identifies a file.
    pub device: u64,
    /// The apparent size of all parts, even if some are hard links to each other.
    pub bytes: u64,
    pub first_written: Nanos,
    pub last_written: Nanos,
    pub last_used: Nanos,
}
