//! A listed entry and its removal, be it in a directory or in a table.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;

use super::installers::Installers;
use super::{About, CacheFile, Depth, Examined, Role, Shape};
use crate::entry::Entry;
use crate::error::Error;
use crate::fs::CountedLinks;
use crate::units::Nanos;

/// Entries that are no files of a directory, such as the rows of a database or the members of an archive.
pub(crate) trait Table: Send + Sync {
    fn about(&self) -> &'static About;

    fn path(&self) -> &Path;

    fn len(&self) -> usize;

    fn item(&self, position: usize) -> Item<'_>;

    fn examine(&self, position: usize, depth: Depth) -> Examined;

    fn remove(&self, positions: &[usize], options: &RemovalOptions) -> Vec<Removal>;

    /// Ends a run, whose removals are one transaction. Returns the URIs of the results that nothing
    /// refers to any more. After an error, nothing counts as removed.
    fn commit(&self, warnings: &mut Vec<String>) -> Result<Vec<String>, Error>;
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Item<'a> {
    pub name: &'a [u8],
    pub shape: Shape,
    pub files: &'a [CacheFile],
    /// The file system, which with an inode number identifies a file.
    pub device: u64,
    /// The apparent size of all parts, even if some are hard links to each other.
    pub bytes: u64,
    pub disk_bytes: u64,
    /// Whether any file has several hard links. If not, the sums are all there is to know.
    pub has_links: bool,
    pub first_written: Nanos,
    pub last_written: Nanos,
    pub last_read: Nanos,
    /// The best evidence of use that the format gives.
    pub last_used: Nanos,
}

impl<'a> Item<'a> {
    /// `files` are those of one entry, in the order of their roles.
    pub fn of_files(files: &'a [CacheFile], shape: Shape, device: u64) -> Self {
        let mut item = Self {
            name: files[0].entry_path(),
            shape,
            files,
            device,
            bytes: 0,
            disk_bytes: 0,
            has_links: false,
            first_written: files[0].meta.modified,
            last_written: files[0].meta.modified,
            last_read: Nanos(i64::MIN),
            last_used: Nanos::default(),
        };
        for file @ CacheFile { meta, .. } in files {
            item.bytes = item.bytes.saturating_add(meta.bytes);
            item.disk_bytes += meta.disk_bytes;
            item.has_links |= meta.links > 1;
            match file.role() {
                Role::LOCK => {}
                Role::STAMP => item.last_read = item.last_read.max(meta.accessed),
                // A compilation that is under way may have made nothing but its directory.
                Role::DIRECTORY if item.shape != Shape::Whole => {
                    item.last_written = item.last_written.max(meta.modified);
                }
                Role::DIRECTORY => {}
                _ => {
                    item.first_written = item.first_written.min(meta.modified);
                    item.last_written = item.last_written.max(meta.modified);
                    item.last_read = item.last_read.max(meta.accessed);
                }
            }
        }
        item.last_used = item.last_written.max(item.last_read);
        item
    }

    /// The apparent size and the size on disk, less the hard-linked files that were counted before.
    pub fn sizes(&self, counted: &mut CountedLinks) -> (u64, u64) {
        let (mut bytes, mut disk_bytes) = (self.bytes, self.disk_bytes);
        for CacheFile { meta, .. } in self.files.iter().take_while(|_| self.has_links) {
            if counted.is_repeat(self.device, meta) {
                bytes = bytes.saturating_sub(meta.bytes);
                disk_bytes -= meta.disk_bytes;
            }
        }
        (bytes, disk_bytes)
    }

    /// All that can be said without reading it.
    pub fn to_entry(self, format: &'static str, dir: &Path) -> Entry {
        let (bytes, disk_bytes) = self.sizes(&mut CountedLinks::default());
        Entry {
            files: self.files.iter().map(|file| OsStr::from_bytes(&file.name).into()).collect(),
            bytes,
            disk_bytes,
            created: self.first_written.into(),
            last_used: self.last_used.into(),
            last_written: self.last_written.into(),
            ..Entry::without_files(format, dir, self.name)
        }
    }
}

pub(crate) struct RemovalOptions<'a> {
    pub dry_run: bool,
    pub stage: Stage,
    pub stop: &'a AtomicBool,
    pub warnings: &'a Mutex<Vec<String>>,
    /// `None` for an installer, which holds that lock itself.
    pub installers: Option<&'a Installers>,
}

/// Entries that go together are all checked first. Then the first one begins, and the others finish.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stage {
    /// Meets every obstacle that a removal would, and removes nothing.
    Check,
    Begin,
    /// A read no longer saves the entry, since half of a group is worse than none.
    Finish,
}

/// What became of an entry that was to be removed.
#[derive(Debug)]
pub(crate) struct Removal {
    pub status: RemovalStatus,
    /// How many of its files, counted from the first, are gone.
    pub files_gone: usize,
    /// The positions of those that we did not unlink: gone already, foreign, or a directory in use.
    pub gone_already: Vec<usize>,
    /// What was freed by removing files that appeared after the listing.
    pub more_bytes: u64,
}

#[derive(Debug, Clone)]
pub(crate) enum RemovalStatus {
    Removed,
    /// Someone else removed all of it.
    Vanished,
    /// Its contents show that it is no entry after all.
    Foreign,
    /// Neither its contents nor its place prove that it is the producer's.
    Unproven,
    Locked,
    Changed,
    Stopped,
    Failed(Box<Error>),
}

impl Removal {
    pub fn untouched(status: RemovalStatus) -> Self {
        Self { status, files_gone: 0, gone_already: Vec::new(), more_bytes: 0 }
    }

    /// For an entry that drops out of the accounts, though we did not remove it.
    pub fn dropped(item: &Item, status: RemovalStatus) -> Self {
        let files_gone = item.files.len();
        Self { files_gone, gone_already: (0..files_gone).collect(), ..Self::untouched(status) }
    }

    /// Whether the cache no longer has the entry.
    pub fn is_gone(&self) -> bool {
        matches!(
            self.status,
            RemovalStatus::Removed | RemovalStatus::Vanished | RemovalStatus::Foreign
        )
    }
}
