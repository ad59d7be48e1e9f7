//! Reads entries, each with its code and what is known of its source.

use std::ffi::OsStr;
use std::hash::Hash;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;

use super::Id;
use super::code::Code;
use crate::digest::quick_hash;
use crate::format::ties::EntryAt;
use crate::format::{ByPath, CacheFile, Listing, MAX_FILE_BYTES, Shape, with_role};
use crate::fs::{Dir, ListedDir, read_whole};
use crate::producer::numba::index::Index;
use crate::producer::numba::names::{Base, KERNEL_DATA};
use crate::producer::numba::source::{self, Fingerprint, Source};
use crate::producer::numba::{MAX_INDEX_BYTES, data, locator, modules};

/// So many of a source's entries are asked where the source is.
const ENTRIES_ASKED: usize = 16;

/// Each source is read once, and its text is not kept.
type Fingerprints = ByPath<Result<Fingerprint, io::ErrorKind>>;

pub struct Functions {
    pub all: Vec<Function>,
    /// The directories that were read.
    pub dirs: HashSet<PathBuf>,
    pub sources: Fingerprints,
    /// Each root with the top-level modules that have entries.
    modules: HashSet<(PathBuf, String)>,
    /// The home directories that have a user-wide cache with entries.
    homes: HashSet<PathBuf>,
}

/// One entry.
pub struct Function {
    /// `None` outside the given paths.
    pub at: Option<EntryAt>,
    pub name: Box<[u8]>,
    /// A hash of Numba's version; `None` if the index is damaged.
    version: Option<u64>,
    owner: u32,
    /// Whether its source was edited or deleted since, so that Numba will not load it.
    pub is_outdated: bool,
    pub code: Code,
    pub file: Arc<SourceFile>,
}

/// What the entries of one source file in one cache directory share.
#[derive(Clone)]
pub struct SourceFile {
    pub dir: Arc<ListedDir>,
    pub stem: String,
    pub path: Option<PathBuf>,
    /// The directory from which it is imported.
    pub root: Option<PathBuf>,
    /// Whether its entries are under `NUMBA_CACHE_DIR`, which is used in place of `__pycache__`. The
    /// user-wide cache is used beside it.
    pub is_in_chosen_root: bool,
}

/// What decides which processes can load an entry.
pub struct Scope<'a> {
    runtime: u64,
    cache_root: Option<&'a OsStr>,
    is_in_chosen_root: bool,
    is_in_tree: bool,
    owner: u32,
    home: Option<&'a Path>,
}

impl Scope<'_> {
    /// Whether one process could load entries of both.
    pub fn meets(&self, other: &Self) -> bool {
        let is_one_user =
            || self.owner == other.owner && self.home.zip(other.home).is_none_or(|(a, b)| a == b);
        let replaces = |a: &Self, b: &Self| a.is_in_chosen_root && b.is_in_tree;
        let is_one_cache = match (self.cache_root, other.cache_root) {
            (Some(a), Some(b)) => a == b,
            (None, None) => true,
            _ => !replaces(self, other) && !replaces(other, self) && is_one_user(),
        };
        is_one_cache && self.runtime == other.runtime
    }
}

/// An entry's files, and where it is listed.
pub type Files<'a> = (Option<EntryAt>, &'a [CacheFile]);

impl Function {
    pub fn base(&self) -> Base<'_> {
        Base::parse(&self.name).expect("a claimed name was parsed before")
    }

    /// One process loads only entries that agree in this: the versions of Python and Numba.
    pub fn runtime(&self) -> u64 {
        quick_hash((self.base().python, self.version))
    }
}

impl SourceFile {
    /// The package that it is in, or else its own name as a module.
    pub fn top_level(&self) -> &str {
        let below = self.path.as_ref().zip(self.root.as_ref());
        let dirs = below.and_then(|(path, root)| path.parent()?.strip_prefix(root).ok());
        dirs.and_then(|dirs| dirs.iter().next()?.to_str()).unwrap_or(&self.stem)
    }

