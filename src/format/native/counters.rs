//! The counts that all users of a store share. Each update holds an `flock` for one read and one
//! write, so none is lost, and a killed process leaves no lock behind.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::{Mutex, PoisonError};

use rustix::fs::{FlockOperation, flock};
use rustix::io::retry_on_intr;

use crate::walk::Dir;

pub const NAME: &str = "cachectl-counters";

#[derive(Debug, Clone, Copy)]
pub struct Counts {
    pub hits: u64,
    pub misses: u64,
    /// At least the entries' size on disk, so that most puts need no listing to keep a budget.
    pub size_estimate: u64,
}

/// An `flock` does not keep the threads of one process apart, so there is a mutex too.
#[derive(Debug)]
pub struct Counters(Mutex<File>);

impl Counters {
    pub fn open(root: &Dir) -> io::Result<Self> {
        root.open_to_update(NAME).map(|file| Self(Mutex::new(file)))
    }

    /// Reads the counts without changing the file, or its access time.
    pub fn peek(root: &Dir) -> io::Result<Counts> {
        let (file, _) = root.open(NAME)?;
        retry_on_intr(|| flock(&file, FlockOperation::LockShared))?;
        read(&file)
    }

    pub fn update<T>(&self, change: impl FnOnce(&mut Counts) -> T) -> io::Result<T> {
        let file = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        retry_on_intr(|| flock(&*file, FlockOperation::LockExclusive))?;
        let updated = read(&file).and_then(|mut counts| {
            let result = change(&mut counts);
            let words = [counts.hits, counts.misses, counts.size_estimate].map(u64::to_le_bytes);
            file.write_all_at(words.as_flattened(), 0).map(|()| result)
        });
        flock(&*file, FlockOperation::Unlock)?;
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
