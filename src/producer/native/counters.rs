//! The counts that all users of a store share. Each update holds an `flock` for one read and one
//! write, so none is lost, and a killed process leaves no lock behind.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use rustix::fs::FlockOperation::{NonBlockingLockExclusive, NonBlockingLockShared, Unlock};
use rustix::fs::flock;

use crate::fs::{Dir, lock_within};
use crate::text;

pub const NAME: &str = "cachectl-counters";

/// Only a process that was stopped holds the lock for so long.
const LONGEST_WAIT: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Copy)]
pub struct Counts {
    pub hits: u64,
    pub misses: u64,
    /// At least the entries' size on disk, so that most puts need no listing to keep a budget.
    pub size_estimate: u64,
}

#[derive(Debug)]
pub struct Counters {
    /// An `flock` does not keep the threads of one process apart, so there is a mutex too.
    file: Mutex<File>,
    path: PathBuf,
    /// Whether the latest lookup went uncounted because of the lock.
    is_stuck: AtomicBool,
}

impl Counters {
    pub fn open(root: &Dir) -> io::Result<Self> {
        let (file, path) = (root.open_to_update(NAME)?.into(), root.place.path.join(NAME));
        Ok(Self { file, path, is_stuck: false.into() })
    }

    /// Reads the counts without changing the file, or its access time.
    pub fn peek(root: &Dir) -> io::Result<Counts> {
        let (file, _) = root.open(NAME)?;
        lock_within(LONGEST_WAIT, &file, NonBlockingLockShared, &root.place.path.join(NAME))?;
        read(&file)
    }

    pub fn update<T>(&self, change: impl FnOnce(&mut Counts) -> T) -> io::Result<T> {
        let file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        self.update_within(LONGEST_WAIT, &file, change)
    }

    /// A full disk or a stuck lock must not turn a hit into an error, so this never fails. After
    /// one vain wait, lookups wait no more until the lock has been free again.
    pub fn count_lookup(&self, is_hit: bool) {
        let file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        let was_stuck = self.is_stuck.load(Ordering::Relaxed);
        let limit = if was_stuck { Duration::ZERO } else { LONGEST_WAIT };
        let counted = self.update_within(limit, &file, |counts| {
            let count = if is_hit { &mut counts.hits } else { &mut counts.misses };
            *count = count.saturating_add(1);
        });
        let is_stuck = counted.is_err_and(|cause| cause.kind() == io::ErrorKind::TimedOut);
        self.is_stuck.store(is_stuck, Ordering::Relaxed);
        if is_stuck && !was_stuck {
            log::warn!("lookups are not counted while {} stays locked", text::path(&self.path));
        }
    }

    fn update_within<T>(
        &self,
        limit: Duration,
        file: &File,
        change: impl FnOnce(&mut Counts) -> T,
    ) -> io::Result<T> {
        lock_within(limit, file, NonBlockingLockExclusive, &self.path)?;
        let updated = read(file).and_then(|mut counts| {
            let result = change(&mut counts);
            let words = [counts.hits, counts.misses, counts.size_estimate].map(u64::to_le_bytes);
            file.write_all_at(words.as_flattened(), 0).map(|()| result)
        });
        flock(file, Unlock)?;
        updated
    }
}

/// What a short file lacks is zero.
fn read(file: &File) -> io::Result<Counts> {
    let mut words = [[0; 8]; 3];
    file.read_at(words.as_flattened_mut(), 0)?;
    let [hits, misses, size_estimate] = words.map(u64::from_le_bytes);
    Ok(Counts { hits, misses, size_estimate })
}
