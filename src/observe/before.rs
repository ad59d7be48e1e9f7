//! What the caches held before the program started.
//!
//! The names of all files are cheap to note. Contents are not, but once an entry is overwritten
//! they are the only way to tell why, and whether its bytes changed at all.

use std::collections::BTreeSet;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;
use rustix::fs::Access;

use crate::catalog::{Catalog, Survey};
use crate::digest::{quick_hash, sha256_of};
use crate::entry::Entry;
use crate::error::{Error, Result};
use crate::format::{CacheFile, Depth, Shape};
use crate::fs::{
    ListedDir, Meta, Unvisited, count_names, each_directory, spelled_canonically, vanished,
};
use crate::producer::recognise;
use crate::text;
use crate::units::Nanos;

/// Reading this much of one producer takes about a fifth of a second.
const SMALL_CACHE_FILES: usize = 10_000;
const SMALL_CACHE_BYTES: u64 = 256 << 20;

/// A virtualenv fits in this, and a disk of data does not.
const MAX_NAMES_BEHIND_LINKS: usize = 200_000;

/// No producer writes a larger file again on a hit.
const MAX_HASHED_BYTES: u64 = 16 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reading {
    Everything,
    SmallCaches,
}

#[derive(Debug)]
pub struct Before {
    /// Canonical, and none inside another that is on its file system.
    pub roots: Vec<PathBuf>,
    /// Those of them that did not exist.
    pub absent_roots: Vec<PathBuf>,
    pub unvisited: Unvisited,
    /// Where links and mount points lead to more than is worth watching unasked.
    pub too_large: Vec<PathBuf>,
    pub reading: Reading,
    pub taken_at: Nanos,
    /// A hash of each file's path.
    names: HashSet<u64>,
    /// By id, the entries that were read.
    entries: HashMap<String, Entry>,
    /// Their files, by the hash of the path.
    files: HashMap<u64, OldFile>,
}

#[derive(Debug)]
pub struct OldFile {
    pub meta: Meta,
    pub sha256: Option<[u8; 32]>,
}

/// A directory, with the format that claims a file in it and its count of files.
struct Seen {
    path: PathBuf,
    format: Option<&'static str>,
    files: usize,
}

impl Before {
    /// Also returns every directory of the trees.
    pub fn take(dirs: &[PathBuf], reading: Reading) -> Result<(Self, Vec<PathBuf>)> {
        let mut before = Self {
            roots: Vec::new(),
            absent_roots: Vec::new(),
            unvisited: Unvisited::default(),
            too_large: Vec::new(),
            reading,
            taken_at: Nanos::now(),
            names: HashSet::default(),
            entries: HashMap::default(),
            files: HashMap::default(),
        };
        let mut roots = Vec::new();
        for dir in dirs {
            match ListedDir::root(dir) {
                Ok(root) => roots.push(root),
                Err(cause) if vanished(&cause) && reading == Reading::SmallCaches => {
                    before.absent_roots.push(spelled_canonically(dir));
                }
                Err(cause) => return Err(Error::io("open", dir, cause)),
            }
        }
        roots.sort_by(|a, b| a.path.cmp(&b.path));
        let mut seen = Vec::new();
        for root in roots {
            if !before.has_visited(&root.path) {
                before.note_names(&root, &mut seen);
            }
        }
        before.follow_ways_out(&mut seen);
        before.roots.extend(before.absent_roots.iter().cloned());
        if let (Reading::Everything, [(_, error), ..]) = (reading, &before.unvisited.unreadable[..])
        {
            return Err(error.clone());
        }
        before.read_caches(&seen)?;
        // A link may lead to a directory above one that was visited already.
        let directories: HashSet<_> = seen.into_iter().map(|dir| dir.path).collect();
        Ok((before, directories.into_iter().collect()))
    }

    /// A program follows links and crosses mount points, so its caches may lie behind them.
    fn follow_ways_out(&mut self, seen: &mut Vec<Seen>) {
        let (mut tried, mut room) = (BTreeSet::new(), MAX_NAMES_BEHIND_LINKS);
        loop {
            let Unvisited { mount_points, linked_directories, .. } = &self.unvisited;
            let new =
                mount_points.iter().chain(linked_directories).filter(|dir| !tried.contains(*dir));
            let new: BTreeSet<_> = new.cloned().collect();
            if new.is_empty() {
                return;
            }
            for dir in &new {
                let root = ListedDir::root(dir).ok().filter(|root| !self.has_visited(&root.path));
                let Some(root) =
                    root.filter(|root| root.open().is_ok_and(|dir| dir.can_hold_files()))
                else {
                    continue;
                };
                match count_names(&root, room) {
                    Some(names) => {
                        room -= names;
                        self.note_names(&root, seen);
                    }
                    None => self.too_large.push(root.path),
                }
            }
            tried.extend(new);
        }
    }

    fn has_visited(&self, dir: &Path) -> bool {
        let innermost =
            |dirs: &[PathBuf]| dirs.iter().filter(|it| dir.starts_with(it)).max().cloned();
        let (root, mount) = (innermost(&self.roots), innermost(&self.unvisited.mount_points));
        root.is_some() && mount <= root
    }

