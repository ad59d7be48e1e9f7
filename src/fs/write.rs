//! Adds a file to a directory so that no reader ever sees a part of it.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::os::fd::OwnedFd;

use rustix::fs::{AtFlags, FlockOperation, Mode, OFlags};
use rustix::io::Errno;

use crate::text::is_hex;

const INFIX: &str = ".tmp.";

/// A file that gets its name once it is whole, and is removed if it is dropped before that.
#[derive(Debug)]
pub(crate) struct Temporary {
    pub file: File,
    dir: OwnedFd,
    /// Empty once the file is published.
    name: String,
    target: OsString,
}

impl Temporary {
    pub fn create(dir: OwnedFd, final_name: &str, mode: Mode) -> io::Result<Self> {
        // The process id keeps a forked child, which shares our random state, apart from us.
        let random = RandomState::new().hash_one(std::process::id());
        let name = format!("{final_name}{INFIX}{random:016x}");
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let file = rustix::fs::openat(&dir, &name, flags, mode)?.into();
        // Tells `gc` that a writer is alive, however slow. Without locks, its grace period does.
        let _ = rustix::fs::flock(&file, FlockOperation::NonBlockingLockExclusive);
        Ok(Self { file, dir, name, target: final_name.into() })
    }

    /// Gives it another final name, for which its own could not have made room.
    pub fn retarget(&mut self, final_name: &OsStr) {
        self.target = final_name.into();
    }

    /// The name that a temporary file is to get: its own, less `.tmp.<16 hex>`.
    pub fn final_name(temporary: &[u8]) -> Option<&[u8]> {
        let (start, random) = temporary.split_last_chunk::<16>()?;
        start.strip_suffix(INFIX.as_bytes()).filter(|_| is_hex(random, 16))
    }

    /// Gives the file its name, in place of any other file of that name.
    pub fn publish(mut self, sync: bool) -> io::Result<()> {
        if sync {
            self.file.sync_all()?;
        }
        rustix::fs::renameat(&self.dir, &self.name, &self.dir, &self.target)?;
        self.name.clear();
        match sync.then(|| rustix::fs::fsync(&self.dir)) {
            // A directory that we may write to need not be one that we may read.
            None | Some(Err(Errno::BADF)) => Ok(()),
            Some(synced) => Ok(synced?),
        }
    }

    /// Gives the file its name, unless another file has that name.
    pub fn publish_if_absent(self) -> io::Result<()> {
        match rustix::fs::linkat(&self.dir, &self.name, &self.dir, &self.target, AtFlags::empty()) {
            Ok(()) | Err(Errno::EXIST) => Ok(()),
            // Some file systems have no hard links.
            Err(_) => self.publish(false),
        }
    }
}

impl Write for Temporary {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        if !self.name.is_empty() {
            // What cannot be removed now is debris, which `gc` removes later.
            let _ = rustix::fs::unlinkat(&self.dir, &self.name, AtFlags::empty());
        }
    }
}
