//! Finds a program's sources on this machine, and checks that they are those that it was compiled from.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::sources::{Module, read_with_imports};
use super::{CALLS, WAS_IN_TREE};
use crate::entry::{Code, Skip, Status};
use crate::error::describe;
use crate::format::ByKey;
use crate::format::shipping::{Arrival, PlacedSources, Refusal};
use crate::fs::{normalised, path_from_env, spelled_canonically, vanished};
use crate::manifest::{Digest, Package, Program};
use crate::producer::numba::modules::{
    Finder, is_installed, likely_sources, source_below, top_level, top_level_of,
};
use crate::text;

/// A program's sources, as they are here.
pub struct Located {
    program: Arc<Program>,
    /// By the address of a recorded package, its position in the program.
    positions: HashMap<usize, usize>,
    /// The same by its name as a module.
    modules: HashMap<String, usize>,
    /// The sources that differ, and those that import them, each with what differs.
    differing: HashMap<PathBuf, Arc<str>>,
}

pub fn program(arrival: &Arrival) -> Result<Arc<Located>, String> {
    let (_, recorded) = arrival
        .entry
        .origin
        .sources
        .as_ref()
        .ok_or("nothing records the sources that it was compiled from")?;
    let key = (Arc::as_ptr(recorded) as usize, arrival.entry.fact(WAS_IN_TREE).is_some());
    let memo = arrival.context.memo::<ByKey<(usize, bool), Arc<Located>>>();
    Ok(memo.get(key, || Arc::new(Located::new(recorded, arrival))))
}

impl Located {
    fn new(recorded: &Program, arrival: &Arrival) -> Self {
        // Packages that were side by side most likely still are.
        let mut new_roots: HashMap<_, _> =
            recorded.iter().filter_map(|it| Some((&it.root, mapped(it, arrival)?))).collect();
        let mut program = Program::new();
        for package in recorded {
            let holds_it = |root: &PathBuf| root.join(package.name.as_path()).exists();
            let beside = || new_roots.get(&package.root).cloned().filter(holds_it);
            let root = mapped(package, arrival).or_else(beside).unwrap_or_else(|| {
                let roots = roots_of(package, arrival);
                let found = roots.iter().find(|root| holds_it(root)).or(roots.first());
                found.map_or(package.root.as_path(), |root| root).into()
            });
            program.push(Arc::new(Package {
                root: (&*root).into(),
                relative_root: None,
                ..(**package).clone()
            }));
            if holds_it(&root) {
                new_roots.entry(&package.root).or_insert(root);
            }
        }
        Self {
            positions: recorded.iter().map(|it| Arc::as_ptr(it) as usize).zip(0..).collect(),
            modules: recorded.iter().map(|it| module_of(it)).zip(0..).collect(),
            differing: differing(&program),
            program: program.into(),
        }
    }

    pub fn sources_of(&self, arrival: &Arrival) -> Result<PlacedSources, Refusal> {
        let own = arrival.entry.origin.sources.as_ref().map(|it| &it.0);
        let position = own.and_then(|own| self.positions.get(&(Arc::as_ptr(own) as usize)));
        let (Some(own), Some(&at), Some(file)) = (own, position, &arrival.entry.source) else {
            return Err(String::from("nothing records the source that it was compiled from").into());
        };
        let (package, program) = (self.program[at].clone(), self.program.clone());
        let path = package.root.as_path().join(file.as_path());
        if !path.is_file() {
            let flag =
                if is_installed(own.root.as_path()) { "--python EXE" } else { "--map OLD=NEW" };
            let why = format!(
                "its source {} is not there; say where it is with {flag}",
                text::path(&path)
            );
            return Err(Refusal::new(Skip::NoSource, why));
        }
        if top_level_of(&path) != (package.root.as_path().into(), package.name.as_path().into()) {
            return Err(format!("{} is now a module of another name", text::path(&path)).into());
        }
        Ok(PlacedSources { seen_as: seen_as(&path, own, arrival), path, package, program })
    }

    /// Fails if the entry's source, one that it imports, or one of its callees differs.
    pub fn check(&self, arrival: &Arrival, source: &Path) -> Result<(), Refusal> {
        let mut used = vec![source.to_owned()];
        let files_of = |package: &Package| -> Vec<_> { paths_of(package).map(|it| it.0).collect() };
        let calls = arrival.entry.fact(CALLS);
        for module in calls.into_iter().flat_map(str::split_whitespace) {
            let Some(&at) = self.modules.get(top_level(module)) else { continue };
            let package = &self.program[at];
            if !package.root.as_path().join(package.name.as_path()).exists() {
                let name = package.name.shown();
                return Err(format!(
                    "it uses {name}, which was not found; say where it is with --python or --map"
                )
                .into());
            }
            used.extend(
                source_below(package.root.as_path(), module)
                    .map_or_else(|| files_of(package), |it| vec![it]),
            );
        }
        // An entry that does not name its callees may have them in any of its other packages.
        if calls.is_none() && !self.differing.is_empty() {
            used.extend(self.program.iter().skip(1).flat_map(|package| files_of(package)));
        }
        let Some(what) = used.iter().find_map(|path| self.differing.get(path)) else {
            return Ok(());
        };
        Err(Refusal::harmful(Status::Suspect, Code::CalleeChanged, what.to_string()))
    }
}

fn paths_of(package: &Package) -> impl Iterator<Item = (PathBuf, Digest)> {
    package
        .files
        .iter()
        .map(|(file, digest)| (package.root.as_path().join(file.as_path()), *digest))
}

