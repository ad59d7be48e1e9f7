//! One format's files in one cache directory, as a walk found them.

use std::path::Path;

use rayon::prelude::*;

use super::shelf::Item;
use super::{CacheFile, Format, LastUse, Role, Shape, entries, par_entries};
use crate::fs::ListedDir;

pub(crate) struct Listing {
    pub format: &'static dyn Format,
    pub place: ListedDir,
    /// Sorted so that each entry's files are together, in the order of removal.
    pub files: Vec<CacheFile>,
    /// For entries that are about to be installed, the directory that they go into.
    pub destination: Option<ListedDir>,
    /// Where each entry starts and ends in `files`.
    entries: Vec<(u32, u32)>,
}

impl Listing {
    pub fn new(format: &'static dyn Format, place: ListedDir, files: Vec<CacheFile>) -> Self {
        let bounds_of = |entry: &[CacheFile]| {
            let start = files.element_offset(&entry[0])? as u32;
            // A lock with no entry is normal, and may be about to get one.
            entry[0].role().makes_an_entry().then_some((start, start + entry.len() as u32))
        };
        let entries = match files.len() {
            ..1024 => entries(&files).filter_map(bounds_of).collect(),
            _ => par_entries(&files).filter_map(bounds_of).collect(),
        };
        Self { format, place, files, destination: None, entries }
    }

    pub fn path(&self) -> &Path {
        &self.place.path
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// What the listing alone says about an entry. This is cheap, and called for every entry.
    pub fn item(&self, position: usize) -> Item<'_> {
        let (start, end) = self.entries[position];
        let files = &self.files[start as usize..end as usize];
        let is_temporary = files[0].role() == Role::TEMPORARY;
        let shape = if is_temporary { Shape::Temporary } else { self.format.shape(files) };
        let mut item = Item::of_files(files, shape, self.place.device);
        if self.format.about().last_use == LastUse::Modified {
            item.last_used = item.last_written;
        }
        item
    }
}
