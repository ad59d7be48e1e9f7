//! Reads entries outside the given paths that those inside may be tied to. They are never removed.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::CStr;
use std::path::{Path, PathBuf};

use super::functions::{SourceFile, read_directory};
use super::{Function, Functions, callees, imports_of};
use crate::format::numba::locator::{self, IN_TREE};
use crate::format::numba::modules::{is_always_there, is_installed, likely_sources, package_dirs};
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
            if asked.insert((&file.dir.path, &callee.name)) {
                let sources = callees::sources_of(caller, callee, context);
                dirs.extend(sources.iter().flat_map(|it| locator::caches_of(it, &file.dir)));
            }
        }
    }
    dirs.iter().for_each(|dir| add(functions, dir, |_| true));
}

/// Adds the packages that a project imports, if one of its entries has a closure's symbol. Their
/// entries can have that symbol too, with no compiled call between them.
pub fn add_imports(functions: &mut Functions, context: &Context) {
    let mut projects = BTreeMap::<_, Vec<&SourceFile>>::new();
    for (_, function) in functions.current().filter(|(_, it)| it.at.is_some()) {
        // Under NUMBA_CACHE_DIR Numba looks nowhere else, and all of that was read.
        if function.code.has_closure() && locator::of_place(&function.file.dir) != "user-provided" {
            projects.entry(&function.file.root).or_default().push(&function.file);
        }
    }
    let (mut dirs, mut seen) = (BTreeSet::new(), BTreeSet::new());
    for (root, files) in projects {
        let place = &files[0].dir;
        let names = imports_of(files.iter().filter_map(|file| file.path.clone()));
        let names = names.iter().filter(|name| !is_always_there(name));
        for source in names.flat_map(|name| likely_sources(name, root.as_deref(), context)) {
            let is_given =
                source.starts_with(place.root_path()) && place.name() == IN_TREE.as_bytes();
            if is_given || !seen.insert(source.clone()) {
                continue;
            }
            let package = source.parent().filter(|_| source.ends_with("__init__.py"));
            let below =
                package.map(package_dirs).into_iter().flatten().map(|it| it.join("__init__.py"));
            dirs.extend(
                below.chain([source.clone()]).flat_map(|it| locator::caches_of(&it, place)),
            );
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
