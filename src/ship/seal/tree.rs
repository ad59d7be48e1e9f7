//! Hashes the files of a tree that a seal covers.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use rayon::prelude::*;

use crate::error::Error;
use crate::fs::{Dir, ListedDir, Meta, each_directory, vanished};
use crate::manifest::{Coverage, Digest, FileRecord, SEAL_NAME, joined};
use crate::producer::{own, recognise};
use crate::text;

#[derive(Default)]
pub struct HashedTree {
    /// By path from the seal's directory, each as it was when it was read.
    pub files: Vec<(FileRecord, Meta)>,
    /// Whether files were passed over because no format claims their names.
    pub has_other_files: bool,
    pub errors: Vec<Error>,
    pub warnings: Vec<String>,
}

/// Hashes the files under `root`, which is `seal_dir` or below it.
pub fn hash(root: &ListedDir, seal_dir: &Path, covers: Coverage) -> HashedTree {
    let (tree, has_other_files) = (Mutex::new(HashedTree::default()), AtomicBool::new(false));
    let unvisited = each_directory(root, &|dir, names| {
        let below =
            dir.place.path.strip_prefix(seal_dir).unwrap_or(&dir.place.path).as_os_str().as_bytes();
        names.par_iter().for_each(|name| {
            let path = dir.place.join(name);
            let format = recognise(path.as_os_str().as_bytes()).map(|it| it.format.about().name);
            let is_inner_seal = !below.is_empty() && **name == *SEAL_NAME.as_bytes();
            if format == Some(own::NAME) && !is_inner_seal {
                return;
            } else if format.is_none() && covers == Coverage::Caches {
                return has_other_files.store(true, Ordering::Relaxed);
            }
            match hash_file(dir, name) {
                Ok((sha256, meta)) => {
                    let record = FileRecord {
                        name: joined(below, name).into(),
                        bytes: meta.bytes,
                        sha256,
                        before: None,
                    };
                    tree.lock().unwrap().files.push((record, meta));
                }
                Err(cause) if vanished(&cause) => {}
                Err(cause) => tree.lock().unwrap().errors.push(Error::io("read", path, cause)),
            }
        });
    });
    let mut tree = tree.into_inner().unwrap();
    tree.files.par_sort_unstable_by(|a, b| a.0.name.cmp(&b.0.name));
    tree.errors.extend(unvisited.unreadable.into_iter().map(|(_, error)| error));
    tree.errors.sort_by_cached_key(Error::to_string);
    let skipped =
        |dir: &Path| format!("the seal does not cover the mount point {}", text::path(dir));
    tree.warnings = unvisited.mount_points.iter().map(|dir| skipped(dir)).collect();
    HashedTree { has_other_files: has_other_files.into_inner(), ..tree }
}

/// What is no regular file has the digest of its type, and for a link of its target.
fn hash_file(dir: &Dir, name: &[u8]) -> io::Result<(Digest, Meta)> {
    let meta = dir.stat(name)?;
    if meta.is_regular() {
        let (file, meta) = dir.open(name)?;
        return Ok((Digest::of(file)?, meta));
    }
    let target = rustix::fs::readlinkat(&dir.fd, name, Vec::new()).unwrap_or_default();
    let kind = format!("\0file of type {:o}\0", meta.mode >> 12);
    Ok((Digest::of_bytes(&[kind.as_bytes(), target.as_bytes()].concat()), meta))
}
