//! The entries of one format in one directory.

use std::collections::BTreeSet;
use std::io;
use std::ops::Deref;
use std::slice;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::SystemTime;

use foldhash::HashSet;

use super::owner::{OWNER, owners};
use super::{housekeeping, sealed};
use crate::entry::{Code, Finding, Hold, Remedy, Status};
use crate::error::{Error, describe};
use crate::format::removal::{Batch, DirectoryState, Remover};
use crate::format::shelf::{Item, Removal, RemovalOptions, RemovalStatus, Stage};
use crate::format::{
    About, CacheFile, Context, Depth, Exam, Examined, Listing, Proof, Role, Shape, has_role,
};
use crate::fs::{Dir, vanished};
use crate::manifest::Seal;
use crate::text;
use crate::units::Nanos;

/// Some formats read a whole file for its attributes. Larger entries than this take turns, so that a
/// filter needs no more memory on many cores than on one.
const LARGE_ENTRY_BYTES: u64 = 64 << 20;
static LARGE_ENTRY_TURN: Mutex<()> = Mutex::new(());

const UNPROVEN: &str = "Nothing proves that the producer wrote it, so cachectl will not remove it. If you are sure that nobody needs it, remove it by hand";

pub(crate) struct DirectoryShelf {
    pub listing: Listing,
    /// Whether the walk saw no other file in the directory's tree.
    holds_nothing_else: bool,
    /// Whether the directory is proven to be a cache, once that was needed.
    is_proven_place: OnceLock<bool>,
    /// The names of the entries whose contents turned out to be foreign.
    disproved: Mutex<BTreeSet<Box<[u8]>>>,
    /// The positions of the entries that a check has proven. Their removal only sees that they are unchanged.
    checked: Mutex<HashSet<usize>>,
    removal_state: DirectoryState,
    seal: OnceLock<Option<Result<Arc<Seal>, Error>>>,
}

impl Deref for DirectoryShelf {
    type Target = Listing;

    fn deref(&self) -> &Listing {
        &self.listing
    }
}

impl DirectoryShelf {
    pub fn new(listing: Listing, holds_nothing_else: bool) -> Self {
        Self {
            holds_nothing_else,
            is_proven_place: OnceLock::new(),
            disproved: Mutex::default(),
            checked: Mutex::default(),
            removal_state: DirectoryState::new(listing.len()),
            seal: OnceLock::new(),
            listing,
        }
    }

    /// What an entry's contents prove, and where they cannot tell, its place.
    fn prove(&self, item: &Item, dir: &Dir) -> io::Result<Proof> {
        let proof = match self.format.prove(dir, item.files)? {
            Proof::NeedsPlace if self.is_proven_place(dir) => Proof::Proven,
            // The producer never opens debris, so there is nothing to warn of.
            Proof::Garbled if item.shape.is_debris() => Proof::Foreign,
            proof => proof,
        };
        if proof == Proof::Foreign {
            self.disproved.lock().unwrap().insert(item.name.into());
        }
        Ok(proof)
    }

    /// Whether an entry here is proven, nothing here is anyone else's, or the producer uses this place.
    fn is_proven_place(&self, dir: &Dir) -> bool {
        *self.is_proven_place.get_or_init(|| {
            let mut holds_nothing_else = self.holds_nothing_else;
            for position in 0..self.len() {
                match self.format.prove(dir, self.item(position).files) {
                    Ok(Proof::Proven) => return true,
                    Ok(Proof::NeedsPlace) => {}
                    _ => holds_nothing_else = false,
                }
            }
            holds_nothing_else || self.about().location.is_known_place(self.path())
        })
    }

    /// Why an entry must not be removed, if its proof fails.
    fn refusal(&self, item: &Item, dir: &Dir) -> Option<RemovalStatus> {
        match self.prove(item, dir) {
            Ok(Proof::Proven) => None,
            Ok(Proof::Foreign) => Some(RemovalStatus::Foreign),
            Ok(Proof::Garbled | Proof::NeedsPlace) => Some(RemovalStatus::Unproven),
            Err(cause) => {
                let error = Error::io("judge", self.place.join(item.name), cause);
                Some(RemovalStatus::Failed(error.into()))
            }
        }
    }

