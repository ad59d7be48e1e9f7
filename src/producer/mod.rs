//! One module per producer, and the list of them all. The catalog and `gc` know no producer by name.

pub(crate) mod cupy;
pub(crate) mod files;
pub(crate) mod inductor;
pub(crate) mod jax;
pub(crate) mod native;
pub(crate) mod nautilus;
pub(crate) mod numba;
pub(crate) mod own;
pub(crate) mod tag;
pub(crate) mod texera;
pub(crate) mod triton;
pub(crate) mod vllm;
pub(crate) mod warp;

use std::path::Path;

use crate::entry::Entry;
use crate::error::Result;
use crate::format::{About, Format, Recognised, Role, recognise_as};
use crate::python::Interpreter;

/// Where two would claim a path, the earlier one wins: a format that owns other caches comes before
/// them, and one that goes by the directory's name after those that go by the file's.
pub(crate) static FORMATS: &[&dyn Format] = &[
    &own::Own,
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
];

/// Every producer, whether its entries are files or not.
pub(crate) fn producers() -> impl Iterator<Item = &'static About> {
    FORMATS.iter().map(|format| format.about()).chain([&texera::ABOUT])
}

pub(crate) fn named(name: &str) -> Option<&'static About> {
    producers().find(|about| about.name == name)
}

/// The format of that name, if its entries are files.
pub(crate) fn of_files(name: &str) -> Option<&'static dyn Format> {
    FORMATS.iter().copied().find(|format| format.about().name == name)
}

/// What two entries of one format have in common if they are of one function.
pub(crate) fn function_of(entry: &Entry) -> [Vec<&str>; 3] {
    let lasting_name = named(entry.format).unwrap_or(&About::DEFAULT).misses.lasting_module_name;
    let modules = entry.values("module").into_iter().map(lasting_name).collect();
    [entry.values("function"), entry.values("kind"), modules]
}

pub(crate) fn names() -> Vec<&'static str> {
    producers().map(|about| about.name).collect()
}

/// `path` is canonical. That of a directory ends in `/`.
pub(crate) fn recognise(path: &[u8]) -> Option<Recognised<'_>> {
    let detected = FORMATS.iter().filter(|format| format.about().is_auto_detected);
    let first = detected.copied().find_map(|format| recognise_as(format, path));
    first.filter(|it| it.claim.role != Role::FOREIGN)
}

impl Interpreter {
    /// Runs `executable` and asks it about each producer that it has. No cache file is loaded.
    pub fn probe(executable: impl AsRef<Path>) -> Result<Self> {
        let probes = producers().filter_map(|it| Some([it.name, it.probe.as_ref()?.script]));
        Self::with_probes(executable.as_ref(), &Vec::from_iter(probes))
    }

    /// The active Python, if it has the producer of one of `formats`. It is asked about no other.
    pub(crate) fn active(formats: impl Fn(&str) -> bool) -> Option<Self> {
        let chosen = producers().filter(|about| formats(about.name));
        let probes =
            Vec::from_iter(chosen.filter_map(|it| Some([it.name, it.probe.as_ref()?.script])));
        let executable = probes.first().and_then(|_| Self::find_active())?;
        Self::with_probes(&executable, &probes).ok()
    }
}
