//! The files of a cache that are in no entry, and which of them are no longer needed.

use foldhash::HashSet;

use crate::format::{CacheFile, Role, entries};
use crate::units::Nanos;

/// `files` are all of a cache's, and `staying` those of each entry that stays. A lock or an empty
/// directory that was made after `written_by` stays too: its writer may be about to add a file.
pub(super) fn unneeded<'a>(
    files: &'a [CacheFile],
    staying: impl Iterator<Item = &'a [CacheFile]>,
    written_by: Nanos,
) -> Vec<&'a CacheFile> {
    let not_empty = directories_above(files.iter());
    let is_new =
        |file: &CacheFile| file.meta.modified > written_by && !not_empty.contains(&*file.name);
    let (needed, mut unneeded): (Vec<_>, Vec<_>) =
        in_no_entry(files).partition(|file| file.role() == Role::HOUSEKEEPING || is_new(file));
    let in_use = directories_above(staying.flatten().chain(needed));
    unneeded.retain(|file| !in_use.contains(&*file.name));
    // A directory comes after what is in it.
    unneeded.sort_unstable_by(|a, b| b.name.cmp(&a.name));
    unneeded
}

fn directories_above<'a>(files: impl Iterator<Item = &'a CacheFile>) -> HashSet<&'a [u8]> {
    let above =
        |file: &'a CacheFile| memchr::memchr_iter(b'/', &file.name).map(|at| &file.name[..at]);
    files.flat_map(above).collect()
}

pub(super) fn in_no_entry(files: &[CacheFile]) -> impl Iterator<Item = &CacheFile> {
    entries(files).filter(|files| !files[0].role().makes_an_entry()).flatten()
}
