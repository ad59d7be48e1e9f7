//! Corrects the claims in a root, once all its names are known.

use foldhash::HashSet;
use rayon::prelude::*;

use super::include;
use super::names::*;
use crate::format::{CacheFile, Role, disown, par_entries_mut};
use crate::walk::{Dir, last_name};

pub fn group(dir: &Dir, files: &mut [CacheFile]) {
    for file in files.iter_mut() {
        let whole = 0..file.name.len();
        if file.role() == Role::LOCK && file.meta.bytes > 0 {
            file.reclaim(whole, Role::HOUSEKEEPING);
        } else if is_include(file) && include::is_damaged(dir, &file.name) {
            file.reclaim(whole, DAMAGED_INCLUDE);
        }
    }
    if !files.iter().any(proves_a_root) {
        return disown(files);
    }
    if !dir.place.name().starts_with(b"torchinductor_") {
        disown_unused_directories(files);
    }
    par_entries_mut(files).filter(|entry| entry[0].role() == PICKLE).for_each(split_pickles);
}

fn is_include(file: &CacheFile) -> bool {
    file.role() == Role::HOUSEKEEPING && file.name.ends_with(b".h")
}

/// Only a key in the place that it prescribes does.
fn proves_a_root(file: &CacheFile) -> bool {
    let roles = [PICKLE, PYTHON, SOURCE, OBJECT, LIBRARY, HEADER, DAMAGED_INCLUDE, Role::LOCK];
    roles.contains(&file.role()) || is_include(file)
}

/// A root may hold other things too, so an empty `db` is Inductor's only if a key points to it.
fn disown_unused_directories(files: &mut [CacheFile]) {
    let shard_of = |file: &CacheFile| match *last_name(&file.name) {
        [b'c', first, second, ..] if proves_a_root(file) => Some([first, second]),
        _ => None,
    };
    let used: HashSet<_> = files.iter().filter_map(shard_of).collect();
    for file in files.iter_mut().filter(|file| file.role() == Role::SHARED_DIRECTORY) {
        if file.name.len() == 2 && !used.contains(&*file.name) {
            file.disown();
        }
    }
}

/// A key has a pickle for each set of guards, and a damaged one stays beside its successor.
fn split_pickles(entry: &mut [CacheFile]) {
    if entry.iter().filter(|file| file.role() != Role::DIRECTORY).count() > 1 {
        for file in entry {
            let role = if file.meta.is_directory() { Role::SHARED_DIRECTORY } else { file.role() };
            file.reclaim(0..file.name.len(), role);
        }
    }
}
