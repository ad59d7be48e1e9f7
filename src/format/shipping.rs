//! What a format knows about moving its entries to another path or machine.
//!
//! An entry that we install must hit, and give the result that an empty cache would. In doubt,
//! refuse: that costs one compilation. An entry that is shipped *as it is* promises less, namely what
//! a second start on the machine that built it would give.

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::exam::unreadable;
use super::{ByPath, CacheFile, Context, Examined, Listing, MAX_FILE_BYTES};
use crate::entry::{Code, Finding, Skip, Status};
use crate::fs::{Dir, spelled_canonically};
use crate::manifest::{Digest, ManifestEntry, Name, Package, Program};

/// The fact that says why an entry is only shipped as it is.
pub(crate) const AS_IS: &str = "as_is";

/// The methods are in the order in which they are called. The defaults suit entries that hold no path.
pub(crate) trait Shipping: Sync {
    fn rules(&self) -> Rules {
        Rules::DEFAULT
    }

    /// Records what `place` needs to know of an entry that was found sound. An error says why it must
    /// not be shipped after all.
    fn describe(&self, _packing: &mut Packing) -> Result<(), String> {
        Ok(())
    }

    /// Judges an entry's record against this machine, and may send it to another directory.
    fn place(&self, _arrival: &Arrival, _placement: &mut Placement) -> Result<(), Refusal> {
        Ok(())
    }

    /// The changes that make the entry's files, which are in `dir`, hit in their new place.
    fn rewrite(&self, _: &Arrival, _: &Placement, _dir: &Dir) -> Result<Vec<Change>, Refusal> {
        Ok(Vec::new())
    }
}

/// Start from [`Rules::DEFAULT`], and set what differs.
#[derive(Clone, Copy)]
pub(crate) struct Rules {
    /// Whether an entry of that path is a directory, which is renamed into place as a whole.
    pub is_directory: fn(&[u8]) -> bool,
    /// Whether an entry's directory can have any name, so that only its layout shows whose it is.
    pub has_any_names: bool,
    /// Entries are installed in ascending order of this, which is asked of an entry's path.
    pub rank: fn(&[u8]) -> u8,
    /// Whether entries need a file of housekeeping.
    pub needs_housekeeping: fn(&[u8]) -> bool,
    /// Whether only the owner may read the files.
    pub is_private: bool,
    pub programs: Option<Programs>,
}

/// For a producer whose keys leave sources out. Its entries are only shipped as they are, and a
/// program's entries are installed whole, in place of those that are there.
#[derive(Clone, Copy)]
pub(crate) struct Programs {
    pub why_as_is: &'static str,
    /// The digests of some sources, and of all that they depend on.
    pub sources: fn(BTreeSet<PathBuf>) -> Result<Program, String>,
    /// A running process that may be compiling for a place.
    pub user: fn(&Placement, &Context) -> Option<u32>,
}

impl Rules {
    pub const DEFAULT: Self = Self {
        is_directory: |_| false,
        has_any_names: false,
        rank: |_| 0,
        needs_housekeeping: |_| false,
        is_private: false,
        programs: None,
    };
}

/// For a format that needs no more than other rules.
impl Shipping for Rules {
    fn rules(&self) -> Rules {
        *self
    }
}

/// An entry on its way into a manifest.
pub(crate) struct Packing<'a, 'e> {
    pub cache: &'a Listing,
    pub entry: &'e Examined,
    /// All its files, in the order of removal.
    pub listed: &'a [CacheFile],
    pub context: &'e Context,
    /// The files to ship, in the order of installing. At first they are its contents, in reverse.
    pub files: Vec<&'a CacheFile>,
    pub facts: BTreeMap<String, String>,
    /// The producer's settings, by their variables.
    pub variables: BTreeMap<String, String>,
    /// Its own source, with the digest that its stamp was checked against.
    pub source: Option<(PathBuf, Digest)>,
    /// The sources of the other functions that it contains.
    pub linked_sources: Vec<PathBuf>,
    /// A directory outside the cache whose entries it needs.
    pub needs_directory: Option<PathBuf>,
}

impl<'a, 'e> Packing<'a, 'e> {
    pub fn new(
        cache: &'a Listing,
        listed: &'a [CacheFile],
        entry: &'e Examined,
        context: &'e Context,
    ) -> Self {
        let files = listed.iter().rev().filter(|file| file.role().is_content()).collect();
        let (facts, variables, source, linked_sources, needs_directory) = Default::default();
        Self {
            cache,
            entry,
            listed,
            context,
            files,
            facts,
            variables,
            source,
            linked_sources,
            needs_directory,
        }
    }

