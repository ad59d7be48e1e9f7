//! Verifies a catalog a part at a time, so that only what the caller keeps takes memory.

use std::cmp::Reverse;
use std::sync::Mutex;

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
        if slots.len() > PART_ENTRIES {
            slots = self.roughly_sorted(slots, order);
        }
        let total = slots.iter().fold(0, |sum, slot| self.item(slot).bytes.saturating_add(sum));
        let (mut summary, mut done) = (Summary::default(), 0);
        for part in slots.chunks_mut(PART_ENTRIES) {
            let mut entries = self.read_part(part, Depth::Everything, (&mut done, total));
            entries.par_sort_unstable_by(|(a_shelf, a), (b_shelf, b)| {
                let first = match order {
                    Order::Place => std::cmp::Ordering::Equal,
                    Order::Size => b.bytes.cmp(&a.bytes),
                    Order::LastUsed => b.last_used.cmp(&a.last_used),
                    Order::Name => a.name.cmp(&b.name),
                };
                first.then_with(|| (a_shelf, &a.name).cmp(&(b_shelf, &b.name)))
            });
            for (_, entry) in entries {
                summary.count(&entry);
                visit(entry);
            }
        }
        self.into_plain_report(Vec::new(), summary)
    }

    /// Like [`Catalog::verify`], but keeps only the entries that have findings. This is the fastest.
    ///
    /// ```
    /// let report = cachectl::Survey::new(["samples/healthy"]).list()?.verify_for_findings();
    /// assert!(report.summary.entries > report.entries.len() as u64);
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn verify_for_findings(mut self) -> Report {
        let (mut slots, summary) =
            (std::mem::take(&mut self.slots), Mutex::new(Summary::default()));
        let is_notable = |entry: &Entry| {
            summary.lock().unwrap().count(entry);
            !entry.findings.is_empty()
        };
        let is_done =
            |slot: &Slot| slot.examined.as_ref().is_some_and(|it| it.1 == Depth::Everything);
        let mut done: Vec<_> = slots.extract_if(.., |slot| is_done(slot)).collect();
        done.retain(|slot| slot.entry().is_some_and(is_notable));
        self.read(slots.iter_mut(), Depth::Everything, None, is_notable);
        let notable =
            done.into_iter().chain(slots).filter_map(|it| Some((it.shelf, it.examined?.0)));
        let mut notable: Vec<_> = notable.collect();
        notable.par_sort_unstable_by(|(a_shelf, a), (b_shelf, b)| {
            (a_shelf, &a.name).cmp(&(b_shelf, &b.name))
        });
        self.into_plain_report(
            notable.into_iter().map(|it| it.1).collect(),
            summary.into_inner().unwrap(),
        )
    }

    fn into_plain_report(mut self, entries: Vec<Entry>, summary: Summary) -> Report {
        let errors = std::mem::take(&mut self.diagnostics.errors);
        // Freeing a large listing takes a while, and nobody needs to wait for it.
        rayon::spawn(move || drop(self));
        Report { entries, summary, unmatched: Vec::new(), errors }
    }

    /// Each entry with its shelf. Those that have vanished are left out.
    fn read_part(
        &self,
        part: &mut [Slot],
        depth: Depth,
        progress: (&mut u64, u64),
    ) -> Vec<(u32, Entry)> {
        part.sort_unstable_by_key(|slot| (slot.shelf, slot.position));
        self.read(part.iter_mut(), depth, Some(progress), |_| true);
        part.iter_mut().filter_map(|slot| Some((slot.shelf, slot.examined.take()?.0))).collect()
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
                            Box::<str>::from(slot.examined.take()?.0.name),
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
