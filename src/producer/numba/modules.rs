//! Finds the file of a module that a cache names, as an import would, but without running it.
//!
//! A program's `sys.path` is unknown. The directories above the source stand in for it, then
//! `PYTHONPATH`, and then what the interpreter says, if one was given.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use foldhash::HashMap;

use crate::format::{ByPath, Context};
use crate::fs::path_from_env;
use crate::python::outline::Import;

/// The interpreter is asked about no more names in a run, since each takes a process.
const MAX_QUESTIONS: usize = 256;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Found {
    Source(PathBuf),
    /// It may well be there, but has no source that we could read.
    Opaque,
    /// Its package is there, and has no such module.
    NotInPackage,
    /// Neither we nor the interpreter can find its top-level name.
    Missing,
    /// We cannot find it, and there is no interpreter to ask.
    Unknown,
}

impl Found {
    pub fn source(self) -> Option<PathBuf> {
        if let Self::Source(path) = self { Some(path) } else { None }
    }
}

/// Where a top-level module's file or directories are; `None` if it is nowhere.
type Places = Option<Vec<PathBuf>>;

#[derive(Default)]
struct Memo {
    found: Mutex<HashMap<(PathBuf, String), Found>>,
    answers: Mutex<HashMap<String, Places>>,
}

/// Looks for modules on behalf of one source file.
pub struct Finder<'a> {
    /// The directory from which the source's own module is imported; empty without a source.
    pub root: PathBuf,
    context: &'a Context,
    memo: Arc<Memo>,
}

impl<'a> Finder<'a> {
    pub fn new(source: Option<&Path>, module: Option<&str>, context: &'a Context) -> Self {
        let root =
            source.and_then(|source| module.and_then(|it| root_of(source, it)).or(source.parent()));
        Self::from_root(root, context)
    }

    pub fn from_root(root: Option<&Path>, context: &'a Context) -> Self {
        Self { root: root.unwrap_or(Path::new("")).into(), context, memo: context.memo() }
    }

    pub fn find(&self, module: &str) -> Found {
        let key = (self.root.clone(), module.to_owned());
        if let Some(found) = self.memo.found.lock().unwrap().get(&key) {
            return found.clone();
        }
        let found = self.search(module);
        self.memo.found.lock().unwrap().insert(key, found.clone());
        found
    }

    /// The module's source, if that is in the same project.
    pub fn find_nearby(&self, module: &str) -> Option<PathBuf> {
        match self.find(module) {
            Found::Source(path) if self.root.is_absolute() && path.starts_with(&self.root) => {
                Some(path)
            }
            _ => None,
        }
    }

    /// Whether the interpreter is known not to find a module by itself.
    pub fn interpreter_lacks(&self, module: &str) -> bool {
        self.ask(top_level(module)) == Some(None)
    }

    fn search(&self, module: &str) -> Found {
        if !is_module_name(module) {
            return Found::Opaque;
        }
        let above = self.root.ancestors().filter(|dir| dir.is_absolute());
        let variable = std::env::var_os("PYTHONPATH").unwrap_or_default();
        // `python -c` and `python -m` look in the current directory.
        let current = self.context.interpreter.as_ref().and_then(|_| std::env::current_dir().ok());
        let roots = above
            .flat_map(|dir| [dir.to_owned(), dir.join("src")])
            .chain(std::env::split_paths(&variable).filter(|dir| dir.is_absolute()))
            .chain(current);
        let mut verdict = None;
        for found in roots.filter_map(|root| below(&root, module, false)) {
            if found != Found::NotInPackage {
                return found;
            }
            verdict = Some(found);
        }
        let rest = module.split_once('.').map(|(_, rest)| rest);
        let within = |place: &PathBuf| match (place.is_dir(), rest) {
            (true, Some(rest)) => below(place, rest, true).filter(|it| *it != Found::NotInPackage),
            (true, None) => Some(source_or_opaque(place.join("__init__.py"))),
            (false, None) => Some(source_or_opaque(place.clone())),
            (false, Some(_)) => Some(Found::Opaque),
        };
        match self.ask(top_level(module)) {
            Some(Some(places)) if places.is_empty() => Found::Opaque,
            Some(Some(places)) => places.iter().find_map(within).unwrap_or(Found::NotInPackage),
            Some(None) => verdict.unwrap_or(Found::Missing),
            None => verdict.unwrap_or(Found::Unknown),
        }
    }

