//! Keeps a removal and an installation apart.
//!
//! An installer locks the directory that it seals, writes the seal before its first entry, and dates
//! the seal after its last. A listing from before that date may hold a part of a program.

use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Mutex;

use super::ByPath;
use crate::fs::ListedDir;
use crate::manifest::{SEAL_NAME, Seal};
use crate::units::Nanos;

/// Any further lock is only tried, since a process may have few files open.
const MAX_LOCKS_HELD: usize = 256;

pub(crate) struct Installers {
    listed_at: Nanos,
    is_busy: ByPath<bool>,
    held: Mutex<Vec<File>>,
}

impl Installers {
    pub fn since(listed_at: Nanos) -> Self {
        Self { listed_at, is_busy: ByPath::default(), held: Mutex::default() }
    }

    /// Whether one has been at work on a cache since the listing. If not, the next one waits for us.
    pub fn have_touched(&self, cache: &ListedDir) -> bool {
        let mut above = cache.path.ancestors();
        above.any(|dir| self.is_busy.get(dir, || self.lock(dir, cache) == Some(false)))
    }

    /// `None` if the directory has no seal that counts.
    fn lock(&self, dir: &Path, cache: &ListedDir) -> Option<bool> {
        let seal = || dir.join(SEAL_NAME).symlink_metadata().ok();
        seal().filter(|seal| Seal::is_trusted(dir, seal.uid(), cache))?;
        let file = File::open(dir).ok()?;
        if matches!(file.try_lock_shared(), Err(std::fs::TryLockError::WouldBlock)) {
            return Some(false);
        }
        let mut held = self.held.lock().unwrap();
        if held.len() < MAX_LOCKS_HELD {
            held.push(file);
        }
        let dated = Nanos::from(seal()?.modified().ok()?);
        Some(!(self.listed_at..=Nanos::now()).contains(&dated))
    }
}
