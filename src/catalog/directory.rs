//! The entries of one format in one directory.

use std::path::Path;
use std::sync::atomic::Ordering;
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use super::removal::Remover;
use super::shelf::{End, Fate, Item, Removal, Shelf};
use crate::entry::{Entry, Status};
use crate::error::describe;
use crate::format::{CacheFile, Claim, Context, Depth, Exam, Format, Shape, has_role};
use crate::walk::{Dir, Place, Watch, vanished};
use crate::{Error, text};

/// Numba writes an index and then its data within a few milliseconds. In between, a sound entry
/// looks broken, so a verdict against a changing entry is checked again after this long.
const SECOND_LOOK: Duration = Duration::from_millis(50);

/// With fewer entries, ending a [`Watch`] takes longer than the lookups that it saves.
const WORTH_WATCHING: usize = 10_000;

pub(crate) struct DirectoryShelf {
    format: &'static dyn Format,
    place: Place,
    /// Sorted so that each entry's files are together, in the order of removal.
    files: Vec<CacheFile>,
    /// Where each entry starts and ends in `files`.
    entries: Vec<(u32, u32)>,
    watch: OnceLock<Option<Watch>>,
    /// Threads that both look up absent names and unlink only slow each other down.
    turn: Mutex<()>,
}

impl DirectoryShelf {
    pub fn new(format: &'static dyn Format, place: Place, files: Vec<CacheFile>) -> Self {
        let (mut entries, mut start) = (Vec::new(), 0);
        for group in
            files.chunk_by(|a, b| a.claim.hash == b.claim.hash && a.entry_name() == b.entry_name())
        {
            let end = start + group.len() as u32;
            // A lock with no entry is normal, and may be about to get one.
            if !matches!(group[0].claim.role, Claim::LOCK | Claim::HOUSEKEEPING) {
                entries.push((start, end));
            }
            start = end;
        }
        Self { format, place, files, entries, watch: OnceLock::new(), turn: Mutex::new(()) }
    }

    fn examine_once(
        &self,
        item: &Item,
        dir: Option<&Dir>,
        depth: Depth,
        context: &Context,
    ) -> Entry {
        let mut entry = item.to_entry(self.format(), self.path());
        let first_file = || text::bytes(item.files[0].file_name());
        match (item.shape, dir) {
            (Shape::Temporary, _) => {
                let message = format!(
                    "{} is an unfinished write; `cachectl gc` removes it once it is old",
                    first_file()
                );
                entry.find(Status::Debris, "temporary", message);
            }
            (Shape::Orphaned, Some(dir)) if let Some(name) = self.impostor(dir, item) => {
                let message =
                    format!("cannot read {}: it is not a regular file", text::bytes(&name));
                entry.find(Status::Unchecked, "unreadable", message);
            }
            (Shape::Orphaned, _) => {
                let message = format!(
                    "{} belongs to no entry; `cachectl gc` removes it once it is old",
                    first_file()
                );
                entry.find(Status::Debris, "orphaned", message);
            }
            (Shape::Whole | Shape::Hazard(_), Some(dir)) => {
                self.format.examine(&mut Exam {
                    dir,
                    files: item.files,
                    depth,
                    context,
                    entry: &mut entry,
                });
            }
            (Shape::Hazard(code), None) => {
                entry.find(
                    Status::Broken,
                    code,
                    format!("{} lacks a part that it needs", first_file()),
                );
            }
            (Shape::Whole, None) => {}
        }
        entry.conclude(if depth == Depth::Everything { Status::Ok } else { Status::Unchecked });
        entry
    }

    /// A link, FIFO or directory where the entry's missing file would be. The producer would open it.
    fn impostor(&self, dir: &Dir, item: &Item) -> Option<Vec<u8>> {
        let mut names = self.format.decisive_files(item.name).into_iter();
        names.find(|name| dir.stat(name).is_ok_and(|meta| !meta.is_regular()))
    }

    /// Examines an entry that others may be writing or removing at the same time.
    fn examine_live(
        &self,
        item: &Item,
        dir: &Dir,
        depth: Depth,
        context: &Context,
    ) -> Option<Entry> {
        let entry = self.examine_once(item, Some(dir), depth, context);
        let is_gone = |file: &CacheFile| dir.stat(&*file.name).is_err_and(|cause| vanished(&cause));
        // Every sound entry has a version, so one without may just have lost its files under us.
        if entry.status != Status::Broken && entry.attrs.contains_key("version") {
            return Some(entry);
        }
        if item.files.iter().any(is_gone) {
            return None;
        }
        let is_changing = |file: &CacheFile| {
            dir.stat(&*file.name).is_ok_and(|now| {
                let age = std::time::SystemTime::from(now.modified).elapsed();
                !now.same_contents(&file.meta) || age.is_ok_and(|age| age < SECOND_LOOK)
            })
        };
        if entry.status == Status::Broken && item.files.iter().any(is_changing) {
            std::thread::sleep(SECOND_LOOK);
            return Some(self.examine_once(item, Some(dir), depth, context));
        }
        Some(entry)
    }
}

