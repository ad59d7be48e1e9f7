//! A hidden directory in which files are put together, and from which they are renamed into place.
//!
//! Beside it lies a marker, which its owner keeps locked. So one whose marker is free was abandoned.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::time::Duration;

use rustix::fs::{FlockOperation, flock};
use rustix::io::Errno;

use super::{Dir, ListedDir, Rights};
use crate::text::is_hex;

const PREFIX: &str = ".cachectl-staging.";
pub(crate) const MARKER_SUFFIX: &str = ".lock";
pub(crate) const MARKER_TEXT: &str = "cachectl staging\n";

/// It is removed, with all that is left in it, when it is dropped.
#[derive(Debug)]
pub(crate) struct Staging {
    pub place: ListedDir,
    _removal: Removal,
}

#[derive(Debug)]
struct Removal {
    dir: PathBuf,
    _locked_marker: File,
}

impl Staging {
    pub fn create(parent: &Dir) -> io::Result<Self> {
        let name = format!("{PREFIX}{:016x}", RandomState::new().hash_one(std::process::id()));
        let rights = Rights::at(&parent.place.path).private();
        let marker = parent.create_file(format!("{name}{MARKER_SUFFIX}").as_bytes(), rights)?;
        let dir = parent.place.join(name.as_bytes());
        // A `gc` may be testing the lock just now. Without the lock, its grace period protects us.
        let operation = FlockOperation::NonBlockingLockExclusive;
        let _ = super::lock_within(Duration::from_secs(1), &marker, operation, &dir);
        let removal = Removal { dir, _locked_marker: marker };
        (&removal._locked_marker).write_all(MARKER_TEXT.as_bytes())?;
        let place = parent.make_directory(name.as_bytes(), rights)?.place;
        Ok(Self { place, _removal: removal })
    }

    pub fn is_name(name: &[u8]) -> bool {
        name.strip_prefix(PREFIX.as_bytes()).is_some_and(|random| is_hex(random, 16))
    }

    /// Removes what a killed run left in `parent`.
    pub fn remove_abandoned(parent: &Dir) {
        for found in parent.place.path.read_dir().into_iter().flatten().flatten() {
            let marker = found.file_name();
            let name = marker.as_bytes().strip_suffix(MARKER_SUFFIX.as_bytes());
            let Some(name) = name.filter(|name| Self::is_name(name)) else { continue };
            let Ok(file) = parent.open_to_update(marker.as_bytes()) else { continue };
            let is_free =
                || flock(&file, FlockOperation::NonBlockingLockExclusive) != Err(Errno::AGAIN);
            let is_ours =
                parent.read(marker.as_bytes(), 64).is_ok_and(|it| it == MARKER_TEXT.as_bytes());
            if is_ours && is_free() {
                drop(Removal { dir: parent.place.join(name), _locked_marker: file });
            }
        }
    }
}

impl Drop for Removal {
    fn drop(&mut self) {
        // What cannot be removed now is debris, which `gc` removes later.
        if std::fs::remove_dir_all(&self.dir).is_ok() || !self.dir.exists() {
            self.dir.as_mut_os_string().push(MARKER_SUFFIX);
            let _ = std::fs::remove_file(&self.dir);
        }
    }
}
