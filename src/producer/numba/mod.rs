//! Numba's cache: per function an index, a data file per overload, and maybe a `guf-` wrapper.

pub(crate) mod bitcode;
pub(crate) mod closures;
pub(crate) mod data;
mod examine;
pub(crate) mod index;
mod listing;
pub(crate) mod locator;
mod modules;
mod names;
mod removal;
pub(crate) mod shipping;
mod signature;
pub(crate) mod source;
mod staleness;
pub(crate) mod symbol;
mod ties;

use std::io;
use std::time::Duration;

use self::names::{KERNEL_DATA, KERNEL_INDEX, WRAPPER_DATA, WRAPPER_INDEX};
use crate::entry::{Code, Finding};
use crate::error::Result;
use crate::format::removal::Batch;
use crate::format::ties::{EntryAt, Ties};
use crate::format::{
    About, CacheFile, Claim, Context, Definition, Exam, Format, IfUnanswered, Listing, Location,
    Lock, MissHints, Probe, Proof, Relations, Role, Shape, has_role, with_role,
};
use crate::fs::Dir;

const NAME: &str = "numba";

/// What the findings that the exact cache cures advise.
const USE_EXACT: &str = "start the program with `cachectl run --exact`";

const MAX_INDEX_BYTES: u64 = 64 << 20;

pub(crate) struct Numba;

impl Format for Numba {
    fn about(&self) -> &'static About {
        &const {
            About {
                name: NAME,
                attributes: &[
                    "arch",
                    "callee",
                    "class",
                    "cpu",
                    "features",
                    "function",
                    "line",
                    "locator",
                    "module",
                    "package",
                    "python",
                    "signature",
                    "source",
                    "stamp",
                    "triple",
                    "version",
                ],
                requires_expected_keys: true,
                location: Location {
                    also_moved_by: locator::move_other_caches,
                    is_shared: |dir| dir.ends_with(locator::IN_TREE),
                    cache_of: |dir| Some(locator::cache_of(dir)),
                    variable: Some("NUMBA_CACHE_DIR"),
                    defaults: locator::known_places,
                    ..Location::NONE
                },
                misses: MissHints {
                    unrecorded: "the values in a closure, and the identity of an argument's class or function",
                    when_empty: "Numba caches only functions that have cache=True, unless you give --exact",
                    never_stored: "Numba's functions without cache=True, which --exact covers",
                    causes: &[
                        ("version", "another release of Numba filled the cache"),
                        ("python", "another release of Python filled the cache"),
                        ("triple", "the cache was filled for another platform"),
                        ("cpu", "the cache was filled for another CPU"),
                        ("features", "the cache was filled for a CPU with other features"),
                        ("stamp", "its source has changed"),
                        ("signature", "it was called with other types"),
                        ("closure", "it captures a value that has changed since it was cached"),
                    ],
                    ..MissHints::NONE
                },
                probe: Some(Probe {
                    script: include_str!("probe.py"),
                    if_unanswered: IfUnanswered::Fail,
                }),
                // It writes an index and then its data within a few milliseconds.
                write_time: Duration::from_millis(50),
                ..About::DEFAULT
            }
        }
    }

    fn claim(&self, name: &[u8]) -> Option<Claim> {
        names::claim(name)
    }

    fn group(&self, dir: &Dir, files: &mut [CacheFile]) -> Result<()> {
        names::group(dir, files);
        Ok(())
    }

    fn shape(&self, files: &[CacheFile]) -> Shape {
        let has = |role| has_role(files, role);
        let has_kernel = has(KERNEL_INDEX) && has(KERNEL_DATA);
        // Without its data a wrapper is a clean miss, but a live process may be about to write it.
        let wrapper_matters = has(WRAPPER_INDEX) && (has(WRAPPER_DATA) || !has(KERNEL_INDEX));
        if wrapper_matters && !has_kernel {
            Shape::Hazard(Code::LoneWrapper)
        } else if has(KERNEL_INDEX) {
            Shape::Whole
        } else {
            Shape::Orphaned
        }
    }

    fn prove(&self, dir: &Dir, files: &[CacheFile]) -> io::Result<Proof> {
        names::prove(dir, files)
    }

    fn examine(&self, exam: &mut Exam) {
        examine::examine(exam);
    }

    fn relations(&self) -> Option<&'static dyn Relations> {
        Some(&Self)
    }

    /// A lookup opens the index first, and stops there if the index lacks the overload.
    fn was_loaded(
        &self,
        files: &[CacheFile],
        _neighbours: &[CacheFile],
        was_opened: &dyn Fn(&[u8]) -> bool,
    ) -> bool {
        with_role(files, KERNEL_DATA).any(|file| was_opened(&file.name))
    }

    fn shipping(&self) -> Option<&'static dyn crate::format::shipping::Shipping> {
        Some(&Self)
    }

    /// Numba has no locks, but the package numba-cache-lock adds a file. Its time says when the
    /// lock expires.
    fn locks(&self, files: &[CacheFile]) -> Vec<Lock> {
        let locks =
            |file: &CacheFile| [Lock::Until(file.meta.modified), Lock::Entry(file.name.to_vec())];
        with_role(files, Role::LOCK).flat_map(locks).collect()
    }

    fn remove(&self, batch: &mut Batch) {
        batch.each_watching(removal::remove);
    }
}

impl Relations for Numba {
    fn ties(&self, shelves: &[&Listing], context: &Context) -> Ties<EntryAt> {
        ties::find(shelves, context)
    }

    fn conflicts(
        &self,
        shelves: &[&Listing],
        suspects: &[Vec<(EntryAt, Definition)>],
    ) -> Vec<(EntryAt, Finding)> {
        closures::conflicts(shelves, suspects)
    }
}
