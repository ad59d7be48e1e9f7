//! Lists trees on all cores, without following symlinks, crossing mounts or moving access times.
//!
//! Written on rustix because walkdir works on paths: it can neither pass `O_NOATIME` nor `stat`
//! relative to a descriptor.

mod dir;
mod home;
mod install;
mod links;
mod mount;
mod output;
mod readers;
mod staging;
mod tree;
mod wait;
mod watch;
mod write;

use std::ffi::{CStr, CString};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use foldhash::HashSet;
use rayon::prelude::*;
use rustix::fs::FileType;

pub(crate) use self::dir::*;
pub(crate) use self::home::{cache_home, in_home, path_from_env};
pub(crate) use self::install::{Rights, permissions};
pub(crate) use self::links::CountedLinks;
pub(crate) use self::mount::{DiskSpace, Mount};
pub use self::output::OutputFile;
pub(crate) use self::readers::{Readers, SourceReaders};
pub(crate) use self::staging::{MARKER_SUFFIX, MARKER_TEXT, Staging};
pub(crate) use self::tree::{Unvisited, count_names, each_directory};
pub(crate) use self::wait::{LockWait, lock_within};
pub(crate) use self::watch::NewNameWatch;
pub(crate) use self::write::Temporary;
use crate::error::{Error, ErrorKind};
use crate::text;

/// Levels of directories below a given path. Each level holds a descriptor while it is walked.
pub(crate) const MAX_DEPTH: usize = 128;

/// Names per `stat` job: small enough that other cores start while one still reads names.
const BATCH: usize = 1024;

/// A file that the visitor recognised.
#[derive(Debug, Clone)]
pub(crate) struct Listed<T> {
    /// Ends with the file's name. The visitor may have put directories before that.
    pub name: Box<[u8]>,
    pub meta: Meta,
    /// What the visitor said of it.
    pub tag: T,
}

/// What a walk does with the names it meets.
pub(crate) trait Visitor: Sync {
    /// What the visitor keeps with a file that it claims.
    type Tag: Send;
    /// What the visitor works out once for all the names of a directory.
    type Scope: Sync;
    /// What a directory hands to its parent.
    type Subtree: Send;
    /// What a directory has from all its subdirectories.
    type Below: Default + Send;

    fn enter(&self, place: &ListedDir) -> Self::Scope;

    /// Whether to walk a subdirectory at all.
    fn wants_subdirectory(&self, parent: &ListedDir, name: &[u8]) -> bool;

    /// Whether trouble with a path goes unreported. `near` is a directory under the same root.
    fn is_excluded(&self, near: &ListedDir, path: &Path) -> bool;

    /// Whether the files that it does not claim are worth a `stat` too.
    fn wants_sizes_of_others(&self) -> bool;

    fn claim(&self, scope: &Self::Scope, name: &[u8]) -> Option<(Box<[u8]>, Self::Tag)>;

    /// Called as each subdirectory is left. One that could not be listed gives `None`.
    fn gather(&self, below: &mut Self::Below, subtree: Option<Self::Subtree>);

    /// Called after the subdirectories were left.
    fn leave(
        &self,
        dir: &Dir,
        scope: Self::Scope,
        contents: Contents<Self::Tag>,
        below: Self::Below,
    ) -> Self::Subtree;
}

pub(crate) struct Contents<T> {
    /// The regular files that were claimed.
    pub files: Vec<Listed<T>>,
    pub others: Others,
}

/// The names in a directory that are neither claimed regular files nor directories.
#[derive(Default)]
pub(crate) struct Others {
    pub count: u64,
    pub bytes: u64,
    pub first: Option<Vec<u8>>,
}

impl Others {
    fn note(&mut self, name: &[u8], bytes: u64) {
        self.count += 1;
        self.bytes = self.bytes.saturating_add(bytes);
        if self.first.as_deref().is_none_or(|first| name < first) {
            self.first = Some(name.into());
        }
    }
}

/// What a walk could not do, and what it passed over on purpose.
#[derive(Debug, Default)]
pub(crate) struct Diagnostics {
    pub errors: Vec<Error>,
    pub warnings: Vec<String>,
}

/// Visits each directory once, even where the roots overlap.
pub(crate) struct Walker<'a, V> {
    visitor: &'a V,
    seen: Mutex<HashSet<(u64, u64)>>,
    diagnostics: Mutex<Diagnostics>,
}

impl<'a, V: Visitor> Walker<'a, V> {
    pub fn new(visitor: &'a V) -> Self {
        Self { visitor, seen: Mutex::default(), diagnostics: Mutex::default() }
    }

