//! Where a producer keeps its caches.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};

use crate::fs::path_from_env;

/// Environment variables, by name and value.
type Variables = Vec<(&'static str, OsString)>;

/// Start from [`Location::NONE`], and set what differs.
pub(crate) struct Location {
    /// Where the producer keeps its caches unless told otherwise.
    pub defaults: fn() -> Vec<PathBuf>,
    /// Whether the defaults are in a directory where any user could put a link in their place.
    pub defaults_are_public: bool,
    /// The environment variable that moves the cache.
    pub variable: Option<&'static str>,
    /// The cache's path from the variable's directory, if other things are in there too.
    pub below_variable: &'static str,
    /// More variables, which move into a given, empty directory what the first one leaves behind.
    pub also_moved_by: fn(&Path) -> io::Result<Variables>,
    /// Whether other programs' files are at home in a directory of entries.
    pub is_shared: fn(&Path) -> bool,
    /// The cache that a directory of entries is part of; `None` for all that is under a given path.
    pub cache_of: fn(&Path) -> Option<&Path>,
}

impl Location {
    pub const NONE: Self = Self {
        defaults: Vec::new,
        defaults_are_public: false,
        variable: None,
        below_variable: "",
        also_moved_by: |_| Ok(Vec::new()),
        is_shared: |_| false,
        cache_of: |dir| Some(dir),
    };

    /// Where the variable says the cache is, and then the defaults.
    pub fn known_places(&self) -> impl Iterator<Item = PathBuf> {
        let moved = self.variable.and_then(path_from_env);
        let moved = moved.map(|dir| {
            if self.below_variable.is_empty() { dir } else { dir.join(self.below_variable) }
        });
        moved.into_iter().chain((self.defaults)())
    }

    /// Without a link in a public directory, which anyone could have made.
    pub fn safe_known_places(&self) -> impl Iterator<Item = PathBuf> {
        self.known_places().filter(|place| !(self.is_public(place) && place.is_symlink()))
    }

    /// `dir` is canonical.
    pub fn is_known_place(&self, dir: &Path) -> bool {
        self.known_places().any(|place| place.canonicalize().is_ok_and(|it| it == dir))
    }

    /// Whether a known place must not be followed if it is a link.
    pub fn is_public(&self, place: &Path) -> bool {
        self.defaults_are_public && (self.defaults)().iter().any(|public| public == place)
    }
}
