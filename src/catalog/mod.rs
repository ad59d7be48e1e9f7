//! The entries under some paths: listed once, then read only as deep as a question needs.

mod caches;
mod compare;
mod conflicts;
mod directory;
mod exclude;
mod expect;
mod filter;
mod foreign;
mod group;
mod housekeeping;
mod owner;
mod read;
mod report;
mod sealed;
mod select;
mod shelf;
mod stats;
mod stream;
mod survey;
mod ties;
mod used;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::Path;
use std::sync::{Arc, OnceLock};

pub use self::caches::Cache;
pub(crate) use self::compare::differences;
pub use self::compare::{Comparison, Difference};
pub(crate) use self::directory::DirectoryShelf;
pub use self::filter::Filter;
pub use self::foreign::Foreign;
pub use self::report::{Report, Summary};
pub(crate) use self::sealed::seal_of;
pub(crate) use self::shelf::Shelf;
pub use self::stats::{Bucket, Lookups, Stats, Totals};
pub use self::stream::Order;
pub use self::survey::Survey;
pub use self::ties::Tie;
pub(crate) use self::ties::TieGraph;
pub use self::used::Used;
use crate::entry::Entry;
use crate::error::{Error, Result};
use crate::format::installers::Installers;
use crate::format::shelf::Item;
use crate::format::{
    About, Context, Depth, Examined, Format, IfUnanswered, LastUse, Listing, Relations,
};
use crate::fs::{Diagnostics, ListedDir, OutputFile};
use crate::producer::FORMATS;
use crate::units::Nanos;

pub(crate) type Progress = Arc<dyn Fn(u64, u64) + Send + Sync>;

type DirectoryFilter = Arc<dyn Fn(&Path) -> bool + Send + Sync>;

/// A listed entry, selected or not. The entries of all shelves are numbered from 0, in order.
pub(crate) type EntryIndex = u32;

/// The entries that a [`Survey`] found.
///
/// ```
/// let catalog = cachectl::Survey::new(["samples/healthy"]).list()?;
/// let entries = catalog.stats().total.entries;
/// assert_eq!(catalog.verify().summary.entries, entries);
/// # Ok::<(), cachectl::Error>(())
/// ```
pub struct Catalog {
    /// Sorted by path.
    pub(crate) shelves: Vec<Shelf>,
    /// The index of each shelf's first entry, and then the count of all.
    first_indexes: Vec<EntryIndex>,
    /// The selected entries, in the order of their shelves.
    pub(crate) slots: Vec<Slot>,
    /// The given paths, sorted.
    pub(crate) roots: Vec<ListedDir>,
    pub(crate) formats: Vec<&'static dyn Format>,
    are_formats_named: bool,
    /// Whether the roots include the producers' known places.
    pub(crate) has_known_places: bool,
    /// The record of a failed run, if one selected the unused entries.
    pub(crate) failed_record: Option<String>,
    /// Whether ids or filters chose among the entries.
    pub(crate) is_narrowed: bool,
    /// The entries that the user excluded. They are not selected, and never go along with others.
    pub(crate) excluded: foldhash::HashSet<EntryIndex>,
    idle_exclusions: Vec<String>,
    diagnostics: Diagnostics,
    pub(crate) context: Context,
    pub(crate) installers: Installers,
    /// For the examinations that also record the inputs of keys.
    keys_context: Context,
    /// For each root, the files under it that are no cache's.
    foreign: Vec<foreign::ForeignTree>,
    /// The attributes met so far, since users may give their own to a store's entries.
    seen_keys: BTreeSet<String>,
    pub(crate) progress: Option<Progress>,
    /// The findings that come from comparing entries, once they were needed.
    conflicts: OnceLock<conflicts::Findings>,
}

/// One selected entry.
pub(crate) struct Slot {
    pub shelf: u32,
    pub position: u32,
    /// What has been read so far, and how deep.
    pub examined: Option<Box<(Examined, Depth)>>,
}

impl Slot {
    /// The position of an entry that is no longer there.
    const VANISHED: u32 = u32::MAX;

    pub fn entry(&self) -> Option<&Entry> {
        self.examined.as_ref().map(|examined| &examined.0.entry)
    }
}

