//! The entries under some paths: listed once, then read only as deep as a question needs.

mod activity;
mod compare;
mod directory;
mod filter;
mod group;
mod report;
mod stats;
mod stream;
mod survey;

use std::collections::BTreeSet;
use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

pub use self::activity::{Activity, Written};
pub use self::compare::{Comparison, Difference};
pub use self::filter::Filter;
pub use self::report::{Report, Summary};
pub use self::stats::{Bucket, Cache, Lookups, Stats, Totals};
pub use self::stream::Order;
pub use self::survey::Survey;
use crate::entry::{ATTRIBUTE_PREFIX, COMMON_KEYS, Entry, Status};
use crate::format::shelf::{Item, Shelf};
use crate::format::{self, About, Context, Depth, FORMATS, Format};
use crate::walk::{Diagnostics, ListedDir};
use crate::{Error, ErrorKind, Result, text};

type Progress = Arc<dyn Fn(u64, u64) + Send + Sync>;

/// A job opens its directory once. These bounds keep that rare and the cores evenly loaded.
const JOB_ENTRIES: usize = 128;
const JOB_BYTES: u64 = 8 << 20;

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
    pub(crate) shelves: Vec<Box<dyn Shelf>>,
    /// The selected entries, in the order of their shelves.
    pub(crate) slots: Vec<Slot>,
    /// The given paths, sorted.
    pub(crate) roots: Vec<ListedDir>,
    pub(crate) formats: Vec<&'static dyn Format>,
    are_formats_named: bool,
    diagnostics: Diagnostics,
    pub(crate) context: Context,
    /// For each root, how many files under it are no cache's.
    foreign_files: Vec<u64>,
    /// The attributes met so far, since users may give their own to a store's entries.
    seen_keys: BTreeSet<String>,
    progress: Option<Progress>,
}

/// One selected entry.
pub(crate) struct Slot {
    pub shelf: u32,
    pub position: u32,
    /// What has been read so far, and how deep.
    pub examined: Option<Box<(Entry, Depth)>>,
}

impl Slot {
    /// The position of an entry that is no longer there.
    const VANISHED: u32 = u32::MAX;

    pub fn entry(&self) -> Option<&Entry> {
        self.examined.as_ref().map(|examined| &examined.0)
    }

    pub fn was_read(&self) -> bool {
        self.examined.as_ref().is_some_and(|examined| examined.1 > Depth::Names)
    }
}

