//! The facts about a producer that need no look at a cache.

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
    /// Where the producer keeps its caches unless told otherwise.
    pub places: fn() -> Vec<PathBuf>,
    /// A Python script that prints what an interpreter would look for; see `Interpreter`.
    pub probe: Option<&'static str>,
    /// If not, the user has to ask for the format, and removal takes a `CACHEDIR.TAG`.
    pub is_guessed: bool,
    /// Whether a hit moves the modification time, so that reads are no evidence of use.
    pub hits_write: bool,
    /// Whether `examine` finds the time that an entry took to make.
    pub has_costs: bool,
    /// How far an entry is examined before it is removed, to name it or to prove it ours.
    pub before_removal: Depth,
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
    pub const DEFAULT: Self = Self {
        name: "",
        attributes: &[],
        places: Vec::new,
        probe: None,
        is_guessed: true,
        hits_write: false,
        has_costs: false,
        before_removal: Depth::Names,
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

/// A place in a directory where any user can make that name a link to somewhere else.
pub(crate) fn unless_symlink(place: PathBuf) -> Option<PathBuf> {
    (!place.is_symlink()).then_some(place)
}
