//! Takes the locks that a producer holds while it reads or writes an entry.
//!
//! A format only lists its locks, in [`Format::locks`](super::Format::locks). Whatever changes an
//! entry takes them through a [`Locker`], so that every command follows the same protocol.

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

use rustix::fs::FlockOperation;

use crate::error::Error;
use crate::fs::{Dir, LockWait, vanished};
use crate::text;
use crate::units::Nanos;

/// How long we wait for the lock of a whole cache. JAX itself gives up after twice this.
const LONGEST_WAIT: Duration = Duration::from_secs(5);

/// We hold the lock of a whole cache for this long, and then leave it free for a while. JAX tries
/// it every 50 ms, so the pause is longer than that.
const LONGEST_HOLD: Duration = Duration::from_millis(200);
const PAUSE: Duration = Duration::from_millis(60);

/// A lock whose file does not exist is free.
pub(crate) enum Lock {
    /// An exclusive `flock` that guards one entry. We do not wait for it.
    Entry(Vec<u8>),
    /// The same, but if the file cannot be opened, the lock counts as free.
    EntryIfReadable(Vec<u8>),
    /// An exclusive `flock` that we only try, and release at once.
    MustBeFree(Vec<u8>),
    /// A lock that takes no system call, and is held until this time.
    Until(Nanos),
    /// An exclusive `flock` that guards the whole cache. We wait for it, and hold it briefly.
    Cache(&'static [u8]),
}

pub(crate) enum NotLocked {
    /// Another program holds it. There is a warning if we waited for that in vain.
    Held {
        warning: Option<String>,
    },
    Stopped,
    Failed(Error),
}

/// What our threads share, which take a cache's lock one at a time.
#[derive(Debug, Default)]
pub(crate) struct CacheLockState {
    held_for: Duration,
    gave_up: bool,
}

/// Takes locks in one directory, for one entry after another.
pub(crate) struct Locker<'a> {
    dir: &'a Dir,
    stop: &'a AtomicBool,
    shared: &'a Mutex<CacheLockState>,
    /// Kept from one entry to the next. The file is declared first, and so is closed first.
    cache_lock: Option<File>,
    turn: Option<MutexGuard<'a, CacheLockState>>,
    /// Set once the cache's lock file was seen to be absent.
    has_no_cache_lock: bool,
}

impl<'a> Locker<'a> {
    pub fn new(dir: &'a Dir, shared: &'a Mutex<CacheLockState>, stop: &'a AtomicBool) -> Self {
        Self { dir, stop, shared, cache_lock: None, turn: None, has_no_cache_lock: false }
    }

    /// Does `work` with all of `locks` held.
    pub fn with<T>(&mut self, locks: &[Lock], work: impl FnOnce() -> T) -> Result<T, NotLocked> {
        let mut held = Vec::new();
        for lock in locks {
            match lock {
                Lock::Entry(name) => held.extend(try_lock(self.dir, name)?),
                Lock::EntryIfReadable(name) => match try_lock(self.dir, name) {
                    Err(NotLocked::Failed(_)) => {}
                    taken => held.extend(taken?),
                },
                Lock::MustBeFree(name) => drop(try_lock(self.dir, name)?),
                Lock::Until(time) if *time > Nanos::now() => {
                    return Err(NotLocked::Held { warning: None });
                }
                Lock::Until(_) => {}
                Lock::Cache(name) => self.wait_for_cache_lock(name)?,
            }
        }
        let Some(turn) = &mut self.turn else { return Ok(work()) };
        let start = Instant::now();
        let result = work();
        turn.held_for += start.elapsed();
        if turn.held_for > LONGEST_HOLD {
            (self.cache_lock, turn.held_for) = (None, Duration::ZERO);
            std::thread::sleep(PAUSE);
        }
        Ok(result)
    }

    fn wait_for_cache_lock(&mut self, name: &[u8]) -> Result<(), NotLocked> {
        if self.cache_lock.is_some() || self.has_no_cache_lock {
            return Ok(());
        }
        if self.turn.is_none() && self.dir.stat(name).is_err() {
            self.has_no_cache_lock = true;
            return Ok(());
        }
        let turn = self.turn.get_or_insert_with(|| self.shared.lock().unwrap());
        let (mut wait, path) = (LockWait::new(LONGEST_WAIT), self.dir.place.join(name));
        loop {
            match try_lock(self.dir, name) {
                Err(NotLocked::Held { .. }) if !turn.gave_up => {}
                taken => return taken.map(|file| self.cache_lock = file),
            }
            if self.stop.load(Ordering::Relaxed) {
                return Err(NotLocked::Stopped);
            }
            if wait.pause(&path).is_err() {
                turn.gave_up = true;
                let warning = format!(
                    "gave up on the lock {}: another program held it for {} seconds",
                    text::path(&path),
                    LONGEST_WAIT.as_secs()
                );
                return Err(NotLocked::Held { warning: Some(warning) });
            }
        }
    }
}

/// `None` if there is no such file.
fn try_lock(dir: &Dir, name: &[u8]) -> Result<Option<File>, NotLocked> {
    let lock = || -> io::Result<File> {
        // NFS grants an exclusive lock only on a file that is open for writing.
        let file = dir.open_to_update(name).or_else(|_| dir.open(name).map(|opened| opened.0))?;
        rustix::fs::flock(&file, FlockOperation::NonBlockingLockExclusive)?;
        Ok(file)
    };
    match lock() {
        Ok(file) => Ok(Some(file)),
        Err(cause) if vanished(&cause) => Ok(None),
        Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {
            Err(NotLocked::Held { warning: None })
        }
        Err(cause) => Err(NotLocked::Failed(Error::io("lock", dir.place.join(name), cause))),
    }
}
