//! What a format knows about moving its entries to another path or machine.
//!
//! The rule for every method: **a cache that we install must never give a result that an empty cache
//! would not.** In doubt, refuse. A refusal costs one compilation.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use super::recognise::recognise_as;
use super::shelf::Shelf;
use super::ties::{EntryAt, Ties};
use super::{CacheFile, Claim, Context, Format, MAX_FILE_BYTES};
use crate::entry::Entry;
use crate::format::exam::unreadable;
use crate::fs::{Dir, ListedDir};
use crate::manifest::{Build, Manifest, ManifestEntry, Name, Package};

/// The methods are in the order in which they are called. The defaults suit entries that hold no path.
pub(crate) trait Shipping: Sync {
    fn rules(&self) -> Rules {
        Rules::DEFAULT
    }

    /// Records what is needed to install an entry that was found sound. An error says why it must
    /// not be shipped after all.
    fn describe(&self, _packing: &mut Packing) -> Result<(), String> {
        Ok(())
    }

    /// The ties that hold once the entries have moved, if they are not those that hold now.
    fn ties_after_a_move(&self, _shelves: &[&dyn Shelf]) -> Option<Ties<EntryAt>> {
        None
    }

    /// Recognises a path from the cache's directory, when there is no disk to look at.
    fn claim(&self, format: &'static dyn Format, name: &[u8]) -> Option<Claim> {
        let path = [b"/cache/", name].concat();
        recognise_as(format, &path).filter(|it| it.name == name).map(|it| it.claim)
    }

    /// The producer's known place on this machine, and the path from there to the entry's cache.
    fn known_place(&self, format: &dyn Format, _: &ManifestEntry) -> Option<(PathBuf, PathBuf)> {
        Some((format.about().location.known_places().next()?, PathBuf::new()))
    }

    /// Checks that the entry is right for this machine, and may send it to another directory.
    fn place(&self, _arrival: &Arrival, _placement: &mut Placement) -> Result<(), Refusal> {
        Ok(())
    }

    /// Whether an entry that no seal vouches for, and that seems sound, would miss in `target`.
    fn needs_seal(&self, _entry: &Entry, _target: &Target) -> bool {
        false
    }

    /// The changes that make the entry's files, which are in `dir`, hit in their new place.
    fn rewrite(&self, _: &Arrival, _: &Placement, _dir: &Dir) -> Result<Vec<Change>, String> {
        Ok(Vec::new())
    }

    /// Those of `incoming` that could go wrong beside the entries that are there, each with why.
    fn conflicts(&self, _incoming: &[Incoming], _there: &[Present]) -> Vec<(usize, String)> {
        Vec::new()
    }

    /// Whether the files that [`Rules::is_late`] names may follow, now that all others are in place.
    fn may_finish(&self, _incoming: &[&Placement]) -> Vec<bool> {
        Vec::new()
    }

    /// Adds the findings that only a seal can show. Some file of the entry is as `arrival` has it.
    fn judge_sealed(&self, _arrival: &Arrival, _entry: &mut Entry) {}
}

/// Start from [`Rules::DEFAULT`], and set what differs.
#[derive(Clone, Copy)]
pub(crate) struct Rules {
    /// The codes of the findings that installing an entry cures.
    pub mends: &'static [&'static str],
    /// Those that `relocate` cures only if a seal has the digests of the entry's sources.
    pub mends_if_sealed: &'static [&'static str],
    /// The codes of the notes that cast doubt on an entry.
    pub doubts: &'static [&'static str],
    /// The codes for which the producer itself would overwrite an entry, so that we may too.
    pub replaces: &'static [&'static str],
    /// Whether an environment variable changes compiled code, and is in no key.
    pub records_variable: fn(&str) -> bool,
    /// Whether entries need a file of housekeeping.
    pub needs_housekeeping: fn(&[u8]) -> bool,
    /// Entries are installed in ascending order of this, which is asked of an entry's path.
    pub rank: fn(&[u8]) -> u8,
    /// Whether an entry of that path is a directory, which is renamed into place as a whole.
    pub is_directory: fn(&[u8]) -> bool,
    /// Whether a file waits until the other files of all entries are in place.
    pub is_late: fn(&[u8]) -> bool,
    /// Whether only the owner may read the files.
    pub is_private: bool,
}

impl Rules {
    pub const DEFAULT: Self = Self {
        mends: &[],
        mends_if_sealed: &[],
        doubts: &[],
        replaces: &[],
        records_variable: |_| false,
        needs_housekeeping: |_| false,
        rank: |_| 0,
        is_directory: |_| false,
        is_late: |_| false,
        is_private: false,
    };
}

/// For a format that needs no more than other rules.
impl Shipping for Rules {
    fn rules(&self) -> Rules {
        *self
    }
}