    /// `None` if the root was visited before, or cannot be listed.
    pub fn walk(&self, root: &ListedDir) -> Option<V::Subtree> {
        let dir = root.open().map_err(|cause| self.cannot_list(root, &root.path, cause));
        self.descend(&dir.ok()?)
    }

    pub fn finish(self) -> Diagnostics {
        self.diagnostics.into_inner().unwrap()
    }

    fn descend(&self, dir: &Dir) -> Option<V::Subtree> {
        if !self.seen.lock().unwrap().insert((dir.place.device, dir.place.meta.inode)) {
            return None;
        }
        let scope = self.visitor.enter(&dir.place);
        let (contents, subdirs) = match self.list(dir, &scope) {
            Ok(listed) => listed,
            Err(cause) if vanished(&cause) => return None,
            // Half a listing would show whole entries as parts, so none of it is used.
            Err(cause) => {
                self.cannot_list(&dir.place, &dir.place.path, cause);
                return None;
            }
        };
        let below = Mutex::default();
        let subtrees = subdirs.into_par_iter().map(|name| self.enter(dir, &name));
        subtrees.for_each(|subtree| self.visitor.gather(&mut below.lock().unwrap(), subtree));
        Some(self.visitor.leave(dir, scope, contents, below.into_inner().unwrap()))
    }

    fn enter(&self, parent: &Dir, name: &CStr) -> Option<V::Subtree> {
        let path = || parent.place.join(name.to_bytes());
        if parent.place.depth >= MAX_DEPTH {
            self.fail(&parent.place, &path(), too_deep(&path()));
            return None;
        }
        match parent.child(name) {
            Ok(Some(dir)) => return self.descend(&dir),
            Ok(None) => self.warn(
                &parent.place,
                &path(),
                format!(
                    "skipped the mount point {}; give it as a path to include it",
                    text::path(&path())
                ),
            ),
            Err(cause) if vanished(&cause) => {}
            Err(cause) => self.cannot_list(&parent.place, &path(), cause),
        }
        None
    }

    fn list(&self, dir: &Dir, scope: &V::Scope) -> io::Result<(Contents<V::Tag>, Vec<CString>)> {
        let found = Mutex::new(Ok((Vec::new(), Vec::new())));
        let stat_batch = |mut batch| {
            let stated = self.stat_all(dir, &mut batch);
            let mut found = found.lock().unwrap();
            match (&mut *found, stated) {
                (Ok((files, irregular)), Ok(more_irregular)) => {
                    append(files, batch);
                    append(irregular, more_irregular);
                }
                (_, Err(cause)) => *found = Err(cause),
                (Err(_), _) => {}
            }
        };
        let waiting = AtomicUsize::new(0);
        let stat_full_batch = |batch| {
            stat_batch(batch);
            waiting.fetch_sub(1, Ordering::Relaxed);
        };
        let (mut subdirs, mut others, mut batch) = (Vec::new(), Others::default(), Vec::new());
        rayon::in_place_scope(|jobs| {
            let listed = read_names(dir, |name, kind| {
                let kind = dir.type_of(name, kind);
                if kind == FileType::Directory {
                    let is_wanted = || self.visitor.wants_subdirectory(&dir.place, name.to_bytes());
                    if name != c"." && name != c".." && is_wanted() {
                        subdirs.push(name.to_owned());
                    }
                } else if let Some((name, tag)) = self.visitor.claim(scope, name.to_bytes()) {
                    batch.push(Listed { name, meta: Meta::default(), tag });
                    if batch.len() == BATCH {
                        let full = std::mem::replace(&mut batch, Vec::with_capacity(BATCH));
                        // Names come faster than `stat` answers, and waiting batches take memory.
                        if waiting.fetch_add(1, Ordering::Relaxed)
                            < 2 * rayon::current_num_threads()
                        {
                            jobs.spawn(|_| stat_full_batch(full));
                        } else {
                            stat_full_batch(full);
                        }
                    }
                } else {
                    log::debug!(
                        "{}: no format has such a name for its files, so it is foreign",
                        text::path(&dir.place.join(name.to_bytes()))
                    );
                    let is_measured =
                        kind == FileType::RegularFile && self.visitor.wants_sizes_of_others();
                    let meta = is_measured.then(|| stat_at(dir.fd.as_fd(), name.to_bytes()).ok());
                    others.note(name.to_bytes(), meta.flatten().map_or(0, |meta| meta.bytes));
                }
            });
            stat_batch(batch);
            listed
        })?;
        let (files, irregular) = found.into_inner().unwrap()?;
        irregular.iter().for_each(|name| others.note(name, 0));
        Ok((Contents { files, others }, subdirs))
    }

