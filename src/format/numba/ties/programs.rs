//! Groups entries into programs.
//!
//! A *project* is one installed package, or else all that is imported from one directory: a script,
//! and the modules and packages beside it. A *program* is a project together with what it imports and
//! what imports it, within one user's caches.
//!
//! Programs that do not import each other can still meet in one process. They count as one if they
//! contain code from the same source, or different members of one *family*: the closures of Numba's
//! whose symbols differ only in their count. For example, Numba makes `np.nanmin` and `np.nanmax` from
//! one closure. If one is compiled again and gets the other's count, it runs in place of the other.

use std::collections::BTreeMap;
use std::path::Path;

use foldhash::{HashMap, HashSet};
use petgraph::unionfind::UnionFind;
use rayon::prelude::*;

use super::functions::split_by;
use super::imports::{ImportGraph, Reach, installed_package};
use super::{Function, Functions, Id};
use crate::format::numba::modules::is_installed;

#[derive(Default)]
pub struct Program {
    pub entries: Vec<Id>,
    /// A module whose functions it contains, and whose entries may be where we cannot look.
    pub lost_module: Option<String>,
    /// The family that joins parts which do not import each other.
    pub shared_closure: Option<String>,
}

pub struct Project<'a> {
    ids: Vec<Id>,
    pub entries: Vec<&'a Function>,
}

/// The directory from which a project is imported, and its name there if it is an installed package.
type Home<'a> = (&'a Path, Option<&'a str>);

pub fn projects(functions: &Functions) -> Vec<Project<'_>> {
    let identity = |id: Id| {
        let entry = &functions.all[id];
        Some((entry.runtime(), entry.file.cache_root(), home_of(entry)))
    };
    let project =
        |ids: Vec<Id>| Project { entries: ids.iter().map(|&id| &functions.all[id]).collect(), ids };
    split_by((0..functions.all.len()).collect(), identity).into_iter().map(project).collect()
}

fn home_of(entry: &Function) -> Home<'_> {
    let root = entry.file.root.as_deref().unwrap_or(&entry.file.dir.path);
    (root, is_installed(root).then(|| entry.file.top_level()))
}

pub fn of(functions: &Functions, imports: &ImportGraph) -> Vec<Program> {
    let projects = projects(functions);
    let reaches: Vec<_> = projects.par_iter().map(|it| imports.reach(&it.entries)).collect();
    let mut joined = Joined::new(functions, &projects);
    let lost_modules: Vec<_> =
        reaches.iter().enumerate().map(|(at, reach)| joined.join_imported(at, reach)).collect();
    joined.join_by_linked_source(&reaches);
    let shared_closures = joined.join_by_family();

    let mut programs = BTreeMap::<usize, Program>::new();
    for (at, (project, lost_module)) in projects.iter().zip(lost_modules).enumerate() {
        let program = programs.entry(joined.sets.find(at)).or_default();
        program.entries.extend(&project.ids);
        program.lost_module = program.lost_module.take().or(lost_module.map(str::to_owned));
        if let Some(&closure) = shared_closures.get(&at) {
            program.shared_closure = Some(closure.into());
        }
    }
    programs.into_values().collect()
}

/// Projects, by their positions, as they are joined into programs.
struct Joined<'a> {
    functions: &'a Functions,
    projects: &'a [Project<'a>],
    sets: UnionFind<usize>,
    by_home: HashMap<Home<'a>, Vec<usize>>,
    by_module: HashMap<&'a str, Vec<usize>>,
}

