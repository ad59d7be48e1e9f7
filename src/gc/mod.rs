//! Trims caches that may be in use.
//!
//! `select` chooses the entries, `planner` closes that choice over their ties, and the result is a
//! `plan`. `run` applies it and keeps the accounts. An entry that turns out to be in use stays, and
//! another plan takes the next one instead.

mod evidence;
mod kept;
mod ledger;
mod outcome;
mod plain_files;
mod plan;
mod planner;
mod proposal;
mod remove;
mod run;
mod select;
mod space;
mod sweep;
mod trimmed;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

pub use self::outcome::{Accounts, FreeSpace, Kept, Outcome, Program, Reason, Removed, Unmet};
pub use self::proposal::Proposal;
use self::run::Run;
pub use self::trimmed::Trimmed;
use crate::catalog::Catalog;
use crate::entry::{GRACE, KEEP_RECENT, Status};
use crate::error::{Error, Result};
use crate::format::Depth;
use crate::policy::Policy;
use crate::text;

/// A verified entry takes some kilobytes.
const MAX_REMEMBERED: usize = 1 << 15;

/// What to remove from a [`Catalog`]. By default, only old debris and lone wrappers.
///
/// ```
/// let mut gc = cachectl::Gc::default();
/// gc.max_entries = Some(2);
/// gc.keep_recent = std::time::Duration::ZERO;
/// gc.dry_run = true;
/// gc.policy = cachectl::Policy::Fifo;
/// let outcome = gc.run(cachectl::Survey::new(["samples/machine/triton"]).list()?)?;
/// assert_eq!((outcome.removed.len(), outcome.remaining_entries), (2, 2));
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Gc {
    /// The most bytes on disk that the entries may take, over all paths.
    pub max_size: Option<u64>,
    /// The most entries that may stay.
    pub max_entries: Option<u64>,
    /// The most files that the entries may have, together with [`Accounts::housekeeping_files`].
    pub max_files: Option<u64>,
    /// Entries unused for longer than this go.
    pub max_age: Option<Duration>,
    /// The space that must be available on each path's file system.
    pub min_free: Option<MinFree>,
    /// The order of eviction.
    pub policy: Policy,
    /// The time stamp that counts as last use.
    pub clock: Clock,
    /// Also remove what verifies as broken or suspect.
    pub broken: bool,
    /// Also remove what verifies as stale, unless its version is newer than we know.
    pub stale: bool,
    /// Debris younger than this may still be a writer's, and stays. One hour by default.
    pub grace: Duration,
    /// Entries written within this time stay. 30 seconds by default.
    pub keep_recent: Duration,
    /// Remove even on evidence that is known to be bad: a part of a program, an entry whose use or
    /// source cannot be seen, what a failed run did not use, for free space that cannot be reached, and
    /// plain files in a directory that is no cache of such.
    pub force: bool,
    /// Report what would go, and remove nothing.
    pub dry_run: bool,
    /// Set this, say from a signal handler, to stop between entries.
    pub stop: Arc<AtomicBool>,
}

/// Which time stamp says when an entry was last used. Its newest file decides.
///
/// ```
/// let mut gc = cachectl::Gc::default();
/// gc.clock = cachectl::Clock::Mtime; // a backup job reads this cache every night
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Clock {
    /// The format's own record of use if it keeps one, else the later of the two below.
    #[default]
    Auto,
    /// The last read.
    Atime,
    /// The last write.
    Mtime,
}

/// An amount of space on a file system.
///
/// ```
/// let mut gc = cachectl::Gc::default();
/// gc.min_free = Some(cachectl::MinFree::Percent(10.0));
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum MinFree {
    /// So many bytes.
    Bytes(u64),
    /// A percentage of its size.
    Percent(f64),
}

impl Default for Gc {
    fn default() -> Self {
        Self {
            max_size: None,
            max_entries: None,
            max_files: None,
            max_age: None,
            min_free: None,
            policy: Policy::default(),
            clock: Clock::default(),
            broken: false,
            stale: false,
            grace: GRACE,
            keep_recent: KEEP_RECENT,
            force: false,
            dry_run: false,
            stop: Arc::default(),
        }
    }
}