    /// `NUMBA_CACHE_DIR` or the user-wide cache, if its entries are in one. A process has only one.
    pub fn cache_root(&self) -> Option<&Path> {
        self.dir.path.parent().filter(|_| locator::is_per_source(&self.dir.path))
    }

    /// All cells of a notebook are one `__main__`, though each has a file name of its own.
    pub fn is_notebook_cell(&self) -> bool {
        locator::of_place(&self.dir) == "ipython"
    }
}

impl Functions {
    pub fn of_shelves(shelves: &[&Listing], is_wanted: impl Fn(EntryAt) -> bool + Sync) -> Self {
        let sources = Fingerprints::default();
        let of_shelf = |(shelf, entries): (usize, &&Listing)| {
            let all =
                (0..entries.len() as u32).map(|position| EntryAt { shelf: shelf as u32, position });
            let items =
                all.filter(|&at| is_wanted(at)).map(|at| (at, entries.item(at.position as usize)));
            let whole = items.filter(|(_, item)| item.shape == Shape::Whole);
            read_directory(
                (&entries.place, home_of(entries)),
                whole.map(|(at, item)| (Some(at), item.files)).collect(),
                &sources,
            )
        };
        let all = shelves.par_iter().enumerate().flat_map_iter(of_shelf).collect();
        let dirs = shelves.iter().map(|shelf| home_of(shelf).path.clone()).collect();
        Self { all, dirs, sources, modules: HashSet::default(), homes: HashSet::default() }
    }

    /// A damaged entry does not say which Numba wrote it or what project it is of, but its
    /// neighbours do. Call this once all entries are read.
    pub fn fill_in_from_neighbours(&mut self) {
        let of_each_file = || self.all.chunk_by(|a, b| Arc::ptr_eq(&a.file, &b.file));
        let known = || {
            let with_version =
                of_each_file().filter_map(|all| all.iter().rfind(|it| it.version.is_some()));
            with_version.filter_map(|it| Some((it.file.dir.path.clone(), it.version?)))
        };
        let (versions, any_version) = (HashMap::from_iter(known()), known().next().map(|it| it.1));
        let roots: HashSet<_> = of_each_file().filter_map(|all| all[0].file.root.clone()).collect();
        let mut source_dirs = None;
        for function in &mut self.all {
            let beside = || versions.get(&function.file.dir.path).copied();
            function.version = function.version.or_else(beside).or(any_version);
            if function.file.root.is_some() {
                continue;
            }
            let file = Arc::make_mut(&mut function.file);
            if file.path.is_none() && file.cache_root().is_some() {
                let dirs = source_dirs.get_or_insert_with(|| by_cache_name(&roots));
                file.path =
                    dirs.get(file.dir.name()).map(|dir| dir.join(format!("{}.py", file.stem)));
            }
            if let Some(dir) = file.path.as_deref().and_then(Path::parent) {
                let known = dir.ancestors().find(|dir| roots.contains(*dir));
                file.root = known.or_else(|| modules::outside_packages(dir)).map(Path::to_owned);
            }
        }
        let mut files: Vec<_> = self.all.iter().map(|function| &function.file).collect();
        files.dedup_by(|a, b| Arc::ptr_eq(a, b));
        let modules = files.iter().filter_map(|it| Some((it.root.clone()?, it.top_level().into())));
        let user_wide = files.iter().filter(|file| !file.is_in_chosen_root);
        let homes = user_wide.filter_map(|file| file.cache_root()?.ancestors().nth(2));
        (self.modules, self.homes) = (modules.collect(), homes.map(Path::to_owned).collect());
    }

