//! Lists trees on all cores, without following symlinks, crossing mounts or moving access times.
//!
//! Written on rustix because walkdir works on paths: it can neither pass `O_NOATIME` nor `stat`
//! relative to a descriptor.

mod dir;
mod watch;

use std::collections::HashSet;
use std::ffi::{CStr, CString};
use std::io;
use std::sync::Mutex;

use rayon::prelude::*;
use rustix::fs::FileType;

pub(crate) use self::dir::*;
pub(crate) use self::watch::Watch;
use crate::{Error, ErrorKind, text};

/// Levels of directories below a given path. Each level holds a descriptor while it is walked.
pub(crate) const MAX_DEPTH: usize = 128;

/// Names per `stat` job: small enough that other cores start while one still reads names.
const BATCH: usize = 1024;

/// A regular file whose name the visitor recognised.
#[derive(Debug)]
pub(crate) struct Listed<T> {
    pub name: Box<CStr>,
    pub meta: Meta,
    pub claim: T,
}

/// What a walk does with the names it meets.
pub(crate) trait Visitor: Sync {
    type Claim: Send;

    /// Only claimed files are worth a `stat`.
    fn claim(&self, name: &[u8]) -> Option<Self::Claim>;

    /// Called once per directory. `others` counts what is neither claimed nor a directory.
    fn visit(&self, dir: &Dir, files: Vec<Listed<Self::Claim>>, others: u64);
}

/// What a walk could not do, and what it passed over on purpose.
#[derive(Debug, Default)]
pub(crate) struct Remarks {
    pub errors: Vec<Error>,
    pub warnings: Vec<String>,
}

/// Visits each directory once, even where the roots overlap.
pub(crate) fn walk(roots: &[Place], visitor: &impl Visitor) -> Remarks {
    let walker = Walker { visitor, seen: Mutex::default(), remarks: Mutex::default() };
    for root in roots {
        match root.open() {
            Ok(dir) => walker.descend(&dir),
            Err(cause) => walker.fail(Error::io("list", &root.path, cause)),
        }
    }
    walker.remarks.into_inner().unwrap()
}

struct Walker<'a, V> {
    visitor: &'a V,
    seen: Mutex<HashSet<(u64, u64)>>,
    remarks: Mutex<Remarks>,
}

struct Contents<T> {
    files: Vec<Listed<T>>,
    subdirs: Vec<CString>,
    others: u64,
}

impl<V: Visitor> Walker<'_, V> {
    fn descend(&self, dir: &Dir) {
        if !self.seen.lock().unwrap().insert((dir.place.device, dir.place.meta.inode)) {
            return;
        }
        let contents = match self.list(dir) {
            Ok(contents) => contents,
            Err(cause) if vanished(&cause) => return,
            // Half a listing would show whole entries as parts, so none of it is used.
            Err(cause) => return self.fail(Error::io("list", &dir.place.path, cause)),
        };
        self.visitor.visit(dir, contents.files, contents.others);
        contents.subdirs.par_iter().for_each(|name| self.enter(dir, name));
    }

    fn enter(&self, parent: &Dir, name: &CStr) {
        let path = || parent.place.join(name.to_bytes());
        if parent.place.depth >= MAX_DEPTH {
            let cause = format!("it is nested deeper than the limit of {MAX_DEPTH} directories");
            return self.fail(Error::new(ErrorKind::Limit, "list", text::path(&path()), cause));
        }
        match parent.child(name) {
            Ok(Some(dir)) => self.descend(&dir),
            Ok(None) => self.warn(format!(
                "skipped the mount point {}; give it as a path to include it",
                text::path(&path())
            )),
            Err(cause) if vanished(&cause) => {}
            Err(cause) => self.fail(Error::io("list", path(), cause)),
        }
    }

    fn list(&self, dir: &Dir) -> io::Result<Contents<V::Claim>> {
        let found = Mutex::new(Ok(Contents { files: Vec::new(), subdirs: Vec::new(), others: 0 }));
        let stat_batch = |batch| {
            let stated = self.stat_all(dir, batch);
            let mut found = found.lock().unwrap();
            match (&mut *found, stated) {
                (Ok(found), Ok((files, others))) => {
                    found.files.extend(files);
                    found.others += others;
                }
                (_, Err(cause)) => *found = Err(cause),
                (Err(_), _) => {}
            }
        };
        let (mut subdirs, mut others, mut batch) = (Vec::new(), 0, Vec::new());
        rayon::in_place_scope(|scope| {
            let listed = read_names(dir, |name, mut kind| {
                if kind == FileType::Unknown {
                    kind = dir.stat(name).map_or(kind, |meta| meta.file_type());
                }
                if kind == FileType::Directory {
                    if name != c"." && name != c".." {
                        subdirs.push(name.to_owned());
                    }
                } else if let Some(claim) = self.visitor.claim(name.to_bytes()) {
                    batch.push(Listed { name: name.into(), meta: Meta::default(), claim });
                    if batch.len() == BATCH {
                        let full = std::mem::replace(&mut batch, Vec::with_capacity(BATCH));
                        scope.spawn(|_| stat_batch(full));
                    }
                } else {
                    others += 1;
                }
            });
            stat_batch(batch);
            listed
        })?;
        let found = found.into_inner().unwrap()?;
        Ok(Contents { files: found.files, subdirs, others: others + found.others })
    }

    /// Keeps the regular files, and counts the rest.
    fn stat_all(
        &self,
        dir: &Dir,
        batch: Vec<Listed<V::Claim>>,
    ) -> io::Result<(Vec<Listed<V::Claim>>, u64)> {
        let (mut files, mut others) = (Vec::with_capacity(batch.len()), 0);
        for file in batch {
            match dir.stat(&*file.name) {
                Ok(meta) if meta.is_regular() => {
                    files.push(Listed { meta, ..file });
                }
                Ok(_) => {
                    others += 1;
                    let path = dir.place.join(file.name.to_bytes());
                    self.warn(format!("skipped {}: it is not a regular file", text::path(&path)));
                }
                Err(cause) if vanished(&cause) => {}
                Err(cause) => return Err(cause),
            }
        }
        Ok((files, others))
    }

    fn fail(&self, error: Error) {
        self.remarks.lock().unwrap().errors.push(error);
    }

    fn warn(&self, warning: String) {
        self.remarks.lock().unwrap().warnings.push(warning);
    }
}

#[cfg(target_os = "linux")]
fn read_names(dir: &Dir, mut each: impl FnMut(&CStr, FileType)) -> io::Result<()> {
    let mut buffer = Vec::with_capacity(64 << 10);
    let mut names = rustix::fs::RawDir::new(&dir.fd, buffer.spare_capacity_mut());
    while let Some(entry) = names.next() {
        let entry = entry?;
        each(entry.file_name(), entry.file_type());
    }
    Ok(())
}

#[cfg(not(target_os = "linux"))]
fn read_names(dir: &Dir, mut each: impl FnMut(&CStr, FileType)) -> io::Result<()> {
    for entry in rustix::fs::Dir::read_from(&dir.fd)? {
        let entry = entry?;
        each(entry.file_name(), entry.file_type());
    }
    Ok(())
}
