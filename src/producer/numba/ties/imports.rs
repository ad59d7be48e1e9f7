//! Follows the imports of Python sources, without running them.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;

use super::Function;
use super::programs::Project;
use crate::format::{ByPath, Context};
use crate::fs::{open_path, read_whole};
use crate::producer::numba::modules::{
    self, Finder, Found, has_standard_name, is_always_there, is_installed, is_standard,
    likely_sources, top_level,
};
use crate::producer::numba::source::{MAX_SOURCE_BYTES, Source};
use crate::python::outline::{Import, Outline};

/// Imports are followed to no more sources than this from one project.
const MAX_SOURCES: usize = 16_384;

/// What each source imports. Each is read once.
pub struct ImportGraph<'a> {
    context: &'a Context,
    direct: ByPath<Arc<Direct>>,
    /// By a directory joined with a module's name, the source that is imported from there.
    installed: ByPath<Option<Arc<Path>>>,
    followed: HashMap<Start, Arc<Imported>>,
}

#[derive(Default)]
struct Direct {
    sources: Vec<Arc<Path>>,
    /// The top-level modules that it names, apart from those beside a script.
    other_modules: Vec<String>,
}

/// All that a project's code may run.
#[derive(Default)]
pub struct Reach {
    /// Projects that start from the same sources share this, as the caches of two users do.
    pub imported: Arc<Imported>,
    /// The top-level modules of the functions that its entries contain, apart from its own.
    pub linked_modules: BTreeSet<String>,
    /// The sources of those functions.
    pub linked_sources: BTreeSet<PathBuf>,
    /// Those of the modules for which we could not look in all the right places.
    pub lost_modules: BTreeSet<String>,
}

#[derive(Default)]
pub struct Imported {
    /// One source for each directory of a package, and each source that is in none.
    pub sources: Vec<Arc<Path>>,
    /// The top-level modules that the project itself names, and that are not its own.
    pub other_modules: BTreeSet<String>,
}

/// The sources of a project that are known to run, and its root.
type Start = (BTreeSet<PathBuf>, Option<PathBuf>);

impl<'a> ImportGraph<'a> {
    pub fn new(context: &'a Context) -> Self {
        let (direct, installed, followed) = Default::default();
        Self { context, direct, installed, followed }
    }

    pub fn reaches(&mut self, projects: &[Project]) -> Vec<Reach> {
        let (mut reaches, starts): (Vec<_>, Vec<_>) =
            projects.par_iter().map(|project| self.start_of(&project.entries)).unzip();
        let new: HashSet<_> = starts.iter().filter(|it| !self.followed.contains_key(*it)).collect();
        let follow = |start: &Start| (start.clone(), Arc::new(self.follow(start)));
        let followed: Vec<_> = Vec::from_iter(new).into_par_iter().map(follow).collect();
        self.followed.extend(followed);
        for (reach, start) in reaches.iter_mut().zip(&starts) {
            reach.imported = self.followed[start].clone();
        }
        reaches
    }

    fn start_of(&self, entries: &[&Function]) -> (Reach, Start) {
        let mut reach = Reach::default();
        self.add_linked(entries, &mut reach);
        let files = entries.chunk_by(|a, b| Arc::ptr_eq(&a.file, &b.file)).map(|it| &it[0].file);
        let mut sources: BTreeSet<_> = files.filter_map(|file| file.path.clone()).collect();
        sources.extend(reach.linked_sources.iter().cloned());
        // Nothing imports a script, and it need not have an entry.
        let root = entries[0].file.root.clone();
        sources.extend(root.iter().filter(|root| !is_installed(root)).flat_map(|it| scripts(it)));
        (reach, (sources, root))
    }

    fn follow(&self, (start, root): &Start) -> Imported {
        let own_packages: HashSet<_> =
            start.iter().filter_map(|it| installed_package(it)).collect();
        let is_own = |source: &Path| match installed_package(source) {
            Some(package) => own_packages.contains(&package),
            None => root.as_ref().is_some_and(|root| source.starts_with(root)),
        };
        let (mut imported, mut seen) = (Imported::default(), HashSet::default());
        let mut next: Vec<Arc<Path>> = start.iter().map(|source| Arc::from(&**source)).collect();
        while !next.is_empty() && seen.len() < MAX_SOURCES {
            next.retain(|source| seen.insert(source.as_os_str().to_owned()));
            let read = |source: &Arc<Path>| self.direct.get(&**source, || self.read(source).into());
            let direct: Vec<_> = next.par_iter().map(read).collect();
            for (_, direct) in next.iter().zip(&direct).filter(|(source, _)| is_own(source)) {
                imported.other_modules.extend(direct.other_modules.iter().cloned());
            }
            imported.sources.append(&mut next);
            next = direct.iter().flat_map(|direct| direct.sources.iter().cloned()).collect();
        }
        let mut dirs = HashSet::default();
        imported.sources.retain(|source| {
            source.parent().is_some_and(|dir| is_installed(dir) || dirs.insert(dir.to_owned()))
        });
        imported
    }