    pub fn scope_of<'a>(&self, entry: &'a Function) -> Scope<'a> {
        let (file, dir) = (&entry.file, &entry.file.dir.path);
        let home = || dir.ancestors().find(|dir| self.homes.contains(*dir));
        Scope {
            runtime: entry.runtime(),
            cache_root: file.cache_root().map(Path::as_os_str),
            is_in_chosen_root: file.is_in_chosen_root,
            is_in_tree: dir.ends_with(locator::IN_TREE),
            owner: entry.owner,
            home: (!self.homes.is_empty()).then(home).flatten(),
        }
    }

    /// Splits entries that need not import each other into those that one process could load together.
    ///
    /// Entries are kept apart only on proof: other versions, other users, other cache roots, or roots
    /// that are copies of one project. Roots count as copies if each has the modules of all these
    /// entries, since a process imports a name only once.
    pub fn split_by_process<T: Copy>(&self, entries: Vec<T>, id: impl Fn(T) -> Id) -> Vec<Vec<T>> {
        let function = |entry| &self.all[id(entry)];
        let cache_and_user = |entry: T| {
            let entry = function(entry);
            let chosen_root = entry.file.cache_root().filter(|_| entry.file.is_in_chosen_root);
            Some((entry.runtime(), chosen_root.ok_or(entry.owner)))
        };
        let by_cache = split_by(entries, cache_and_user)
            .into_iter()
            .flat_map(|part| split_by(part, |entry| self.scope_of(function(entry)).home));
        let by_copy = |part: Vec<T>| {
            let root = |entry| function(entry).file.root.as_deref();
            let roots: HashSet<_> = part.iter().filter_map(|&entry| root(entry)).collect();
            let names: HashSet<_> =
                part.iter().map(|&entry| function(entry).file.top_level()).collect();
            // A package's own directory is a root only for a script that is started in it.
            let has_all = |root: &&Path| {
                names.iter().all(|name| self.has_module(root, name))
                    && !root.join("__init__.py").exists()
            };
            if roots.len() > 1 && roots.iter().all(has_all) {
                split_by(part, root)
            } else {
                vec![part]
            }
        };
        by_cache.flat_map(by_copy).collect()
    }

    fn has_module(&self, root: &Path, name: &str) -> bool {
        self.modules.contains(&(root.into(), name.into()))
            || root.join(format!("{name}.py")).is_file()
            || root.join(name).join("__init__.py").is_file()
    }
}

/// Splits by a key, unless some key is unknown: that entry could be with any of the others.
pub fn split_by<T: Copy, K: Hash + Eq>(
    entries: Vec<T>,
    key: impl Fn(T) -> Option<K>,
) -> Vec<Vec<T>> {
    let (mut parts, mut positions) = (Vec::<Vec<T>>::new(), HashMap::default());
    for &entry in &entries {
        let Some(key) = key(entry) else { return vec![entries] };
        let at = *positions.entry(key).or_insert(parts.len());
        if at == parts.len() {
            parts.push(Vec::new());
        }
        parts[at].push(entry);
    }
    parts
}

/// The source directories of some projects, by the names that they have under a cache root.
fn by_cache_name(roots: &HashSet<PathBuf>) -> HashMap<Vec<u8>, PathBuf> {
    let dirs = roots.iter().flat_map(|root| modules::package_dirs(root));
    dirs.map(|dir| (locator::subdirectory(&dir).into_encoded_bytes(), dir)).collect()
}

fn home_of(listing: &Listing) -> &ListedDir {
    listing.destination.as_ref().unwrap_or(&listing.place)
}

/// Reads the entries in `place` as if they were in `home`.
pub fn read_directory(
    (place, home): (&ListedDir, &ListedDir),
    mut entries: Vec<Files>,
    sources: &Fingerprints,
) -> Vec<Function> {
    let Some(dir) = (!entries.is_empty()).then(|| place.open().ok()).flatten() else {
        return Vec::new();
    };
    let place = Arc::new(home.clone());
    entries.par_sort_unstable_by_key(|(_, files)| files[0].entry_name());
    let of_one_source = entries.par_chunk_by(|a, b| stem(a.1) == stem(b.1));
    of_one_source
        .flat_map_iter(|entries| read_source_file(&dir, &place, entries, sources))
        .collect()
}

fn stem(files: &[CacheFile]) -> &[u8] {
    let name = files[0].entry_name();
    &name[..memchr::memchr(b'.', name).unwrap_or(name.len())]
}

