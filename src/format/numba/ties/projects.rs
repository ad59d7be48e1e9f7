//! Groups entries into projects, and finds which projects import which.
//!
//! A *project* is one installed package, or else all that is imported from one directory: a script,
//! and the modules and packages beside it. A virtualenv in that directory is no part of it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;

use super::functions::{SourceFile, split_by};
use super::{Functions, Id};
use crate::format::numba::locator;
use crate::format::numba::modules::{self, is_installed, top_level};
use crate::format::numba::outline::Outline;
use crate::format::numba::source::Source;

/// Imports are followed to no more sources than this in one project.
const MAX_SOURCES: usize = 4096;

pub struct Projects<'a> {
    functions: &'a Functions,
    /// The entries of each project.
    pub members: Vec<Vec<Id>>,
    /// Each entry's project.
    pub of: Vec<usize>,
    /// By top-level module, the projects that have entries of it.
    providers: HashMap<&'a str, Vec<usize>>,
    imports: Vec<OnceLock<Vec<usize>>>,
    importers: OnceLock<Vec<Vec<usize>>>,
}

impl<'a> Projects<'a> {
    pub fn new(functions: &'a Functions) -> Self {
        let identity = |id: Id| {
            let (function, file) = (&functions.all[id], &*functions.all[id].file);
            let root = file.root.as_deref().unwrap_or(&file.dir.path);
            let package = is_installed(root).then(|| file.top_level());
            Some((function.runtime(), chosen_cache_root(file), root, package))
        };
        let members = split_by((0..functions.all.len()).collect(), identity);
        let (mut of, mut providers) =
            (vec![0; functions.all.len()], HashMap::<_, Vec<_>>::default());
        for (project, ids) in members.iter().enumerate() {
            for &id in ids {
                of[id] = project;
                let projects = providers.entry(functions.all[id].file.top_level()).or_default();
                projects.extend((projects.last() != Some(&project)).then_some(project));
            }
        }
        let imports = members.iter().map(|_| OnceLock::new()).collect();
        Self { functions, members, of, providers, imports, importers: OnceLock::new() }
    }

    /// The other projects that one imports directly. This reads its sources.
    pub fn imports(&self, project: usize) -> &[usize] {
        self.imports[project].get_or_init(|| {
            let files = self.members[project].iter().map(|&id| &self.functions.all[id].file);
            let names = imports_of(files.filter_map(|file| file.path.clone()));
            names.iter().flat_map(|name| self.resolve(project, name)).collect()
        })
    }

    /// Some projects, and all that they import, directly or not.
    pub fn with_imports(&self, projects: impl IntoIterator<Item = usize>) -> BTreeSet<usize> {
        reach(projects, |project| self.imports(project))
    }

    /// Some projects, those that import them, and all that those import. This reads every project's sources.
    pub fn programs_around(&self, projects: impl IntoIterator<Item = usize>) -> BTreeSet<usize> {
        let importers = self.importers.get_or_init(|| {
            let all = 0..self.members.len();
            all.clone().into_par_iter().for_each(|project| _ = self.imports(project));
            let mut importers = vec![Vec::new(); all.len()];
            for project in all {
                self.imports(project)
                    .iter()
                    .for_each(|&imported| importers[imported].push(project));
            }
            importers
        });
        self.with_imports(reach(projects, |project| &importers[project]))
    }

    /// The projects that an import may mean: the nearest, or if none is near, all that have the name.
    fn resolve(&self, importer: usize, name: &str) -> Vec<usize> {
        let first = |project: usize| &self.functions.all[self.members[project][0]];
        let Some(providers) = self.providers.get(name) else { return Vec::new() };
        if providers.binary_search(&importer).is_ok() {
            return Vec::new();
        }
        let own = first(importer);
        let can_be_loaded = |&other: &usize| {
            let roots = chosen_cache_root(&own.file).zip(chosen_cache_root(&first(other).file));
            first(other).runtime() == own.runtime() && roots.is_none_or(|(a, b)| a == b)
        };
        let all: Vec<_> = providers.iter().copied().filter(can_be_loaded).collect();
        let is_near = |&other: &usize| {
            let roots = first(other).file.root.as_ref().zip(own.file.root.as_ref());
            roots.is_some_and(|(other, own)| other.starts_with(own))
        };
        let near: Vec<_> = all.iter().copied().filter(is_near).collect();
        if near.is_empty() { all } else { near }
    }
}

/// The starting points, and all that `next` leads to.
fn reach<'a>(
    start: impl IntoIterator<Item = usize>,
    next: impl Fn(usize) -> &'a [usize],
) -> BTreeSet<usize> {
    let (mut reached, mut to_visit) = (BTreeSet::new(), Vec::from_iter(start));
    while let Some(project) = to_visit.pop() {
        if reached.insert(project) {
            to_visit.extend(next(project));
        }
    }
    reached
}

/// The user-wide cache is used beside in-tree ones, and `NUMBA_CACHE_DIR` in their place.
fn chosen_cache_root(file: &SourceFile) -> Option<&Path> {
    file.cache_root().filter(|_| locator::of_place(&file.dir) == "user-provided")
}

/// The top-level modules that some sources import, directly or through their own project.
pub fn imports_of(sources: impl IntoIterator<Item = PathBuf>) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    visit_imported(sources, |_, outline| {
        let modules = outline.imports.iter().map(|import| top_level(&import.module));
        names.extend(modules.filter(|it| !it.is_empty()).map(str::to_owned));
    });
    names
}

/// Visits some sources, and those of their own project that they import.
pub fn visit_imported(
    sources: impl IntoIterator<Item = PathBuf>,
    mut visit: impl FnMut(&Path, &Outline),
) {
    let (mut to_read, mut seen) = (Vec::from_iter(sources), HashSet::default());
    while let Some(path) = to_read.pop().filter(|_| seen.len() < MAX_SOURCES) {
        if !seen.insert(path.clone()) {
            continue;
        }
        // Importing a module runs the `__init__.py` of each package around it.
        let packages = path.ancestors().skip(1).map(|dir| dir.join("__init__.py"));
        to_read.extend(packages.take_while(|init| init.is_file()));
        let Ok(source) = Source::read(&path) else { continue };
        visit(&path, source.outline());
        for import in &source.outline().imports {
            to_read.extend(modules::imported(&path, import));
        }
    }
}
