//! Reads entries outside the given paths that those inside may be tied to. They are never removed.

use std::collections::BTreeSet;
use std::ffi::CStr;
use std::path::Path;
use std::sync::Arc;

use super::Functions;
use super::functions::read_directory;
use super::imports::ImportGraph;
use super::programs::{self, Project};
use crate::format::{CacheFile, Claimed, entries, has_role};
use crate::fs::{ListedDir, Meta, read_names};
use crate::producer::numba::locator::{self, IN_TREE};
use crate::producer::numba::modules::package_dirs;
use crate::producer::numba::names::{self, KERNEL_INDEX};

/// Adds the rest of each cache root, project and virtualenv of which only a part was given, and the
/// project that such a virtualenv lies in. Any of those may import what was given.
pub fn add_neighbours(functions: &mut Functions) {
    let (mut cache_roots, mut trees) = (BTreeSet::new(), BTreeSet::new());
    let mut files: Vec<_> = functions.all.iter().map(|function| &function.file).collect();
    files.dedup_by(|a, b| Arc::ptr_eq(&a.dir, &b.dir) && a.root == b.root);
    for file in files {
        let is_outside = |dir: &&Path| !dir.starts_with(file.dir.root_path());
        if let Some(cache_root) = file.cache_root() {
            cache_roots.extend(Some(cache_root).filter(is_outside).map(Path::to_owned));
        } else if let Some(root) = file.root.as_deref() {
            let virtualenv = root.ancestors().nth(3).filter(|dir| dir.join("pyvenv.cfg").exists());
            let around = [Some(root), virtualenv.and_then(Path::parent)].into_iter().flatten();
            trees.extend(around.filter(is_outside).map(Path::to_owned));
        }
    }
    let per_source = cache_roots.iter().flat_map(|root| root.read_dir()).flatten().flatten();
    let per_source = per_source.map(|dir| dir.path()).filter(|dir| locator::is_per_source(dir));
    let in_tree = trees.iter().flat_map(|tree| package_dirs(tree)).map(|dir| dir.join(IN_TREE));
    per_source.chain(in_tree).collect::<BTreeSet<_>>().iter().for_each(|dir| add(functions, dir));
}

/// Adds the directories in which the sources that a listed project imports would be cached.
pub fn add_imported(functions: &mut Functions, imports: &mut ImportGraph) {
    // Under NUMBA_CACHE_DIR Numba looks nowhere else, and all of that was read.
    let may_have_more = |project: &Project| {
        !project.entries[0].file.is_in_chosen_root
            && project.entries.iter().any(|it| it.at.is_some())
    };
    let projects: Vec<_> =
        programs::projects(functions).into_iter().filter(may_have_more).collect();
    let mut dirs = BTreeSet::new();
    for (project, reach) in projects.iter().zip(imports.reaches(&projects)) {
        let source_dirs = reach.imported.sources.iter().filter_map(|source| source.parent());
        dirs.extend(
            source_dirs.flat_map(|dir| locator::caches_of(dir, &project.entries[0].file.dir)),
        );
    }
    dirs.iter().for_each(|dir| add(functions, dir));
}

fn add(functions: &mut Functions, dir: &Path) {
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
    let found = read_directory(
        (&place, &place),
        whole.map(|files| (None, files)).collect(),
        &functions.sources,
    );
    functions.all.extend(found);
}
