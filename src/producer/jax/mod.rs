//! JAX's persistent compilation cache: a compressed executable per key, and maybe its last use.

pub(crate) mod executable;
mod shipping;

use std::io;
use std::path::Path;
use std::time::Duration;

use rayon::prelude::*;
use rustix::fs::Access;

use self::executable::Executable;
use crate::entry::{Action, Code, Remedy, Status};
use crate::error::Result;
use crate::format::proof::by_starts;
use crate::format::removal::Batch;
use crate::format::{
    About, ByPath, CacheFile, Check, Claim, Depth, Exam, Format, IfUnanswered, Key, LastUse,
    Location, Lock, MissHints, Probe, Proof, Role, Shape, disown, entries, entries_mut, has_role,
};
use crate::fs::{Dir, ListedDir};
use crate::text::{self, is_hex};
use crate::units::Nanos;

const NAME: &str = "jax";

const PROBE: &str = "def answer():
    import importlib.metadata
    return {'version': importlib.metadata.version('jax')}";

const EXECUTABLE: Role = Role::publisher(0);

const LOCK_FILE: &[u8] = b".lockfile";
const HASH_DIGITS: usize = 64;

/// A recorded use further ahead than this is garbled, and not another host's clock.
const CLOCK_SKEW: Duration = Duration::from_secs(86_400);

/// No `-atime` file is older than 2020.
const FIRST_RELEASE: Nanos = Nanos(1_577_836_800_000_000_000);

pub(crate) struct Jax;