    /// Returns the entry, unless it is foreign, and whether one of its files was missing.
    fn examine_once(
        &self,
        item: &Item,
        dir: Option<&Dir>,
        depth: Depth,
        context: &Context,
    ) -> Option<(Examined, bool)> {
        let mut entry = Examined::from(item.to_entry(self.about().name, self.path()));
        let Item { files, shape, .. } = *item;
        let mut missed_a_file = true;
        if let Some(dir) = dir.filter(|_| shape != Shape::Temporary) {
            let cache = (dir, &*self.files);
            missed_a_file = Exam::run(self.format, cache, *item, (depth, context), &mut entry);
        }
        if !self.about().has_writers_attributes {
            entry.attrs.insert(OWNER.into(), owners(files));
        }
        let by_shape = match shape {
            _ if entry.findings.iter().any(|finding| finding.status != Status::Ok) => None,
            Shape::Whole => None,
            Shape::Temporary => Some((Code::Temporary, "is an unfinished write")),
            Shape::Orphaned => Some((Code::Orphaned, "belongs to no entry")),
            Shape::Hazard(code) => Some((code, "lacks a part that it needs")),
        };
        if let Some((code, what)) = by_shape {
            let cause = format!("{} {what}", text::bytes(&files[0].name));
            entry.report((code.status(), code), cause, self.place.root_path());
        }
        let is_read = depth == Depth::Everything && shape != Shape::Temporary;
        if let Some(dir) = dir.filter(|_| is_read)
            && let Some(seal) = self.seal.get_or_init(|| sealed::seal_of(&self.place, context))
        {
            sealed::compare(self.format, (dir, item), seal, context, &mut entry);
        }
        // Contents in which the format found no fault are plainly the producer's.
        let is_in_doubt = |it: &Finding| it.status != Status::Ok || it.code == Code::UnknownLayout;
        if let Some(dir) = dir.filter(|_| entry.findings.iter().any(is_in_doubt)) {
            match self.prove(item, dir) {
                Ok(Proof::Foreign) => {
                    log::debug!(
                        "{}: its contents are not {}'s",
                        text::path(&self.place.join(item.name)),
                        self.about().name
                    );
                    return None;
                }
                Ok(Proof::Garbled | Proof::NeedsPlace) => {
                    entry.lasting_hold = Some(Hold::Unproven);
                    for finding in entry.findings.iter_mut().filter(|it| it.status != Status::Ok) {
                        finding.remedy = Some(Remedy::of_advice(UNPROVEN.into()));
                    }
                }
                Ok(Proof::Proven) | Err(_) => {}
            }
        }
        entry.conclude(if depth == Depth::Everything { Status::Ok } else { Status::Unchecked });
        Some((entry, missed_a_file))
    }

    /// Examines an entry that others may be writing or removing at the same time.
    fn examine_live(
        &self,
        item: &Item,
        dir: &Dir,
        depth: Depth,
        context: &Context,
    ) -> Option<Examined> {
        let (entry, missed_a_file) = self.examine_once(item, Some(dir), depth, context)?;
        if entry.status != Status::Broken && !missed_a_file {
            return Some(entry);
        }
        let mut wait = None;
        for file in item.files {
            match dir.stat(&file.name) {
                Err(cause) if vanished(&cause) => return None,
                Ok(now) if now.is_regular() => {
                    let age = SystemTime::from(now.modified).elapsed().ok();
                    let left = age.and_then(|age| self.about().write_time.checked_sub(age));
                    let has_changed = !now.same_contents(&file.meta);
                    wait = wait.max(left).max(has_changed.then_some(self.about().write_time));
                }
                _ => {}
            }
        }
        let Some(wait) = wait.filter(|_| entry.status == Status::Broken) else {
            return Some(entry);
        };
        std::thread::sleep(wait);
        Some(self.examine_once(item, Some(dir), depth, context)?.0)
    }