    pub fn read(&self, name: &[u8]) -> Result<Vec<u8>, String> {
        let dir = self.cache.place.open().map_err(|cause| unreadable(name, &cause))?;
        read(&dir, name)
    }

    pub fn record(&mut self, name: &str, value: Option<impl Into<String>>) {
        self.facts.extend(value.map(|value| (name.into(), value.into())));
    }

    /// This machine may not be the one that made the entry, but a seal knows which was.
    pub fn sealed(&self) -> Option<&'e ManifestEntry> {
        self.entry.sealed.as_ref()?.origin_record().filter(|it| it.origin.build.is_some())
    }

    /// Records a fact about the machine that made the entry.
    pub fn record_of_build(&mut self, name: &str, here: impl FnOnce() -> Option<String>) {
        let value = self.sealed().map_or_else(here, |sealed| sealed.facts.get(name).cloned());
        self.record(name, value);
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
    /// Whether it will only be used once it is mounted there.
    pub is_for_later: bool,
    /// Absolute directories of sources, each with where it is now.
    pub maps: Vec<(PathBuf, PathBuf)>,
    /// Whether installed packages are where the interpreter finds them, even if they are still at their
    /// old place.
    pub follows_interpreter: bool,
    /// Whether the user accepts entries whose keys leave inputs out.
    pub takes_as_is: bool,
}

/// An entry of a manifest on its way into a cache.
pub(crate) struct Arrival<'a> {
    pub entry: &'a ManifestEntry,
    pub target: &'a Target,
    pub context: &'a Context,
    /// The directory that holds its files, if it is in the target already.
    pub home: Option<&'a Dir>,
}

impl Arrival<'_> {
    /// Whether the entry is to go where its producer looks by default.
    pub fn wants_known_place(&self) -> bool {
        self.target.root.is_none()
    }

    /// The cache `dir` below one of the producer's known places. Without that, it goes nowhere.
    pub fn known_place(&self, root: Option<PathBuf>, dir: impl Into<PathBuf>) -> Placement {
        let Some(root) = root else { return Placement::default() };
        let spell = || Placement::known(root.clone());
        Placement { dir: dir.into(), ..self.context.memo::<ByPath<Placement>>().get(&root, spell) }
    }
}

/// Where an entry goes.
#[derive(Debug, Clone, Default)]
pub(crate) struct Placement {
    /// The canonical directory that gets the seal; empty if it has no place.
    pub root: Arc<PathBuf>,
    /// The same as programs will spell it.
    pub root_seen_as: Arc<PathBuf>,
    /// The cache's directory from there.
    pub dir: PathBuf,
    /// Set once the sources have proven to be those that it was compiled from.
    pub sources: Option<Box<PlacedSources>>,
}

/// An entry's sources, where they are now.
#[derive(Debug, Clone)]
pub(crate) struct PlacedSources {
    /// Its own source.
    pub path: PathBuf,
    /// The same as programs will spell it.
    pub seen_as: PathBuf,
    pub package: Arc<Package>,
    pub program: Arc<Program>,
}

impl Placement {
    pub fn at(root: PathBuf, seen_as: PathBuf) -> Self {
        Self { root: root.into(), root_seen_as: seen_as.into(), ..Self::default() }
    }

    /// One of a producer's known places.
    pub fn known(root: PathBuf) -> Self {
        Self::at(spelled_canonically(&root), std::path::absolute(&root).unwrap_or(root))
    }

    pub fn with_dir(&self, dir: &Path) -> Self {
        Self { dir: dir.into(), ..self.clone() }
    }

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

/// Why an entry is not shipped.
#[derive(Debug, Clone)]
pub(crate) struct Refusal {
    pub reason: Skip,
    pub why: String,
    /// For an entry that would hit and do harm, the finding that it gets in a sealed cache.
    pub harm: Option<(Status, Code)>,
}

impl Refusal {
    pub fn new(reason: Skip, why: impl Into<String>) -> Self {
        Self { reason, why: why.into(), harm: None }
    }

    pub fn harmful(status: Status, code: Code, why: String) -> Self {
        Self { harm: Some((status, code)), ..why.into() }
    }
}

impl From<String> for Refusal {
    fn from(why: String) -> Self {
        Self::new(Skip::Unfit, why)
    }
}

impl From<&Finding> for Refusal {
    fn from(Finding { status, code, cause, .. }: &Finding) -> Self {
        match status {
            Status::Ok => Self::new(Skip::Unsound, format!("{code}: {cause}")),
            _ => Self::new(Skip::Unsound, format!("it is {status} ({code}): {cause}")),
        }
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
