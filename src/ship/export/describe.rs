//! Turns listed entries into those of a manifest, and says which must not be shipped.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use crate::catalog::{Catalog, EntryIndex};
use crate::entry::{Code, Cure, Entry, Finding, Skip, Status};
use crate::format::shipping::{Packing, Refusal};
use crate::format::ties::{Ties, Towards};
use crate::format::{CacheFile, Context, Examined, Listing, Role};
use crate::manifest::{Build, Digest, FileRecord, ManifestEntry, Name, Origin};
use crate::ship::Producer;
use crate::text;

/// An entry of a manifest whose files are not hashed yet.
pub(in crate::ship) struct Described<'a> {
    pub cache: &'a Listing,
    /// Its number in the catalog, and its position in the cache. `None` for housekeeping.
    pub index: Option<(EntryIndex, usize)>,
    pub record: ManifestEntry,
    /// Those of the record, as they were listed.
    pub files: Vec<&'a CacheFile>,
    pub refusal: Option<Refusal>,
    /// Kept for an entry that is refused, and for all if the user wants them listed.
    pub entry: Option<Box<Examined>>,
    pub(super) source: Option<(PathBuf, Digest)>,
    pub(super) linked_sources: Vec<PathBuf>,
    pub(super) needs_directory: Option<PathBuf>,
}

/// Entries in an order in which they are safe to install.
pub(in crate::ship) struct Description<'a> {
    pub all: Vec<Described<'a>>,
    /// By the positions in `all`.
    pub(super) ties: Ties<u32>,
}

#[derive(Clone, Copy)]
pub(in crate::ship) struct Request<'a> {
    pub catalog: &'a Catalog,
    /// Each shelf's directory from the manifest's.
    pub dirs: &'a [Name],
    pub as_is: bool,
    pub lists_entries: bool,
    /// Whether an entry that differs from its seal is taken as it is now.
    pub accepts_changes: bool,
}

impl<'a> Description<'a> {
    /// Describes the selected entries, and all that they are tied to. Debris is no entry.
    pub fn of(request: &Request<'a>) -> Self {
        let catalog = request.catalog;
        let producer = |index| Producer::named(catalog.shelf_at(index).about().name);
        let mut is_chosen = vec![false; catalog.listed_entries()];
        let selected = || catalog.slots.iter().map(|slot| catalog.index_of(slot));
        selected().for_each(|index| is_chosen[index as usize] = true);
        let needs_ties = |index| {
            catalog.can_have_ties(index)
                && (request.as_is
                    || producer(index).is_some_and(|it| it.rules().programs.is_none()))
        };
        let ties = match selected().any(needs_ties) {
            true => catalog.ties_in(&Context::for_moving(catalog.context.interpreter.clone())),
            false => Ties::default(),
        };
        while [Towards::Members, Towards::Dependents]
            .map(|it| ties.spread(&mut is_chosen, it).len())
            != [0, 0]
        {}
        let can_ship = |&index: &EntryIndex| {
            is_chosen[index as usize]
                && !catalog.item_at(index).shape.is_debris()
                && !catalog.excluded.contains(&index)
                && producer(index).is_some()
        };
        let chosen = Vec::from_iter((0..is_chosen.len() as EntryIndex).filter(can_ship));

        let all = Mutex::new(Vec::with_capacity(chosen.len()));
        catalog.examine_each(&chosen, |index, entry| {
            let described = describe(request, index, entry);
            all.lock().unwrap().extend(described);
        });
        Self::bundled(all.into_inner().unwrap(), ties, catalog)
    }

    /// Puts before all entries the housekeeping files that they need.
    pub fn add_housekeeping(&mut self, &Request { catalog, dirs, .. }: &Request<'a>) {
        let mut needed = Vec::new();
        for (at, shelf) in catalog.directories() {
            let Some(producer) = Producer::named(shelf.format.about().name) else { continue };
            let is_needed = |it: &&CacheFile| {
                it.role() == Role::HOUSEKEEPING && (producer.rules().needs_housekeeping)(&it.name)
            };
            let mut files: Vec<_> = shelf.listing.files.iter().filter(is_needed).collect();
            let is_served = |it: &Described| {
                *it.record.format == *producer.name() && it.cache.path().starts_with(shelf.path())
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
                Described::new(&shelf.listing, record, vec![file])
            }));
        }
        self.put_first(needed);
    }

    /// `entries` have no ties.
    pub fn put_first(&mut self, entries: Vec<Described<'a>>) {
        let groups = self.ties.groups.iter_mut();
        let positions =
            groups.flat_map(|group| group.dependents.iter_mut().chain(&mut group.members));
        positions.for_each(|at| *at += entries.len() as u32);
        self.all.splice(..0, entries);
    }
}