impl Catalog {
    fn new(
        mut shelves: Vec<Shelf>,
        mut diagnostics: Diagnostics,
        context: Context,
        progress: Option<Progress>,
    ) -> Self {
        // The walk finishes directories in no fixed order.
        shelves.sort_by(|a, b| (a.path(), a.about().name).cmp(&(b.path(), b.about().name)));
        diagnostics.errors.sort_by_cached_key(Error::to_string);
        diagnostics.warnings.sort();
        let slots = slots_of(&shelves);
        let mut first_indexes = vec![0];
        for (at, shelf) in shelves.iter().enumerate() {
            first_indexes.push(first_indexes[at] + shelf.len() as EntryIndex);
        }
        Self {
            first_indexes,
            conflicts: OnceLock::new(),
            shelves,
            slots,
            diagnostics,
            context,
            installers: Installers::since(Nanos::now()),
            keys_context: Context::for_keys(),
            roots: Vec::new(),
            formats: Vec::new(),
            are_formats_named: false,
            has_known_places: false,
            failed_record: None,
            is_narrowed: false,
            excluded: Default::default(),
            idle_exclusions: Vec::new(),
            foreign: Vec::new(),
            seen_keys: BTreeSet::new(),
            progress,
        }
    }

    /// What could not be listed. The entries in there are missing from the catalog.
    ///
    /// ```
    /// let catalog = cachectl::Survey::new(["samples"]).list()?;
    /// assert!(catalog.errors().is_empty() && catalog.warnings().is_empty());
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn errors(&self) -> &[Error] {
        &self.diagnostics.errors
    }

    /// What was passed over on purpose, such as a mount point.
    pub fn warnings(&self) -> &[String] {
        &self.diagnostics.warnings
    }

    /// A warning for each given path under which reading entries has made them look used so far.
    ///
    /// ```
    /// let catalog = cachectl::Survey::new(["docs"]).list()?;
    /// assert!(catalog.warnings_of_own_reads().is_empty());
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn warnings_of_own_reads(&self) -> Vec<String> {
        let is_dated_by_reads =
            |shelf: &Shelf| shelf.len() > 0 && shelf.about().last_use != LastUse::Modified;
        let has_moved_times = |root: &&ListedDir| {
            cfg!(linux_calls)
                && root.reads_moved_atimes()
                && self.shelves_under(&root.path).any(is_dated_by_reads)
                && root.open().is_ok_and(|dir| !dir.is_noatime() && !dir.is_read_only())
        };
        let warning = |root: &ListedDir| {
            format!(
                "reading entries under {} moved their access times, so gc now takes them for used; \
                 run cachectl as their owner or with CAP_FOWNER, or give gc --clock mtime",
                crate::text::path(&root.path)
            )
        };
        self.roots.iter().filter(has_moved_times).map(warning).collect()
    }

    /// The given paths that hold files but no entry of any format, each with its count of files.
    ///
    /// ```
    /// let catalog = cachectl::Survey::new(["docs", "samples"]).list()?;
    /// assert!(matches!(catalog.unrecognised()[..], [(path, 1..)] if path.ends_with("docs")));
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn unrecognised(&self) -> Vec<(&Path, u64)> {
        let has_entries = |root: &Path| {
            let is_at = |dir| self.shelves_under(dir).take_while(move |shelf| shelf.path() == dir);
            let mut above = root.ancestors().flat_map(is_at);
            self.shelves_under(root).any(|shelf| shelf.len() > 0 || shelf.path() == root)
                || above.any(|shelf| shelf.len() > 0)
        };
        let roots = self
            .roots
            .iter()
            .map(|root| &*root.path)
            .zip(self.foreign.iter().map(|it| it.all.files));
        roots.filter(|&(root, files)| files > 0 && !has_entries(root)).collect()
    }

    /// An interpreter that lacks a producer leaves its entries unjudged, with a warning. If it lacks
    /// all producers here, it may be the wrong interpreter.
    fn check_interpreter(&mut self) -> Result<()> {
        let Some(interpreter) = &self.context.interpreter else { return Ok(()) };
        let is_here = |about: &&About| {
            self.shelves.iter().any(|it| it.about().name == about.name && it.len() > 0)
        };
        let here: Vec<_> = FORMATS.iter().map(|format| format.about()).filter(is_here).collect();
        let any_answered = here.iter().any(|about| interpreter.answer(about.name).is_some());
        for about in here {
            let if_unanswered = about.probe.as_ref().map(|probe| probe.if_unanswered);
            match interpreter.check_answered(about.name) {
                Err(error) if if_unanswered == Some(IfUnanswered::Fail) && !any_answered => {
                    return Err(error);
                }
                Err(_) if if_unanswered == Some(IfUnanswered::Ignore) => {}
                Err(_) => self.diagnostics.warnings.push(format!(
                    "the interpreter cannot import {}, so those entries were not judged against it",
                    about.name
                )),
                Ok(()) => {}
            }
        }
        Ok(())
    }

    /// The innermost given path that holds `path`, or is it.
    pub(crate) fn root_of(&self, path: &Path) -> Option<&ListedDir> {
        let position = |dir| self.roots.binary_search_by(|root| (*root.path).cmp(dir)).ok();
        path.ancestors().find_map(position).map(|at| &self.roots[at])
    }

