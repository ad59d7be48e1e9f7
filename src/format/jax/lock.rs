//! Removal under the one lock that a JAX with a size limit holds for each read and write.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::LOCK_FILE;
use crate::format::removal::{Batch, Remover};
use crate::format::shelf::RemovalStatus;
use crate::format::{ByPath, Shape};

/// JAX itself gives up after twice this.
const PATIENCE: Duration = Duration::from_secs(5);
const RETRY_AFTER: Duration = Duration::from_millis(5);

/// JAX tries the lock every 50 ms, so after each hold we leave it free for longer than that.
const HOLD: Duration = Duration::from_millis(200);
const LEAVE_FREE: Duration = Duration::from_millis(60);

/// What our threads share, who take the lock one at a time.
#[derive(Default)]
struct Turn {
    held: Duration,
    gave_up: bool,
}

pub fn remove(batch: &mut Batch) {
    let turns = batch.removal.context.memo::<ByPath<Arc<Mutex<Turn>>>>();
    let turn = turns.get(&batch.dir.place.path, Arc::default);
    let is_locked = batch.dir.stat(LOCK_FILE).is_ok();
    let (mut turn, mut lock) = (is_locked.then(|| turn.lock().unwrap()), None);
    batch.each(|entry| {
        if let Some(turn) = turn.as_mut().filter(|_| lock.is_none()) {
            lock = wait_for_lock(entry, turn)?;
        }
        let start = Instant::now();
        let removed = remove_entry(entry);
        if let Some(turn) = turn.as_mut().filter(|_| !entry.is_dry_run()) {
            turn.held += start.elapsed();
            if turn.held > HOLD {
                (lock, turn.held) = (None, Duration::ZERO);
                std::thread::sleep(LEAVE_FREE);
            }
        }
        removed
    });
    drop(lock);
}

fn wait_for_lock(entry: &Remover, turn: &mut Turn) -> Result<Option<std::fs::File>, RemovalStatus> {
    let start = Instant::now();
    loop {
        match entry.lock(LOCK_FILE) {
            Err(RemovalStatus::Locked) if entry.is_stopped() => return Err(RemovalStatus::Stopped),
            Err(RemovalStatus::Locked) if !turn.gave_up && start.elapsed() < PATIENCE => {
                std::thread::sleep(RETRY_AFTER)
            }
            Err(RemovalStatus::Locked) if !turn.gave_up => {
                turn.gave_up = true;
                let path = crate::text::path(&entry.dir.place.join(LOCK_FILE)).into_owned();
                entry.warn(format!(
                    "gave up on the lock {path}: another program held it for {} seconds",
                    PATIENCE.as_secs()
                ));
            }
            result => return result,
        }
    }
}

/// An executable that is left without its `-atime` keeps JAX from storing any other.
fn remove_entry(entry: &mut Remover) -> Result<(), RemovalStatus> {
    if entry.item.shape != Shape::Temporary && !entry.is_dry_run() {
        entry.check_not_added(&[entry.item.name, b"-cache"].concat())?;
        entry.check_not_added(&[entry.item.name, b"-atime"].concat())?;
    }
    entry.remove()
}
