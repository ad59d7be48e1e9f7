//! The steps from which a format builds its removal. Nothing else in `format`, `catalog` or `gc`
//! removes a file.
//!
//! A dry run tries the same locks and permissions, so it meets the same obstacles.

use std::io;
use std::sync::atomic::Ordering;
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use rustix::fs::{Access, AtFlags};
use rustix::io::Errno;

use super::lock::{CacheLockState, Locker, NotLocked};
use super::shelf::{Item, Removal, RemovalOptions, RemovalStatus, Stage};
use super::{CacheFile, Format, Role, Shape};
use crate::error::Error;
use crate::fs::{Dir, ListedDir, Meta, NewNameWatch, vanished};
use crate::units::Nanos;

const STICKY: u16 = 0o1000;

/// With fewer entries, ending a [`NewNameWatch`] takes longer than the lookups that it saves.
const WORTH_WATCHING: usize = 10_000;

/// A writer renames its temporary file within milliseconds, and may fail if it is gone by then. So
/// even with no grace period, one must have lain untouched for this long.
const TEMPORARY_SETTLES: Duration = Duration::from_secs(1);

/// What the threads that remove from one directory share.
#[derive(Debug, Default)]
pub(crate) struct DirectoryState {
    entries: usize,
    watch: OnceLock<Option<NewNameWatch>>,
    /// Held by the thread that is looking up absent names.
    lookups: Mutex<()>,
    cache_lock: Mutex<CacheLockState>,
}

impl DirectoryState {
    pub fn new(entries: usize) -> Self {
        Self { entries, ..Self::default() }
    }
}

/// Entries of one directory that are to go.
pub(crate) struct Batch<'a> {
    dir: &'a Dir,
    options: &'a RemovalOptions<'a>,
    format: &'a dyn Format,
    listed: &'a ListedDir,
    state: &'a DirectoryState,
    entries: Vec<Remover<'a>>,
}

/// One entry on its way out.
pub(crate) struct Remover<'a> {
    pub item: Item<'a>,
    pub dir: &'a Dir,
    options: &'a RemovalOptions<'a>,
    watch: Option<&'a NewNameWatch>,
    listed_at: Nanos,
    /// Set once it is too late to keep the entry for a reader.
    ignores_reads: bool,
    removal: Removal,
}