/// Reads entries whose names have the same start, and are sorted.
fn read_source_file(
    dir: &Dir,
    place: &Arc<ListedDir>,
    entries: &[Files],
    sources: &Fingerprints,
) -> Vec<Function> {
    let recorded =
        entries.iter().take(ENTRIES_ASKED).find_map(|(_, files)| recorded_origin(dir, files));
    let (recorded_path, module) = recorded.unzip();
    let recorded_stem =
        recorded_path.as_deref().and_then(Path::file_stem).map(|it| it.as_encoded_bytes());
    let has_stem = |stem: &[u8], (_, files): &Files| {
        files[0].entry_name().strip_prefix(stem).is_some_and(|rest| rest.starts_with(b"."))
    };
    // The entries of `model.bak.py` start like those of `model.py`.
    let stem =
        recorded_stem.filter(|stem| has_stem(stem, &entries[0])).unwrap_or(stem(entries[0].1));
    let (entries, of_other_files) =
        entries.split_at(entries.partition_point(|it| has_stem(stem, it)));
    let path = locator::source_of(place, stem, recorded_path.as_deref());
    let read_source = |path| Source::read(path).map(|it| it.fingerprint).map_err(|it| it.kind());
    let source = path.as_deref().map(|path| (path, sources.get(path, || read_source(path))));
    let root = path.as_deref().zip(module).and_then(|(path, module)| {
        modules::root_of(path, &module)
            .or_else(|| modules::outside_packages(path.parent()?))
            .map(Path::to_owned)
    });
    let stem = String::from_utf8_lossy(stem).into();
    let is_in_chosen_root = locator::of_place(place) == "user-provided";
    let file = Arc::new(SourceFile {
        is_in_chosen_root,
        dir: place.clone(),
        stem,
        path: path.clone(),
        root,
    });
    // A damaged entry's program is told by its source or its cache's place. With neither, it has none.
    let keeps_damaged = recorded_path.is_some()
        || file.path.is_some()
        || !matches!(locator::of_place(place), "unknown" | "in-tree");

    let read = |&(at, files): &Files| {
        let mut code = Code::default();
        for data in with_role(files, KERNEL_DATA) {
            code.add_data_file(&dir.read(&data.name, MAX_FILE_BYTES).unwrap_or_default());
        }
        if code.own.is_empty() && !(code.is_damaged && keeps_damaged) {
            return None;
        }
        let name = files[0].entry_name();
        let opened = dir.open([name, b".nbi"].concat()).ok();
        let meta = opened.as_ref().map(|it| it.1).unwrap_or_default();
        let bytes = opened.and_then(|it| read_whole(it, MAX_INDEX_BYTES).ok()).unwrap_or_default();
        let index = Index::of_file(&bytes).ok();
        if index
            .as_ref()
            .is_some_and(|it| it.overloads.iter().any(|overload| overload.gpu.is_some()))
        {
            return None;
        }
        let is_outdated = index.as_ref().zip(source).is_some_and(|(index, (path, source))| {
            let has_changed = match source {
                Ok(source) => source.has_changed_since(&index.stamp, &meta),
                Err(io::ErrorKind::NotFound) if index.stamp.is_of_file() => {
                    source::was_deleted(path, place, &meta)
                }
                Err(_) => false,
            };
            has_changed
                && recorded_origin(dir, files)
                    .is_some_and(|own| own.0.file_name() == path.file_name())
        });
        let version = index.map(|index| quick_hash(index.version));
        let (name, owner, file) = (name.into(), meta.owner, file.clone());
        Some(Function { at, name, version, owner, is_outdated, code, file })
    };
    let mut functions: Vec<_> = entries.par_iter().with_min_len(32).filter_map(read).collect();
    if !of_other_files.is_empty() {
        functions.append(&mut read_source_file(dir, place, of_other_files, sources));
    }
    functions
}

/// The source's path and module, as one of an entry's data files has them.
fn recorded_origin(dir: &Dir, files: &[CacheFile]) -> Option<(PathBuf, String)> {
    let bytes = dir.read(&with_role(files, KERNEL_DATA).next()?.name, MAX_FILE_BYTES).ok()?;
    let function = data::Function::skim(&bytes)?;
    let path = function.listing.map(|listing| listing.source()).unwrap_or_default();
    Some((path, function.module.unwrap_or_default().into()))
}
