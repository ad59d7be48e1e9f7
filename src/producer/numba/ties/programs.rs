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
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use petgraph::unionfind::UnionFind;

use super::functions::Scope;
use super::imports::{ImportGraph, Reach, installed_package};
use super::{Function, Functions, Id};
use crate::producer::numba::modules::is_installed;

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
    scope: Scope<'a>,
}

/// The directory from which a project is imported, and its name there if it is an installed package.
type Home<'a> = (&'a Path, Option<&'a str>);

pub fn projects(functions: &Functions) -> Vec<Project<'_>> {
    // The entries of one source lie together, and nearly always share all this.
    let is_alike =
        |a: &Function, b: &Function| Arc::ptr_eq(&a.file, &b.file) && a.runtime() == b.runtime();
    let (mut projects, mut positions, mut next_id) = (Vec::<Project>::new(), HashMap::default(), 0);
    for entries in functions.all.chunk_by(is_alike) {
        let identity = (entries[0].runtime(), entries[0].file.cache_root(), home_of(&entries[0]));
        let at = *positions.entry(identity).or_insert(projects.len());
        if at == projects.len() {
            projects.push(Project {
                ids: Vec::new(),
                entries: Vec::new(),
                scope: functions.scope_of(&entries[0]),
            });
        }
        projects[at].ids.extend(next_id..next_id + entries.len());
        projects[at].entries.extend(entries);
        next_id += entries.len();
    }
    projects
}

fn home_of(entry: &Function) -> Home<'_> {
    let root = entry.file.root.as_deref().unwrap_or(&entry.file.dir.path);
    (root, is_installed(root).then(|| entry.file.top_level()))
}

pub fn of(functions: &Functions, imports: &mut ImportGraph) -> Vec<Program> {
    let projects = projects(functions);
    let reaches = imports.reaches(&projects);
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
            let files = project.entries.chunk_by(|a, b| Arc::ptr_eq(&a.file, &b.file));
            let modules: HashSet<_> = files.map(|entries| entries[0].file.top_level()).collect();
            modules.into_iter().for_each(|module| by_module.entry(module).or_default().push(at));
        }
        Self { functions, projects, sets: UnionFind::new(projects.len()), by_home, by_module }
    }

    /// Returns a linked module whose entries could not be looked for.
    fn join_imported<'r>(&mut self, importer: usize, reach: &'r Reach) -> Option<&'r str> {
        let own = &self.projects[importer];
        let can_meet = |other: &usize| own.scope.meets(&self.projects[*other].scope);
        let homes: HashSet<_> =
            reach.imported.sources.iter().filter_map(|it| self.home_at(it)).collect();
        let of_homes = homes.iter().flat_map(|home| &self.by_home[home]).copied();
        let mut imported: HashSet<_> = of_homes.filter(can_meet).collect();

        // Where we cannot tell which project of that name is meant, each may be.
        for module in reach.imported.other_modules.union(&reach.linked_modules) {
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
        lost_module.filter(|_| !own.entries[0].file.is_in_chosen_root).map(String::as_str)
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
        // Nearly every program holds the closure that reports a wrong shape. If all have the same
        // code, it does not matter whose runs.
        let differ = |all: &Vec<Holder>| {
            all.iter().any(|it| it.digest.is_none() || it.digest != all[0].digest)
        };
        for ((name, _), holders) in families.into_iter().filter(|(_, holders)| differ(holders)) {
            let parts = self.functions.split_by_process(holders, |holder| holder.entry);
            for part in parts.into_iter().filter(differ) {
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