impl Catalog {
    fn new(
        mut shelves: Vec<Box<dyn Shelf>>,
        mut diagnostics: Diagnostics,
        context: Context,
        progress: Option<Progress>,
    ) -> Self {
        // The walk finishes directories in no fixed order.
        shelves.sort_by(|a, b| (a.path(), a.about().name).cmp(&(b.path(), b.about().name)));
        diagnostics.errors.sort_by_cached_key(Error::to_string);
        diagnostics.warnings.sort();
        let slots = slots_of(&shelves);
        Self {
            shelves,
            slots,
            diagnostics,
            context,
            roots: Vec::new(),
            formats: Vec::new(),
            are_formats_named: false,
            foreign_files: Vec::new(),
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
        let roots =
            self.roots.iter().map(|root| &*root.path).zip(self.foreign_files.iter().copied());
        roots.filter(|&(root, files)| files > 0 && !has_entries(root)).collect()
    }

    /// An interpreter that knows none of the producers here was a mistake. One that knows some
    /// leaves the others' entries unjudged.
    fn check_interpreter(&mut self) -> Result<()> {
        let Some(interpreter) = &self.context.interpreter else { return Ok(()) };
        let is_here = |about: &&About| {
            self.shelves.iter().any(|it| it.about().name == about.name && it.len() > 0)
        };
        let here: Vec<_> = FORMATS.iter().map(|format| format.about()).filter(is_here).collect();
        let any_answered = here.iter().any(|about| interpreter.answer(about.name).is_some());
        for about in here {
            let must_answer = about.probe.as_ref().is_some_and(|probe| probe.must_answer);
            match interpreter.check_answered(about.name) {
                Err(error) if must_answer && !any_answered => return Err(error),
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
    pub(crate) fn shelves_under(&self, dir: &Path) -> impl Iterator<Item = &dyn Shelf> {
        let start = self.shelves.partition_point(|shelf| shelf.path() < dir);
        let rest = self.shelves[start..].iter().map(|shelf| &**shelf);
        rest.take_while(move |shelf| shelf.path().starts_with(dir))
    }

    pub(crate) fn shelf(&self, slot: &Slot) -> &dyn Shelf {
        &*self.shelves[slot.shelf as usize]
    }

    pub(crate) fn item(&self, slot: &Slot) -> Item<'_> {
        self.shelf(slot).item(slot.position as usize)
    }

    /// Reads the selected entries on all cores, and drops those that have vanished.
    pub(crate) fn examine(&mut self, depth: Depth) {
        self.examine_where(depth, |_| true, |_| true);
    }

    /// What `keeps` rejects is forgotten again, as if it had not been read.
    pub(crate) fn examine_where(
        &mut self,
        depth: Depth,
        wanted: impl Fn(&dyn Shelf) -> bool,
        keeps: impl Fn(&Entry) -> bool + Sync,
    ) {
        let mut slots = std::mem::take(&mut self.slots);
        self.read(slots.iter_mut().filter(|slot| wanted(self.shelf(slot))), depth, None, keeps);
        slots.retain(|slot| slot.position != Slot::VANISHED);
        self.slots = slots;
    }

    /// `progress` has the bytes done and in all, if these slots are only a part of the work.
    fn read<'a>(
        &self,
        slots: impl Iterator<Item = &'a mut Slot>,
        depth: Depth,
        progress: Option<(&mut u64, u64)>,
        keeps: impl Fn(&Entry) -> bool + Sync,
    ) {
        let mut jobs: Vec<(Vec<&mut Slot>, u64)> = Vec::new();
        for slot in slots.filter(|slot| slot.examined.as_ref().is_none_or(|it| it.1 < depth)) {
            let bytes = self.item(slot).bytes;
            match jobs.last_mut() {
                Some((job, job_bytes))
                    if job[0].shelf == slot.shelf
                        && job.len() < JOB_ENTRIES
                        && *job_bytes < JOB_BYTES =>
                {
                    job.push(slot);
                    *job_bytes = job_bytes.saturating_add(bytes);
                }
                _ => jobs.push((vec![slot], bytes)),
            }
        }
        let own = jobs.iter().fold(0, |sum, job| job.1.saturating_add(sum));
        let (before, total) = progress.map_or((0, own), |(done, total)| {
            (std::mem::replace(done, done.saturating_add(own)), total)
        });
        let done = AtomicU64::new(before);
        jobs.into_par_iter().with_max_len(1).for_each(|(job, bytes)| {
            let positions: Vec<_> = job.iter().map(|slot| slot.position as usize).collect();
            let entries = self.shelf(job[0]).examine(&positions, depth, &self.context);
            for (slot, entry) in job.into_iter().zip(entries) {
                slot.position = if entry.is_some() { slot.position } else { Slot::VANISHED };
                slot.examined = entry.filter(&keeps).map(|entry| Box::new((entry, depth)));
            }
            if let Some(report) = self.progress.as_ref().filter(|_| depth > Depth::Names) {
                report(done.fetch_add(bytes, Ordering::Relaxed).saturating_add(bytes), total);
            }
        });
    }

    pub(crate) fn retain(&mut self, depth: Depth, wanted: impl Fn(&Entry) -> bool) {
        self.examine(depth);
        self.slots.retain(|slot| slot.entry().is_some_and(&wanted));
    }

    fn all_slots(&self) -> Vec<Slot> {
        slots_of(&self.shelves)
    }

    fn keep_ids(&mut self, prefixes: &[String]) -> Result<()> {
        if !prefixes.is_empty() {
            let (found, mut at) = (self.find_ids(&self.slots, prefixes)?, 0..);
            self.slots.retain(|_| at.next().is_some_and(|at| found.contains(&at)));
        }
        Ok(())
    }

    /// For each prefix, the position among `slots` of the one entry whose id starts so.
    fn find_ids(&self, slots: &[Slot], prefixes: &[String]) -> Result<Vec<usize>> {
        let id_of = |slot| {
            let shelf = self.shelf(slot);
            Entry::derive_id(shelf.about().name, shelf.path(), self.item(slot).name)
        };
        let ids: Vec<_> = slots.par_iter().map(id_of).collect();
        let find = |prefix: &String| {
            let matches: Vec<_> =
                (0..ids.len()).filter(|&at| ids[at].starts_with(prefix)).collect();
            let cause = match matches[..] {
                _ if prefix.is_empty() => "the id is empty".into(),
                [only] => return Ok(only),
                [] => "no entry here has such an id; `cachectl inspect` lists them".into(),
                _ => format!("{} ids start so; give more digits", matches.len()),
            };
            Err(Error::invalid("select the entry", format_args!("'{prefix}'"), cause))
        };
        prefixes.iter().map(find).collect()
    }

    fn keep_matches(&mut self, filters: &[Filter]) -> Result<()> {
        // Cheap filters go first, so that the dear ones read fewer entries.
        let mut filters: Vec<_> = filters.iter().collect();
        filters.sort_by_key(|filter| filter::depth_of(&filter.key));
        for filter in filters {
            if let Some(format) = filter.format {
                self.slots.retain(|slot| self.shelves[slot.shelf as usize].about().name == format);
            }
            self.examine_for(&filter.key)?;
            self.report_undecided(filter);
            self.retain(filter::depth_of(&filter.key), |entry| filter.selects(entry));
        }
        Ok(())
    }

    /// An entry whose contents hide the answer must not drop out as if it did not match.
    fn report_undecided(&mut self, filter: &Filter) {
        for entry in
            self.slots.iter().filter_map(Slot::entry).filter(|entry| !filter.selects(entry))
        {
            let is_verdict = filter::depth_of(&filter.key) == Depth::Everything;
            let is_hidden = is_verdict || entry.values(&filter.key).is_empty();
            let Some(worst) = entry.findings.first().filter(|_| is_hidden) else { continue };
            let path = entry.dir.join(&entry.name);
            match worst.status {
                Status::Unchecked => self.diagnostics.errors.push(Error::new(
                    ErrorKind::Io,
                    "filter",
                    text::path(&path),
                    &worst.message,
                )),
                Status::Broken if !is_verdict => {
                    let warning = format!(
                        "{} is broken and shows no {}, so {filter} left it out",
                        text::path(&path),
                        filter.key
                    );
                    self.diagnostics.warnings.push(warning);
                }
                _ => {}
            }
        }
    }

    /// Reads enough to know each entry's values for `key`, and refuses a key that none could have.
    fn examine_for(&mut self, key: &str) -> Result<()> {
        self.examine(filter::depth_of(key));
        for key in self.slots.iter().filter_map(Slot::entry).flat_map(|entry| entry.attrs.keys()) {
            if !self.seen_keys.contains(key) {
                self.seen_keys.insert(key.clone());
            }
        }
        let mut known: BTreeSet<_> = self.seen_keys.iter().map(String::as_str).collect();
        known.extend(format::producers().flat_map(|about| about.attributes).chain(&COMMON_KEYS));
        if !known.contains(key) && !key.starts_with(ATTRIBUTE_PREFIX) {
            let cause = format!(
                "the known keys are {}. For an attribute of your own that no entry has now, write {ATTRIBUTE_PREFIX}{key}",
                Vec::from_iter(known).join(", ")
            );
            return Err(Error::invalid("use the key", format_args!("'{key}'"), cause));
        }
        Ok(())
    }
}

fn slots_of(shelves: &[Box<dyn Shelf>]) -> Vec<Slot> {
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