    fn about(&self) -> &'static About {
        self.format.about()
    }

    pub fn examine(
        &self,
        positions: &[usize],
        depth: Depth,
        context: &Context,
    ) -> Vec<Option<Examined>> {
        let dir = (depth > Depth::Names).then(|| self.place.open());
        let examine = |&position: &usize| {
            let item = self.item(position);
            let is_large = depth == Depth::Attributes && item.bytes > LARGE_ENTRY_BYTES;
            let _turn = is_large.then(|| LARGE_ENTRY_TURN.lock());
            match &dir {
                None => Some(self.examine_once(&item, None, depth, context)?.0),
                Some(Ok(dir)) => self.examine_live(&item, dir, depth, context),
                Some(Err(cause)) if vanished(cause) => None,
                Some(Err(cause)) => {
                    let mut entry = item.to_entry(self.about().name, self.path());
                    let message =
                        format!("cannot open {}: {}", text::path(self.path()), describe(cause));
                    entry.findings.push(Finding::new(Code::Unreadable, message));
                    Some(entry.into())
                }
            }
        };
        positions.iter().map(examine).collect()
    }

    /// The hits and misses that the cache has counted, if this shelf holds its counters.
    pub fn lookups(&self, reset: bool) -> Result<Option<(u64, u64)>, Error> {
        if !has_role(&self.files, Role::HOUSEKEEPING) {
            return Ok(None);
        }
        let counts = self.place.open().and_then(|dir| self.format.lookups(&dir, reset));
        let action = if reset { "reset the counters of" } else { "read the counters of" };
        counts.map_err(|cause| Error::io(action, self.path(), cause))
    }

    /// The entries whose contents have so far turned out to be another program's.
    pub fn disproved(&self) -> Vec<Item<'_>> {
        let names = self.disproved.lock().unwrap();
        let searched = if names.is_empty() { 0 } else { self.len() };
        (0..searched).map(|at| self.item(at)).filter(|item| names.contains(item.name)).collect()
    }

    /// How many files are in no entry, if the format lets those pile up.
    pub fn housekeeping_files(&self) -> u64 {
        let counted = if self.about().has_growing_housekeeping { &self.files[..] } else { &[] };
        housekeeping::in_no_entry(counted).count() as u64
    }

    /// Those of them that nothing needs once the entries that `is_gone` names are gone, in the order
    /// of removal. What was made after `written_by` may be about to be used.
    pub fn unneeded(&self, is_gone: &dyn Fn(usize) -> bool, written_by: Nanos) -> Vec<&CacheFile> {
        let staying = (0..self.len()).filter(|&position| !is_gone(position));
        housekeeping::unneeded(&self.files, staying.map(|it| self.item(it).files), written_by)
    }

    /// Removes unneeded housekeeping files that are not in use, and returns those that went.
    pub fn sweep<'a>(
        &self,
        files: &[&'a CacheFile],
        options: &RemovalOptions,
    ) -> Vec<&'a CacheFile> {
        let Ok(dir) = self.place.open() else { return Vec::new() };
        let item = |file| Item::of_files(slice::from_ref(file), Shape::Orphaned, self.place.device);
        let items = files.iter().map(|&file| (item(file), None));
        let mut batch =
            Batch::new(self.format, (&self.place, &dir), &self.removal_state, options, items);
        batch.each(Remover::remove);
        let mut removed = Vec::new();
        for (&file, Removal { status, .. }) in files.iter().zip(batch.finish()) {
            match status {
                RemovalStatus::Removed => removed.push(file),
                // No entry depends on it, so this fails no run. The file still counts in the budget.
                _ => log::debug!("{}: left: {status:?}", text::path(&self.place.join(&file.name))),
            }
        }
        removed
    }

    pub fn remove(&self, positions: &[usize], options: &RemovalOptions) -> Vec<Removal> {
        let items = positions.iter().map(|&position| self.item(position));
        if options.installers.is_some_and(|it| it.have_touched(&self.place)) {
            return items.map(|_| Removal::untouched(RemovalStatus::Locked)).collect();
        }
        match self.place.open() {
            Ok(dir) => {
                // Afterwards, the entries that prove the place may be gone.
                self.is_proven_place(&dir);
                let items = items.zip(positions).map(|(item, position)| {
                    let is_proven = self.checked.lock().unwrap().remove(position);
                    let refusal = if is_proven { None } else { self.refusal(&item, &dir) };
                    if refusal.is_none() && options.stage == Stage::Check {
                        self.checked.lock().unwrap().insert(*position);
                    }
                    (item, refusal)
                });
                let mut batch = Batch::new(
                    self.format,
                    (&self.place, &dir),
                    &self.removal_state,
                    options,
                    items,
                );
                self.format.remove(&mut batch);
                batch.finish()
            }
            Err(cause) if vanished(&cause) => {
                items.map(|item| Removal::dropped(&item, RemovalStatus::Vanished)).collect()
            }
            Err(cause) => {
                let end = RemovalStatus::Failed(Error::io("open", self.path(), cause).into());
                items.map(|_| Removal::untouched(end.clone())).collect()
            }
        }
    }
}