impl Shelf for DirectoryShelf {
    fn format(&self) -> &'static str {
        self.format.name()
    }

    fn path(&self) -> &Path {
        &self.place.path
    }

    fn len(&self) -> usize {
        self.entries.len()
    }

    fn item(&self, position: usize) -> Item<'_> {
        let (start, end) = self.entries[position];
        let files = &self.files[start as usize..end as usize];
        let first = &files[0];
        let temporary = first.claim.role == Claim::TEMPORARY;
        let mut item = Item {
            name: first.entry_name(),
            shape: if temporary { Shape::Temporary } else { self.format.shape(files) },
            files,
            device: self.place.device,
            bytes: 0,
            disk_bytes: 0,
            has_links: false,
            first_written: first.meta.modified,
            last_written: first.meta.modified,
            last_read: first.meta.accessed,
            last_used: first.meta.modified,
        };
        for CacheFile { meta, claim, .. } in files {
            item.bytes = item.bytes.saturating_add(meta.bytes);
            item.disk_bytes += meta.disk_bytes;
            item.has_links |= meta.links > 1;
            if claim.role != Claim::LOCK {
                item.first_written = item.first_written.min(meta.modified);
                item.last_written = item.last_written.max(meta.modified);
                item.last_read = item.last_read.max(meta.accessed);
            }
        }
        item.last_used = if self.keeps_records() {
            item.last_written
        } else {
            item.last_written.max(item.last_read)
        };
        item
    }

    fn examine(&self, positions: &[usize], depth: Depth, context: &Context) -> Vec<Option<Entry>> {
        let dir = (depth > Depth::Names).then(|| self.place.open());
        let examine = |&position: &usize| {
            let item = self.item(position);
            match &dir {
                None => Some(self.examine_once(&item, None, depth, context)),
                Some(Ok(dir)) => self.examine_live(&item, dir, depth, context),
                Some(Err(cause)) if vanished(cause) => None,
                Some(Err(cause)) => {
                    let mut entry = item.to_entry(self.format(), self.path());
                    let message =
                        format!("cannot open {}: {}", text::path(self.path()), describe(cause));
                    entry.find(Status::Unchecked, "unreadable", message);
                    Some(entry)
                }
            }
        };
        positions.iter().map(examine).collect()
    }

    fn keeps_records(&self) -> bool {
        self.format.keeps_records()
    }

    fn lookups(&self, reset: bool) -> Result<Option<(u64, u64)>, Error> {
        if !self.keeps_records() || !has_role(&self.files, Claim::HOUSEKEEPING) {
            return Ok(None);
        }
        let action = if reset { "reset the counters of" } else { "read the counters of" };
        let counts = self.place.open().and_then(|dir| self.format.lookups(&dir, reset));
        counts.map_err(|cause| Error::io(action, self.path(), cause))
    }

    fn removal_batch(&self) -> usize {
        256
    }

    fn remove(&self, positions: &[usize], removal: &Removal) -> Vec<Fate> {
        let worth_watching = self.len() >= WORTH_WATCHING && !removal.dry_run;
        let watch = worth_watching
            .then(|| self.watch.get_or_init(|| Watch::start(&self.place)).as_ref())
            .flatten();
        let remover = self.place.open().map(|dir| Remover::new(self.format, dir, watch, removal));
        let takes_turns =
            !removal.dry_run && remover.as_ref().is_ok_and(Remover::may_have_new_names);
        let _turn = takes_turns.then(|| self.turn.lock());
        let remove = |&position: &usize| match &remover {
            _ if removal.stop.load(Ordering::Relaxed) => Fate::untouched(End::Stopped),
            Ok(remover) => remover.remove(&self.item(position)),
            Err(cause) if vanished(cause) => Fate::vanished(&self.item(position)),
            Err(cause) => {
                let cause = std::io::Error::other(describe(cause));
                Fate::untouched(End::Failed(Error::io("open", self.path(), cause).into()))
            }
        };
        positions.iter().map(remove).collect()
    }
}