impl<'a> Joined<'a> {
    fn new(functions: &'a Functions, projects: &'a [Project<'a>]) -> Self {
        let (mut by_home, mut by_module) =
            (HashMap::<_, Vec<_>>::default(), HashMap::<_, Vec<_>>::default());
        for (at, project) in projects.iter().enumerate() {
            by_home.entry(home_of(project.entries[0])).or_default().push(at);
            let modules: HashSet<_> =
                project.entries.iter().map(|it| it.file.top_level()).collect();
            modules.into_iter().for_each(|module| by_module.entry(module).or_default().push(at));
        }
        Self { functions, projects, sets: UnionFind::new(projects.len()), by_home, by_module }
    }

    /// Returns a linked module whose entries could not be looked for.
    fn join_imported<'r>(&mut self, importer: usize, reach: &'r Reach) -> Option<&'r str> {
        let own = self.projects[importer].entries[0];
        let can_meet =
            |other: &usize| self.functions.can_meet(own, self.projects[*other].entries[0]);
        let homes: HashSet<_> = reach.sources.iter().filter_map(|it| self.home_at(it)).collect();
        let of_homes = homes.iter().flat_map(|home| &self.by_home[home]).copied();
        let mut imported: HashSet<_> = of_homes.filter(can_meet).collect();

        // Where we cannot tell which project of that name is meant, each may be.
        for module in &reach.other_modules {
            let all = self.by_module.get(&**module).into_iter().flatten().copied().filter(can_meet);
            if !all.clone().any(|other| imported.contains(&other)) {
                imported.extend(all);
            }
        }
        let has_entries = |module: &str| {
            self.by_module.get(module).is_some_and(|projects| projects.iter().any(can_meet))
        };
        let lost_module = reach.lost_modules.iter().find(|module| !has_entries(module));
        imported.into_iter().for_each(|other| _ = self.sets.union(importer, other));
        // Under NUMBA_CACHE_DIR Numba looks nowhere else, and all of that was read.
        lost_module.filter(|_| own.file.chosen_cache_root().is_none()).map(String::as_str)
    }

    /// The home of the nearest project with entries that a source belongs to.
    fn home_at(&self, source: &Path) -> Option<Home<'a>> {
        let known =
            |home: Home| Some(home_of(self.projects[self.by_home.get(&home)?[0]].entries[0]));
        match installed_package(source) {
            Some((root, package)) => known((root, Some(package))),
            None => source.ancestors().skip(1).find_map(|dir| known((dir, None))),
        }
    }

    /// A helper that has no entry of its own still takes its options from its first caller.
    fn join_by_linked_source(&mut self, reaches: &[Reach]) {
        let mut linkers = BTreeMap::<_, Vec<_>>::new();
        for (at, reach) in reaches.iter().enumerate() {
            reach.linked_sources.iter().for_each(|it| linkers.entry(it).or_default().push(at));
        }
        for projects in linkers.into_values() {
            for part in self.functions.split_by_process(projects, |at| self.projects[at].ids[0]) {
                part.iter().for_each(|&at| _ = self.sets.union(part[0], at));
            }
        }
    }

    /// Returns the projects that only a family joined to others, each with that family's name.
    fn join_by_family(&mut self) -> HashMap<usize, &'a str> {
        let mut families = BTreeMap::<_, Vec<_>>::new();
        for (at, project) in self.projects.iter().enumerate() {
            let live = project.ids.iter().zip(&project.entries).filter(|it| !it.1.is_outdated);
            for (&id, entry) in live {
                for (closure, digest) in &entry.code.numbas_closures {
                    let holder = Holder { project: at, entry: id, digest: *digest };
                    families.entry((&*closure.name, closure.family)).or_default().push(holder);
                }
            }
        }
        let mut joined = HashMap::default();
        for ((name, _), holders) in families {
            for part in self.functions.split_by_process(holders, |holder| holder.entry) {
                // Nearly every program holds the closure that reports a wrong shape. If all have the
                // same code, it does not matter whose runs.
                if part.iter().all(|it| it.digest.is_some() && it.digest == part[0].digest) {
                    continue;
                }
                let projects = part.iter().map(|holder| holder.project);
                let new = projects.filter(|&at| self.sets.union(part[0].project, at));
                joined.extend(new.map(|at| (at, name)));
            }
        }
        joined
    }
}

/// An entry that holds a member of a family.
#[derive(Clone, Copy)]
struct Holder {
    project: usize,
    entry: Id,
    digest: Option<u64>,
}