/// This machine, with every variable that some format cares about.
pub(crate) fn build_here() -> &'static Build {
    static HERE: OnceLock<Build> = OnceLock::new();
    let rules =
        || crate::producer::FORMATS.iter().filter_map(|format| Some(format.shipping()?.rules()));
    HERE.get_or_init(|| Build::here(|name| rules().any(|it| (it.records_variable)(name))))
}

/// An entry on its way into a manifest.
pub(crate) struct Packing<'a> {
    pub place: &'a ListedDir,
    pub entry: &'a Entry,
    /// All its files, in the order of removal.
    pub listed: &'a [CacheFile],
    /// The files of all entries in the directory.
    pub neighbours: &'a [CacheFile],
    /// Those to ship, in the order of installing. At first they are its contents, in reverse.
    pub files: Vec<&'a CacheFile>,
    pub context: &'a Context,
    /// The manifest's directory, unless it is to hold several trees.
    pub root: Option<&'a Path>,
    pub facts: BTreeMap<String, String>,
    /// See [`ManifestEntry::source`].
    pub sources: Option<(Name, Vec<Arc<Package>>)>,
}

impl<'a> Packing<'a> {
    pub fn new(
        place: &'a ListedDir,
        entry: &'a Entry,
        (listed, neighbours): (&'a [CacheFile], &'a [CacheFile]),
        context: &'a Context,
    ) -> Self {
        let files = listed.iter().rev().filter(|file| file.role().is_content()).collect();
        Self {
            place,
            entry,
            listed,
            neighbours,
            files,
            context,
            root: None,
            facts: BTreeMap::new(),
            sources: None,
        }
    }

    pub fn read(&self, name: &[u8]) -> Result<Vec<u8>, String> {
        self.place.open().map_err(|cause| unreadable(name, &cause)).and_then(|dir| read(&dir, name))
    }
}

pub(crate) fn read(dir: &Dir, name: &[u8]) -> Result<Vec<u8>, String> {
    dir.read(name, MAX_FILE_BYTES).map_err(|cause| unreadable(name, &cause))
}

/// Where the user wants entries to go.
#[derive(Debug, Clone, Default)]
pub(crate) struct Target {
    /// Canonical; `None` for the producers' known places.
    pub root: Option<PathBuf>,
    /// The same directory as programs will spell it.
    pub seen_as: Option<PathBuf>,
    /// Absolute directories of sources, each with where it is now.
    pub maps: Vec<(PathBuf, PathBuf)>,
}

/// An entry of a manifest on its way into a cache.
pub(crate) struct Arrival<'a> {
    pub entry: &'a ManifestEntry,
    pub manifest: &'a Manifest,
    pub target: &'a Target,
    pub context: &'a Context,
    /// Whether the entry is in the target already, in the directory that the manifest says.
    pub is_there: bool,
}

impl Arrival<'_> {
    pub fn fact(&self, name: &str) -> Option<&str> {
        self.entry.facts.get(name).map(String::as_str)
    }
}

/// Where an entry goes.
#[derive(Debug, Clone, Default)]
pub(crate) struct Placement {
    /// The canonical directory that gets the seal.
    pub root: Arc<PathBuf>,
    /// The same as programs will spell it.
    pub root_seen_as: Arc<PathBuf>,
    /// The cache's directory from there.
    pub dir: PathBuf,
    pub sources: Option<Box<PlacedSources>>,
}

#[derive(Debug, Clone)]
pub(crate) struct PlacedSources {
    /// The entry's own source, where it is now.
    pub path: PathBuf,
    /// The same as programs will spell it.
    pub seen_as: PathBuf,
    /// The entry's packages, where they are now.
    pub packages: Vec<Arc<Package>>,
}

impl Placement {
    pub fn cache(&self) -> PathBuf {
        self.root.iter().chain(&self.dir).collect()
    }

    pub fn cache_seen_as(&self) -> PathBuf {
        self.root_seen_as.iter().chain(&self.dir).collect()
    }

    pub fn dir_name(&self) -> &[u8] {
        self.dir.as_os_str().as_bytes()
    }
}

/// Why an entry is not installed.
#[derive(Debug, Clone)]
pub(crate) struct Refusal {
    pub why: String,
    /// Whether its source is not here. No program then compiles it, so its ties need not stay out.
    pub lacks_source: bool,
}

impl From<String> for Refusal {
    fn from(why: String) -> Self {
        Self { why, lacks_source: false }
    }
}

/// A change to the files of an entry.
pub(crate) struct Change {
    /// The position of the file in the entry; `None` for a new one, which is installed first.
    pub file: Option<usize>,
    pub name: Name,
    /// `None` if only the name changes.
    pub bytes: Option<Vec<u8>>,
}

/// An entry whose files are ready in `dir`.
pub(crate) struct Incoming<'a> {
    pub entry: &'a ManifestEntry,
    pub placement: &'a Placement,
    pub dir: &'a ListedDir,
}

/// An entry that is in the target and stays.
pub(crate) struct Present<'a> {
    pub dir: &'a ListedDir,
    pub files: &'a [CacheFile],
}