impl Gc {
    /// Removes what the fields ask for. An `Err` means that nothing was removed; failures on the
    /// way are in [`Accounts::errors`].
    pub fn run(&self, catalog: Catalog) -> Result<Outcome> {
        self.trim(catalog).map(Trimmed::into_outcome)
    }

    /// [`Gc::run`], but describes the removed entries only as they are asked for. Of a very large
    /// catalog, a sound entry that goes is reported as `unchecked` even if it was verified. See
    /// [`Trimmed`] for an example.
    pub fn trim(&self, mut catalog: Catalog) -> Result<Trimmed> {
        let remembers_sound = catalog.slots.len() <= MAX_REMEMBERED;
        self.check(&catalog)?;
        if self.broken || self.stale {
            catalog.examine_where(
                Depth::Everything,
                |_| true,
                |entry| remembers_sound || entry.status != Status::Ok,
            );
        }
        if self.policy != Policy::Lru && self.has_budget() {
            catalog.examine_where(Depth::Attributes, |shelf| shelf.about().has_costs, |_| true);
        }
        let mut run = Run::new(self, &catalog)?;
        run.trim();
        let (accounts, gone) = run.finish();
        Ok(Trimmed { accounts, gone, catalog })
    }

    /// Removes every entry of the catalog that is not in use, however recent, and the entries under
    /// its paths that those are tied to. Of the fields, only `force`, `dry_run` and `stop` apply.
    /// First shows `agree` all that is to go, and returns `None` if that says no.
    ///
    /// ```
    /// let catalog = cachectl::Survey::new(["samples/healthy"]).list()?;
    /// let trimmed = cachectl::Gc::default().trim_all_if(catalog, |proposal| {
    ///     println!("{} entries, {} of them tied", proposal.total.entries, proposal.tied.len());
    ///     Ok(false)
    /// })?;
    /// assert!(trimmed.is_none());
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn trim_all_if(
        &self,
        catalog: Catalog,
        agree: impl FnOnce(&Proposal) -> Result<bool>,
    ) -> Result<Option<Trimmed>> {
        let (force, dry_run, stop) = (self.force, self.dry_run, self.stop.clone());
        let (grace, keep_recent) = (Duration::ZERO, Duration::ZERO);
        let all = Self { force, dry_run, stop, grace, keep_recent, ..Self::default() };
        all.check(&catalog)?;
        let mut run = Run::new(&all, &catalog)?;
        let plan = run.plan_all();
        if !agree(&run.proposal(&plan))? {
            return Ok(None);
        }
        run.apply(&plan);
        let (accounts, gone) = run.finish();
        Ok(Some(Trimmed { accounts, gone, catalog }))
    }

    /// Fails if this run is refused.
    fn check(&self, catalog: &Catalog) -> Result<()> {
        let table = catalog.shelves.iter().find(|shelf| shelf.listing().is_none());
        if let Some(table) =
            table.filter(|_| self.max_size.or(self.max_files).is_some() || self.min_free.is_some())
        {
            let cause = "its rows only point to results that live elsewhere, so removing them frees no space \
                that could be counted; use --max-age or --max-entries";
            return Err(Error::invalid("keep a size budget on", text::path(table.path()), cause));
        }
        if let Some(root) = catalog.roots.iter().find(|root| root.spares_access_times()) {
            let cause = "it was listed by names alone, to spare access times";
            return Err(Error::invalid("remove entries from", text::path(&root.path), cause));
        }
        if self.force {
            return Ok(());
        }
        if let Some(record) = &catalog.failed_record {
            let cause = "that run failed, so it may need more than it used. Record a run that \
                succeeds, or use --force";
            return Err(Error::invalid("remove what is unused in", record, cause));
        }
        plain_files::check(catalog)
    }

    fn goes_by_reads(&self) -> bool {
        let needs_last_use =
            self.max_age.is_some() || (self.has_budget() && self.policy != Policy::Fifo);
        needs_last_use && self.clock != Clock::Mtime
    }

    /// Whether entries may have to be put in order.
    fn has_budget(&self) -> bool {
        self.max_size.or(self.max_entries).or(self.max_files).is_some() || self.min_free.is_some()
    }
}