    fn note_names(&mut self, root: &ListedDir, seen: &mut Vec<Seen>) {
        let found = Mutex::new((&mut self.names, seen));
        let mut unvisited = each_directory(root, &|dir, names| {
            let mut path = [dir.place.path.as_os_str().as_bytes(), b"/"].concat();
            let (start, mut format, mut hashes) = (path.len(), None, Vec::new());
            for name in names {
                path.truncate(start);
                path.extend_from_slice(name);
                hashes.push(quick_hash(&path));
                format = format.or_else(|| Some(recognise(&path)?.format.about().name));
            }
            let mut found = found.lock().unwrap();
            found.0.extend(hashes);
            found.1.push(Seen { path: dir.place.path.clone(), format, files: names.len() });
        });
        self.roots.push(root.path.clone());
        self.unvisited.mount_points.retain(|it| *it != root.path);
        self.unvisited.mount_points.append(&mut unvisited.mount_points);
        self.unvisited.linked_directories.append(&mut unvisited.linked_directories);
        self.unvisited.unreadable.append(&mut unvisited.unreadable);
    }

    fn read_caches(&mut self, seen: &[Seen]) -> Result<()> {
        let is_limited = self.reading == Reading::SmallCaches;
        let mut files = HashMap::<_, usize>::default();
        seen.iter().for_each(|dir| *files.entry(dir.format).or_default() += dir.files);
        files.retain(|format, files| {
            format.is_some() && !(is_limited && *files > SMALL_CACHE_FILES)
        });
        if files.is_empty() {
            return Ok(());
        }
        let to_read = seen.iter().filter(|dir| files.contains_key(&dir.format));
        let on_the_way: HashSet<_> =
            to_read.flat_map(|dir| dir.path.ancestors()).map(Path::to_owned).collect();
        let survey = Survey::new(self.existing_roots()).without_foreign_sizes();
        let mut catalog = survey.entering(move |dir| on_the_way.contains(dir)).list()?;

        let (mut slots, mut bytes) = (std::mem::take(&mut catalog.slots), 0);
        slots.retain(|slot| {
            let (item, format) = (catalog.item(slot), catalog.shelf(slot).about().name);
            bytes += item.files.iter().map(|it| it.meta.bytes.min(MAX_HASHED_BYTES)).sum::<u64>();
            let is_in_budget = files.contains_key(&Some(format)) && bytes <= SMALL_CACHE_BYTES;
            item.shape == Shape::Whole && (is_in_budget || !is_limited)
        });
        catalog.slots = slots;
        catalog.examine(Depth::Attributes);
        self.files = hash_files(&catalog);
        let entries = catalog.slots.into_iter().filter_map(|slot| Some(slot.examined?.0.entry));
        self.entries = entries.map(|entry| (entry.id.clone(), entry)).collect();
        Ok(())
    }

    pub fn existing_roots(&self) -> impl Iterator<Item = &PathBuf> {
        self.roots.iter().filter(|root| root.is_dir())
    }

    /// Why opens may go unseen. The program cannot open what lies where we may not even search.
    pub fn gaps(&self) -> impl Iterator<Item = String> {
        let can_search = |path: &PathBuf| rustix::fs::access(path, Access::EXEC_OK).is_ok();
        let unreadable = self.unvisited.unreadable.iter();
        let too_large = self.too_large.iter().map(|dir| {
            let dir = text::path(dir);
            format!("a link or mount point leads to {dir}, which is too large to watch unasked; name the caches with --in")
        });
        unreadable
            .filter(move |(path, _)| can_search(path))
            .map(|(_, error)| error.to_string())
            .chain(too_large)
    }

    pub fn had(&self, file: &Path) -> bool {
        self.names.contains(&quick_hash(file.as_os_str().as_bytes()))
    }

    /// `None` if it was not there, or was not read.
    pub fn entry(&self, id: &str) -> Option<&Entry> {
        self.entries.get(id)
    }

    pub fn file(&self, file: &Path) -> Option<&OldFile> {
        self.files.get(&quick_hash(file.as_os_str().as_bytes()))
    }
}

fn hash_files(catalog: &Catalog) -> HashMap<u64, OldFile> {
    let of_shelves = catalog.slots.par_chunk_by(|a, b| a.shelf == b.shelf);
    let jobs = of_shelves.flat_map(|slots| slots.par_chunks(64)).flat_map_iter(|slots| {
        let listing = catalog.shelf(&slots[0]).listing();
        let Some(dir) = listing.and_then(|it| it.place.open().ok()) else { return Vec::new() };
        let old_file = |file: &CacheFile| {
            let hash = || sha256_of(dir.open(&file.name).ok()?.0).ok();
            let sha256 = if file.meta.bytes <= MAX_HASHED_BYTES { hash() } else { None };
            let path = dir.place.join(&file.name);
            (quick_hash(path.as_os_str().as_bytes()), OldFile { meta: file.meta, sha256 })
        };
        let files = slots.iter().flat_map(|slot| catalog.item(slot).files);
        files.filter(|file| file.role().is_content()).map(old_file).collect()
    });
    jobs.collect::<Vec<_>>().into_iter().collect()
}
