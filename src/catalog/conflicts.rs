//! Finds entries that are sound one by one, but define different things under one name.
//!
//! Examining an entry records its definitions. They are compared once per catalog, over all listed
//! entries of the format, so an entry gets the same verdict whatever else is selected.

use foldhash::HashMap;
use rayon::prelude::*;

use super::{Catalog, EntryIndex};
use crate::entry::{Finding, Status};
use crate::format::ties::EntryAt;
use crate::format::{Definition, Depth, Examined};

const JOB_ENTRIES: usize = 128;

pub(super) type Findings = HashMap<EntryIndex, Vec<Finding>>;

impl Catalog {
    /// Adds findings to entries that have definitions. `is_read` says for each listed entry whether
    /// it was examined along with these; the others have to be read now.
    pub(super) fn add_conflicts(
        &self,
        indexes: &[EntryIndex],
        entries: &mut [Examined],
        is_read: &[bool],
    ) {
        if entries.is_empty() {
            return;
        }
        let known: HashMap<_, _> = indexes
            .iter()
            .zip(entries.iter_mut())
            .map(|(&index, entry)| (index, std::mem::take(&mut entry.definitions)))
            .collect();
        if self.conflicts.get().is_none() {
            let _ = self.conflicts.set(self.find_conflicts(&known, is_read));
        }
        for (index, entry) in indexes.iter().zip(entries) {
            if let Some(findings) = self.conflicts.get().and_then(|all| all.get(index)) {
                let is_new = |new: &&Finding| entry.findings.iter().all(|it| it.code != new.code);
                let new: Vec<_> = findings.iter().filter(is_new).cloned().collect();
                entry.findings.extend(new);
                entry.conclude(Status::Ok);
            }
        }
    }

    fn find_conflicts(
        &self,
        known: &HashMap<EntryIndex, Vec<Definition>>,
        is_read: &[bool],
    ) -> Findings {
        let mut findings = Findings::default();
        for (relations, listings, positions) in self.related_listings() {
            let index_of = |at: EntryAt| self.index_at(positions[at.shelf as usize], at.position);
            let shelves: Vec<_> = positions.iter().map(|&at| &self.shelves[at]).collect();
            let (mut all, mut unread) = (Vec::new(), Vec::new());
            for (shelf, entries) in (0..).zip(&shelves) {
                for at in (0..entries.len() as u32).map(|position| EntryAt { shelf, position }) {
                    match known.get(&index_of(at)) {
                        Some(definitions) => all.extend(definitions.iter().map(|&it| (at, it))),
                        None if is_read[index_of(at) as usize] => {}
                        None => unread.push(at),
                    }
                }
            }
            let jobs = unread
                .par_chunk_by(|a, b| a.shelf == b.shelf)
                .flat_map(|it| it.par_chunks(JOB_ENTRIES));
            all.par_extend(jobs.flat_map_iter(|job| {
                let positions: Vec<_> = job.iter().map(|at| at.position as usize).collect();
                let shelf = shelves[job[0].shelf as usize];
                let entries = shelf.examine(&positions, Depth::Everything, &self.context);
                job.iter().zip(entries).flat_map(|(&at, entry)| {
                    entry.into_iter().flat_map(|entry| entry.definitions).map(move |it| (at, it))
                })
            }));
            all.par_sort_unstable_by_key(|(at, definition)| (*definition, at.shelf, at.position));
            let suspects: Vec<_> = all
                .chunk_by(|a, b| a.1.name == b.1.name)
                .filter(|same_name| same_name[0].1 != same_name[same_name.len() - 1].1)
                .map(Vec::from)
                .collect();
            for (at, finding) in relations.conflicts(&listings, &suspects) {
                findings.entry(index_of(at)).or_default().push(finding);
            }
        }
        findings
    }
}