impl Format for Jax {
    fn about(&self) -> &'static About {
        &const {
            About {
                name: NAME,
                attributes: &[
                    "compression",
                    "cpu",
                    "directory",
                    "features",
                    "function",
                    "module",
                    "platform",
                    "triple",
                ],
                location: Location {
                    variable: Some("JAX_COMPILATION_CACHE_DIR"),
                    ..Location::NONE
                },
                misses: MissHints {
                    unrecorded: "the program with its constants, jaxlib's version, the flags, and for a GPU the shapes",
                    when_empty: "JAX keeps only what took a second to compile, unless JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS is 0",
                    never_stored: "JAX's functions that have a host callback or compile quickly",
                    causes: &[
                        ("directory", "the cache was moved, and its path is a part of the key"),
                        ("compression", "only one of the two programs has zstandard installed"),
                        ("cpu", "the cache was filled for another CPU"),
                        ("features", "the cache was filled for a CPU with other features"),
                        ("argument", "an argument has another shape or type"),
                    ],
                    ..MissHints::NONE
                },
                probe: Some(Probe { script: PROBE, if_unanswered: IfUnanswered::Ignore }),
                last_use: LastUse::Either,
                has_costs: true,
                // It writes in place.
                write_time: Duration::from_millis(500),
                ..About::DEFAULT
            }
        }
    }

    fn claim(&self, name: &[u8]) -> Option<Claim> {
        // Without a suffix, a name and a hash are too common to trust.
        let is_bare_key = |key: &[u8]| module_of(key).is_some() && has_default_prefix(key);
        let (key, role) = match name.split_last_chunk() {
            Some((key, b"-cache")) => (key, EXECUTABLE),
            Some((key, b"-atime")) => (key, Role::STAMP),
            _ if name == LOCK_FILE => return Some(Claim::whole(name, Role::HOUSEKEEPING)),
            _ if is_bare_key(name) => return Some(Claim::whole(name, EXECUTABLE)),
            _ => {
                return name
                    .strip_prefix(b"_temp_")
                    .filter(|key| is_bare_key(key))
                    .map(|_| Claim::whole(name, Role::TEMPORARY));
            }
        };
        module_of(key).map(|_| Claim::new(0..key.len(), role))
    }

    fn group(&self, dir: &Dir, files: &mut [CacheFile]) -> Result<()> {
        // A name without JAX's default prefix needs more evidence.
        let is_usual = |file: &CacheFile| has_default_prefix(&file.name);
        let has_usual = files.iter().any(|file| is_usual(file) || *file.name == *LOCK_FILE);
        let unusual = |file: &&mut CacheFile| {
            file.role() == EXECUTABLE && !is_usual(file) && !dir.must_go_by_name(&file.name)
        };
        files.par_iter_mut().filter(unusual).for_each(|file| {
            let is_packed =
                dir.read_start(&file.name, 4).is_ok_and(|it| executable::starts_like_one(&it));
            let read = |(opened, _)| {
                Executable::read((opened, file.meta.bytes), false, |it| it.is_plausible())
            };
            // A damaged one has only its neighbours to vouch for it.
            if !is_packed
                || !dir.open(&file.name).and_then(read).is_ok_and(|it| it.unwrap_or(has_usual))
            {
                file.disown();
            }
        });
        let is_stamp = |file: &CacheFile| file.role() == Role::STAMP && file.meta.bytes <= 8;
        if !has_role(files, EXECUTABLE) && !files.iter().any(is_stamp) {
            disown(files);
        }
        for entry in entries_mut(files) {
            // Without an executable, only a time can be JAX's.
            if entry[0].role() == Role::STAMP && !is_stamp(&entry[0]) {
                disown(entry);
            }
        }
        files.par_iter_mut().filter(|file| file.role() == Role::STAMP).for_each(|file| {
            let bytes = dir.read(&file.name, 8).unwrap_or_default();
            file.meta.accessed = recorded_use(&bytes).unwrap_or_default();
        });
        Ok(())
    }

    fn prove(&self, dir: &Dir, files: &[CacheFile]) -> io::Result<Proof> {
        by_starts(dir, files, |file, start| match file.role() {
            Role::STAMP if recorded_use(start).is_some_and(|used| used > FIRST_RELEASE) => {
                Proof::Proven
            }
            Role::STAMP if start.len() <= 8 && has_role(files, EXECUTABLE) => Proof::NeedsPlace,
            Role::STAMP => Proof::Foreign,
            // One of zlib's signatures is plain text.
            _ if start.starts_with(b"x^") => Proof::Garbled,
            _ => Proof::of_signature(start, executable::SIGNATURES, Proof::Garbled),
        })
    }

    fn examine(&self, exam: &mut Exam) {
        let (name, key) = (&*exam.files[0].name, exam.files[0].entry_name());
        if exam.shape == Shape::Orphaned {
            return exam.report_if_not_regular(&[key, b"-cache"].concat());
        }
        let module = text::bytes(module_of(key).unwrap_or(key));
        exam.entry.attr(
            "function",
            module.strip_prefix("jit_").or(module.strip_prefix("pmap_")).unwrap_or(&module),
        );
        exam.entry.attr("module", module);
        let read = exam.dir.open(name).and_then(|(file, meta)| {
            let all = exam.depth == Depth::Everything;
            Executable::read((file, meta.bytes), all, |executable| describe(exam, executable))
        });
        let Ok(read) = exam.accessed(name, read) else { return };
        if exam.entry.values("compression") == ["zlib"] {
            exam.checked(name, Check::Hash);
        }
        let effect = "JAX compiles it again on every run, and never repairs the file";
        exam.parsed(name, (Code::BadExecutable, effect), read);
        if name != key && !has_role(exam.files, Role::STAMP) && has_size_limit(exam) {
            let cause = "it has no -atime file. With a size limit set, JAX up to 0.11.0 then stores no \
                new entry until this one is hit or removed";
            let cure = "to keep that from coming back, give every program the same size limit";
            exam.report(Code::MissingAtime, cause).advise(cure);
        }
    }

    fn obstacle_to_storing(
        &self,
        cache: &ListedDir,
        files: &[CacheFile],
        was_opened: &dyn Fn(&[u8]) -> bool,
    ) -> Option<String> {
        let (has_limit, shown) = (was_opened(LOCK_FILE), text::path(&cache.path));
        if !has_limit && !files.iter().any(|file| was_opened(&file.name)) {
            return None;
        }
        if rustix::fs::access(&cache.path, Access::WRITE_OK).is_err() {
            return Some(format!("JAX can store nothing in {shown}, which cannot be written"));
        }
        let lacks_stamp = |entry: &&[CacheFile]| {
            entry[0].name.ends_with(b"-cache") && !has_role(entry, Role::STAMP)
        };
        let entry = entries(files).filter(|_| has_limit).find(lacks_stamp)?;
        Some(format!(
            "JAX up to 0.11.0 can store nothing in {shown}, since it has a size limit and {} has no \
             -atime file. {}",
            text::bytes(&entry[0].name),
            Remedy::new(Action::RemoveBroken, &cache.path, entry[0].meta.modified)
        ))
    }

    fn shipping(&self) -> Option<&'static dyn crate::format::shipping::Shipping> {
        Some(&Self)
    }

    /// With a size limit, JAX holds this lock for each read and write.
    fn locks(&self, _: &[CacheFile]) -> Vec<Lock> {
        vec![Lock::Cache(LOCK_FILE)]
    }

    /// An executable that is left without its `-atime` keeps JAX from storing any other.
    fn remove(&self, batch: &mut Batch) {
        batch.each(|entry| {
            if entry.item.shape != Shape::Temporary && !entry.is_dry_run() {
                entry.check_not_added(&[entry.item.name, b"-cache"].concat())?;
                entry.check_not_added(&[entry.item.name, b"-atime"].concat())?;
            }
            entry.remove()
        });
    }
}