    /// The machine code names its callees even where no source can be seen, as in a notebook.
    fn add_linked(&self, entries: &[&Function], reach: &mut Reach) {
        let mut seen = HashSet::default();
        for entry in entries.iter().filter(|entry| !entry.is_outdated) {
            let (file, callees) = (&entry.file, entry.code.callees.iter());
            for callee in
                callees.filter(|callee| callee.is_in_a_module() && seen.insert(&callee.name))
            {
                let module = top_level(&callee.name);
                if module == file.top_level() || is_always_there(module) {
                    continue;
                }
                let sources = self.sources_of_function(&callee.name, entry);
                let root = file.root.as_deref();
                let is_beside = |source: &PathBuf| root.is_some_and(|it| is_beside(source, it));
                if !sources.iter().any(is_beside) {
                    reach.linked_modules.insert(module.into());
                }
                let found = || Finder::from_root(root, self.context).find(module);
                if sources.is_empty() && matches!(found(), Found::Unknown | Found::Opaque) {
                    reach.lost_modules.insert(module.into());
                }
                reach.linked_sources.extend(sources);
            }
        }
    }

    /// There are several if it is in several environments.
    fn sources_of_function(&self, dotted_name: &str, caller: &Function) -> Vec<PathBuf> {
        let file = &caller.file;
        // A script also imports from its own directory.
        let roots = [file.root.as_deref(), file.path.as_deref().and_then(Path::parent)];
        // The name does not say where the module ends and the function begins.
        let modules = || dotted_name.rmatch_indices('.').map(|(at, _)| &dotted_name[..at]);
        let mut found = roots.into_iter().flat_map(|root| {
            modules().map(move |module| likely_sources(module, root, self.context))
        });
        found.find(|sources| !sources.is_empty()).unwrap_or_default()
    }

    fn read(&self, path: &Path) -> Direct {
        let bytes = open_path(path).and_then(|file| read_whole(file, MAX_SOURCE_BYTES));
        let mut imports = Outline::imports_in(&bytes.unwrap_or_default());
        imports.retain(|import| !is_always_there(&import.module));
        let mut direct = match installed_package(path) {
            Some((root, _)) => self.read_installed(path, root, &imports),
            None => self.read_of_project(path, &imports),
        };
        direct.sources.extend(package_around(path).map(Arc::from));
        direct.sources.sort_unstable_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
        direct.sources.dedup_by(|a, b| a.as_os_str() == b.as_os_str());
        direct
    }

    fn read_of_project(&self, path: &Path, imports: &[Import]) -> Direct {
        let (root, mut direct) = (modules::top_level_of(path).0, Direct::default());
        for import @ Import { module, name, .. } in imports {
            let mut found = modules::imported(path, import);
            let is_own = module.starts_with('.') || found.iter().any(|it| is_beside(it, &root));
            if !is_own && !has_standard_name(module) {
                direct.other_modules.push(top_level(module).into());
                let submodule = name.iter().map(|name| format!("{module}.{name}"));
                let find = |module: String| likely_sources(&module, Some(&root), self.context);
                found.extend(submodule.chain([module.clone()]).flat_map(find));
            }
            found.retain(|source| !is_standard(&source.to_string_lossy()));
            direct.sources.extend(found.into_iter().map(Arc::from));
        }
        direct
    }

    fn read_installed(&self, path: &Path, root: &Path, imports: &[Import]) -> Direct {
        let mut direct = Direct::default();
        for Import { module, name, is_at_top_level, .. } in imports {
            let relative = module.trim_start_matches('.');
            let dir = match module.len() - relative.len() {
                0 if has_standard_name(module) => continue,
                0 => {
                    direct.other_modules.push(top_level(module).into());
                    Some(root)
                }
                dots => path.ancestors().nth(dots),
            };
            // Within functions, libraries import all that they can work with, which would lead to
            // most of a virtualenv.
            let Some(dir) = dir.filter(|_| *is_at_top_level) else { continue };
            let find = |module: &str| {
                self.installed
                    .get(&dir.join(module), || modules::source_below(dir, module).map(Arc::from))
            };
            let whole = find(if relative.is_empty() { "__init__" } else { relative });
            let name = name
                .as_ref()
                .filter(|_| whole.as_ref().is_none_or(|it| it.ends_with("__init__.py")));
            let part =
                name.and_then(|name| find(format!("{relative}.{name}").trim_start_matches('.')));
            direct.sources.extend(whole.into_iter().chain(part));
        }
        direct.other_modules.dedup();
        direct
    }
}

/// The `site-packages` that a source is in, and its top-level module there.
pub fn installed_package(source: &Path) -> Option<(&Path, &str)> {
    let top = source.ancestors().find(|path| path.parent().is_some_and(is_installed))?;
    Some((top.parent()?, top.file_stem()?.to_str()?))
}

/// Whether a source is of the project in `root`, and not of a virtualenv in there.
fn is_beside(source: &Path, root: &Path) -> bool {
    source.starts_with(root) && installed_package(source).is_none()
}

/// Importing a module runs the `__init__.py` of the package around it.
pub fn package_around(source: &Path) -> Option<PathBuf> {
    let dir = source.ancestors().nth(if source.ends_with("__init__.py") { 2 } else { 1 })?;
    Some(dir.join("__init__.py")).filter(|init| init.is_file())
}

fn scripts(root: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let paths = root.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "py"))
}

/// The top-level modules that a source imports, directly or through its own project.
pub fn imports_of(source: &Path) -> BTreeSet<String> {
    let (mut names, mut to_read, mut seen) =
        (BTreeSet::new(), vec![source.to_owned()], HashSet::default());
    while let Some(path) = to_read.pop().filter(|_| seen.len() < MAX_SOURCES) {
        if !seen.insert(path.clone()) {
            continue;
        }
        to_read.extend(package_around(&path));
        let Ok(source) = Source::read(&path) else { continue };
        for import in &source.outline().imports {
            names.extend(
                Some(top_level(&import.module)).filter(|it| !it.is_empty()).map(str::to_owned),
            );
            to_read.extend(modules::imported(&path, import));
        }
    }
    names
}
