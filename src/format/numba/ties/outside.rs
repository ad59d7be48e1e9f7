//! Reads entries outside the given paths that those inside may be tied to. They are never removed.

use std::collections::BTreeSet;
use std::ffi::CStr;
use std::path::{Path, PathBuf};

use super::functions::read_directory;
use super::{Function, Functions, callees};
use crate::format::numba::locator::{self, IN_TREE};
use crate::format::numba::modules::{is_installed, package_dirs};
use crate::format::numba::names::{self, KERNEL_INDEX};
use crate::format::{CacheFile, Claimed, Context, entries, has_role};
use crate::walk::{ListedDir, Meta, read_names};

/// Adds the rest of each cache root, and of each project, of which only a part was given.
pub fn add_neighbours(functions: &mut Functions) {
    let (mut cache_roots, mut projects) = (BTreeSet::new(), BTreeSet::new());
    for file in functions.all.iter().map(|function| &function.file) {
        let is_given = |dir: &Path| dir.starts_with(file.dir.root_path());
        if let Some(cache_root) = file.cache_root() {
            cache_roots.extend((!is_given(cache_root)).then(|| cache_root.to_owned()));
        } else if let Some(root) = &file.root {
            let top = if is_installed(root) { root.join(file.top_level()) } else { root.clone() };
            projects.extend((!is_given(&top)).then(|| (root.clone(), top)));
        }
    }
    for cache_root in cache_roots {
        let dirs = cache_root.read_dir().into_iter().flatten().flatten().map(|dir| dir.path());
        for dir in BTreeSet::from_iter(dirs) {
            add(functions, &dir, |function| function.file.cache_root().is_some());
        }
    }
    for (root, top) in projects {
        for dir in package_dirs(&top) {
            add(functions, &dir.join(IN_TREE), |it| {
                it.file.root.as_ref().is_none_or(|it| *it == root)
            });
        }
    }
}

/// Adds the directories in which the callees of listed entries would be cached.
pub fn add_callees(functions: &mut Functions, context: &Context) {
    let (mut dirs, mut asked) = (BTreeSet::<PathBuf>::new(), foldhash::HashSet::default());
    for caller in functions.all.iter().filter(|function| function.at.is_some()) {
        for callee in caller.code.callees.iter().filter(|callee| callee.can_collide()) {
            let file = &caller.file;
            let source = asked
                .insert((&file.dir.path, &callee.name))
                .then(|| callees::source_of(caller, callee, context));
            dirs.extend(source.flatten().iter().flat_map(|it| locator::caches_of(it, &file.dir)));
        }
    }
    dirs.iter().for_each(|dir| add(functions, dir, |_| true));
}

fn add(functions: &mut Functions, dir: &Path, is_wanted: impl Fn(&Function) -> bool) {
    if functions.dirs.contains(dir) {
        return;
    }
    let Ok(place) = ListedDir::root(dir) else { return };
    if !functions.dirs.insert(place.path.clone()) {
        return;
    }
    let mut files = Vec::new();
    let add_name = |name: &CStr, _| {
        let (name, meta) = (name.to_bytes(), Meta::default());
        let tag = names::claim(name).map(|claim| Claimed::new(name, claim, 0, 0));
        files.extend(tag.map(|tag| CacheFile { name: name.into(), meta, tag }));
    };
    let _ = place.open().and_then(|dir| read_names(&dir, add_name));
    files.sort_unstable_by(|a, b| a.entry_name().cmp(b.entry_name()));
    let whole = entries(&files).filter(|files| has_role(files, KERNEL_INDEX));
    let found =
        read_directory(&place, whole.map(|files| (None, files)).collect(), &functions.sources);
    functions.all.extend(found.into_iter().filter(is_wanted));
}
