//! The store's directory: recognising it, creating it, and adding files to it atomically.

use std::fs::{self};
use std::io::{self, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use rustix::fs::{Access, AtFlags, Mode, OFlags, Uid};
use rustix::io::Errno;

use super::Location;
use crate::error::{Error, Result};
use crate::fs::{Dir, ListedDir, Temporary, permissions, vanished};
use crate::producer::native::{counters, marker};
use crate::producer::{tag, texera};
use crate::text;

const PRIVATE: u16 = 0o600;

#[derive(Debug)]
pub(super) struct Home {
    pub root: Dir,
    rights: Rights,
}

/// New files take after the marker, so that `chmod -R` is all it takes to share a store.
#[derive(Debug, Clone, Copy)]
struct Rights {
    file_mode: u16,
    /// Set when root writes to another user's store, who could not read root's private files.
    owner: Option<Uid>,
}

impl Home {
    pub fn open(path: &Path) -> Result<Option<Self>> {
        if texera::is_database_url(path) {
            return Err(Error::invalid(
                "open the store",
                text::path(path),
                "a store is a directory, not a database",
            ));
        }
        let root = match ListedDir::root(path).and_then(|place| place.open()) {
            Err(cause) if vanished(&cause) => return Ok(None),
            root => root.map_err(|cause| Error::io("open the store", path, cause))?,
        };
        // In this order, another process that is just creating the store cannot fool us.
        let is_vacant = || is_vacant(path).map_err(|cause| Error::io("list", path, cause));
        if root.stat(marker::NAME).is_err() && is_vacant()? {
            return Ok(None);
        }
        let Some(marker) = marker::read(&root, "")? else {
            let cause =
                "it holds other things and is no cachectl store; give a new or empty directory";
            return Err(Error::invalid("use", text::path(path), cause));
        };
        let rights = Rights::new(marker.mode & 0o666 | PRIVATE, marker.owner);
        Ok(Some(Self { root, rights }))
    }

    pub fn open_or_create(path: &Path) -> Result<Self> {
        let failed = |cause| Error::io("create the store", path, cause);
        let home = match Self::open(path)? {
            Some(home) => home,
            None => {
                create(path).map_err(failed)?;
                Self::open(path)?.ok_or_else(|| failed(io::ErrorKind::NotFound.into()))?
            }
        };
        // Also mends a store whose creator was killed right after writing the marker.
        let tag = format!(
            "{}\n# This directory is a cachectl store. Backups can skip it.\n",
            tag::SIGNATURE
        );
        for (name, contents) in [(tag::NAME, &*tag), (counters::NAME, "")] {
            if home.root.stat(name).is_err() && home.is_writable() {
                publish_once(&home.root, name, contents, home.rights).map_err(failed)?;
            }
        }
        Ok(home)
    }

    pub fn is_writable(&self) -> bool {
        rustix::fs::accessat(&self.root.fd, c".", Access::WRITE_OK, AtFlags::EACCESS).is_ok()
    }

    fn shard(&self, location: &Location) -> Result<OwnedFd, Errno> {
        let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        rustix::fs::openat(&self.root.fd, location.shard(), flags, Mode::empty())
    }

    pub fn begin(&self, location: &Location) -> io::Result<Temporary> {
        let shard = match self.shard(location) {
            Err(Errno::NOENT) => {
                let mode = self.rights.file_mode | (self.rights.file_mode & 0o444) >> 2;
                match rustix::fs::mkdirat(&self.root.fd, location.shard(), permissions(mode)) {
                    Err(Errno::EXIST) => self.shard(location)?,
                    made => {
                        let shard = made.and_then(|()| self.shard(location))?;
                        // The set-group-id bit hands a shared store's group on to new files.
                        self.rights.grant(&shard, mode | self.root.place.meta.mode & 0o2000)?;
                        shard
                    }
                }
            }
            shard => shard?,
        };
        self.rights.create(shard, location.file_name())
    }

    pub fn unlink(&self, location: &Location) -> io::Result<()> {
        Ok(rustix::fs::unlinkat(self.shard(location)?, location.file_name(), AtFlags::empty())?)
    }
}

impl Rights {
    fn new(file_mode: u16, store_owner: u32) -> Self {
        let is_guest = rustix::process::geteuid().is_root() && store_owner != 0;
        Self { file_mode, owner: is_guest.then(|| Uid::from_raw(store_owner)) }
    }

    fn create(self, dir: OwnedFd, final_name: &str) -> io::Result<Temporary> {
        let temporary = Temporary::create(dir, final_name, permissions(self.file_mode))?;
        self.grant(&temporary.file, self.file_mode).map(|()| temporary)
    }

    fn grant(self, fd: impl AsFd, mode: u16) -> io::Result<()> {
        if self.owner.is_some() {
            rustix::fs::fchown(&fd, self.owner, None)?;
        }
        // The umask may have taken away what the store's owner chose to share.
        if self.file_mode != PRIVATE {
            rustix::fs::fchmod(&fd, permissions(mode))?;
        }
        Ok(())
    }
}

/// Whether a directory holds nothing but what a new file system, or a store's creation, leaves.
fn is_vacant(path: &Path) -> io::Result<bool> {
    for entry in fs::read_dir(path)? {
        let name = entry?.file_name();
        if name != "lost+found"
            && Temporary::final_name(name.as_bytes()) != Some(marker::NAME.as_bytes())
        {
            return Ok(false);
        }
    }
    Ok(true)
}

fn create(path: &Path) -> io::Result<()> {
    fs::DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    let root = ListedDir::root(path)?.open()?;
    let rights = Rights::new(PRIVATE, root.place.meta.owner);
    publish_once(&root, marker::NAME, &marker::contents(), rights)
}

/// Adds a small file unless it exists. Replacing the counters would lose others' counts.
fn publish_once(root: &Dir, name: &str, contents: &str, rights: Rights) -> io::Result<()> {
    let temporary = rights.create(root.fd.try_clone()?, name)?;
    (&temporary.file).write_all(contents.as_bytes())?;
    // An entry that a crash leaves empty is a miss, but an empty marker would lock everyone out.
    if name == marker::NAME {
        temporary.file.sync_data()?;
    }
    temporary.publish_if_absent()
}
