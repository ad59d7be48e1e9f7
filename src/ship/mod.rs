//! Ships caches: `seal`, `pack`, `unpack` and `relocate`.
//!
//! ```text
//! seal      describe -> hash the tree ------------------------------------> write the seal
//! pack      describe -> hash and compress --------------------------------> write the archive
//! unpack    read the manifest -> place -> extract --+
//! relocate  read the seal ------> place -> copy ----+-> rewrite -> check -> write the seal -> publish
//! ```
//!
//! What a producer needs is in its [`Shipping`](crate::format::shipping::Shipping). Nothing is written
//! into a cache in place: files are put together in a staging directory, and then renamed.

mod check;
mod compress;
mod describe;
mod destination;
mod existing;
mod extract;
mod install;
mod pack;
mod publish;
mod relocate;
mod report;
mod reseal;
mod seal;
mod staged;
mod task;
mod tree;
mod unpack;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use self::check::{SealCheck, SealDifference};
#[cfg(fuzzing)]
pub(crate) use self::extract::read_and_discard;
pub use self::pack::Pack;
pub use self::report::{Shipped, Skipped};
use crate::catalog::Progress;
use crate::error::{Error, Result};
use crate::format::shipping::{Shipping, Target};
use crate::format::{Context, Format};
use crate::fs::{normalised, spelled_canonically};
use crate::manifest::ManifestEntry;
use crate::producer;
use crate::python::Interpreter;

/// Puts entries where they will hit: from an archive, or in a cache that was copied or moved.
///
/// ```
/// # let dir = tempfile::tempdir().unwrap();
/// let mut archive = Vec::new();
/// cachectl::Pack::default().run(cachectl::Survey::new(["samples/machine/triton"]).list()?, &mut archive)?;
/// let unpacked = cachectl::Install::default().unpack(&archive[..], "the archive", Some(dir.path()))?;
/// assert!(unpacked.total().entries == 4 && unpacked.will_hit());
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Install {
    /// Sources that were under the first path of a pair are now under the second.
    pub maps: Vec<(PathBuf, PathBuf)>,
    /// Installed packages are where this finds them, and entries for other versions are skipped.
    pub interpreter: Option<Interpreter>,
    /// Where the cache will be when it is used, if not where it is now.
    pub mounted_at: Option<PathBuf>,
    /// Checks everything, and changes nothing.
    pub dry_run: bool,
    /// Whether to fill in [`Shipped::entries`], which takes a few KiB for each.
    pub lists_entries: bool,
    progress: Option<Progress>,
}

impl Install {
    /// Calls `report(bytes done, bytes in all)`, from any thread, while an archive is read.
    #[must_use]
    pub fn progress(self, report: impl Fn(u64, u64) + Send + Sync + 'static) -> Self {
        Self { progress: Some(Arc::new(report)), ..self }
    }

    /// `dir` is `None` for the known places.
    fn target(&self, dir: Option<&Path>) -> Result<Target> {
        // As Python's `abspath`, this leaves links in place: Numba hashes a path as it is spelled.
        let absolute = |path: &Path| {
            std::path::absolute(path)
                .map(|it| normalised(&it))
                .map_err(|cause| Error::io("use", path, cause))
        };
        let root = dir.map(spelled_canonically);
        let as_given =
            dir.map(absolute).transpose()?.filter(|it| Some(spelled_canonically(it)) == root);
        let mounted_at = self.mounted_at.as_deref().map(absolute).transpose()?;
        let maps = self.maps.iter().map(|(old, new)| Ok((absolute(old)?, absolute(new)?)));
        Ok(Target {
            seen_as: mounted_at.or(as_given).or(root.clone()),
            root,
            maps: maps.collect::<Result<_>>()?,
        })
    }

    fn context(&self) -> Context {
        Context::new(self.interpreter.clone())
    }
}

impl fmt::Debug for Install {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Install").field("maps", &self.maps).finish_non_exhaustive()
    }
}

/// A format whose entries can be shipped.
#[derive(Clone, Copy)]
struct Producer {
    format: &'static dyn Format,
    shipping: &'static dyn Shipping,
}

impl Producer {
    fn named(name: &str) -> Option<Self> {
        let format = producer::of_files(name)?;
        Some(Self { format, shipping: format.shipping()? })
    }

    fn of(entry: &ManifestEntry) -> Option<Self> {
        Self::named(&entry.format)
    }

    fn name(self) -> &'static str {
        self.format.about().name
    }
}

fn tied_to_one_left_out(name: &str) -> String {
    format!("it is tied to {name}, which is left out")
}