fn differing(program: &Program) -> HashMap<PathBuf, Arc<str>> {
    let recorded: HashMap<_, _> = program.iter().flat_map(|package| paths_of(package)).collect();
    let modules = read_with_imports(recorded.keys().cloned());
    let is_gone = |read: &io::Result<Module>| read.as_ref().is_err_and(vanished);
    let gone: HashMap<_, _> =
        modules.iter().filter(|it| is_gone(it.1)).map(|(path, _)| (stem_of(path), path)).collect();
    let (mut importers, mut to_follow) = (HashMap::<_, Vec<_>>::default(), Vec::new());
    for (path, read) in modules.iter().rev() {
        let what = match (read, recorded.get(path)) {
            _ if is_gone(read) => {
                "is gone, and was among the sources that the entry was compiled with".into()
            }
            (Err(cause), _) => format!("cannot be read: {}", describe(cause)),
            (Ok(_), None) => "is new among the sources that the entry was compiled with".into(),
            (Ok(module), Some(digest)) if module.digest != *digest => {
                "differs from the source that the entry was compiled with".into()
            }
            _ => String::new(),
        };
        if !what.is_empty() {
            to_follow.push((path, Arc::<str>::from(format!("{} {what}", text::path(path)))));
        }
        let Ok(Module { imports, imported, .. }) = read else { continue };
        // An import that leads nowhere now can only be told by its name.
        let names = imports.iter().flat_map(|it| it.module.split('.').chain(it.name.as_deref()));
        let lost: HashSet<_> = names.filter_map(|name| gone.get(name).copied()).collect();
        imported.iter().chain(lost).for_each(|it| importers.entry(it).or_default().push(path));
    }
    let mut differing: HashMap<_, _> =
        to_follow.iter().map(|it| (it.0.clone(), Arc::clone(&it.1))).collect();
    while let Some((path, what)) = to_follow.pop() {
        for &importer in importers.get(path).into_iter().flatten() {
            if !differing.contains_key(importer) {
                differing.insert(importer.clone(), what.clone());
                to_follow.push((importer, what.clone()));
            }
        }
    }
    differing
}

/// The last part of a source's name as a module.
fn stem_of(source: &Path) -> &str {
    let named = if source.ends_with("__init__.py") { source.parent() } else { Some(source) };
    named.and_then(Path::file_stem).and_then(|it| it.to_str()).unwrap_or_default()
}

/// Whether a package was in the tree that was packed or sealed.
pub fn was_inside(package: &Package) -> bool {
    package.relative_root.as_ref().is_some_and(|root| !root.starts_with(b".."))
}

fn module_of(package: &Package) -> String {
    package.name.shown().trim_end_matches(".py").into()
}

/// The directories that may hold a package now, the likeliest first.
fn roots_of(package: &Package, arrival: &Arrival) -> Vec<PathBuf> {
    let (old, Arrival { target, context, .. }) = (package.root.as_path(), arrival);
    let imported_from = || {
        let file = Finder::from_root(None, context).find(&module_of(package)).source()?;
        Some(top_level_of(&file).0)
    };
    let moved_along = was_inside(package) || arrival.entry.fact(WAS_IN_TREE).is_some();
    let is_beside_its_entries = moved_along && arrival.home.is_some();
    if is_installed(old)
        && context.interpreter.is_some()
        && target.follows_interpreter
        && !is_beside_its_entries
    {
        return Vec::from_iter(imported_from());
    }
    let relative = target.root.as_ref().zip(package.relative_root.as_ref());
    let relative = relative.map(|(root, below)| normalised(&root.join(below.as_path())));
    let is_cache_root =
        || path_from_env("NUMBA_CACHE_DIR").map(|it| spelled_canonically(&it)) == target.root;
    if moved_along && relative.is_some() && !is_cache_root() {
        return Vec::from_iter(relative);
    }
    // The old tree may be that of the last release, and so an archive is for what a program would
    // import. A cache that stays where it is goes on serving the old tree.
    if arrival.home.is_some() && old.join(package.name.as_path()).exists() {
        return vec![old.into()];
    }
    let nearby = is_installed(old)
        .then(|| likely_sources(&module_of(package), target.root.as_deref(), context));
    let nearby = nearby.into_iter().flatten().map(|file| top_level_of(&file).0);
    imported_from().into_iter().chain([old.into()]).chain(relative).chain(nearby).collect()
}

/// The root that the longest fitting `--map` gives. A map may name the package's own directory.
fn mapped(package: &Package, arrival: &Arrival) -> Option<PathBuf> {
    let path = package.root.as_path().join(package.name.as_path());
    let fitting = arrival.target.maps.iter().filter_map(|(old, new)| {
        let below = path.strip_prefix(old).or(path.strip_prefix(spelled_canonically(old))).ok()?;
        Some((below.as_os_str().len(), new.iter().chain(below).collect::<PathBuf>()))
    });
    fitting.min().and_then(|(_, new)| Some(new.parent()?.into()))
}

/// A source in the target's own tree will be seen where that tree is mounted.
fn seen_as(path: &Path, package: &Package, arrival: &Arrival) -> PathBuf {
    let moved_along = || {
        let (root, seen_as) = arrival.target.root.as_ref().zip(arrival.target.seen_as.as_ref())?;
        Some(seen_as.join(path.strip_prefix(root).ok()?))
    };
    moved_along().filter(|_| mapped(package, arrival).is_none()).unwrap_or(path.into())
}
