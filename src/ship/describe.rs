//! Turns listed entries into those of a manifest, and says which must not be shipped.
//!
//! A tie says that an entry must not be in a cache without certain others. So if one of those is in
//! doubt, the entry is too.

use std::path::Path;
use std::sync::{Arc, Mutex};

use foldhash::HashMap;

use super::Producer;
use crate::catalog::{Catalog, EntryIndex, SEAL_MISMATCH, TieGraph};
use crate::entry::{Entry, Finding, Status, UNKNOWN_LAYOUT};
use crate::format::shipping::{Packing, Rules, build_here};
use crate::format::ties::{Group, Outside, Ties, Towards};
use crate::format::{CacheFile, Role};
use crate::manifest::{Build, FileRecord, Manifest, ManifestEntry, Name, Package};
use crate::text;

/// An entry of a manifest whose files are not hashed yet.
pub struct Described {
    /// `None` for housekeeping.
    pub index: Option<EntryIndex>,
    pub shelf: usize,
    pub record: ManifestEntry,
    build: Option<Box<Build>>,
    packages: Vec<Arc<Package>>,
    /// Kept for an entry in doubt, and for all if the user wants them listed.
    pub entry: Option<Box<Entry>>,
}

/// Entries of a catalog, in an order in which they are safe to install.
pub struct Description {
    pub all: Vec<Described>,
    /// By the positions in `all`.
    ties: Ties<u32>,
}

pub struct Request<'a> {
    pub catalog: &'a Catalog,
    /// Each shelf's directory from the manifest's.
    pub dirs: &'a [Name],
    /// The manifest's directory, unless it is to hold several trees.
    pub root: Option<&'a Path>,
    pub lists_entries: bool,
    /// Whether an entry that differs from its seal is taken as it is now.
    pub accepts_changes: bool,
}

impl Description {
    /// Describes the selected entries, and all that they are tied to. Debris is no entry.
    pub fn of(request: &Request) -> Self {
        let catalog = request.catalog;
        let can_ship = |&index: &EntryIndex| {
            let is_debris = catalog.item_at(index).shape.is_debris();
            !is_debris && Producer::named(catalog.shelf_at(index).about().name).is_some()
        };
        let mut is_chosen = vec![false; catalog.listed_entries()];
        let selected = || catalog.slots.iter().map(|slot| catalog.index_of(slot));
        selected().for_each(|index| is_chosen[index as usize] = true);
        let has_ties = selected().any(|index| catalog.can_have_ties(index));
        let ties = if has_ties { catalog.ties_after_a_move() } else { Ties::default() };
        while [Towards::Members, Towards::Dependents]
            .map(|it| ties.spread(&mut is_chosen, it).len())
            != [0, 0]
        {}
        let chosen = (0..).zip(is_chosen).filter(|it| it.1).map(|it| it.0);
        let chosen: Vec<_> =
            chosen.filter(|index| can_ship(index) && !catalog.excluded.contains(index)).collect();

        let all = Mutex::new(Vec::with_capacity(chosen.len()));
        catalog.examine_each(&chosen, |index, entry| {
            let described = describe(request, index, entry);
            all.lock().unwrap().extend(described);
        });
        let mut all = all.into_inner().unwrap();
        sort(&mut all, &ties);
        let mut description = Self { all, ties: Ties::default() };
        description.adopt_ties(ties, catalog);
        description.spread_doubt();
        description
    }

    fn adopt_ties(&mut self, ties: Ties<EntryIndex>, catalog: &Catalog) {
        let positions: HashMap<_, _> =
            self.all.iter().zip(0u32..).filter_map(|(it, at)| Some((it.index?, at))).collect();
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
            let doubt = match (outside, absent) {
                (Some(Outside { what, .. }), _) => {
                    Some(format!("it is tied to {what}, which is not among the given paths"))
                }
                (_, Some(absent)) => {
                    let is_excluded = catalog.excluded.contains(absent);
                    let why = if is_excluded { "is excluded" } else { "has just gone" };
                    Some(format!("it is tied to {}, which {why}", catalog.path_at(*absent)))
                }
                _ => None,
            };
            for &member in members.iter().filter(|_| doubt.is_some()) {
                let record = &mut self.all[member as usize].record;
                record.doubt = record.doubt.take().or(doubt.clone());
            }
            if !dependents.is_empty() && !members.is_empty() {
                self.ties.groups.push(Group { dependents, members, ..group });
            }
        }
        self.ties
            .groups
            .sort_by(|a, b| (&a.dependents, &a.members).cmp(&(&b.dependents, &b.members)));
        for (number, group) in (0..).zip(&self.ties.groups) {
            group
                .dependents
                .iter()
                .for_each(|&at| self.all[at as usize].record.dependent_in.push(number));
            group
                .members
                .iter()
                .for_each(|&at| self.all[at as usize].record.member_in.push(number));
        }
    }

    /// Puts in doubt what is tied to an entry in doubt.
    pub fn spread_doubt(&mut self) {
        let mut is_in_doubt: Vec<_> = self.all.iter().map(|it| it.record.doubt.is_some()).collect();
        for (from, to) in self.ties.spread(&mut is_in_doubt, Towards::Members) {
            let name = &self.all[from as usize].record.name;
            self.all[to as usize].record.doubt = Some(super::tied_to_one_left_out(name));
        }
    }

    /// Puts before all entries the housekeeping files that they need.
    pub fn add_housekeeping(&mut self, Request { catalog, dirs, .. }: &Request) {
        let mut needed = Vec::new();
        for (at, shelf) in catalog.shelves.iter().enumerate() {
            let (Some(producer), Some((_, files))) =
                (Producer::named(shelf.about().name), shelf.listing())
            else {
                continue;
            };
            let rules = producer.shipping.rules();
            let is_needed = |it: &&CacheFile| {
                it.role() == Role::HOUSEKEEPING && (rules.needs_housekeeping)(&it.name)
            };
            let mut files: Vec<_> = files.iter().filter(is_needed).collect();
            let is_served = |it: &Described| {
                *it.record.format == *producer.name()
                    && catalog.shelves[it.shelf].path().starts_with(shelf.path())
            };
            if files.is_empty() || !self.all.iter().any(is_served) {
                continue;
            }
            files.sort_by_key(|file| &file.name);
            needed.extend(files.into_iter().map(|file| {
                let record = ManifestEntry {
                    format: producer.name().into(),
                    dir: dirs[at].clone(),
                    key: (&*file.name).into(),
                    name: text::bytes(&file.name).into(),
                    files: vec![record_of(file)],
                    is_housekeeping: true,
                    ..ManifestEntry::default()
                };
                Described {
                    index: None,
                    shelf: at,
                    record,
                    build: None,
                    packages: Vec::new(),
                    entry: None,
                }
            }));
        }
        for group in &mut self.ties.groups {
            group
                .dependents
                .iter_mut()
                .chain(&mut group.members)
                .for_each(|at| *at += needed.len() as u32);
        }
        self.all.splice(..0, needed);
    }
}

