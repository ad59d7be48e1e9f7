//! A format's reading of a file's path.

use std::hash::BuildHasher;
use std::num::NonZeroU8;
use std::ops::Range;

use rayon::prelude::*;

use crate::walk::Listed;

/// A file or directory of a cache. Its name is its path from the cache's directory.
pub(crate) type CacheFile = Listed<Claim>;

/// Which entry a path belongs to, and as what.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Claim {
    /// The part of the path that names its entry.
    entry_start: u16,
    entry_end: u16,
    /// Files are removed in ascending order of role. Formats number their own roles from 0.
    pub role: u8,
    /// The position in the list of formats, set by the catalog.
    pub format: u8,
    /// How many directories the file has yet to be handed up, counted down by the catalog.
    pub climb: u8,
    /// A hash of the entry's name, since grouping by it is faster than by text.
    pub hash: u32,
    /// Which of the names with that hash it is, from 1, once the catalog has compared them. The
    /// names are scattered in memory, so this spares every later pass a cache miss for each file.
    pub twin: Option<NonZeroU8>,
}

impl Claim {
    /// A file that records the entry's last use. `confirm` puts that time in its `accessed`.
    pub const STAMP: u8 = 250;
    /// A file that is, or was, being written. An entry of nothing else is debris.
    pub const TEMPORARY: u8 = 251;
    /// A directory that goes with the entry. One that holds anything foreign is foreign too.
    pub const DIRECTORY: u8 = 252;
    /// A lock file, which goes last. It is no evidence of use, and alone it is no entry.
    pub const LOCK: u8 = 253;
    /// A file that belongs to the cache as a whole, and stays.
    pub const HOUSEKEEPING: u8 = 254;
    /// Not this format's, and not for a later one to claim either.
    pub const FOREIGN: u8 = 255;

    pub fn new(path: &[u8], entry_name: Range<usize>, role: u8) -> Self {
        let hash = foldhash::fast::FixedState::default().hash_one(&path[entry_name.clone()]) as u32;
        // A path is shorter than 65,536 bytes: 128 directories of 255 bytes each.
        let (entry_start, entry_end) = (entry_name.start as u16, entry_name.end as u16);
        Self { entry_start, entry_end, role, format: 0, climb: 0, hash, twin: None }
    }

    /// A claim for a file that is an entry by itself.
    pub fn whole(path: &[u8], role: u8) -> Self {
        Self::new(path, 0..path.len(), role)
    }

    pub fn entry_name<'a>(&self, path: &'a [u8]) -> &'a [u8] {
        &path[self.entry_start.into()..self.entry_end.into()]
    }

    pub fn entry_end(&self) -> usize {
        self.entry_end.into()
    }
}

impl CacheFile {
    pub fn entry_name(&self) -> &[u8] {
        self.claim.entry_name(&self.name)
    }

    /// Both must be of one cache.
    fn is_in_entry_of(&self, other: &Self) -> bool {
        self.claim.hash == other.claim.hash
            && match self.claim.twin.zip(other.claim.twin) {
                Some((own, other)) => own == other,
                None => self.entry_name() == other.entry_name(),
            }
    }

    /// Takes the claim back: the file is foreign after all.
    pub fn disown(&mut self) {
        self.claim.role = Claim::FOREIGN;
    }

    /// Moves the file to the entry that another part of its path names.
    pub fn reclaim(&mut self, entry_name: Range<usize>, role: u8) {
        self.claim =
            Claim { format: self.claim.format, ..Claim::new(&self.name, entry_name, role) };
    }
}

/// Splits sorted files into those of each entry.
pub(crate) fn entries(files: &[CacheFile]) -> impl Iterator<Item = &[CacheFile]> {
    files.chunk_by(CacheFile::is_in_entry_of)
}

pub(crate) fn entries_mut(files: &mut [CacheFile]) -> impl Iterator<Item = &mut [CacheFile]> {
    files.chunk_by_mut(CacheFile::is_in_entry_of)
}

/// The same on all cores, for a directory that may hold millions.
pub(crate) fn par_entries(files: &[CacheFile]) -> impl ParallelIterator<Item = &[CacheFile]> {
    files.par_chunk_by(CacheFile::is_in_entry_of)
}

pub(crate) fn par_entries_mut(
    files: &mut [CacheFile],
) -> impl ParallelIterator<Item = &mut [CacheFile]> {
    files.par_chunk_by_mut(CacheFile::is_in_entry_of)
}

pub(crate) fn disown(files: &mut [CacheFile]) {
    files.iter_mut().for_each(CacheFile::disown);
}

pub(crate) fn with_role(files: &[CacheFile], role: u8) -> impl Iterator<Item = &CacheFile> {
    files.iter().filter(move |file| file.claim.role == role)
}

pub(crate) fn has_role(files: &[CacheFile], role: u8) -> bool {
    with_role(files, role).next().is_some()
}