    fn ask(&self, name: &str) -> Option<Places> {
        let interpreter = self.context.interpreter.as_ref()?;
        let mut answers = self.memo.answers.lock().unwrap();
        if !answers.contains_key(name) && answers.len() < MAX_QUESTIONS {
            let answer = interpreter.ask(include_str!("find_module.py"), name);
            answers.insert(name.into(), answer.unwrap_or(Some(Vec::new())));
        }
        answers.get(name).cloned()
    }
}

/// The sources of its own project that an import in `source` runs. An installed package is a project.
pub fn imported(source: &Path, Import { module, name, .. }: &Import) -> Vec<PathBuf> {
    let dots = module.bytes().take_while(|&byte| byte == b'.').count();
    let (module, mut above) = (&module[dots..], source.ancestors().skip(1));
    let roots: Vec<_> = match source.ancestors().find(|dir| is_installed(dir)) {
        _ if dots > 0 => above.nth(dots - 1).into_iter().collect(),
        _ if is_always_there(module) => Vec::new(),
        Some(root) if source.starts_with(root.join(top_level(module))) => vec![root],
        Some(_) => Vec::new(),
        None => above.collect(),
    };
    let find = |module: &str| roots.iter().find_map(|root| source_below(root, module));
    let whole = find(if module.is_empty() { "__init__" } else { module });
    let name =
        name.as_ref().filter(|_| whole.as_ref().is_none_or(|it| it.ends_with("__init__.py")));
    let part = name.and_then(|name| find(format!("{module}.{name}").trim_start_matches('.')));
    whole.into_iter().chain(part).collect()
}

/// The source of a module that is imported from `root`.
pub fn source_below(root: &Path, module: &str) -> Option<PathBuf> {
    is_module_name(module).then(|| below(root, module, false)?.source())?
}

/// The directory from which a source is imported, and the name in there of its package or itself.
pub fn top_level_of(source: &Path) -> (PathBuf, PathBuf) {
    let dir = source.parent().unwrap_or(source);
    let root = dir.ancestors().find(|dir| is_installed(dir)).or_else(|| outside_packages(dir));
    let root = root.unwrap_or(dir);
    let name = source.strip_prefix(root).ok().and_then(|below| below.iter().next());
    (root.into(), name.unwrap_or_default().into())
}

/// Whether a directory is a `site-packages` or a `dist-packages`.
pub fn is_installed(dir: &Path) -> bool {
    dir.ends_with("site-packages") || dir.ends_with("dist-packages")
}

/// The nearest directory, from `dir` upwards, that is not a package.
pub fn outside_packages(dir: &Path) -> Option<&Path> {
    dir.ancestors().find(|dir| !dir.join("__init__.py").exists())
}

/// The `site-packages` of the active environment, and of virtualenvs in or beside a project's root.
fn environments(root: &Path, context: &Context) -> Vec<PathBuf> {
    #[derive(Clone)]
    struct Virtualenvs(Vec<PathBuf>);
    let below = |dir: &Path| dir.read_dir().into_iter().flatten().flatten().map(|it| it.path());
    let memo = context.memo::<ByPath<Virtualenvs>>();
    let virtualenvs_in = |dir: &Path| {
        let find = || below(dir).filter(|it| it.join("pyvenv.cfg").is_file()).collect();
        memo.get(dir, || Virtualenvs(find())).0
    };
    let nearby = root.ancestors().take(2).flat_map(virtualenvs_in);
    let active = ["VIRTUAL_ENV", "CONDA_PREFIX"].into_iter().filter_map(path_from_env);
    let pythons = nearby.chain(active).flat_map(|prefix| below(&prefix.join("lib")));
    let mut dirs: Vec<_> =
        pythons.map(|it| it.join("site-packages")).filter(|it| it.is_dir()).collect();
    dirs.sort_unstable();
    dirs
}

/// Each source that `module` may be for a program in `root`. Without an interpreter to ask, the
/// environments nearby are searched too.
pub fn likely_sources(module: &str, root: Option<&Path>, context: &Context) -> Vec<PathBuf> {
    struct Environments(Vec<PathBuf>);
    let find = |root: Option<&Path>| Finder::from_root(root, context).find(module).source();
    match (find(root), root) {
        (None, Some(root)) if context.interpreter.is_none() => {
            let memo = context.memo::<ByPath<Arc<Environments>>>();
            let dirs = memo.get(root, || Arc::new(Environments(environments(root, context))));
            dirs.0.iter().filter_map(|dir| find(Some(dir))).collect()
        }
        (found, _) => Vec::from_iter(found),
    }
}

