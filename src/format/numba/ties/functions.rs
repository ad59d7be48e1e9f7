//! Reads entries, each with its code and what is known of its source.

use std::hash::Hash;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;

use super::Id;
use super::code::Code;
use super::sources::{SourceSummaries, SourceSummary};
use crate::digest::quick_hash;
use crate::format::numba::index::{Index, Stamp};
use crate::format::numba::names::{Base, KERNEL_DATA};
use crate::format::numba::{MAX_INDEX_BYTES, data, locator, modules};
use crate::format::shelf::Shelf;
use crate::format::ties::EntryAt;
use crate::format::{CacheFile, MAX_FILE_BYTES, Shape, with_role};
use crate::walk::{Dir, ListedDir, Meta, read_whole};

/// So many of a source's entries are asked where the source is.
const ENTRIES_ASKED: usize = 16;

pub struct Functions {
    pub all: Vec<Function>,
    /// The directories that were read.
    pub dirs: HashSet<PathBuf>,
    pub sources: SourceSummaries,
    /// Each root with the top-level modules that have entries.
    modules: HashSet<(PathBuf, String)>,
}

/// One entry.
pub struct Function {
    /// `None` outside the given paths.
    pub at: Option<EntryAt>,
    pub name: Box<[u8]>,
    /// A hash of Numba's version; `None` if the index is damaged.
    version: Option<u64>,
    /// Whether its source was edited or deleted since. Numba compiles the function again in any case,
    /// so the entry needs no other. It still goes with others, since the edit can be undone.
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
    pub summary: Option<Arc<SourceSummary>>,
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
        self.dir.path.parent().filter(|_| locator::is_per_source(&self.dir))
    }

    /// Entries that have this in common can mean the same by `__main__`.
    pub fn scope_of_main(&self) -> &Path {
        self.root.as_deref().filter(|_| !self.is_notebook_cell()).unwrap_or(&self.dir.path)
    }

    /// All cells of a notebook are one `__main__`, though each has a file name of its own.
    pub fn is_notebook_cell(&self) -> bool {
        locator::of_place(&self.dir) == "ipython"
    }
}

impl Functions {
    pub fn of_shelves(shelves: &[&dyn Shelf], is_wanted: impl Fn(EntryAt) -> bool + Sync) -> Self {
        let sources = SourceSummaries::default();
        let of_shelf = |(shelf, entries): (usize, &&dyn Shelf)| {
            let Some((place, _)) = entries.listing() else { return Vec::new() };
            let all =
                (0..entries.len() as u32).map(|position| EntryAt { shelf: shelf as u32, position });
            let items =
                all.filter(|&at| is_wanted(at)).map(|at| (at, entries.item(at.position as usize)));
            let whole = items.filter(|(_, item)| item.shape == Shape::Whole);
            read_directory(
                place,
                whole.map(|(at, item)| (Some(at), item.files)).collect(),
                &sources,
            )
        };
        let all = shelves.par_iter().enumerate().flat_map_iter(of_shelf).collect();
        let dirs = shelves.iter().map(|shelf| shelf.path().to_owned()).collect();
        Self { all, dirs, sources, modules: HashSet::default() }
    }

    /// The entries that are not outdated.
    pub fn current(&self) -> impl Iterator<Item = (Id, &Function)> {
        self.all.iter().enumerate().filter(|(_, function)| !function.is_outdated)
    }

    /// A damaged entry does not say which Numba wrote it or what project it is of, but its
    /// neighbours do. Call this once all entries are read.
    pub fn fill_in_from_neighbours(&mut self) {
        let known =
            || self.all.iter().filter_map(|it| Some((it.file.dir.path.clone(), it.version?)));
        let (versions, any_version) = (HashMap::from_iter(known()), known().next().map(|it| it.1));
        let roots: HashSet<_> = self.all.iter().filter_map(|it| it.file.root.clone()).collect();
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
        let files = self.all.iter().map(|function| &function.file);
        self.modules =
            files.filter_map(|it| Some((it.root.clone()?, it.top_level().into()))).collect();
    }

    /// Splits entries into those that one process could load together.
    ///
    /// Entries are kept apart only on proof: other versions, other cache roots, or roots that are
    /// copies of one project. Roots count as copies if each has every one of `modules`, since a
    /// process imports a name only once.
    pub fn split_by_process<'a, T: Copy>(
        &'a self,
        entries: Vec<T>,
        id: impl Fn(T) -> Id,
        modules: impl Fn(&'a Function) -> &'a str,
    ) -> Vec<Vec<T>> {
        let function = |entry| &self.all[id(entry)];
        let by_runtime = split_by(entries, |entry| Some(function(entry).runtime())).into_iter();
        let by_cache =
            by_runtime.flat_map(|part| split_by(part, |it| function(it).file.cache_root()));
        let by_copy = |part: Vec<T>| {
            let root = |entry| function(entry).file.root.as_deref();
            let roots: HashSet<_> = part.iter().filter_map(|&entry| root(entry)).collect();
            let names: HashSet<_> = part.iter().map(|&entry| modules(function(entry))).collect();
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

pub fn read_directory(
    place: &ListedDir,
    mut entries: Vec<Files>,
    sources: &SourceSummaries,
) -> Vec<Function> {
    let Some(dir) = (!entries.is_empty()).then(|| place.open().ok()).flatten() else {
        return Vec::new();
    };
    let place = Arc::new(place.clone());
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
    sources: &SourceSummaries,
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
    let source = path.as_deref().map(|path| sources.get(path));
    let root = path.as_deref().zip(module).and_then(|(path, module)| {
        modules::root_of(path, &module)
            .or_else(|| modules::outside_packages(path.parent()?))
            .map(Path::to_owned)
    });
    let summary = source.clone().and_then(Result::ok);
    let stem = String::from_utf8_lossy(stem).into();
    let file = Arc::new(SourceFile { dir: place.clone(), stem, path, root, summary });
    // A damaged entry's ties are guessed from its source or its cache's place. With neither, it has none.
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
        let is_outdated = index.as_ref().zip(source.as_ref()).is_some_and(|(index, source)| {
            is_outdated(&file, source, &index.stamp, &meta)
                && recorded_origin(dir, files).is_some_and(|own| {
                    own.0.file_name() == file.path.as_deref().and_then(Path::file_name)
                })
        });
        let version = index.map(|index| quick_hash(index.version));
        Some(Function { at, name: name.into(), version, is_outdated, code, file: file.clone() })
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

/// Whether the source was plainly edited or deleted since the index was written.
fn is_outdated(
    file: &SourceFile,
    source: &Result<Arc<SourceSummary>, io::ErrorKind>,
    stamp: &Stamp,
    index: &Meta,
) -> bool {
    let source = match source {
        Ok(source) => source,
        // Without the directory too, we may be looking from outside the program's container.
        Err(cause) => {
            let dir = file.path.as_deref().and_then(Path::parent);
            return stamp.is_of_file()
                && *cause == io::ErrorKind::NotFound
                && dir.is_some_and(Path::is_dir);
        }
    };
    let differs = match stamp {
        // Another time alone may be that of a copy.
        Stamp::Modified { bytes, .. } => *bytes != source.meta.bytes,
        Stamp::Sha256(digest) => *digest != source.sha256,
        Stamp::Cell(_) | Stamp::Custom => false,
    };
    differs && source.meta.modified >= index.modified && !locator::is_customised()
}
