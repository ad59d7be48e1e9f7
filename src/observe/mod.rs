//! What a program did with its caches: which entries it hit, which it missed, and why.
//!
//! 1. [`before`] notes the names in the watched trees, and reads the caches that are small enough.
//! 2. [`events`] collects from the kernel which files are opened and written while the program runs.
//! 3. [`judge`] lists the caches again, and calls each entry that was touched a hit or a miss.
//! 4. [`explain`] finds the reason for each entry that had to be written.

mod before;
mod events;
mod explain;
mod judge;
mod nearest;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use serde::Serialize;

use self::before::{Before, Reading};
use self::events::Watcher;
use crate::entry::{Entry, Status, serialize_paths};
use crate::error::{Error, Result};
use crate::format::About;
use crate::producer::{self, FORMATS};

const BEYOND_THE_EXACT_CACHE: &str =
    "a Python that ignores PYTHONPATH; numba.cuda; stencils that Python calls";

/// Watches caches for the entries that get read and written.
///
/// ```
/// # let dir = tempfile::tempdir().unwrap();
/// let store = cachectl::Store::open(dir.path())?;
/// let activity = cachectl::Activity::watch([dir.path()])?;
/// store.put("key", b"blob")?;
/// assert_eq!(activity.finish()?.missed[0].entry.name, "key");
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug)]
pub struct Activity {
    before: Before,
    watcher: Watcher,
}

/// An entry that missed: it was made or extended, or it was opened and could not be used. See
/// [`Activity`] for an example.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Written {
    /// The entry as it is now.
    #[serde(flatten)]
    pub entry: Entry,
    /// A sentence about why the cache did not have it.
    pub why: String,
}

/// The hits and misses of one run. See [`Activity::finish`] for an example.
///
/// The kernel does not say who opened a file, so every program that ran meanwhile counts.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Record {
    /// Whether every open was seen. If not, `hit` may lack entries, and `gaps` says why.
    pub complete: bool,
    /// The entries that were loaded.
    pub hit: Vec<Entry>,
    /// The entries that missed. Like the hits, they are sorted by directory and name.
    pub missed: Vec<Written>,
    /// Why some opens may not have been seen.
    pub gaps: Vec<String>,
    /// A sentence about each cache in which a miss leaves no trace, since nothing can be stored.
    pub cannot_store: Vec<String>,
    /// The trees that were watched, with those that their links and mount points lead to.
    #[serde(serialize_with = "serialize_paths")]
    pub watched: Vec<PathBuf>,
    /// The directories in them that were not, being unreadable or the start of a very large tree.
    #[serde(serialize_with = "serialize_paths")]
    pub unwatched: Vec<PathBuf>,
    /// With the [`Exact`](crate::Exact) cache, how much longer compiling took than loading its hits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub saved_seconds: Option<f64>,
}

impl Record {
    /// Whether all was seen, something hit, nothing missed, and no entry that hit is suspect.
    pub fn is_warm(&self) -> bool {
        self.complete
            && !self.hit.is_empty()
            && self.hit.iter().all(|entry| entry.status != Status::Suspect)
            && self.missed.is_empty()
            && self.cannot_store.is_empty()
    }

    /// What a program may have compiled even in a warm run, a phrase for each.
    pub fn blind_spots(&self) -> Vec<&'static str> {
        let has_hit = |about: &&About| self.hit.iter().any(|entry| entry.format == about.name);
        let never_stored =
            producer::producers().filter(has_hit).map(|about| about.misses.never_stored);
        let beyond_exact = self.saved_seconds.map(|_| BEYOND_THE_EXACT_CACHE);
        let phrases = never_stored.filter(|phrase| !phrase.is_empty()).chain(beyond_exact);
        phrases.chain(["caches in other places"]).collect()
    }

    pub(crate) fn sort(&mut self) {
        // A store's directories are only shards.
        fn place(entry: &Entry) -> (Option<&Path>, &str) {
            let is_in_store = entry.format == producer::native::NAME;
            (entry.dir.ancestors().nth(is_in_store.into()), &entry.name)
        }
        let order = |a: &Entry, b: &Entry| place(a).cmp(&place(b));
        self.hit.sort_by(order);
        self.missed.sort_by(|a, b| order(&a.entry, &b.entry));
    }
}

