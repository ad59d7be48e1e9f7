//! Removes one entry from a directory that others may be using. Nothing else in the catalog, and
//! nothing in `gc`, changes a disk.

use std::fs::File;
use std::io;

use rustix::fs::{Access, AtFlags, FlockOperation};
use rustix::io::Errno;

use super::shelf::{End, Fate, Item, Removal};
use crate::Error;
use crate::format::{CacheFile, Claim, Format};
use crate::units::Nanos;
use crate::walk::{Dir, Watch, vanished};

const STICKY: u32 = 0o1000;

pub(super) struct Remover<'a> {
    format: &'static dyn Format,
    dir: Dir,
    removal: &'a Removal<'a>,
    watch: Option<&'a Watch>,
    user: u32,
    writable: Result<(), Errno>,
}

impl<'a> Remover<'a> {
    pub fn new(
        format: &'static dyn Format,
        dir: Dir,
        watch: Option<&'a Watch>,
        removal: &'a Removal,
    ) -> Self {
        let writable = rustix::fs::accessat(&dir.fd, c".", Access::WRITE_OK, AtFlags::EACCESS);
        Self { format, dir, watch, removal, user: rustix::process::geteuid().as_raw(), writable }
    }

    pub fn may_have_new_names(&self) -> bool {
        !self.watch.is_some_and(Watch::is_quiet)
    }

    /// A dry run tries the same locks and permissions, so it meets the same obstacles.
    pub fn remove(&self, item: &Item) -> Fate {
        let _locks = match self.lock(item).and_then(|locks| self.recheck(item).map(|()| locks)) {
            Ok(locks) => locks,
            Err(end) => return Fate::untouched(end),
        };
        let mut fate = Fate::untouched(End::Removed);
        for file in item.files {
            match self.unlink(file) {
                Ok(()) => {}
                Err(cause) if vanished(&cause) => fate.gone_already.push(fate.files_gone),
                // The order is only safe as a prefix, so the rest of this entry stays.
                Err(cause) => {
                    return Fate { end: self.failed("remove", file.file_name(), cause), ..fate };
                }
            }
            fate.files_gone += 1;
        }
        if fate.gone_already.len() == item.files.len() {
            fate.end = End::Vanished;
        } else if !self.removal.dry_run && self.may_have_new_names() {
            self.remove_latecomers(item, &mut fate);
        }
        fate
    }

    /// Takes the producer's locks without waiting, and holds them until the entry is gone.
    fn lock(&self, item: &Item) -> Result<Vec<File>, End> {
        let mut locks = Vec::new();
        for file in item
            .files
            .iter()
            .filter(|file| matches!(file.claim.role, Claim::LOCK | Claim::TEMPORARY))
        {
            // numba-cache-lock takes no flock: its file's time says when the lock expires.
            if file.claim.role == Claim::LOCK && file.meta.modified > Nanos::now() {
                return Err(End::Locked);
            }
            match self.try_lock(file) {
                Ok(lock) => locks.push(lock),
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => return Err(End::Locked),
                // Only the native store locks its temporary files; the others' need not be readable.
                Err(cause) if vanished(&cause) || file.claim.role == Claim::TEMPORARY => {}
                Err(cause) => return Err(self.failed("lock", file.file_name(), cause)),
            }
        }
        Ok(locks)
    }

    fn try_lock(&self, file: &CacheFile) -> io::Result<File> {
        // NFS grants an exclusive lock only on a file that is open for writing.
        let name = &*file.name;
        let lock = self
            .dir
            .open_to_update(name)
            .or_else(|_| self.dir.open(name).map(|opened| opened.0))?;
        rustix::fs::flock(&lock, FlockOperation::NonBlockingLockExclusive)?;
        Ok(lock)
    }

    /// Fails if the entry was read, changed or completed since it was listed.
    fn recheck(&self, item: &Item) -> Result<(), End> {
        // What happens during a dry run says nothing about the real one.
        if self.removal.dry_run {
            return Ok(());
        }
        for file in item.files {
            // Without O_NOATIME, which takes the owner or root, the reader may have been us.
            let we_may_have_read = self.removal.after_reading && !self.acts_for(file.meta.owner);
            match self.dir.stat(&*file.name) {
                Ok(now) if !now.same_contents(&file.meta) => return Err(End::Changed),
                Ok(now) if now.accessed != file.meta.accessed && !we_may_have_read => {
                    return Err(End::Changed);
                }
                Err(cause) if !vanished(&cause) => {
                    return Err(self.failed("check", file.file_name(), cause));
                }
                _ => {}
            }
        }
        if item.files[0].claim.role == Claim::TEMPORARY || !self.may_have_new_names() {
            return Ok(());
        }
        let is_listed = |name: &Vec<u8>| item.files.iter().any(|file| file.file_name() == name);
        let mut unlisted =
            self.format.decisive_files(item.name).into_iter().filter(|name| !is_listed(name));
        if unlisted.any(|name| self.dir.stat(name).is_ok_and(|meta| meta.is_regular())) {
            Err(End::Changed)
        } else {
            Ok(())
        }
    }

    fn acts_for(&self, owner: u32) -> bool {
        self.user == 0 || self.user == owner
    }

    fn unlink(&self, file: &CacheFile) -> io::Result<()> {
        if !self.removal.dry_run {
            return Ok(rustix::fs::unlinkat(&self.dir.fd, &*file.name, AtFlags::empty())?);
        }
        let dir = self.dir.place.meta;
        let allowed =
            dir.mode & STICKY == 0 || self.acts_for(dir.owner) || self.acts_for(file.meta.owner);
        Ok(self.writable.and(if allowed { Ok(()) } else { Err(Errno::PERM) })?)
    }

    fn remove_latecomers(&self, item: &Item, fate: &mut Fate) {
        for (name, meta) in self.format.latecomers(&self.dir, item.name) {
            match rustix::fs::unlinkat(&self.dir.fd, &name, AtFlags::empty())
                .map_err(io::Error::from)
            {
                Ok(()) if meta.links == 1 => fate.more_bytes += meta.disk_bytes,
                Err(cause) if !vanished(&cause) => fate.end = self.failed("remove", &name, cause),
                _ => {}
            }
        }
    }

    fn failed(&self, action: &'static str, name: &[u8], cause: io::Error) -> End {
        End::Failed(Error::io(action, self.dir.place.join(name), cause).into())
    }
}
