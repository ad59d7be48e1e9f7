//! Puts entries into caches.
//!
//! A source, which is an archive or the cache itself, makes a [`Step`](step::Step) of each entry. The
//! [`Plan`](plan::Plan) gives each an action, and the source fills the staging directories. The plan
//! then checks the copies, settles whole programs, and publishes. Each of those may refuse a step, and
//! a refusal spreads to the entries that are tied to that one.

mod destination;
mod plan;
mod programs;
mod publish;
mod relocate;
mod removal;
mod reseal;
mod stage;
mod step;
mod unpack;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(super) use self::destination::lock;
use crate::catalog::Progress;
use crate::error::{Error, Result};
use crate::format::shipping::Target;
use crate::fs::{normalised, spelled_canonically};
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
    /// The default is the active Python, if that has the producer.
    pub interpreter: Option<Interpreter>,
    /// Where the cache will be when it is used, if not where it is now.
    pub mounted_at: Option<PathBuf>,
    /// Whether to take entries whose keys leave inputs out, as [`Pack::as_is`](crate::Pack::as_is)
    /// does. An archive that was packed so needs no second consent.
    pub as_is: bool,
    /// Checks everything, and changes nothing.
    pub dry_run: bool,
    /// Whether to fill in [`Shipped::entries`](crate::Shipped::entries), which takes a few KiB for each.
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
            is_for_later: mounted_at.is_some(),
            follows_interpreter: self.interpreter.is_some(),
            takes_as_is: self.as_is,
            seen_as: mounted_at.or(as_given).or(root.clone()),
            root,
            maps: maps.collect::<Result<_>>()?,
        })
    }

    fn interpreter_for(&self, formats: impl Fn(&str) -> bool) -> Option<Interpreter> {
        self.interpreter.clone().or_else(|| Interpreter::active(formats))
    }
}

impl fmt::Debug for Install {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Install").field("maps", &self.maps).finish_non_exhaustive()
    }
}
