//! The files under the given paths that are no cache's.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::Catalog;
use crate::format::{About, CacheFile};
use crate::producer;

/// A count of files that belong to no entry. They are never checked or removed.
///
/// ```
/// let report = cachectl::Survey::new(["samples/machine"]).list()?.verify();
/// assert_eq!(report.foreign.files, 0);
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Foreign {
    /// How many there are.
    pub files: u64,
    /// Their apparent size.
    pub bytes: u64,
    /// The first of their paths.
    pub example: Option<PathBuf>,
}

/// The foreign files in one directory's tree.
#[derive(Debug, Clone, Default)]
pub(super) struct ForeignTree {
    pub all: Foreign,
    pub in_caches: Foreign,
    /// A format that gives some of them such names.
    pub resembles: Option<&'static str>,
    /// Whether there are more in an excluded directory, which are not counted.
    pub has_excluded: bool,
}

impl Foreign {
    /// Counts the regular ones among files of the cache `dir`.
    pub(super) fn of(dir: &Path, files: &[CacheFile]) -> Self {
        let regular = || files.iter().filter(|file| file.meta.is_regular());
        let first = regular().map(|file| &file.name).min();
        Self {
            files: regular().count() as u64,
            bytes: regular().fold(0, |sum, file| file.meta.bytes.saturating_add(sum)),
            example: first.map(|name| dir.join(OsStr::from_bytes(name))),
        }
    }

    pub(super) fn add(&mut self, other: Self) {
        self.files += other.files;
        self.bytes = self.bytes.saturating_add(other.bytes);
        self.example = self.example.take().into_iter().chain(other.example).min();
    }
}

impl ForeignTree {
    pub fn add(&mut self, other: Self) {
        self.all.add(other.all);
        self.in_caches.add(other.in_caches);
        self.resembles = self.resembles.into_iter().chain(other.resembles).min();
        self.has_excluded |= other.has_excluded;
    }

    pub fn is_empty(&self) -> bool {
        self.all.files == 0 && !self.has_excluded
    }

    pub fn exclude(&mut self) {
        *self = Self { has_excluded: !self.is_empty(), ..Self::default() };
    }

    pub fn mark_as_cache(&mut self) {
        self.in_caches = self.all.clone();
    }
}

impl Catalog {
    /// The foreign files inside the caches that were found, and inside known places. Some have an
    /// entry's names, and count only once they were read.
    pub(crate) fn foreign_in_caches(&self) -> Foreign {
        let mut sum = Foreign::default();
        self.foreign.iter().for_each(|tree| sum.add(tree.in_caches.clone()));
        for (_, shelf) in self.directories() {
            for item in shelf.disproved() {
                sum.add(Foreign::of(shelf.path(), item.files));
            }
        }
        sum
    }

    /// The format whose cache an [unrecognised](Catalog::unrecognised) path seems to be, by its
    /// place or by the names in it.
    ///
    /// ```
    /// let catalog = cachectl::Survey::new(["samples/machine/jax"]).format("numba").list()?;
    /// assert_eq!(catalog.likely_format(catalog.unrecognised()[0].0), Some("jax"));
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn likely_format(&self, path: &Path) -> Option<&'static str> {
        let at = self.roots.binary_search_by(|root| (*root.path).cmp(path)).ok()?;
        let last_names =
            path.iter().rev().take(2).map(|name| name.to_string_lossy().to_lowercase());
        let last_names: Vec<_> = last_names.collect();
        let overlaps = |place: PathBuf| place.starts_with(path) || path.starts_with(place);
        let is_its_place = |about: &&About| {
            // Any directory may have `native` in its name.
            about.location.variable.is_some()
                && !about.has_writers_attributes
                && last_names.iter().any(|name| name.contains(about.name))
                || about
                    .location
                    .known_places()
                    .filter_map(|it| it.canonicalize().ok())
                    .any(overlaps)
        };
        self.foreign[at].resembles.or_else(|| Some(producer::producers().find(is_its_place)?.name))
    }
}
