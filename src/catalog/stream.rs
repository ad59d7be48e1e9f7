//! Verifies a catalog a part at a time, so that only what the caller keeps takes memory.

use std::cmp::Reverse;

use rayon::prelude::*;

use super::{Catalog, Report, Slot, Summary};
use crate::entry::Entry;
use crate::format::Depth;

const PART_ENTRIES: usize = 1 << 14;

/// The order in which [`Catalog::verify_each`] gives entries. See there for an example.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Order {
    /// By directory. This is the fastest.
    Place,
    /// Largest first.
    Size,
    /// Most recently used first.
    LastUsed,
    /// Alphabetical.
    Name,
}

impl Catalog {
    /// Like [`Catalog::verify`], but hands each entry to `visit`, and leaves the report's own list
    /// empty. Draws are settled by directory and name, among some thousand entries at a time.
    ///
    /// ```
    /// let mut sizes = Vec::new();
    /// let catalog = cachectl::Survey::new(["samples/healthy"]).list()?;
    /// let report = catalog.verify_each(cachectl::Order::Size, |entry| sizes.push(entry.bytes));
    /// assert!(sizes.len() as u64 == report.summary.entries && sizes.iter().rev().is_sorted());
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn verify_each(mut self, order: Order, mut visit: impl FnMut(Entry)) -> Report {
        let mut slots = std::mem::take(&mut self.slots);
        let is_one_part = slots.len() <= PART_ENTRIES;
        if !is_one_part {
            slots = self.roughly_sorted(slots, order);
        }
        let total = slots.iter().fold(0, |sum, slot| self.item(slot).bytes.saturating_add(sum));
        let (mut summary, mut done) = (Summary::default(), 0);
        for part in slots.chunks_mut(PART_ENTRIES) {
            part.sort_unstable_by_key(|slot| (slot.shelf, slot.position));
            let mut entries =
                self.verify_slots(part, Some((&mut done, total)), &mut summary, |_| true);
            if is_one_part {
                self.complete_remedies(&mut entries);
            }
            let mut entries: Vec<_> = entries.into_iter().map(|(_, entry)| entry).collect();
            match order {
                Order::Place => {}
                Order::Size => entries.par_sort_by_key(|entry| Reverse(entry.bytes)),
                Order::LastUsed => entries.par_sort_by_key(|entry| Reverse(entry.last_used)),
                Order::Name => entries.par_sort_by(|a, b| a.name.cmp(&b.name)),
            }
            entries.into_iter().for_each(&mut visit);
        }
        Report::new(Vec::new(), summary, self)
    }

    fn roughly_sorted(&self, mut slots: Vec<Slot>, order: Order) -> Vec<Slot> {
        match order {
            Order::Place => {}
            Order::Size => slots.par_sort_by_cached_key(|slot| Reverse(self.item(slot).bytes)),
            Order::LastUsed => {
                slots.par_sort_by_cached_key(|slot| Reverse(self.item(slot).last_used))
            }
            Order::Name => {
                // Some formats name an entry for its contents.
                let mut named = Vec::with_capacity(slots.len());
                for part in slots.chunks_mut(PART_ENTRIES) {
                    self.read(part.iter_mut(), Depth::Attributes, None, |_| true);
                    let name = |slot: &mut Slot| {
                        Some((
                            Box::<str>::from(slot.examined.take()?.0.entry.name),
                            slot.shelf,
                            slot.position,
                        ))
                    };
                    named.extend(part.iter_mut().filter_map(name));
                }
                named.par_sort_unstable();
                return named
                    .into_iter()
                    .map(|(_, shelf, position)| Slot { shelf, position, examined: None })
                    .collect();
            }
        }
        slots
    }
}