impl<'a> Batch<'a> {
    /// An item that comes with a refusal is passed over.
    pub fn new(
        format: &'a dyn Format,
        (listed, dir): (&'a ListedDir, &'a Dir),
        state: &'a DirectoryState,
        options: &'a RemovalOptions,
        items: impl Iterator<Item = (Item<'a>, Option<RemovalStatus>)>,
    ) -> Self {
        let remover = |(item, refusal): (_, Option<_>)| Remover {
            item,
            dir,
            options,
            watch: None,
            listed_at: listed.seen,
            ignores_reads: options.stage == Stage::Finish,
            removal: Removal::untouched(refusal.unwrap_or(RemovalStatus::Removed)),
        };
        Self { dir, options, format, listed, state, entries: items.map(remover).collect() }
    }

    /// Takes a step, under the entry's locks, with each entry that no earlier step has given up on.
    pub fn each(&mut self, mut step: impl FnMut(&mut Remover<'a>) -> Result<(), RemovalStatus>) {
        let mut locker = Locker::new(self.dir, &self.state.cache_lock, self.options.stop);
        for entry in &mut self.entries {
            if !matches!(entry.removal.status, RemovalStatus::Removed) {
                continue;
            }
            if entry.removal.files_gone == 0 && entry.is_stopped() {
                entry.removal.status = RemovalStatus::Stopped;
                continue;
            }
            let locks = self.format.locks(entry.item.files);
            entry.removal.status = match locker.with(&locks, || step(entry)) {
                Ok(Ok(())) => RemovalStatus::Removed,
                Ok(Err(refusal)) => refusal,
                Err(NotLocked::Held { warning }) => {
                    self.options.warnings.lock().unwrap().extend(warning);
                    RemovalStatus::Locked
                }
                Err(NotLocked::Stopped) => RemovalStatus::Stopped,
                Err(NotLocked::Failed(error)) => RemovalStatus::Failed(error.into()),
            };
        }
    }

    /// Like [`Batch::each`], for a step that looks for new names in the cache's own directory.
    pub fn each_watching(
        &mut self,
        step: impl FnMut(&mut Remover<'a>) -> Result<(), RemovalStatus>,
    ) {
        let Self { state, listed, .. } = *self;
        let is_real = !self.options.dry_run;
        let watch = (is_real && state.entries >= WORTH_WATCHING)
            .then(|| state.watch.get_or_init(|| NewNameWatch::start(listed)).as_ref())
            .flatten();
        self.entries.iter_mut().for_each(|entry| entry.watch = watch);
        // Threads that both look up absent names and unlink only slow each other down.
        let _turn =
            (is_real && !watch.is_some_and(NewNameWatch::is_quiet)).then(|| state.lookups.lock());
        self.each(step);
    }

    pub fn finish(self) -> Vec<Removal> {
        let removal = |Remover { item, removal, .. }| match removal.status {
            RemovalStatus::Removed if removal.gone_already.len() == item.files.len() => {
                Removal::dropped(&item, RemovalStatus::Vanished)
            }
            RemovalStatus::Foreign => Removal::dropped(&item, RemovalStatus::Foreign),
            _ => removal,
        };
        self.entries.into_iter().map(removal).collect()
    }
}

impl Remover<'_> {
    /// Removes what is left of the entry, unless it was read or changed since it was listed.
    pub fn remove(&mut self) -> Result<(), RemovalStatus> {
        if self.item.shape == Shape::Temporary && !self.options.dry_run {
            // A time in the future says only that the file was there when it was listed.
            let idle = Nanos::now().since(self.item.last_written.min(self.listed_at));
            std::thread::sleep(TEMPORARY_SETTLES.saturating_sub(idle));
        }
        let left = &self.item.files[self.removal.files_gone..];
        left.iter().try_for_each(|file| self.check_unchanged(file))?;
        // The order is only safe as a prefix, so after a failure the rest stays.
        left.iter().try_for_each(|_| self.unlink_next())
    }

    /// Removes the next file, unless that one was read or changed since it was listed.
    pub fn remove_next(&mut self) -> Result<(), RemovalStatus> {
        self.check_unchanged(&self.item.files[self.removal.files_gone])?;
        self.unlink_next()
    }

    /// Removes the rest of an entry that readers can no longer find, up to a file that was rewritten.
    pub fn remove_one_by_one(&mut self) -> Result<(), RemovalStatus> {
        self.ignores_reads = true;
        (self.removal.files_gone..self.item.files.len()).try_for_each(|_| self.remove_next())
    }

    /// Whether nothing is really removed.
    pub fn is_dry_run(&self) -> bool {
        self.options.dry_run || self.options.stage == Stage::Check
    }

    fn is_stopped(&self) -> bool {
        self.options.stop.load(Ordering::Relaxed)
    }

    /// Whether a file may have appeared in the cache's own directory since it was listed.
    pub fn may_have_new_names(&self) -> bool {
        // What happens during a dry run says nothing about the real one.
        !self.options.dry_run && !self.watch.is_some_and(NewNameWatch::is_quiet)
    }

    /// Fails if a file that the entry was listed without is there now, which makes it another one.
    pub fn check_not_added(&self, name: &[u8]) -> Result<(), RemovalStatus> {
        let is_listed = self.item.files.iter().any(|file| *file.name == *name);
        if is_listed { Ok(()) } else { self.check_still_gone(name) }
    }

    pub fn check_still_gone(&self, name: &[u8]) -> Result<(), RemovalStatus> {
        if self.dir.stat(name).is_ok_and(|meta| meta.is_regular()) {
            Err(RemovalStatus::Changed)
        } else {
            Ok(())
        }
    }

    /// Fails if a name in the entry's directory has come or gone, as when a writer is back.
    pub fn check_directory_unchanged(&self) -> Result<(), RemovalStatus> {
        let own = self
            .item
            .files
            .last()
            .filter(|last| last.role() == Role::DIRECTORY && !self.is_dry_run());
        let has_changed = |own: &CacheFile| {
            self.dir.stat(&own.name).is_ok_and(|now| now.modified != own.meta.modified)
        };
        if own.is_some_and(has_changed) { Err(RemovalStatus::Changed) } else { Ok(()) }
    }

    fn check_unchanged(&self, file: &CacheFile) -> Result<(), RemovalStatus> {
        if self.options.dry_run || file.meta.is_directory() {
            return Ok(());
        }
        let we_may_have_read =
            || self.dir.place.reads_moved_atimes() && !self.dir.can_read_noatime(&file.name);
        let was_read = |now: Meta| {
            !self.ignores_reads && file.role().is_content() && now.accessed != file.meta.accessed
        };
        match self.dir.stat(&file.name) {
            Ok(now) if !now.same_contents(&file.meta) => Err(RemovalStatus::Changed),
            Ok(now) if was_read(now) && !we_may_have_read() => Err(RemovalStatus::Changed),
            Err(cause) if !vanished(&cause) => Err(self.failed("check", &file.name, cause)),
            _ => Ok(()),
        }
    }

    fn unlink_next(&mut self) -> Result<(), RemovalStatus> {
        let file = &self.item.files[self.removal.files_gone];
        match self.unlink(&file.name, &file.meta) {
            Ok(()) => {}
            Err(cause) if vanished(&cause) => {
                self.removal.gone_already.push(self.removal.files_gone)
            }
            // Someone has begun to use the directory again, and all that was ours is gone.
            Err(cause) if cause.kind() == io::ErrorKind::DirectoryNotEmpty => {
                self.removal.gone_already.push(self.removal.files_gone);
            }
            Err(cause) => return Err(self.failed("remove", &file.name, cause)),
        }
        self.removal.files_gone += 1;
        Ok(())
    }

    /// Removes a file that a live producer wrote for the entry while it was being removed.
    pub fn unlink_new_file(&mut self, name: &[u8], meta: &Meta) -> Result<(), RemovalStatus> {
        match self.unlink(name, meta) {
            Ok(()) if meta.links == 1 => self.removal.more_bytes += meta.disk_bytes,
            Err(cause) if !vanished(&cause) => return Err(self.failed("remove", name, cause)),
            _ => {}
        }
        Ok(())
    }

    fn unlink(&self, path: &[u8], meta: &Meta) -> io::Result<()> {
        self.dir.at(path, |parent, name| {
            if !self.is_dry_run() {
                let flags = if meta.is_directory() { AtFlags::REMOVEDIR } else { AtFlags::empty() };
                return Ok(rustix::fs::unlinkat(parent, name, flags)?);
            }
            let is_nested = name.len() < path.len();
            let may_write =
                || rustix::fs::accessat(parent, c".", Access::WRITE_OK, AtFlags::EACCESS);
            let holder = if is_nested {
                may_write()?;
                Meta::from(&rustix::fs::fstat(parent)?)
            } else {
                (*self.dir.writable.get_or_init(may_write))?;
                self.dir.place.meta
            };
            let allowed =
                holder.mode & STICKY == 0 || acts_for(holder.owner) || acts_for(meta.owner);
            if allowed { Ok(()) } else { Err(Errno::PERM.into()) }
        })
    }

    fn failed(&self, action: &'static str, name: &[u8], cause: io::Error) -> RemovalStatus {
        RemovalStatus::Failed(Error::io(action, self.dir.place.join(name), cause).into())
    }
}

fn acts_for(owner: u32) -> bool {
    let user = rustix::process::geteuid();
    user.is_root() || user.as_raw() == owner
}
