//! Brings tied entries together, with all that is needed to judge them elsewhere.
//!
//! A tie says that an entry must not be in a cache without certain others. So if one of those is
//! refused, the entry is too.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;
use rayon::prelude::*;

use super::{Described, Description};
use crate::catalog::{Catalog, EntryIndex, TieGraph};
use crate::entry::Skip;
use crate::format::shipping::Refusal;
use crate::format::ties::{Group, Outside, Ties, Towards};
use crate::manifest::Program;
use crate::ship::{Producer, tied_to_one_left_out};
use crate::text;

impl<'a> Description<'a> {
    pub(super) fn bundled(
        mut all: Vec<Described<'a>>,
        ties: Ties<EntryIndex>,
        catalog: &Catalog,
    ) -> Self {
        sort(&mut all, &ties);
        let mut description = Self { all, ties: Ties::default() };
        description.adopt(ties, catalog);
        description.spread_refusals();
        description.add_sources();
        description.spread_refusals();
        description
    }

    pub fn spread_refusals(&mut self) {
        let mut is_refused: Vec<_> = self.all.iter().map(|it| it.refusal.is_some()).collect();
        for (from, to) in self.ties.spread(&mut is_refused, Towards::Members) {
            self.all[to as usize].refusal =
                Some(tied_to_one_left_out(&self.all[from as usize].record.name));
        }
    }

    fn adopt(&mut self, ties: Ties<EntryIndex>, catalog: &Catalog) {
        let positions: HashMap<_, _> =
            self.all.iter().zip(0u32..).filter_map(|(it, at)| Some((it.index?.0, at))).collect();
        let known = |entries: &[EntryIndex]| {
            let mut known: Vec<_> =
                entries.iter().filter_map(|it| positions.get(it).copied()).collect();
            known.sort_unstable();
            known
        };
        for group in ties.groups {
            let (dependents, members) = (known(&group.dependents), known(&group.members));
            // Where the order is free, the tie goes both ways, and so what is outside is needed too.
            let outside = group.outside.as_ref().filter(|_| !group.members_go_first);
            let absent = group.dependents.iter().find(|it| !positions.contains_key(it));
            let why = match (outside, absent) {
                (Some(Outside { what, .. }), _) => {
                    Some(format!("it is tied to {what}, which is not among the given paths"))
                }
                (_, Some(absent)) => {
                    let why = if catalog.excluded.contains(absent) {
                        "is excluded"
                    } else {
                        "has just gone"
                    };
                    Some(format!("it is tied to {}, which {why}", catalog.path_at(*absent)))
                }
                _ => None,
            };
            if let Some(why) = why {
                for &member in &members {
                    self.all[member as usize]
                        .refusal
                        .get_or_insert_with(|| Refusal::new(Skip::Tied, &why));
                }
            }
            if !dependents.is_empty() && !members.is_empty() {
                self.ties.groups.push(Group { dependents, members, ..group });
            }
        }
        self.ties
            .groups
            .sort_by(|a, b| (&a.dependents, &a.members).cmp(&(&b.dependents, &b.members)));
        for (number, Group { dependents, members, .. }) in (0..).zip(&self.ties.groups) {
            dependents
                .iter()
                .for_each(|&at| self.all[at as usize].record.dependent_in.push(number));
            members.iter().for_each(|&at| self.all[at as usize].record.member_in.push(number));
        }
    }

    /// Gives the entries of each program the digests of all its sources, which are so read only once.
    fn add_sources(&mut self) {
        let mut programs = HashMap::<_, Vec<_>>::default();
        for (at, described) in self.all.iter_mut().enumerate() {
            if described.refusal.is_none() && described.source.is_some() {
                programs
                    .entry(described.record.member_in.first().copied().ok_or(at))
                    .or_default()
                    .push(described);
            }
        }
        Vec::from_iter(programs.into_values()).into_par_iter().for_each(|mut entries| {
            let Some(rules) =
                Producer::named(&entries[0].record.format).and_then(|it| it.rules().programs)
            else {
                return;
            };
            let own = entries.iter().filter_map(|it| Some(&it.source.as_ref()?.0));
            let start: BTreeSet<_> =
                own.chain(entries.iter().flat_map(|it| &it.linked_sources)).cloned().collect();
            match (rules.sources)(start) {
                Ok(program) => give(&Arc::new(program), &mut entries),
                Err(why) => entries.iter_mut().for_each(|it| it.refusal = Some(why.clone().into())),
            }
        });
    }
}

fn give(program: &Arc<Program>, entries: &mut [&mut Described]) {
    let mut files = HashMap::default();
    for package in program.iter() {
        for (name, digest) in &package.files {
            files.insert(package.root.as_path().join(name.as_path()), (package, name, digest));
        }
    }
    for described in entries {
        let Some((path, checked)) = &described.source else { continue };
        let Some(&(package, name, _)) = files.get(path).filter(|it| it.2 == checked) else {
            let why = format!("{} changed while it was read", text::path(path));
            described.refusal = Some(Refusal::new(Skip::Blocked, why));
            continue;
        };
        described.record.source = Some(name.clone());
        described.record.origin.sources = Some((package.clone(), program.clone()));
    }
}

/// Entries that are tied come in the reverse of the order in which they are safe to remove.
fn sort(all: &mut [Described], ties: &Ties<EntryIndex>) {
    let graph = TieGraph::new(ties.clone());
    let reversed = graph.components.iter().flat_map(|component| &component.entries).rev();
    let positions: HashMap<_, _> = reversed.copied().zip(1..).collect();
    let rank = |it: &Described| {
        let own = Producer::named(&it.record.format)
            .map_or(0, |producer| (producer.rules().rank)(&it.record.key));
        // Where a format has ranks, those are the order, and a tie's own is only needed within one.
        (
            own,
            it.index
                .and_then(|index| positions.get(&index.0).copied())
                .filter(|_| own == 0)
                .unwrap_or(0u32),
        )
    };
    fn place<'a>(it: &'a Described) -> (&'a std::path::Path, &'a str, &'a [u8]) {
        (it.cache.path(), &it.record.format, &it.record.key)
    }
    all.sort_unstable_by(|a, b| place(a).cmp(&place(b)));
    all.sort_by_cached_key(rank);
}