/// A directory, and those below it that hold Python sources and can be imported.
pub fn package_dirs(top: &Path) -> Vec<PathBuf> {
    const MAX_DIRS: usize = 10_000;
    let has_python = |dir: &Path| {
        let mut names = dir.read_dir().into_iter().flatten().flatten().map(|it| it.path());
        names.any(|path| path.extension().is_some_and(|it| it == "py"))
    };
    let is_package = |found: &walkdir::DirEntry| {
        let can_be_imported = found.file_name().to_str().is_some_and(is_module_name);
        found.depth() == 0
            || (found.file_type().is_dir() && can_be_imported && has_python(found.path()))
    };
    let dirs = walkdir::WalkDir::new(top).into_iter().filter_entry(is_package).flatten();
    dirs.take(MAX_DIRS).map(walkdir::DirEntry::into_path).collect()
}

/// `None` if `root` has no part of the module, or only directories that are no packages.
fn below(root: &Path, module: &str, mut is_in_package: bool) -> Option<Found> {
    let mut dir = root.to_owned();
    let mut parts = module.split('.').peekable();
    while let Some(part) = parts.next() {
        let (file, package) = (dir.join(format!("{part}.py")), dir.join(part).join("__init__.py"));
        let is_last = parts.peek().is_none();
        if package.is_file() {
            if is_last {
                return Some(Found::Source(package));
            }
            is_in_package = true;
        } else if file.is_file() {
            return Some(if is_last { Found::Source(file) } else { Found::Opaque });
        } else if !dir.join(part).is_dir() {
            return is_in_package.then(|| {
                if has_compiled_module(&dir, part) { Found::Opaque } else { Found::NotInPackage }
            });
        }
        dir.push(part);
    }
    is_in_package.then_some(Found::Opaque)
}

fn has_compiled_module(dir: &Path, name: &str) -> bool {
    let is_it = |file: std::fs::DirEntry| {
        let file = file.file_name().to_string_lossy().into_owned();
        file.split('.').next() == Some(name) && (file.ends_with(".so") || file.ends_with(".pyc"))
    };
    dir.read_dir().map_or(true, |files| files.flatten().any(is_it))
}

fn source_or_opaque(path: PathBuf) -> Found {
    let is_source = path.extension().is_some_and(|it| it == "py") && path.is_file();
    if is_source { Found::Source(path) } else { Found::Opaque }
}

/// The directory from which `source` would be imported as `module`, if its path fits that name.
pub fn root_of<'p>(source: &'p Path, module: &str) -> Option<&'p Path> {
    let mut parts = module.rsplit('.');
    let stem = source.file_stem()?;
    if stem != "__init__" && stem != parts.next()? {
        return None;
    }
    parts.try_fold(source.parent()?, |dir, part| dir.parent().filter(|_| dir.ends_with(part)))
}

/// A name from a cache file becomes a path, so it must be nothing but identifiers.
pub fn is_module_name(module: &str) -> bool {
    module
        .split('.')
        .all(|part| !part.is_empty() && part.chars().all(|c| c.is_alphanumeric() || c == '_'))
}

/// Whether a module's path is in Python's own library.
pub fn is_standard(path: &str) -> bool {
    let is_in_library = path.contains("/lib/python3") || path.contains("/lib64/python3");
    is_in_library && !path.contains("-packages/")
}

/// Whether a module is one of the commonly imported ones of Python's own library.
pub fn has_standard_name(module: &str) -> bool {
    const NAMES: &str = "__future__ abc argparse array bisect contextlib copy dataclasses datetime \
        decimal fractions functools heapq inspect io itertools json logging numbers os pathlib platform \
        re string struct sys time types typing warnings";
    NAMES.split(' ').any(|name| name == top_level(module))
}

pub fn top_level(module: &str) -> &str {
    module.split('.').next().unwrap_or(module)
}

/// Whether a module is there wherever Numba is, or is the program itself.
pub fn is_always_there(module: &str) -> bool {
    matches!(
        top_level(module),
        "__builtin__"
            | "__main__"
            | "_codecs"
            | "builtins"
            | "cmath"
            | "collections"
            | "copy_reg"
            | "copyreg"
            | "ctypes"
            | "enum"
            | "llvmlite"
            | "math"
            | "numba"
            | "numpy"
            | "operator"
            | "random"
    )
}
