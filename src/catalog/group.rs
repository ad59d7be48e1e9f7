//! Turns the paths that a walk meets into shelves of entries.
//!
//! The walk leaves directories from the bottom up. A claimed file is handed from each directory to
//! its parent until it reaches the cache's own directory. There the format checks the claims
//! together, and the files that remain become a shelf.
//!
//! For example, Triton claims `cache/KEY/add.ptx` while the walk is in `KEY`, as the path
//! `KEY/add.ptx` with one level to go. When the walk leaves `cache`, the file has arrived, together
//! with those of all other keys.

use std::cmp::Ordering;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Mutex;

use rayon::prelude::*;

use super::directory::DirectoryShelf;
use super::exclude::Exclusions;
use super::foreign::{Foreign, ForeignTree};
use super::{DirectoryFilter, Shelf};
use crate::error::Error;
use crate::format::{CacheFile, Claimed, Format, Listing, Role, disown};
use crate::fs::{Contents, Diagnostics, Dir, ListedDir, Meta, Visitor, append};
use crate::text;

pub(super) struct Grouper {
    /// Each with whether the user wants it. An unwanted format still claims its files, so that no
    /// later format takes them for its own.
    formats: Vec<(&'static dyn Format, bool)>,
    measures_foreign_files: bool,
    enters: Option<DirectoryFilter>,
    exclusions: Exclusions,
    pub shelves: Mutex<Vec<Shelf>>,
    pub diagnostics: Mutex<Diagnostics>,
}

/// A format that may have files in a directory.
pub(super) struct Reach {
    format: u8,
    levels: u8,
    /// The path from the cache's directory to this one, with a final `/`.
    prefix: Vec<u8>,
}

/// What a directory hands to its parent.
#[derive(Default)]
pub(super) struct Subtree {
    /// The files whose cache's directory is further up.
    files: Vec<CacheFile>,
    /// The format that claimed the directory itself. For several directories, the one that claimed all.
    owner: Option<u8>,
    /// Whether something in the directory's tree could not be listed.
    is_incomplete: bool,
    foreign: ForeignTree,
}

impl Grouper {
    pub fn new(
        formats: Vec<(&'static dyn Format, bool)>,
        measures_foreign_files: bool,
        enters: Option<DirectoryFilter>,
        exclusions: Exclusions,
    ) -> Self {
        Self {
            formats,
            measures_foreign_files,
            enters,
            exclusions,
            shelves: Mutex::default(),
            diagnostics: Mutex::default(),
        }
    }

    /// Shelves the files whose cache's directory lies above the given path, as when the user gives
    /// one entry's directory. Returns the foreign files under that path.
    pub fn finish(
        &self,
        root: &ListedDir,
        Subtree { mut files, mut foreign, .. }: Subtree,
    ) -> ForeignTree {
        for above in root.path.ancestors().skip(1) {
            let mut here = hand_up(&mut files);
            let inside = root.path.as_os_str().len() - above.join("").as_os_str().len();
            let is_partly_outside = |file: &CacheFile| file.entry_end() < inside;
            if let Some(file) =
                here.iter().find(|file| is_partly_outside(file) && self.is_wanted(file))
            {
                let whole = above.join(OsStr::from_bytes(file.entry_name()));
                self.diagnostics.lock().unwrap().warnings.push(format!(
                    "skipped {}: it is only a part of the {} entry {}; give that, or a directory above it",
                    text::path(&root.path),
                    self.formats[usize::from(file.tag.format)].0.about().name,
                    text::path(&whole)
                ));
            }
            here.iter_mut().filter(|file| is_partly_outside(file)).for_each(CacheFile::disown);
            if here.iter().all(|file| file.role() == Role::FOREIGN) {
                foreign.add(self.tally(above, &here));
                continue;
            }
            match ListedDir::root(above).and_then(|place| place.open()) {
                Ok(dir) => self.shelve_all(&dir, here, false, &mut foreign),
                Err(cause) => self.fail(Error::io("open", above, cause)),
            }
        }
        let is_known =
            |(format, _): &(&dyn Format, _)| format.about().location.is_known_place(&root.path);
        if foreign.all.files > 0 && self.formats.iter().any(is_known) {
            foreign.mark_as_cache();
        }
        foreign
    }

    /// Counts the files that a format claimed in the cache `dir`, and then disowned.
    fn tally(&self, dir: &Path, disowned: &[CacheFile]) -> ForeignTree {
        let first = disowned.iter().filter(|it| it.meta.is_regular()).min_by_key(|it| &it.name);
        let resembles = first.map(|it| self.formats[usize::from(it.tag.format)].0.about().name);
        ForeignTree { all: Foreign::of(dir, disowned), resembles, ..ForeignTree::default() }
    }

    fn is_wanted(&self, file: &CacheFile) -> bool {
        self.formats[usize::from(file.tag.format)].1 && file.role() != Role::FOREIGN
    }

    fn fail(&self, error: Error) {
        self.diagnostics.lock().unwrap().errors.push(error);
    }

    fn claim_as(&self, reach: &Reach, path: &[u8]) -> Option<Claimed> {
        let claim = self.formats[usize::from(reach.format)].0.claim(path)?;
        Some(Claimed::new(path, claim, reach.format, reach.levels))
    }

    /// Adds to `foreign` the files that turn out to be so. `are_all_files` says whether the
    /// directory's tree has no others.
    fn shelve_all(
        &self,
        dir: &Dir,
        mut files: Vec<CacheFile>,
        are_all_files: bool,
        foreign: &mut ForeignTree,
    ) {
        sort(&mut files);
        let are_alone = are_all_files
            && files.first().map(|it| it.tag.format) == files.last().map(|it| it.tag.format);
        let mut is_cache = false;
        while let Some(last) = files.last() {
            let start = files.partition_point(|file| file.tag.format < last.tag.format);
            // `split_off(0)` would copy what may be millions of files.
            let of_format =
                if start == 0 { std::mem::take(&mut files) } else { files.split_off(start) };
            is_cache |= self.shelve(dir, of_format, are_alone, foreign);
        }
        if is_cache {
            foreign.mark_as_cache();
        }
    }

    /// Returns whether the directory is a cache that the format has to itself.
    fn shelve(
        &self,
        dir: &Dir,
        mut files: Vec<CacheFile>,
        are_alone: bool,
        tree: &mut ForeignTree,
    ) -> bool {
        let (format, is_wanted) = self.formats[usize::from(files[0].tag.format)];
        if !is_wanted || format.group(dir, &mut files).map_err(|error| self.fail(error)).is_err() {
            disown(&mut files);
        }
        let foreign: Vec<_> = files.extract_if(.., |file| file.role() == Role::FOREIGN).collect();
        let (name, path) = (format.about().name, &dir.place.path);
        for file in foreign.iter().filter(|_| log::log_enabled!(log::Level::Debug)) {
            let why = match is_wanted {
                true => "neither the files around it nor its directory look like that cache",
                false => "that format was not asked for",
            };
            log::debug!(
                "{}: {name} uses such a name, but {why}",
                text::path(&dir.place.join(&file.name))
            );
        }
        if !foreign.is_empty() && !files.is_empty() {
            let dirs_with_foreign: foldhash::HashSet<_> = foreign
                .iter()
                .flat_map(|file| memchr::memchr_iter(b'/', &file.name).map(|at| &file.name[..at]))
                .collect();
            files.retain(|file| !dirs_with_foreign.contains(&*file.name));
        }
        if files.iter().any(|file| file.tag.is_reclaimed) {
            sort(&mut files);
        }
        tree.add(self.tally(path, &foreign));
        let is_cache = !files.is_empty() && !(format.about().location.is_shared)(path);
        if !files.is_empty() {
            let shelf = DirectoryShelf::new(
                Listing::new(format, dir.place.clone(), files),
                are_alone && foreign.is_empty(),
            );
            log::debug!("{}: a cache of {name}; entries: {}", text::path(path), shelf.len());
            self.shelves.lock().unwrap().push(Shelf::Directory(shelf));
        }
        is_cache
    }
}

impl Visitor for Grouper {
    type Tag = Claimed;
    type Scope = Vec<Reach>;
    type Subtree = Subtree;
    type Below = Option<Subtree>;