    /// Keeps the regular files, and returns the names of the rest.
    fn stat_all(&self, dir: &Dir, batch: &mut Vec<Listed<V::Tag>>) -> io::Result<Vec<Vec<u8>>> {
        let mut others = Vec::new();
        for file in batch.iter_mut() {
            let name = last_name(&file.name);
            match stat_at(dir.fd.as_fd(), name) {
                Ok(meta) if meta.is_regular() => file.meta = meta,
                Ok(_) => {
                    others.push(name.to_vec());
                    // Inside an entry's directory, the name alone is no sign that it is the cache's.
                    if name.len() == file.name.len() {
                        let path = dir.place.join(name);
                        let warning =
                            format!("skipped {}: it is not a regular file", text::path(&path));
                        self.warn(&dir.place, &path, warning);
                    }
                }
                Err(cause) if vanished(&cause) => {}
                Err(cause) => return Err(cause),
            }
        }
        batch.retain(|file| file.meta.is_regular());
        Ok(others)
    }

    fn cannot_list(&self, near: &ListedDir, path: &Path, cause: io::Error) {
        self.fail(near, path, Error::io("list", path, cause));
    }

    fn fail(&self, near: &ListedDir, path: &Path, error: Error) {
        if !self.visitor.is_excluded(near, path) {
            self.diagnostics.lock().unwrap().errors.push(error);
        }
    }

    fn warn(&self, near: &ListedDir, path: &Path, warning: String) {
        if !self.visitor.is_excluded(near, path) {
            self.diagnostics.lock().unwrap().warnings.push(warning);
        }
    }
}

fn too_deep(path: &Path) -> Error {
    let cause = format!("it is nested deeper than the limit of {MAX_DEPTH} directories");
    Error::new(ErrorKind::Limit, "list", text::path(path), cause)
}

/// The canonical path that `path` has, or would have once its missing directories are made.
pub(crate) fn spelled_canonically(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
    let resolve = |above: &Path| {
        let (known, rest) = (above.canonicalize().ok()?, path.strip_prefix(above).ok()?);
        Some(known.iter().chain(rest).collect())
    };
    path.ancestors().find_map(resolve).unwrap_or(path.clone())
}

/// Moves the shorter list into the longer one, which may hold millions of files.
pub(crate) fn append<T>(to: &mut Vec<T>, mut more: Vec<T>) {
    if more.len() > to.len() {
        std::mem::swap(to, &mut more);
    }
    to.append(&mut more);
}

/// What follows the last `/`.
pub(crate) fn last_name(path: &[u8]) -> &[u8] {
    &path[memchr::memrchr(b'/', path).map_or(0, |slash| slash + 1)..]
}

/// The names in a canonical path, the last one first. `Path::iter` takes several times as long.
pub(crate) fn names_upwards(path: &Path) -> impl Iterator<Item = &[u8]> {
    let mut rest = path.as_os_str().as_bytes();
    std::iter::from_fn(move || {
        let name = last_name(rest);
        rest = &rest[..(rest.len() - name.len()).saturating_sub(1)];
        (!name.is_empty()).then_some(name)
    })
}

/// Not inlined, so that the buffer is off the stack while subdirectories are walked.
#[cfg(linux_calls)]
#[inline(never)]
pub(crate) fn read_names(dir: &Dir, mut each: impl FnMut(&CStr, FileType)) -> io::Result<()> {
    let mut buffer = [std::mem::MaybeUninit::uninit(); 32 << 10];
    let mut names = rustix::fs::RawDir::new(&dir.fd, &mut buffer);
    while let Some(entry) = names.next() {
        let entry = entry?;
        each(entry.file_name(), entry.file_type());
    }
    Ok(())
}

#[cfg(not(linux_calls))]
pub(crate) fn read_names(dir: &Dir, mut each: impl FnMut(&CStr, FileType)) -> io::Result<()> {
    for entry in rustix::fs::Dir::read_from(&dir.fd)? {
        let entry = entry?;
        each(entry.file_name(), entry.file_type());
    }
    Ok(())
}

/// Folds each `..` of an absolute path without looking at the disk, as `os.path.abspath` does.
pub(crate) fn normalised(path: &Path) -> PathBuf {
    let mut normal = PathBuf::new();
    for part in path.components() {
        match part {
            Component::ParentDir => _ = normal.pop(),
            part => normal.push(part),
        }
    }
    normal
}
