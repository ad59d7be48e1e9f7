//! Triton's cache: a directory per kernel, host module or autotuning result, named by a hash.

mod examine;
pub(crate) mod kernel;
mod names;
mod proof;
pub(crate) mod shipping;

use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use self::names::GROUP;
use crate::error::Result;
use crate::format::removal::Batch;
use crate::format::{
    About, CacheFile, Claim, Depth, Exam, Format, IfUnanswered, Location, MissHints, Probe, Proof,
    Shape,
};
use crate::fs::{Dir, in_home, names_upwards, path_from_env};

const NAME: &str = "triton";

/// After a group is removed, a program that had just read it gets this long to open its files.
const WAIT_FOR_READERS: Duration = Duration::from_millis(100);

pub(crate) struct Triton;

impl Format for Triton {
    fn about(&self) -> &'static About {
        &const {
            About {
                name: NAME,
                attributes: &[
                    "arch",
                    "backend",
                    "function",
                    "kind",
                    "num_ctas",
                    "num_stages",
                    "num_warps",
                    "option",
                    "version",
                ],
                location: Location {
                    defaults: places,
                    variable: Some("TRITON_CACHE_DIR"),
                    ..Location::NONE
                },
                misses: MissHints {
                    unrecorded: "the function's text as written, Triton's own files, ptxas's version and some variables",
                    causes: &[
                        ("version", "another release of Triton filled the cache"),
                        ("backend", "the cache was filled for another vendor's GPU"),
                        ("arch", "the cache was filled for another GPU"),
                        ("num_", "the kernel was launched with other options"),
                        ("line", "the function moved to another line"),
                        ("code", "the function, a constant or an argument's type has changed"),
                    ],
                    ..MissHints::NONE
                },
                probe: Some(Probe {
                    script: include_str!("version.py"),
                    if_unanswered: IfUnanswered::Warn,
                }),
                named_at: Depth::Identity,
                // The more entries wait for their readers together, the less anyone waits.
                removal_batch: 8192,
                ..About::DEFAULT
            }
        }
    }

    fn reach(&self, dir: &Path) -> Option<usize> {
        let mut above = names_upwards(dir);
        let name = above.next()?;
        if name.starts_with(names::TEMPORARY_PREFIX) {
            return names::is_key(above.next()?).then_some(2);
        }
        names::is_key(name).then_some(1)
    }

    fn claim(&self, path: &[u8]) -> Option<Claim> {
        names::claim(path)
    }

    fn group(&self, dir: &Dir, files: &mut [CacheFile]) -> Result<()> {
        proof::group(dir, files);
        Ok(())
    }

    fn prove(&self, dir: &Dir, files: &[CacheFile]) -> io::Result<Proof> {
        proof::prove(dir, files)
    }

    fn examine(&self, exam: &mut Exam) {
        examine::examine(exam);
    }

    fn shipping(&self) -> Option<&'static dyn crate::format::shipping::Shipping> {
        Some(&Self)
    }

    /// A lookup opens the group first, and stops there if the group leads nowhere.
    fn was_loaded(
        &self,
        files: &[CacheFile],
        _neighbours: &[CacheFile],
        was_opened: &dyn Fn(&[u8]) -> bool,
    ) -> bool {
        files.iter().any(|it| it.role().is_content() && it.role() != GROUP && was_opened(&it.name))
    }

    /// A writer may be back at any moment. Removing a file of its own would leave a group that
    /// lists what is gone, so each file is checked just before it goes.
    fn remove(&self, batch: &mut Batch) {
        let mut hidden = Vec::new();
        batch.each(|entry| {
            if entry.item.files[0].role() != GROUP {
                if entry.item.shape == Shape::Orphaned {
                    entry.check_directory_unchanged()?;
                }
                return entry.remove();
            }
            entry.remove_next().map(|()| hidden.push(Instant::now()))
        });
        let mut hidden = hidden.into_iter();
        batch.each(|entry| {
            if entry.item.files[0].role() == GROUP && !entry.is_dry_run() {
                let waited = hidden.next().map_or(Duration::ZERO, |since| since.elapsed());
                std::thread::sleep(WAIT_FOR_READERS.saturating_sub(waited));
                entry.check_still_gone(&entry.item.files[0].name)?;
            }
            entry.remove_one_by_one()
        });
    }
}

fn places() -> Vec<PathBuf> {
    let own_home = path_from_env("TRITON_HOME").map(|home| home.join(".triton/cache"));
    own_home.into_iter().chain(in_home(".triton/cache")).collect()
}
