//! Calls each entry that a program touched a hit or a miss.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;

use super::before::{Before, Reading};
use super::events::{Events, Touched};
use super::explain::{self, Miss};
use super::{Record, Written};
use crate::catalog::{Catalog, EntryIndex, Slot, Survey};
use crate::digest::sha256_of;
use crate::entry::{Entry, Status};
use crate::error::Result;
use crate::format;
use crate::format::{CacheFile, Depth, Examined, LastUse, Listing, Role, Sealed};
use crate::fs::ListedDir;
use crate::producer::recognise;

/// A file's time comes from a clock that lags by up to one tick of the kernel.
const CLOCK_TICK: Duration = Duration::from_millis(10);

/// What the program did with an entry.
enum Use {
    Loaded,
    /// It opened the file that leads to the entry, and went no further.
    LookedUp,
    /// It made or changed these files.
    Wrote(Vec<Box<[u8]>>),
}

struct Run<'a> {
    before: &'a Before,
    events: &'a Events,
}

pub fn record(before: &Before, mut events: Events) -> Result<Record> {
    events.new_directories.extend(before.absent_roots.iter().cloned());
    events.new_directories.retain(|dir| dir.is_dir());
    let run = Run { before, events: &events };
    let mut catalog = run.survey().list()?;
    if let (Reading::Everything, [error, ..]) = (before.reading, catalog.errors()) {
        return Err(error.clone());
    }
    let cannot_store = run.obstacles_to_storing(&catalog);

    let use_of = |slot: &Slot| Some((catalog.index_of(slot), run.use_of(&catalog, slot)?));
    let mut uses: HashMap<EntryIndex, Use> =
        catalog.slots.par_iter().filter_map(use_of).collect::<Vec<_>>().into_iter().collect();
    catalog.retain_indexes(|index| uses.contains_key(&index));
    catalog.examine(Depth::Everything);

    let mut installed = 0;
    let (mut hit, mut missed, mut written) = (Vec::new(), Vec::new(), Vec::new());
    for slot in std::mem::take(&mut catalog.slots) {
        let index = catalog.index_of(&slot);
        let Some((examined, usage)) = slot.examined.zip(uses.remove(&index)) else { continue };
        let Examined { entry, sealed, .. } = examined.0;
        match usage {
            Use::Wrote(_) if sealed.is_some_and(|it| run.was_installed(&it)) => {
                match was_loaded_since_written(&catalog, index) {
                    Some(true) => hit.push(entry),
                    Some(false) => {}
                    None => installed += 1,
                }
            }
            Use::Wrote(files) => written.push(Miss { index, entry, files }),
            Use::Loaded if entry.status != Status::Broken => hit.push(entry),
            Use::Loaded | Use::LookedUp => missed.push(Written { why: why_unused(&entry), entry }),
        }
    }
    missed.extend(explain::all(&catalog, before, written));

    let by_unpack = (installed > 0).then(|| {
        format!(
            "entries were installed during the run ({installed}), so their hits were not seen; \
             unpack before the run"
        )
    });
    let gaps: Vec<_> = before.gaps().chain(events.gap.clone()).chain(by_unpack).collect();
    let unreadable = before.unvisited.unreadable.iter().map(|(path, _)| path);
    let unwatched = unreadable.chain(&before.too_large).cloned().collect();
    let watched = before.existing_roots().cloned().collect();
    let (complete, saved_seconds) = (gaps.is_empty(), None);
    let mut record =
        Record { complete, hit, missed, gaps, cannot_store, watched, unwatched, saved_seconds };
    record.sort();
    Ok(record)
}

/// A directory that is made during the run is not watched, so only access times can tell.
fn was_loaded_since_written(catalog: &Catalog, index: EntryIndex) -> Option<bool> {
    let Listing { format, place, files: neighbours, .. } = catalog.shelf_at(index).listing()?;
    let (dir, files) = (place.open().ok()?, catalog.item_at(index).files);
    let is_dated = cfg!(linux_calls) && !dir.is_noatime();
    let was_read = |name: &[u8]| {
        files.iter().any(|it| *it.name == *name && it.meta.accessed > it.meta.modified)
    };
    is_dated.then(|| format.was_loaded(files, neighbours, &was_read))
}

fn why_unused(entry: &Entry) -> String {
    match entry.findings.first().filter(|finding| finding.status != Status::Ok) {
        Some(it) => format!("it was opened, but is {} ({}): {}", it.status, it.code, it.cause),
        None => "it was looked up but not loaded, and nothing was stored in its place".into(),
    }
}

