//! A *shelf* holds the entries of one format in one place, addressed by position.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::directory::DirectoryShelf;
use crate::format::shelf::{Item, Removal, RemovalOptions, Table};
use crate::format::{About, Context, Depth, Examined, Listing};
use crate::text;

#[allow(clippy::large_enum_variant, reason = "nearly all are directories")]
pub(crate) enum Shelf {
    Directory(DirectoryShelf),
    Table(Box<dyn Table>),
}

impl Shelf {
    pub fn directory(&self) -> Option<&DirectoryShelf> {
        if let Self::Directory(directory) = self { Some(directory) } else { None }
    }

    pub fn listing(&self) -> Option<&Listing> {
        self.directory().map(|directory| &directory.listing)
    }

    pub fn about(&self) -> &'static About {
        match self {
            Self::Directory(directory) => directory.format.about(),
            Self::Table(table) => table.about(),
        }
    }

    pub fn path(&self) -> &Path {
        match self {
            Self::Directory(directory) => directory.path(),
            Self::Table(table) => table.path(),
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Directory(directory) => directory.len(),
            Self::Table(table) => table.len(),
        }
    }

    pub fn item(&self, position: usize) -> Item<'_> {
        match self {
            Self::Directory(directory) => directory.item(position),
            Self::Table(table) => table.item(position),
        }
    }

    /// An entry's path, for a message.
    pub fn describe(&self, item: &Item) -> String {
        text::path(&self.path().join(OsStr::from_bytes(item.name))).into()
    }

    /// Reads entries as far as `depth`; `None` for one that has vanished, or is foreign after all.
    pub fn examine(
        &self,
        positions: &[usize],
        depth: Depth,
        context: &Context,
    ) -> Vec<Option<Examined>> {
        match self {
            Self::Directory(directory) => directory.examine(positions, depth, context),
            Self::Table(table) => {
                positions.iter().map(|&at| Some(table.examine(at, depth))).collect()
            }
        }
    }

    /// Removes entries that are proven to be the producer's, and are still as they were listed.
    pub fn remove(&self, positions: &[usize], options: &RemovalOptions) -> Vec<Removal> {
        match self {
            Self::Directory(directory) => directory.remove(positions, options),
            Self::Table(table) => table.remove(positions, options),
        }
    }
}