/// Some releases of `filelock` remove the lock file, and then only the `-atime` files or the
/// environment tell.
fn has_size_limit(exam: &Exam) -> bool {
    #[derive(Clone)]
    struct HasLimit(bool);
    let is_sign = |file: &CacheFile| file.role() == Role::STAMP || *file.name == *LOCK_FILE;
    let memo = exam.context.memo::<ByPath<HasLimit>>();
    let has_limit = || HasLimit(is_limit_set() || exam.neighbours.iter().any(is_sign));
    memo.get(&exam.dir.place.path, has_limit).0
}

fn is_limit_set() -> bool {
    let limit = std::env::var("JAX_COMPILATION_CACHE_MAX_SIZE").unwrap_or_default();
    limit.trim().parse().is_ok_and(|bytes: u64| bytes > 0)
}

/// The time in an `-atime` file, unless it is garbled.
fn recorded_use(bytes: &[u8]) -> Option<Nanos> {
    let used = Nanos(i64::from_le_bytes(bytes.try_into().ok()?));
    (used.since(Nanos::now()) < CLOCK_SKEW).then_some(used)
}

fn has_default_prefix(name: &[u8]) -> bool {
    name.starts_with(b"jit_") || name.starts_with(b"pmap_")
}

fn module_of(key: &[u8]) -> Option<&[u8]> {
    let (start, hash) = key.split_last_chunk::<HASH_DIGITS>()?;
    start.strip_suffix(b"-").filter(|module| !module.is_empty() && is_hex(hash, HASH_DIGITS))
}

fn describe(exam: &mut Exam, executable: &Executable) {
    exam.entry.cost = executable.compile_time();
    let mut named = executable.target();
    named.push(("compression", executable.compression));
    let home = executable.home();
    named.extend(home.map(|home| ("directory", home)));
    named.iter().for_each(|(key, value)| exam.entry.attr(key, *value));
    exam.key(|| {
        let named = named.into_iter().map(|(name, value)| (name.to_owned(), value.to_owned()));
        let arguments = (1..).zip(executable.arguments());
        Key::of(named.chain(arguments.map(|(number, shape)| (format!("argument {number}"), shape))))
    });
    let here = &exam.dir.place.path;
    let is_elsewhere = |home: &&Path| {
        home.is_absolute() && home != here && !home.canonicalize().is_ok_and(|it| it == *here)
    };
    if let Some(home) = home.map(Path::new).filter(is_elsewhere) {
        let message = format!(
            "it was written in {}. Up to JAX 0.11 that path is part of the key, so here it misses",
            text::path(home)
        );
        let remedy = "No rewrite exists. To avoid this, set JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES=none \
            both where the cache is built and where it is used";
        exam.report_as(Status::Ok, Code::Moved, message).advise(remedy);
    }
}
