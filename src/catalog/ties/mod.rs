//! Which entries must not go without which others.

mod graph;

use std::cell::LazyCell;
use std::collections::BTreeSet;
use std::path::PathBuf;

use foldhash::HashSet;
use serde::Serialize;

pub(crate) use self::graph::TieGraph;
use super::{Catalog, EntryIndex};
use crate::entry::{Entry, Status};
use crate::format::ties::{EntryAt, Ties};
use crate::format::{Context, Shape};
use crate::text;

/// An entry that has to go whenever a selected one goes.
///
/// ```
/// let catalog = cachectl::Survey::new(["samples/healthy"]).filter("function=add".parse()?).list()?;
/// assert_eq!(catalog.ties().len(), 3, "the other functions of its program");
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Tie {
    /// The id of the selected entry.
    pub of: String,
    /// The id of the entry that goes with it; `None` if that is outside the given paths.
    pub id: Option<String>,
    /// The name of that entry, or where it is outside.
    pub name: String,
    /// A phrase about what ties it.
    pub why: String,
}

impl Catalog {
    /// What goes along with each selected entry, nearest first. This reads all entries of their
    /// formats, selected or not, and is meant for a small selection.
    pub fn ties(&self) -> Vec<Tie> {
        let selected = self.slots.iter().map(|slot| self.index_of(slot));
        let selected: Vec<_> = selected.filter(|&entry| self.can_have_ties(entry)).collect();
        if selected.is_empty() {
            return Vec::new();
        }
        let (graph, mut ties) = (self.tie_graph(), Vec::new());
        let name_of = |entry| text::bytes(self.item_at(entry).name).into_owned();
        for (&start, groups) in selected.iter().zip(graph.needed_groups(&selected)) {
            let mut listed = HashSet::from_iter([start]);
            for (dependent, group) in groups {
                let why = match dependent == start {
                    true => group.why.clone(),
                    false => format!("{} goes too, and {}", name_of(dependent), group.why),
                };
                let tie = |id, name| Tie { of: self.id_at(start), id, name, why: why.clone() };
                let members = group.members.iter().filter(|&&member| listed.insert(member));
                ties.extend(members.map(|&member| tie(Some(self.id_at(member)), name_of(member))));
                ties.extend(group.outside.as_ref().map(|outside| tie(None, outside.what.clone())));
            }
        }
        ties
    }

    /// Adds to the remedies of harmful entries the paths that hold the rest of their programs, since
    /// `gc` removes no part of one. Returns all those paths.
    pub(super) fn complete_remedies(&self, entries: &mut [(EntryIndex, Entry)]) -> Vec<PathBuf> {
        let is_harmful = |(index, entry): &&mut (EntryIndex, Entry)| {
            matches!(entry.status, Status::Broken | Status::Suspect) && self.can_have_ties(*index)
        };
        let (graph, mut all) = (LazyCell::new(|| self.tie_graph()), BTreeSet::new());
        for (index, entry) in entries.iter_mut().filter(is_harmful) {
            let outside = graph.component_of(*index).and_then(|component| graph.outside(component));
            let Some(outside) = outside else { continue };
            let faults = entry.findings.iter_mut().filter(|it| it.status != Status::Ok);
            for remedy in faults.filter_map(|it| it.remedy.as_mut()) {
                remedy.paths.extend(outside.paths.iter().cloned());
            }
            all.extend(outside.paths.iter().cloned());
        }
        all.into_iter().collect()
    }

    /// Whether [`Catalog::tie_graph`] can have an entry. This reads nothing.
    pub(crate) fn can_have_ties(&self, entry: EntryIndex) -> bool {
        let (shelf, position) = self.locate(entry);
        self.shelves[shelf].listing().is_some_and(|listing| {
            listing.format.relations().is_some() && listing.item(position).shape == Shape::Whole
        })
    }

    /// Reads the ties among all listed entries, selected or not.
    pub(crate) fn tie_graph(&self) -> TieGraph {
        TieGraph::new(self.all_ties())
    }

    pub(crate) fn all_ties(&self) -> Ties<EntryIndex> {
        self.ties_in(&self.context)
    }

    pub(crate) fn ties_in(&self, context: &Context) -> Ties<EntryIndex> {
        let mut ties = Ties::default();
        for (relations, listings, positions) in self.related_listings() {
            let index_of = |at: EntryAt| self.index_at(positions[at.shelf as usize], at.position);
            ties.extend(relations.ties(&listings, context), index_of);
        }
        ties
    }
}
