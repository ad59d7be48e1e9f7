//! Numba's cache: per function an index, a data file per overload, and maybe a `guf-` wrapper.

pub(crate) mod bitcode;
pub(crate) mod data;
mod examine;
pub(crate) mod index;
mod interpreter;
mod listing;
pub(crate) mod locator;
mod names;
pub(crate) mod object_code;
mod pickle;
mod signature;
pub(crate) mod source;
mod staleness;

use std::path::PathBuf;

pub use self::interpreter::Interpreter;
use self::names::{KERNEL_DATA, KERNEL_INDEX, WRAPPER_DATA, WRAPPER_INDEX, WRAPPER_PREFIX};
pub(crate) use self::source::Sources;
use super::{CacheFile, Claim, Exam, Format, Shape, has_role};
use crate::walk::{Dir, Meta};

const LONE_WRAPPER: &str = "lone-wrapper";

pub(crate) struct Numba;

impl Format for Numba {
    fn name(&self) -> &'static str {
        "numba"
    }

    fn attributes(&self) -> &'static [&'static str] {
        &[
            "class",
            "cpu",
            "features",
            "function",
            "line",
            "locator",
            "module",
            "python",
            "signature",
            "source",
            "stamp",
            "triple",
            "version",
        ]
    }

    fn known_places(&self) -> Vec<PathBuf> {
        locator::known_places()
    }

    fn claim(&self, name: &[u8]) -> Option<Claim> {
        names::claim(name)
    }

    fn shape(&self, files: &[CacheFile]) -> Shape {
        let has = |role| has_role(files, role);
        let has_kernel = has(KERNEL_INDEX) && has(KERNEL_DATA);
        // Without its data a wrapper is a clean miss, but a live process may be about to write it.
        let wrapper_matters = has(WRAPPER_INDEX) && (has(WRAPPER_DATA) || !has(KERNEL_INDEX));
        if wrapper_matters && !has_kernel {
            Shape::Hazard(LONE_WRAPPER)
        } else if has(KERNEL_INDEX) {
            Shape::Whole
        } else {
            Shape::Orphaned
        }
    }

    fn examine(&self, exam: &mut Exam) {
        examine::examine(exam, self.shape(exam.files));
    }

    fn decisive_files(&self, name: &[u8]) -> Vec<Vec<u8>> {
        vec![
            [WRAPPER_PREFIX, name, b".nbi"].concat(),
            [name, b".nbi"].concat(),
            [name, b".nbi.lock"].concat(),
        ]
    }

    /// A process that had loaded the kernel may have written its wrapper since.
    fn latecomers(&self, dir: &Dir, name: &[u8]) -> Vec<(Vec<u8>, Meta)> {
        let wrapper_file = |suffix: &str| {
            let file = [WRAPPER_PREFIX, name, suffix.as_bytes()].concat();
            dir.stat(&file).ok().filter(Meta::is_regular).map(|meta| (file, meta))
        };
        match wrapper_file(".nbi") {
            Some(index) if dir.stat([name, b".nbi"].concat()).is_err() => (1..)
                .map_while(|number| wrapper_file(&format!(".{number}.nbc")))
                .chain([index])
                .collect(),
            _ => Vec::new(),
        }
    }
}
