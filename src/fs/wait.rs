//! Waits for a lock that another program holds: for a limited time, and not in silence.

use std::io;
use std::os::fd::AsFd;
use std::path::Path;
use std::time::{Duration, Instant};

use rustix::fs::{FlockOperation, flock};
use rustix::io::Errno;

use crate::text;

/// A shorter wait is ordinary contention, and not worth a message.
const ANNOUNCE_AFTER: Duration = Duration::from_secs(1);

/// Most locks are held for microseconds, so the pause between two tries starts short, and doubles.
const FIRST_PAUSE: Duration = Duration::from_micros(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(5);

/// The pauses between the tries to take one lock.
pub(crate) struct LockWait {
    start: Instant,
    limit: Duration,
    pause: Duration,
    is_announced: bool,
}

impl LockWait {
    pub fn new(limit: Duration) -> Self {
        Self { start: Instant::now(), limit, pause: FIRST_PAUSE, is_announced: false }
    }

    /// Call this after each failed try. It fails once the time is up.
    pub fn pause(&mut self, lock: &Path) -> io::Result<()> {
        let (waited, seconds) = (self.start.elapsed(), self.limit.as_secs());
        if waited >= self.limit {
            let cause = format!("another program held the lock for {seconds} seconds");
            return Err(io::Error::new(io::ErrorKind::TimedOut, cause));
        }
        if waited >= ANNOUNCE_AFTER && !self.is_announced {
            self.is_announced = true;
            let lock = text::path(lock);
            log::info!("another program has locked {lock}; waiting for up to {seconds} seconds");
        }
        std::thread::sleep(self.pause);
        self.pause = LONGEST_PAUSE.min(2 * self.pause);
        Ok(())
    }
}

/// Takes an `flock` on the file at `path`. `operation` is one of the non-blocking ones.
pub(crate) fn lock_within(
    limit: Duration,
    file: impl AsFd,
    operation: FlockOperation,
    path: &Path,
) -> io::Result<()> {
    let mut wait = LockWait::new(limit);
    loop {
        match flock(&file, operation) {
            Err(Errno::AGAIN | Errno::INTR) => wait.pause(path)?,
            taken => return Ok(taken?),
        }
    }
}
