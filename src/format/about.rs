//! The facts about a producer that need no look at a cache.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Depth;
use super::shelf::Shelf;
use crate::Result;
use crate::walk::Dir;

/// Start from [`About::DEFAULT`], and set what differs.
pub(crate) struct About {
    pub name: &'static str,
    /// The attributes that `examine` may set.
    pub attributes: &'static [&'static str],
    /// Whether `--expect KEY=GLOB` means this format's entries even beside those of other formats.
    /// That was promised for the first ones, so it is never set for a new one.
    pub owns_plain_keys: bool,
    /// Where the producer keeps its caches unless told otherwise.
    pub places: fn() -> Vec<PathBuf>,
    /// Whether those are in a directory where any user could put a link in their stead.
    pub places_are_public: bool,
    /// The environment variable that tells it otherwise.
    pub variable: Option<&'static str>,
    /// Where in the variable's directory the cache is, if others are beside it.
    pub below_variable: &'static str,
    /// The variables that move into a directory what the producer keeps outside that one.
    pub also_moved_by: fn(&Path) -> Vec<(&'static str, OsString)>,
    /// The cache that a directory of entries is part of; `None` for all that is under a given path.
    pub home: fn(&Path) -> Option<&Path>,
    /// What a key covers that an entry does not record.
    pub unrecorded: &'static str,
    /// The usual reason why a program that uses the producer leaves nothing in its cache.
    pub when_empty: &'static str,
    /// A Python script that prints what an interpreter would look for; see `Interpreter`.
    pub probe: Option<&'static str>,
    /// If not, the user has to ask for the format, and removal takes a `CACHEDIR.TAG`.
    pub is_guessed: bool,
    /// Whether a hit moves the modification time, so that reads are no evidence of use.
    pub hits_write: bool,
    /// Whether a hit moves it in some releases.
    pub hits_may_write: bool,
    /// Whether `examine` finds the time that an entry took to make.
    pub has_costs: bool,
    /// How far an entry is examined before it is removed, to name it or to prove it ours.
    pub before_removal: Depth,
    /// Whether an entry that cannot be read then has to stay.
    pub needs_proof: bool,
    /// The most entries that one call of `remove` gets.
    pub removal_batch: usize,
    /// For how long a sound entry can look broken while it is written.
    pub write_time: Duration,
    /// Reads, and maybe resets, the hits and misses in a directory with housekeeping files.
    pub counters: Option<Counters>,
    /// For a cache that is no directory.
    pub remote: Option<Remote>,
}

type Counters = fn(dir: &Dir, reset: bool) -> io::Result<(u64, u64)>;

pub(crate) struct Remote {
    pub is_address: fn(&Path) -> bool,
    pub list: fn(&Path) -> Result<Box<dyn Shelf>>,
}

impl About {
    /// Where the variable says the cache is, and then the default places.
    pub fn known_places(&self) -> impl Iterator<Item = PathBuf> {
        let moved = self.variable.and_then(path_from_env);
        let moved = moved.map(|dir| {
            if self.below_variable.is_empty() { dir } else { dir.join(self.below_variable) }
        });
        moved.into_iter().chain((self.places)())
    }

    /// Whether a known place must not be followed if it is a link.
    pub fn is_public(&self, place: &Path) -> bool {
        self.places_are_public && (self.places)().iter().any(|public| public == place)
    }

    pub const DEFAULT: Self = Self {
        name: "",
        attributes: &[],
        owns_plain_keys: false,
        places: Vec::new,
        places_are_public: false,
        variable: None,
        also_moved_by: |_| Vec::new(),
        below_variable: "",
        home: |dir| Some(dir),
        unrecorded: "",
        when_empty: "",
        probe: None,
        is_guessed: true,
        hits_write: false,
        hits_may_write: false,
        has_costs: false,
        before_removal: Depth::Names,
        needs_proof: false,
        removal_batch: 256,
        write_time: Duration::ZERO,
        counters: None,
        remote: None,
    };
}

/// The value of an environment variable that holds a path, unless it is unset or empty.
pub(crate) fn path_from_env(variable: &str) -> Option<PathBuf> {
    std::env::var_os(variable).filter(|value| !value.is_empty()).map(PathBuf::from)
}

pub(crate) fn in_home(path: &str) -> Option<PathBuf> {
    Some(std::env::home_dir()?.join(path))
}

pub(crate) fn cache_home() -> Option<PathBuf> {
    path_from_env("XDG_CACHE_HOME").or_else(|| in_home(".cache"))
}
