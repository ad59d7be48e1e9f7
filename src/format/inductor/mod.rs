//! PyTorch Inductor's cache: one root with pickled graphs, generated sources and their libraries.
//! Each is rebuilt when it is missing, so each is an entry. A Triton cache in it is Triton's.

pub(crate) mod graph;
pub(crate) mod header;
mod include;
mod kernel;
pub(crate) mod names;
pub(super) mod proof;
mod python;
mod tuning;

use std::io;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use self::names::*;
use super::removal::Batch;
use super::{
    About, CacheFile, Claim, Depth, Exam, Format, Location, Lock, MissHints, Proof, Relations,
    Role, disown, par_entries_mut, path_from_env, with_role,
};
use crate::walk::Dir;
use crate::{Result, text};

pub(crate) struct Inductor;

impl Format for Inductor {
    fn about(&self) -> &'static About {
        &const {
            About {
                name: "inductor",
                attributes: &["device", "function", "key", "kind"],
                location: Location {
                    defaults: places,
                    defaults_are_public: true,
                    also_moved_by: |dir| vec![("TMPDIR", dir.into())],
                    variable: Some("TORCHINDUCTOR_CACHE_DIR"),
                    ..Location::NONE
                },
                misses: MissHints {
                    unrecorded: "the guards on dynamic shapes, and for generated code all but its text",
                    when_empty: "PyTorch caches only what torch.compile compiles",
                },
                has_costs: true,
                named_at: Depth::Attributes,
                ..About::DEFAULT
            }
        }
    }

    fn reach(&self, dir: &Path) -> Option<usize> {
        names::reach(dir)
    }

    fn claim(&self, path: &[u8]) -> Option<Claim> {
        names::claim(path)
    }

    /// Only a name that repeats its directory's, or a pickle's at its exact depth, proves a root.
    fn group(&self, dir: &Dir, files: &mut [CacheFile]) -> Result<()> {
        let is_include =
            |file: &CacheFile| file.role() == Role::HOUSEKEEPING && file.name.ends_with(b".h");
        let is_proof = |file: &CacheFile| {
            matches!(file.role(), PICKLE | PYTHON | SOURCE | OBJECT | LIBRARY | HEADER)
                || is_include(file)
        };
        if !files.iter().any(is_proof) {
            disown(files);
        }
        for header in files.iter_mut().filter(|file| is_include(file)) {
            if include::is_damaged(dir, &header.name) {
                header.reclaim(0..header.name.len(), DAMAGED_INCLUDE);
            }
        }
        // The pickles of a key are one per set of guards, and a damaged one stays beside its successor.
        par_entries_mut(files).filter(|entry| entry[0].role() == PICKLE).for_each(|entry| {
            if entry.iter().filter(|file| file.role() != Role::DIRECTORY).count() > 1 {
                for file in entry {
                    let role =
                        if file.meta.is_directory() { Role::HOUSEKEEPING } else { file.role() };
                    file.reclaim(0..file.name.len(), role);
                }
            }
        });
        Ok(())
    }

    fn prove(&self, dir: &Dir, files: &[CacheFile]) -> io::Result<Proof> {
        proof::prove(dir, files)
    }

    fn examine(&self, exam: &mut Exam) {
        match exam.files[0].role() {
            PICKLE => graph::examine(exam),
            PYTHON => python::examine(exam),
            SOURCE | OBJECT | LIBRARY => kernel::examine(exam),
            HEADER => header::examine(exam),
            DAMAGED_INCLUDE => include::examine_damaged(exam),
            TUNING => tuning::examine_result(exam),
            MEASUREMENT => tuning::examine_measurement(exam),
            _ => {}
        }
    }

    fn relations(&self) -> Option<&'static dyn Relations> {
        Some(&include::LostHeaders)
    }

    /// Lock files stay: with one gone, two linkers could share an output.
    fn locks(&self, files: &[CacheFile]) -> Vec<Lock> {
        Vec::from_iter(lock_of(&files[0].name).map(Lock::Entry))
    }

    fn remove(&self, batch: &mut Batch) {
        batch.each(|entry| {
            // What was built since the listing would be left without its source.
            if let Some(stem) = with_role(entry.item.files, SOURCE)
                .next()
                .and_then(|it| it.name.strip_suffix(b".cpp"))
            {
                entry.check_not_added(&[stem, b".o"].concat())?;
                entry.check_not_added(&[stem, b".so"].concat())?;
            }
            entry.remove()
        });
    }
}

/// Names an entry for people, and keeps enough of the key to tell it from others.
fn label(exam: &mut Exam, kind: &str, operators: Option<String>, key: &[u8]) {
    let key = text::bytes(key);
    let short = key.get(..6).unwrap_or(&key);
    exam.entry.name = match &operators {
        Some(operators) => format!("{operators}.{kind}-{short}"),
        None => format!("{kind}-{short}"),
    };
    exam.entry.attr("kind", kind);
    exam.entry.attr("key", key);
    operators.into_iter().for_each(|operators| exam.entry.attr("function", operators));
}

/// `torchinductor_<user>` in the temporary directory, both as Python finds them. Precompiled
/// headers go there whatever the variable says.
fn places() -> Vec<PathBuf> {
    let temporary =
        ["TMPDIR", "TEMP", "TMP"].into_iter().find_map(path_from_env).unwrap_or("/tmp".into());
    let id = rustix::process::getuid().as_raw();
    let registered = || uzers::get_user_by_uid(id)?.name().to_str().map(str::to_owned);
    let named = |variable| std::env::var(variable).ok().filter(|name| !name.is_empty());
    let user =
        ["LOGNAME", "USER", "LNAME", "USERNAME"].into_iter().find_map(named).or_else(registered);
    let user = user
        .unwrap_or(format!("uid_{id}"))
        .replace(['\\', '/', ':', '*', '?', '"', '<', '>', '|'], "_");
    vec![temporary.join(format!("torchinductor_{user}"))]
}
