//! PyTorch Inductor's cache: one root with pickled graphs, generated sources and their libraries.
//! Each is rebuilt when it is missing, so each is an entry. A Triton cache in it is Triton's.

pub(crate) mod cpu_code;
pub(crate) mod graph;
mod grouping;
pub(crate) mod header;
pub(crate) mod include;
mod kernel;
pub(crate) mod names;
pub(super) mod proof;
mod python;
pub(crate) mod shipping;
mod ties;
pub(crate) mod tuning;

use std::io;
use std::path::{Path, PathBuf};

use self::names::*;
use crate::error::Result;
use crate::format::removal::Batch;
use crate::format::{
    About, CacheFile, Claim, Context, Depth, Exam, Format, IfUnanswered, Listing, Location, Lock,
    MissHints, Probe, Proof, Relations, has_role, with_role,
};
use crate::fs::{Dir, path_from_env};
use crate::text;

pub(crate) struct Inductor;

impl Format for Inductor {
    fn about(&self) -> &'static About {
        &const {
            About {
                name: "inductor",
                attributes: &["device", "function", "key", "kind", "operator"],
                location: Location {
                    defaults: places,
                    defaults_are_public: true,
                    also_moved_by: |dir| Ok(vec![("TMPDIR", dir.into())]),
                    variable: Some("TORCHINDUCTOR_CACHE_DIR"),
                    ..Location::NONE
                },
                misses: MissHints {
                    unrecorded: "the guards on dynamic shapes, and for generated code all but its text",
                    when_empty: "PyTorch caches only what torch.compile compiles",
                    never_stored: "graphs that PyTorch does not cache, and their tracing",
                    causes: &[
                        ("torch_version", "another release of PyTorch filled the cache"),
                        ("system_info", "the cache was filled for another GPU, CUDA or Triton"),
                        ("example_inputs", "the inputs have other shapes or types"),
                        ("inductor_config", "an option of Inductor has another value"),
                        ("gm", "the traced graph has changed"),
                    ],
                    ..MissHints::NONE
                },
                probe: Some(Probe {
                    script: include_str!("torch_release.py"),
                    if_unanswered: IfUnanswered::Ignore,
                }),
                has_costs: true,
                has_growing_housekeeping: true,
                named_at: Depth::Attributes,
                rewrites_on_a_hit: true,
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

    fn group(&self, dir: &Dir, files: &mut [CacheFile]) -> Result<()> {
        grouping::group(dir, files);
        Ok(())
    }

    /// A compilation writes its source, may then precompile a header for minutes, and only then
    /// takes the lock. At its very end it reads its Python again, and stores the graph.
    fn may_be_unfinished(&self, files: &[CacheFile], listing: &Listing, context: &Context) -> bool {
        match files[0].role() {
            PYTHON => !python::is_named_by_a_graph(&files[0], listing, context),
            _ => has_role(files, SOURCE) && !has_role(files, OBJECT) && !has_role(files, LIBRARY),
        }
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
        Some(&Self)
    }

    /// Inductor only asks whether a probe or a precompiled header exists, but does so under its lock.
    fn was_loaded(
        &self,
        files: &[CacheFile],
        neighbours: &[CacheFile],
        was_opened: &dyn Fn(&[u8]) -> bool,
    ) -> bool {
        // Kernels that are compiled apart have no lock. They are linked into a library beside them.
        let is_linked_into_a_hit = |object: &CacheFile| {
            let is_beside = |it: &&CacheFile| it.name.get(..3) == object.name.get(..3);
            object.name.ends_with(b".optimized.o")
                && with_role(neighbours, LIBRARY).filter(is_beside).any(|it| was_opened(&it.name))
        };
        files.iter().any(|file| file.role().is_content() && was_opened(&file.name))
            || files.iter().any(is_linked_into_a_hit)
            || lock_of(&files[0].name).is_some_and(|lock| was_opened(&lock))
    }

    fn is_named_for_contents(&self, name: &[u8]) -> bool {
        names::is_named_for_contents(name)
    }

    fn shipping(&self) -> Option<&'static dyn crate::format::shipping::Shipping> {
        Some(&Self)
    }

    /// A lock file goes last, while we hold it. Inductor opens it anew for each attempt, so it waits
    /// on no file that is gone.
    fn locks(&self, files: &[CacheFile]) -> Vec<Lock> {
        Vec::from_iter(files.first().and_then(|file| lock_of(&file.name)).map(Lock::Entry))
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