    /// The shelves at or below a directory.
    pub(crate) fn shelves_under(&self, dir: &Path) -> impl Iterator<Item = &Shelf> {
        let start = self.shelves.partition_point(|shelf| shelf.path() < dir);
        let rest = self.shelves[start..].iter();
        rest.take_while(move |shelf| shelf.path().starts_with(dir))
    }

    pub(crate) fn shelf(&self, slot: &Slot) -> &Shelf {
        &self.shelves[slot.shelf as usize]
    }

    pub(crate) fn item(&self, slot: &Slot) -> Item<'_> {
        self.shelf(slot).item(slot.position as usize)
    }

    /// How many entries were listed, selected or not.
    pub(crate) fn listed_entries(&self) -> usize {
        self.first_indexes[self.shelves.len()] as usize
    }

    pub(crate) fn index_of(&self, slot: &Slot) -> EntryIndex {
        self.index_at(slot.shelf as usize, slot.position)
    }

    pub(crate) fn index_at(&self, shelf: usize, position: u32) -> EntryIndex {
        self.first_indexes[shelf] + position
    }

    /// An entry's shelf, and its position there.
    pub(crate) fn locate(&self, entry: EntryIndex) -> (usize, usize) {
        let shelf = self.first_indexes.partition_point(|&first| first <= entry) - 1;
        (shelf, (entry - self.first_indexes[shelf]) as usize)
    }

    pub(crate) fn shelf_at(&self, entry: EntryIndex) -> &Shelf {
        &self.shelves[self.locate(entry).0]
    }

    pub(crate) fn item_at(&self, entry: EntryIndex) -> Item<'_> {
        let (shelf, position) = self.locate(entry);
        self.shelves[shelf].item(position)
    }

    pub(crate) fn id_at(&self, entry: EntryIndex) -> String {
        let shelf = self.shelf_at(entry);
        Entry::derive_id(shelf.about().name, shelf.path(), self.item_at(entry).name)
    }

    /// An entry's path, for a message.
    pub(crate) fn path_at(&self, entry: EntryIndex) -> String {
        self.shelf_at(entry).describe(&self.item_at(entry))
    }

    fn slot_at(&self, entry: EntryIndex) -> Option<&Slot> {
        if self.slots.len() == self.listed_entries() {
            return self.slots.get(entry as usize);
        }
        let at = self.slots.binary_search_by_key(&entry, |slot| self.index_of(slot)).ok()?;
        Some(&self.slots[at])
    }

    pub(crate) fn is_selected(&self, entry: EntryIndex) -> bool {
        self.slot_at(entry).is_some()
    }

    /// What was read of a selected entry's contents, if anything.
    pub(crate) fn examined_at(&self, entry: EntryIndex) -> Option<&Entry> {
        let (entry, depth) = self.slot_at(entry)?.examined.as_deref()?;
        (*depth > Depth::Names).then_some(&entry.entry)
    }

    /// The shelves that are directories, each with its position among all.
    pub(crate) fn directories(&self) -> impl Iterator<Item = (usize, &DirectoryShelf)> {
        self.shelves.iter().enumerate().filter_map(|(at, shelf)| Some((at, shelf.directory()?)))
    }

    /// Each format whose entries depend on each other, with its listings and their positions.
    fn related_listings(&self) -> Vec<(&'static dyn Relations, Vec<&Listing>, Vec<usize>)> {
        let mut by_format = BTreeMap::new();
        for (at, DirectoryShelf { listing, .. }) in self.directories() {
            if let Some(relations) = listing.format.relations() {
                let new = (relations, Vec::new(), Vec::new());
                let (_, listings, positions) =
                    by_format.entry(listing.format.about().name).or_insert(new);
                listings.push(listing);
                positions.push(at);
            }
        }
        by_format.into_values().collect()
    }

    fn all_slots(&self) -> Vec<Slot> {
        slots_of(&self.shelves)
    }
}

fn slots_of(shelves: &[Shelf]) -> Vec<Slot> {
    let slots = (0..).zip(shelves).flat_map(|(shelf, entries)| {
        (0..entries.len() as u32).map(move |position| Slot { shelf, position, examined: None })
    });
    slots.collect()
}

impl fmt::Debug for Catalog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Catalog").field("entries", &self.slots.len()).finish_non_exhaustive()
    }
}

impl OutputFile {
    /// Keeps the file from those who cannot read all selected entries.
    pub fn add_sources(&mut self, catalog: &Catalog) {
        for slot in &catalog.slots {
            let Some(Listing { place, .. }) = catalog.shelf(slot).listing() else { continue };
            let contents = catalog.item(slot).files.iter().filter(|file| file.role().is_content());
            self.add_listed_sources(contents.map(|it| (place.join(&it.name), it.meta.mode)));
        }
    }
}
