//! A format's reading of a file's path, and the files of a cache grouped by it.

use std::hash::BuildHasher;
use std::ops::Range;

use rayon::prelude::*;

use super::Role;
use crate::fs::Listed;

/// A file or directory of a cache. Its name is its path from the cache's directory.
pub(crate) type CacheFile = Listed<Claimed>;

/// Which entry a path belongs to, and as what.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Claim {
    /// The part of the path that names its entry.
    entry_start: u16,
    entry_end: u16,
    pub role: Role,
}

/// A claim, and what the catalog needs to bring the files of each entry together.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Claimed {
    claim: Claim,
    /// The position in the list of formats.
    pub format: u8,
    /// How many directories the file has yet to be handed up to reach the cache's own.
    pub levels_to_root: u8,
    /// A hash of the entry's name, since grouping by it is faster than by text.
    pub name_hash: u32,
    /// Whether its format has moved it to another entry since the files were sorted.
    pub is_reclaimed: bool,
}

impl Claim {
    pub fn new(entry_name: Range<usize>, role: Role) -> Self {
        // A path is shorter than 65,536 bytes: 128 directories of 255 bytes each.
        Self { entry_start: entry_name.start as u16, entry_end: entry_name.end as u16, role }
    }

    /// A claim for a file that is an entry by itself.
    pub fn whole(path: &[u8], role: Role) -> Self {
        Self::new(0..path.len(), role)
    }

    pub fn entry_name<'a>(&self, path: &'a [u8]) -> &'a [u8] {
        &path[self.entry_start.into()..self.entry_end.into()]
    }
}

impl Claimed {
    pub fn new(path: &[u8], claim: Claim, format: u8, levels_to_root: u8) -> Self {
        let name_hash = hash_name(claim.entry_name(path));
        Self { claim, format, levels_to_root, name_hash, is_reclaimed: false }
    }
}

pub(crate) fn hash_name(entry_name: &[u8]) -> u32 {
    foldhash::fast::FixedState::default().hash_one(entry_name) as u32
}

impl CacheFile {
    pub fn role(&self) -> Role {
        self.tag.claim.role
    }

    pub fn entry_name(&self) -> &[u8] {
        self.tag.claim.entry_name(&self.name)
    }

    /// The entry's name, with the directories that lead to it. A format leaves those out of the
    /// name to bring files from several directories together.
    pub fn entry_path(&self) -> &[u8] {
        match self.name[..self.tag.claim.entry_start.into()] {
            [.., b'/'] => &self.name[..self.entry_end()],
            _ => self.entry_name(),
        }
    }

    /// Where in the path the entry's name ends.
    pub fn entry_end(&self) -> usize {
        self.tag.claim.entry_end.into()
    }

    /// Both must be of one cache.
    fn is_in_entry_of(&self, other: &Self) -> bool {
        self.tag.name_hash == other.tag.name_hash && self.entry_name() == other.entry_name()
    }

    /// Takes the claim back: the file is foreign after all.
    pub fn disown(&mut self) {
        self.tag.claim.role = Role::FOREIGN;
    }

    /// Moves the file to the entry that another part of its path names.
    pub fn reclaim(&mut self, entry_name: Range<usize>, role: Role) {
        self.tag = Claimed::new(&self.name, Claim::new(entry_name, role), self.tag.format, 0);
        self.tag.is_reclaimed = true;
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

pub(crate) fn with_role(files: &[CacheFile], role: Role) -> impl Iterator<Item = &CacheFile> {
    files.iter().filter(move |file| file.role() == role)
}

pub(crate) fn has_role(files: &[CacheFile], role: Role) -> bool {
    with_role(files, role).next().is_some()
}