impl<'a> Described<'a> {
    fn new(cache: &'a Listing, record: ManifestEntry, files: Vec<&'a CacheFile>) -> Self {
        let (index, refusal, entry, source, linked_sources, needs_directory) = Default::default();
        Self {
            cache,
            index,
            record,
            files,
            refusal,
            entry,
            source,
            linked_sources,
            needs_directory,
        }
    }

    /// The entry as it was examined, or else as it was listed.
    pub fn take_entry(&mut self) -> Option<Entry> {
        let item = self.cache.item(self.index?.1);
        let sound = || Entry {
            name: self.record.name.to_string(),
            status: Status::Ok,
            ..item.to_entry(self.cache.format.about().name, self.cache.path())
        };
        Some(self.entry.take().map_or_else(sound, |examined| examined.entry))
    }
}

pub(in crate::ship) fn record_of(file: &CacheFile) -> FileRecord {
    FileRecord { name: (&*file.name).into(), bytes: file.meta.bytes, ..FileRecord::default() }
}

fn describe<'a>(
    request: &Request<'a>,
    index: EntryIndex,
    mut entry: Examined,
) -> Option<Described<'a>> {
    let (catalog, (shelf, position)) = (request.catalog, request.catalog.locate(index));
    let (producer, cache) = (Producer::named(entry.format)?, catalog.shelves[shelf].listing()?);
    if request.accepts_changes {
        entry.findings.retain(|finding| finding.code != Code::SealMismatch);
        entry.conclude(Status::Ok);
    }
    let item = cache.item(position);
    let mut packing = Packing::new(cache, item.files, &entry, &catalog.context);
    let mut record = ManifestEntry {
        format: entry.format.into(),
        dir: request.dirs[shelf].clone(),
        key: item.name.into(),
        name: (&*entry.name).into(),
        ..ManifestEntry::default()
    };
    let lacks_consent = |record: &_| producer.as_is_refusal(record).filter(|_| !request.as_is);
    let refusal = lacks_consent(&record).or_else(|| doubt_of(&entry)).or_else(|| {
        producer.shipping.describe(&mut packing).err().map(|why| Refusal::new(Skip::Unfit, why))
    });
    let machine = packing.sealed().and_then(|it| it.origin.build.as_ref()).unwrap_or(Build::here());
    let Packing { files, facts, variables, source, linked_sources, needs_directory, .. } = packing;
    let build = match machine.variables == variables {
        true => machine.clone(),
        false => Arc::new(Build { variables, ..(**machine).clone() }),
    };
    (record.files, record.facts) = (files.iter().copied().map(record_of).collect(), facts);
    record.origin = Origin { build: Some(build), sources: None };
    let refusal = refusal.or_else(|| lacks_consent(&record));
    let entry = (request.lists_entries || refusal.is_some()).then(|| entry.into());
    let (index, new) = (Some((index, position)), Described::new(cache, record, files));
    let described =
        Described { index, refusal, entry, source, linked_sources, needs_directory, ..new };
    Some(described).filter(|it| !it.files.is_empty())
}

/// Why an entry's findings forbid shipping it, if they do.
fn doubt_of(entry: &Examined) -> Option<Refusal> {
    let stays = |it: &&Finding| {
        it.casts_doubt() && !matches!(it.code.cure(), Cure::Relocation | Cure::Unpacking)
    };
    if let Some(finding) = entry.findings.iter().find(stays) {
        return Some(finding.into());
    }
    let finding = entry.findings.iter().find(|it| it.code == Code::SealMismatch)?;
    let why = format!("{}. If that is as it should be, seal the cache again", finding.cause);
    // With no record at all, the finding says that the seal itself cannot be read.
    entry
        .sealed
        .as_ref()
        .is_none_or(|it| it.may_be_damaged)
        .then(|| Refusal::new(Skip::Unsound, why))
}