    fn enter(&self, place: &ListedDir) -> Vec<Reach> {
        let path = place.path.as_os_str().as_bytes();
        let reach = |(position, (format, _)): (u8, &(&dyn Format, bool))| {
            let levels = format.reach(&place.path)?;
            let prefix = match levels {
                0 => Vec::new(),
                _ => {
                    [&path[memchr::memrchr_iter(b'/', path).nth(levels - 1)? + 1..], b"/"].concat()
                }
            };
            Some(Reach { format: position, levels: levels.try_into().ok()?, prefix })
        };
        (0..).zip(&self.formats).filter_map(reach).collect()
    }

    fn wants_subdirectory(&self, parent: &ListedDir, name: &[u8]) -> bool {
        self.enters.as_ref().is_none_or(|enters| enters(&parent.join(name)))
    }

    fn is_excluded(&self, near: &ListedDir, path: &Path) -> bool {
        self.exclusions.covers(near, path)
    }

    fn wants_sizes_of_others(&self) -> bool {
        self.measures_foreign_files
    }

    fn claim(&self, scope: &Vec<Reach>, name: &[u8]) -> Option<(Box<[u8]>, Claimed)> {
        scope.iter().find_map(|reach| {
            if reach.levels == 0 {
                return self.claim_as(reach, name).map(|claim| (name.into(), claim));
            }
            let path = [&reach.prefix, name].concat();
            self.claim_as(reach, &path).map(|claim| (path.into(), claim))
        })
    }

