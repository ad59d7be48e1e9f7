//! Reads entries' contents on all cores.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

use super::{Catalog, EntryIndex, Shelf, Slot};
use crate::entry::Entry;
use crate::format::{Depth, Examined};

/// A job opens its directory once. These bounds keep that rare and the cores evenly loaded.
const JOB_ENTRIES: usize = 128;
const JOB_BYTES: u64 = 8 << 20;

/// Entries of one shelf that one thread reads.
struct Job<'a> {
    slots: Vec<&'a mut Slot>,
    bytes: u64,
}

impl Catalog {
    /// Reads the selected entries, and drops those that have vanished.
    pub(crate) fn examine(&mut self, depth: Depth) {
        self.examine_where(depth, |_| true, |_| true);
    }

    /// What `keeps` rejects is forgotten again, as if it had not been read.
    pub(crate) fn examine_where(
        &mut self,
        depth: Depth,
        wanted: impl Fn(&Shelf) -> bool,
        keeps: impl Fn(&Entry) -> bool + Sync,
    ) {
        let mut slots = std::mem::take(&mut self.slots);
        self.read(slots.iter_mut().filter(|slot| wanted(self.shelf(slot))), depth, None, keeps);
        slots.retain(|slot| slot.position != Slot::VANISHED);
        self.slots = slots;
    }

    /// `keeps` sees each entry once, when its findings are complete. `progress` has the bytes done
    /// and in all, if these slots are only a part of the work.
    pub(super) fn read<'a>(
        &self,
        slots: impl Iterator<Item = &'a mut Slot>,
        depth: Depth,
        progress: Option<(&mut u64, u64)>,
        keeps: impl Fn(&Entry) -> bool + Sync,
    ) {
        self.read_into(slots, depth, progress, |slot, entry| {
            slot.examined = keeps(&entry).then(|| Box::new((entry, depth)));
        });
    }

    /// Examines some listed entries in full, and hands each to `visit` on any thread. `entries` are sorted.
    pub(crate) fn examine_each(
        &self,
        entries: &[EntryIndex],
        visit: impl Fn(EntryIndex, Examined) + Sync,
    ) {
        let slot = |&entry| {
            let (shelf, position) = self.locate(entry);
            Slot { shelf: shelf as u32, position: position as u32, examined: None }
        };
        let mut slots: Vec<_> = entries.iter().map(slot).collect();
        self.read_into(slots.iter_mut(), Depth::Everything, None, |slot, entry| {
            visit(self.index_of(slot), entry)
        });
    }

    fn read_into<'a>(
        &self,
        slots: impl Iterator<Item = &'a mut Slot>,
        depth: Depth,
        progress: Option<(&mut u64, u64)>,
        store: impl Fn(&mut Slot, Examined) + Sync,
    ) {
        let jobs =
            self.jobs(slots.filter(|slot| slot.examined.as_ref().is_none_or(|it| it.1 < depth)));
        let own_bytes = jobs.iter().fold(0, |sum, job| job.bytes.saturating_add(sum));
        let (before, total) = progress.map_or((0, own_bytes), |(done, total)| {
            (std::mem::replace(done, done.saturating_add(own_bytes)), total)
        });
        let mut is_read = vec![false; self.listed_entries()];
        for slot in jobs.iter().flat_map(|job| &job.slots) {
            is_read[self.index_of(slot) as usize] = true;
        }
        let (done, to_compare) = (AtomicU64::new(before), Mutex::new(Vec::new()));
        jobs.into_par_iter().with_max_len(1).for_each(|Job { slots, bytes }| {
            let positions: Vec<_> = slots.iter().map(|slot| slot.position as usize).collect();
            let entries = self.shelf(slots[0]).examine(&positions, depth, &self.context);
            for (slot, entry) in slots.into_iter().zip(entries) {
                match entry {
                    None => (slot.position, slot.examined) = (Slot::VANISHED, None),
                    Some(entry) if entry.definitions.is_empty() => store(slot, entry),
                    Some(entry) => to_compare.lock().unwrap().push((slot, entry)),
                }
            }
            if let Some(report) = self.progress.as_ref().filter(|_| depth > Depth::Names) {
                report(done.fetch_add(bytes, Ordering::Relaxed).saturating_add(bytes), total);
            }
        });
        let (slots, mut entries): (Vec<_>, Vec<_>) =
            to_compare.into_inner().unwrap().into_iter().unzip();
        let indexes: Vec<_> = slots.iter().map(|slot| self.index_of(slot)).collect();
        self.add_conflicts(&indexes, &mut entries, &is_read);
        slots.into_par_iter().zip(entries).for_each(|(slot, entry)| store(slot, entry));
    }

    fn jobs<'a>(&self, slots: impl Iterator<Item = &'a mut Slot>) -> Vec<Job<'a>> {
        let mut jobs: Vec<Job> = Vec::new();
        for slot in slots {
            let bytes = self.item(slot).bytes;
            let has_room = |job: &&mut Job| {
                job.slots[0].shelf == slot.shelf
                    && job.slots.len() < JOB_ENTRIES
                    && job.bytes < JOB_BYTES
            };
            match jobs.last_mut().filter(has_room) {
                Some(job) => {
                    job.slots.push(slot);
                    job.bytes = job.bytes.saturating_add(bytes);
                }
                None => jobs.push(Job { slots: vec![slot], bytes }),
            }
        }
        jobs
    }
}
