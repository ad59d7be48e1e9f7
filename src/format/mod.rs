//! One module per producer, behind one trait. Nothing outside this room knows a producer by name.

mod about;
mod claim;
mod context;
pub(crate) mod cupy;
mod exam;
pub(crate) mod files;
pub(crate) mod inductor;
mod interpreter;
pub(crate) mod jax;
pub(crate) mod native;
pub(crate) mod nautilus;
pub(crate) mod numba;
pub(crate) mod removal;
mod role;
pub(crate) mod shelf;
pub(crate) mod texera;
pub(crate) mod ties;
pub(crate) mod triton;
pub(crate) mod vllm;
pub(crate) mod warp;

use std::path::Path;

pub(crate) use self::about::*;
pub(crate) use self::claim::*;
pub(crate) use self::context::{ByPath, Context};
pub(crate) use self::exam::{Depth, Exam, Unread};
pub use self::interpreter::Interpreter;
use self::removal::{Batch, Doomed};
pub(crate) use self::role::{Kind, Role};
use self::ties::{Listings, Ties};
use crate::Result;
pub(crate) use crate::entry::{Input, Key};
use crate::walk::Dir;

/// Where two would claim a path, the earlier one wins: a format that owns other caches comes before
/// them, and one that goes by the directory's name after those that go by the file's.
pub(crate) static FORMATS: &[&dyn Format] = &[
    &numba::Numba,
    &nautilus::Nautilus,
    &native::Native,
    &vllm::Vllm,
    &jax::Jax,
    &cupy::Cupy,
    &inductor::Inductor,
    &warp::Warp,
    &triton::Triton,
    &files::Files,
    &texera::Texera,
];

pub(crate) fn named(name: &str) -> Option<&'static dyn Format> {
    FORMATS.iter().copied().find(|format| format.about().name == name)
}

pub(crate) fn names() -> Vec<&'static str> {
    FORMATS.iter().map(|format| format.about().name).collect()
}

/// A producer's way of laying out a cache.
///
/// The methods are in the order in which they are called. A walk offers each path to `claim`, and
/// gathers the claimed files at the directory that `reach` calls the cache's. `group` drops what
/// only looked right, and files that name the same entry become one. From there on each method
/// gets an entry's files in the order of their roles, with paths from the cache's directory.
///
/// Whatever survives `group` can be deleted by root, so be strict.
pub(crate) trait Format: Sync {
    fn about(&self) -> &'static About;

    /// How many levels above `dir` the cache's directory is, if `dir` can hold this format's files.
    fn reach(&self, _dir: &Path) -> Option<usize> {
        Some(0)
    }

    /// Recognises a path from the cache's directory. That of a directory ends in `/`, and is
    /// offered only if all in it was claimed.
    fn claim(&self, path: &[u8]) -> Option<Claim>;

    /// Disowns the files that the rest of the cache does not bear out. An error disowns all.
    fn group(&self, _dir: &Dir, _files: &mut [CacheFile]) -> Result<()> {
        Ok(())
    }

    /// What the names of one entry's files say about it.
    fn shape(&self, files: &[CacheFile]) -> Shape {
        let is_published = files.iter().any(|file| file.role().kind == Kind::Publisher);
        if is_published { Shape::Whole } else { Shape::Orphaned }
    }

    /// Reads an entry's contents into its attributes and findings.
    fn examine(&self, exam: &mut Exam);

    /// For a producer whose entries depend on each other. Called only if one of them is to go.
    fn ties<'a>(&self, _listed: Listings<'a>, _context: &'a Context) -> Option<Box<dyn Ties + 'a>> {
        None
    }

    /// Removes entries by the producer's rules: its locks, and what may change meanwhile.
    fn remove(&self, batch: &mut Batch) {
        batch.each(Doomed::remove);
    }
}

/// What can be told about an entry without reading it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    Whole,
    /// A file that a writer has not renamed yet, or never will.
    Temporary,
    /// Parts that the producer will never look at.
    Orphaned,
    /// Parts that crash the producer, so every `gc` removes them. Holds the finding's code.
    Hazard(&'static str),
}