impl Activity {
    /// The environment that has every producer keep its cache in a directory of its own in `dir`.
    /// Makes those directories.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// let mut python = std::process::Command::new("python");
    /// python.envs(cachectl::Activity::redirect(dir.path())?);
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn redirect(dir: &Path) -> Result<Vec<(&'static str, OsString)>> {
        let mut variables = Vec::new();
        for about in FORMATS.iter().map(|format| format.about()) {
            let Some(variable) = about.location.variable else { continue };
            let (own, other) = (dir.join(about.name), dir.join(format!("{}-more", about.name)));
            for dir in [&own, &other] {
                std::fs::create_dir_all(dir).map_err(|cause| Error::io("make", dir, cause))?;
            }
            let more = (about.location.also_moved_by)(&other);
            variables.extend(more.map_err(|cause| Error::io("prepare", &other, cause))?);
            variables.push((variable, own.into()));
        }
        Ok(variables)
    }

    /// Why a program that uses a producer may leave nothing in its cache, a sentence for each.
    ///
    /// ```
    /// assert!(cachectl::Activity::causes_of_silence()[0].contains("cache=True"));
    /// ```
    pub fn causes_of_silence() -> Vec<&'static str> {
        FORMATS
            .iter()
            .map(|format| format.about().misses.when_empty)
            .filter(|it| !it.is_empty())
            .collect()
    }

    /// Reads all that the caches under `dirs` hold now, and starts to watch them. Fails unless each
    /// of `dirs` can be listed in full.
    pub fn watch(dirs: impl IntoIterator<Item = impl Into<PathBuf>>) -> Result<Self> {
        Self::start(dirs.into_iter().map(Into::into).collect(), Reading::Everything)
    }

    /// Like [`Activity::watch`], for a program that is waiting to start. Of a producer with more
    /// than 10,000 files only the names are read, so an entry of it that is overwritten gets a vaguer
    /// reason. A directory need not exist yet, and what cannot be listed is noted in the record.
    ///
    /// ```
    /// let activity = cachectl::Activity::watch_quickly(["samples/machine", "no/cache/yet"])?;
    /// assert!(activity.finish()?.missed.is_empty());
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn watch_quickly(dirs: impl IntoIterator<Item = impl Into<PathBuf>>) -> Result<Self> {
        Self::start(dirs.into_iter().map(Into::into).collect(), Reading::SmallCaches)
    }

    /// The directories to watch for a program whose caches could be anywhere: each producer's known
    /// places, also those that do not exist yet.
    ///
    /// ```
    /// assert!(cachectl::Activity::likely_places().iter().any(|it| it.ends_with(".triton/cache")));
    /// ```
    pub fn likely_places() -> Vec<PathBuf> {
        FORMATS.iter().flat_map(|format| format.about().location.safe_known_places()).collect()
    }

    fn start(dirs: Vec<PathBuf>, reading: Reading) -> Result<Self> {
        let (before, directories) = Before::take(&dirs, reading)?;
        Ok(Self { before, watcher: Watcher::start(directories) })
    }

    /// Stops watching, and says what happened.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// let store = cachectl::Store::open(dir.path())?;
    /// store.put("old", b"blob")?;
    /// let activity = cachectl::Activity::watch([dir.path()])?;
    /// store.get("old")?;
    /// store.put("new", b"blob")?;
    /// let record = activity.finish()?;
    /// assert!(record.missed[0].entry.name == "new" && !record.is_warm());
    /// assert!(!record.complete || record.hit[0].name == "old");
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn finish(mut self) -> Result<Record> {
        self.watcher.stop(|events| judge::record(&self.before, events))
    }
}
