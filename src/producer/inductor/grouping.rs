//! Corrects the claims in a root, once all its names are known.

use foldhash::HashSet;
use rayon::prelude::*;

use super::include;
use super::names::*;
use crate::format::{CacheFile, Role, disown, par_entries_mut, with_role};
use crate::fs::{Dir, last_name};

const MOST_EMPTY_DIRECTORIES_OF_A_USER: usize = 32;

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
    keep_locks_of_unlisted_kernels(dir, files);
    if !dir.place.name().starts_with(b"torchinductor_") {
        keep_doubtful_directories(files);
    }
    par_entries_mut(files).filter(|entry| entry[0].role() == PICKLE).for_each(split_pickles);
}

fn is_include(file: &CacheFile) -> bool {
    file.role() == Role::HOUSEKEEPING && file.name.ends_with(b".h")
}

/// Other programs have no file with a key for a name, in the very place that the key prescribes.
fn proves_a_root(file: &CacheFile) -> bool {
    let roles = [PICKLE, PYTHON, SOURCE, OBJECT, LIBRARY, HEADER, DAMAGED_INCLUDE, Role::LOCK];
    roles.contains(&file.role()) || is_include(file)
}

/// The two-letter directory that a path is, or is in.
fn shard_of(path: &[u8]) -> Option<&[u8]> {
    matches!(path, [_, _] | [_, _, b'/', ..]).then(|| &path[..2])
}

fn shard_of_lock(lock: &CacheFile) -> &[u8] {
    &last_name(&lock.name)[1..3]
}

/// The user may have given `locks` alone. A lock then only seems to have no kernel.
fn keep_locks_of_unlisted_kernels(dir: &Dir, files: &mut [CacheFile]) {
    let listed: HashSet<_> = files.iter().filter_map(|file| shard_of(&file.name)).collect();
    let of_locks: HashSet<_> = with_role(files, Role::LOCK).map(shard_of_lock).collect();
    let unlisted = of_locks.difference(&listed).filter(|shard| dir.stat(shard).is_ok());
    let unlisted: HashSet<_> = unlisted.map(|shard| shard.to_vec()).collect();
    for file in files.iter_mut().filter(|file| file.role() == Role::LOCK) {
        if unlisted.contains(shard_of_lock(file)) {
            file.reclaim(0..file.name.len(), Role::HOUSEKEEPING);
        }
    }
}

/// A root may hold other things too, so an empty `db` is removed only if a lock's key points to it,
/// or if there are more such directories than a person would make.
fn keep_doubtful_directories(files: &mut [CacheFile]) {
    let is_shard = |file: &CacheFile| file.name.len() == 2;
    let with_files =
        files.iter().filter(|file| !is_shard(file)).filter_map(|it| shard_of(&it.name));
    let used: HashSet<_> =
        with_files.chain(with_role(files, Role::LOCK).map(shard_of_lock)).collect();
    let is_doubtful = |file: &CacheFile| is_shard(file) && !used.contains(&*file.name);
    let doubtful: Vec<_> = (0..files.len()).filter(|&at| is_doubtful(&files[at])).collect();
    if doubtful.len() <= MOST_EMPTY_DIRECTORIES_OF_A_USER {
        doubtful.into_iter().for_each(|at| files[at].reclaim(0..2, Role::HOUSEKEEPING));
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