    fn gather(&self, below: &mut Option<Subtree>, subtree: Option<Subtree>) {
        let mut subtree = subtree.unwrap_or(Subtree { is_incomplete: true, ..Subtree::default() });
        subtree.files.iter_mut().for_each(|file| file.tag.levels_to_root -= 1);
        let Some(all) = below else { return *below = Some(subtree) };
        append(&mut all.files, subtree.files);
        all.owner = all.owner.filter(|_| all.owner == subtree.owner);
        all.is_incomplete |= subtree.is_incomplete;
        all.foreign.add(subtree.foreign);
    }

    fn leave(
        &self,
        dir: &Dir,
        scope: Vec<Reach>,
        Contents { mut files, others }: Contents<Claimed>,
        below: Option<Subtree>,
    ) -> Subtree {
        let holds_only = |format: u8| {
            others.count == 0
                && files.iter().all(|file| file.tag.format == format)
                && below.as_ref().is_none_or(|below| below.owner == Some(format))
        };
        let mut reaches = scope.iter().filter(|reach| reach.levels > 0 && holds_only(reach.format));
        let itself = reaches.find_map(|reach| {
            let tag = self.claim_as(reach, &reach.prefix)?;
            // A directory's size and links say nothing about the cache.
            let meta = Meta { bytes: 0, links: 1, ..dir.place.meta };
            Some(CacheFile { name: reach.prefix[..reach.prefix.len() - 1].into(), meta, tag })
        });
        let owner = itself.as_ref().map(|itself| itself.tag.format);
        files.extend(itself);

        let Subtree { files: from_below, is_incomplete, mut foreign, .. } =
            below.unwrap_or_default();
        append(&mut files, from_below);
        let mut for_parent = take_where(&mut files, |file| file.tag.levels_to_root > 0);
        // An entry that was listed only in part could not be removed in its safe order.
        if is_incomplete {
            let entry_contains_dir = |file: &&mut CacheFile| {
                let reach = scope.iter().find(|reach| reach.format == file.tag.format);
                reach.is_some_and(|reach| reach.prefix.starts_with(file.entry_name()))
            };
            for_parent.iter_mut().filter(entry_contains_dir).for_each(CacheFile::disown);
        }
        let example = others.first.map(|name| dir.place.join(&name));
        foreign.all.add(Foreign { files: others.count, bytes: others.bytes, example });
        self.shelve_all(dir, files, foreign.is_empty(), &mut foreign);
        if self.is_excluded(&dir.place, &dir.place.path) {
            foreign.exclude();
        }
        Subtree { files: for_parent, owner, is_incomplete, foreign }
    }
}

/// Hands files up by one directory, and returns those that have arrived.
fn hand_up(files: &mut Vec<CacheFile>) -> Vec<CacheFile> {
    files.iter_mut().for_each(|file| file.tag.levels_to_root -= 1);
    take_where(files, |file| file.tag.levels_to_root == 0)
}

/// Usually all files go or all stay, and then none is moved.
fn take_where(files: &mut Vec<CacheFile>, wanted: impl Fn(&CacheFile) -> bool) -> Vec<CacheFile> {
    if files.iter().all(&wanted) {
        return std::mem::take(files);
    }
    files.extract_if(.., |file| wanted(file)).collect()
}

/// Puts each entry's files together, in the order of removal.
fn sort(files: &mut [CacheFile]) {
    // The names are scattered in memory, so they are only compared among files that share a hash.
    let key = |file: &CacheFile| (file.tag.format, file.tag.name_hash);
    files.par_sort_unstable_by_key(key);
    if files.len() < 1024 {
        files.chunk_by_mut(|a, b| key(a) == key(b)).for_each(sort_same_hash);
    } else {
        files.par_chunk_by_mut(|a, b| key(a) == key(b)).for_each(sort_same_hash);
    }
}

fn sort_same_hash(files: &mut [CacheFile]) {
    files.sort_unstable_by(|a, b| {
        a.entry_name().cmp(b.entry_name()).then_with(|| order_of_removal(a, b))
    });
}

fn order_of_removal(a: &CacheFile, b: &CacheFile) -> Ordering {
    a.role().cmp(&b.role()).then_with(|| match a.role() {
        Role::DIRECTORY => b.name.cmp(&a.name),
        _ => a.name.cmp(&b.name),
    })
}