impl Run<'_> {
    /// To explain a write takes all entries. Without one, only those that were touched are listed.
    fn survey(&self) -> Survey {
        let survey = Survey::new(self.before.existing_roots()).without_foreign_sizes();
        if self.events.gap.is_some() || !self.events.new_directories.is_empty() {
            return survey;
        }
        let mut on_the_way = HashSet::<PathBuf>::default();
        let mut entries = HashMap::<PathBuf, HashSet<Vec<u8>>>::default();
        for (path, touched) in &self.events.files {
            let Some(file) = recognise(path.as_os_str().as_bytes()) else { continue };
            if touched.was_written && file.claim.role.is_content() {
                return survey;
            }
            on_the_way.extend(path.ancestors().skip(1).map(Path::to_owned));
            entries.entry(file.cache.into()).or_default().insert(file.entry_name().into());
        }
        if entries.is_empty() {
            return Survey::default();
        }
        survey.entering(move |dir| {
            let may_hold_a_part = || {
                let path = [dir.as_os_str().as_bytes(), b"/"].concat();
                let dir = recognise(&path)?;
                let touched = entries.get(dir.cache)?;
                Some(dir.claim.role != Role::DIRECTORY || touched.contains(dir.entry_name()))
            };
            on_the_way.contains(dir) || may_hold_a_part() == Some(true)
        })
    }

    /// Whether `unpack` or `relocate` wrote the entry, and not a compiler.
    fn was_installed(&self, sealed: &Sealed) -> bool {
        sealed.is_intact && self.before.taken_at.since(sealed.seal.written) < CLOCK_TICK
    }

    fn touched(&self, path: &Path) -> Touched {
        let new = &self.events.new_directories;
        if !new.is_empty() && path.ancestors().any(|dir| new.contains(dir)) {
            // Whatever had its name before went with the old directory.
            return Touched { was_opened: true, was_written: true, was_deleted: true };
        }
        self.events.files.get(path).copied().unwrap_or_default()
    }

    fn use_of(&self, catalog: &Catalog, slot: &Slot) -> Option<Use> {
        let (shelf, item) = (catalog.shelf(slot), catalog.item(slot));
        let &Listing { format, ref place, files: ref neighbours, .. } = shelf.listing()?;
        if item.shape.is_debris() {
            return None;
        }
        let contents = || item.files.iter().filter(|file| file.role().is_content());
        let last_use = shelf.about().last_use;
        let written: Vec<_> =
            contents().filter(|it| self.was_written(place, it, last_use)).collect();
        // Without all events, a new time alone does not show that the program wrote the file.
        let ignores_same_bytes = shelf.about().rewrites_on_a_hit || self.events.gap.is_some();
        let changed = written.iter().filter(|file| !self.has_old_bytes(format, place, file));
        let changed: Vec<_> = changed.map(|file| file.name.clone()).collect();
        let was_opened = |name: &[u8]| self.touched(&place.join(name)).was_opened;
        let was_rewritten = self.events.gap.is_none() && !written.is_empty();
        if !changed.is_empty() {
            Some(Use::Wrote(changed))
        } else if !written.is_empty() && !ignores_same_bytes {
            Some(Use::Wrote(written.iter().map(|file| file.name.clone()).collect()))
        } else if was_rewritten || format.was_loaded(item.files, neighbours, &was_opened) {
            Some(Use::Loaded)
        } else {
            contents().any(|file| was_opened(&file.name)).then_some(Use::LookedUp)
        }
    }

    fn was_written(&self, place: &ListedDir, file: &CacheFile, last_use: LastUse) -> bool {
        let path = place.join(&file.name);
        let has_changed = || match self.before.file(&path) {
            Some(old) => !old.meta.same_contents(&file.meta),
            None if last_use == LastUse::Modified => false,
            None => self.before.taken_at.since(file.meta.modified) < CLOCK_TICK,
        };
        self.touched(&path).was_written
            || (self.events.gap.is_some() && (!self.before.had(&path) || has_changed()))
    }

    /// A file that was deleted first had to be made again, whatever its bytes are.
    fn has_old_bytes(
        &self,
        format: &dyn format::Format,
        place: &ListedDir,
        file: &CacheFile,
    ) -> bool {
        let path = place.join(&file.name);
        if !self.before.had(&path) || self.touched(&path).was_deleted {
            return false;
        }
        let now = || sha256_of(place.open().ok()?.open(&file.name).ok()?.0).ok();
        match self.before.file(&path).and_then(|old| old.sha256) {
            Some(old) => now() == Some(old),
            None => format.is_named_for_contents(&file.name),
        }
    }

    fn obstacles_to_storing(&self, catalog: &Catalog) -> Vec<String> {
        let obstacles = catalog.directories().filter_map(|(_, shelf)| {
            let Listing { format, place, files, .. } = &shelf.listing;
            // Only what was seen counts. In a new directory, `touched` takes any name for opened.
            let was_opened = |name: &[u8]| {
                self.events.files.get(&place.join(name)).is_some_and(|it| it.was_opened)
            };
            format.obstacle_to_storing(place, files, &was_opened)
        });
        obstacles.collect()
    }
}