impl Described {
    pub fn add_to(self, manifest: &mut Manifest) {
        let build = self.build.as_deref().unwrap_or(build_here());
        manifest.add(self.record, Some(build), self.packages.iter().map(|package| &**package));
    }

    /// The entry as it was examined, or else as it was listed.
    pub fn take_entry(&mut self, catalog: &Catalog) -> Option<Entry> {
        let (index, shelf) = (self.index?, &catalog.shelves[self.shelf]);
        let listed = || Entry {
            name: self.record.name.to_string(),
            ..catalog.item_at(index).to_entry(shelf.about().name, shelf.path())
        };
        Some(self.entry.take().map_or_else(listed, |entry| *entry))
    }
}

pub fn record_of(file: &CacheFile) -> FileRecord {
    FileRecord { name: (&*file.name).into(), bytes: file.meta.bytes, ..FileRecord::default() }
}

fn describe(request: &Request, index: EntryIndex, mut entry: Entry) -> Option<Described> {
    let (catalog, (shelf, _)) = (request.catalog, request.catalog.locate(index));
    let (producer, item) = (Producer::named(entry.format)?, catalog.item_at(index));
    let (place, neighbours) = catalog.shelves[shelf].listing()?;
    if request.accepts_changes {
        entry.findings.retain(|finding| finding.code != SEAL_MISMATCH);
        entry.conclude(Status::Ok);
    }
    let mut packing = Packing::new(place, &entry, (item.files, neighbours), &catalog.context);
    packing.root = request.root;
    let doubt = doubt_of(&entry, &producer.shipping.rules())
        .or_else(|| doubt_of_seal(&entry))
        .or_else(|| producer.shipping.describe(&mut packing).err());
    let (source, packages) = packing.sources.unzip();
    let record = ManifestEntry {
        format: entry.format.into(),
        dir: request.dirs[shelf].clone(),
        key: item.name.into(),
        name: (&*entry.name).into(),
        files: packing.files.into_iter().map(record_of).collect(),
        facts: packing.facts,
        source,
        doubt,
        ..ManifestEntry::default()
    };
    // This machine may not be the one that made an entry, but a seal knows which was.
    let build =
        entry.sealed.as_ref().and_then(|it| it.build()).filter(|&build| build != build_here());
    let build = build.cloned().map(Box::new);
    let is_kept = request.lists_entries || record.doubt.is_some();
    let described = Described {
        index: Some(index),
        shelf,
        record,
        build,
        packages: packages.unwrap_or_default(),
        entry: is_kept.then(|| entry.into()),
    };
    Some(described).filter(|it| !it.record.files.is_empty())
}

/// Why an entry's findings forbid shipping it, if they do.
pub fn doubt_of(entry: &Entry, rules: &Rules) -> Option<String> {
    let casts_doubt = |it: &&Finding| {
        (it.status != Status::Ok || it.code == UNKNOWN_LAYOUT || rules.doubts.contains(&it.code))
            && !rules.mends.contains(&it.code)
    };
    entry.findings.iter().find(casts_doubt).map(as_reason)
}

pub fn as_reason(Finding { status, code, cause, .. }: &Finding) -> String {
    match status {
        Status::Ok => format!("{code}: {cause}"),
        _ => format!("it is {status} ({code}): {cause}"),
    }
}

fn doubt_of_seal(entry: &Entry) -> Option<String> {
    let finding = entry.findings.iter().find(|it| it.code == SEAL_MISMATCH)?;
    // With no record at all, the finding says that the seal itself cannot be read.
    entry
        .sealed
        .as_ref()
        .is_none_or(|it| it.may_be_damaged)
        .then(|| format!("{}. If that is as it should be, seal the cache again", finding.cause))
}

/// Entries that are tied come in the reverse of the order in which they are safe to remove.
fn sort(all: &mut [Described], ties: &Ties<EntryIndex>) {
    let graph = TieGraph::new(ties.clone());
    let reversed = graph.components.iter().flat_map(|component| &component.entries).rev();
    let positions: HashMap<_, _> = reversed.copied().zip(1..).collect();
    let rank = |it: &Described| {
        let own = Producer::of(&it.record)
            .map_or(0, |producer| (producer.shipping.rules().rank)(&it.record.key));
        (own, it.index.and_then(|index| positions.get(&index).copied()).unwrap_or(0u32))
    };
    all.sort_unstable_by(|a, b| (a.shelf, &a.record.key).cmp(&(b.shelf, &b.record.key)));
    all.sort_by_cached_key(rank);
}
