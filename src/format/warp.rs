//! NVIDIA Warp's cache: a directory `wp_<module>_<7 hex>` per module, whose files repeat its name.

use std::io;
use std::path::{Path, PathBuf};

use super::proof::{by_starts, mentions};
use super::{
    About, CacheFile, Claim, Depth, Exam, Format, Key, Location, MAX_FILE_BYTES, MissHints, Probe,
    Proof, Role, Shape, cache_home, disown, entries_mut, has_role, path_from_env, with_role,
};
use crate::Result;
use crate::parse::elf::{self, Image};
use crate::parse::{damaged, json};
use crate::text::{self, is_hex};
use crate::walk::{Dir, last_name, names_upwards};

// In the order of removal, every prefix of which is a clean miss.
const BINARY: Role = Role::publisher(0);
const META: Role = Role::publisher(1);
const SOURCE: Role = Role::payload(2);

const NAME: &str = "warp";
const VARIABLE: &str = "WARP_CACHE_PATH";

/// Importing Warp would look for a GPU's driver.
const PROBE: &str = "def answer():
    import importlib.metadata
    return {'version': importlib.metadata.version('warp-lang')}";

pub(crate) struct Warp;

impl Format for Warp {
    fn about(&self) -> &'static About {
        &const {
            About {
                name: NAME,
                attributes: &["arch", "function", "module", "version"],
                location: Location {
                    defaults: || {
                        Vec::<PathBuf>::from_iter(cache_home().map(|home| home.join("warp")))
                    },
                    variable: Some(VARIABLE),
                    ..Location::NONE
                },
                misses: MissHints {
                    unrecorded: "the source of the module's kernels and functions, its constants and its options",
                    ..MissHints::NONE
                },
                probe: Some(Probe { script: PROBE, must_answer: false }),
                ..About::DEFAULT
            }
        }
    }

    fn reach(&self, dir: &Path) -> Option<usize> {
        finished_name(names_upwards(dir).next()?).map(|_| 1)
    }

    fn claim(&self, path: &[u8]) -> Option<Claim> {
        let name = last_name(path);
        let dir = &path[..path.len() - name.len() - 1];
        let stem = finished_name(dir)?;
        let role = match name
            .strip_prefix(stem)
            .map(|suffix| suffix.split(|&byte| byte == b'.').collect::<Vec<_>>())
            .as_deref()
        {
            _ if name.is_empty() => return Some(Claim::new(0..dir.len(), Role::DIRECTORY)),
            Some(
                [b"", b"o"]
                | [b"", [b'c', b'p', b'u', ..], b"o"]
                | [b"", [b's', b'm', ..], b"ptx" | b"cubin"],
            ) => BINARY,
            Some([b"", b"meta"]) => META,
            Some([b"", b"cpp" | b"cu"]) => SOURCE,
            _ => return None,
        };
        Some(Claim::new(0..dir.len(), if stem == dir { role } else { Role::TEMPORARY }))
    }

    fn group(&self, dir: &Dir, files: &mut [CacheFile]) -> Result<()> {
        if !is_cache(dir)
            || (version_of(dir).is_none() && !files.iter().any(|file| file.meta.is_regular()))
        {
            let path = text::path(&dir.place.path);
            log::debug!(
                "{path}: it may be Warp's ahead-of-time output; if it is a cache, give it as a path"
            );
            disown(files);
        }
        // What we did not recognise beside such parts may be their binary, as a link.
        let is_doubtful = |entry: &&mut [CacheFile]| {
            !has_role(entry, BINARY) && !has_role(entry, Role::DIRECTORY)
        };
        entries_mut(files).filter(is_doubtful).for_each(disown);
        Ok(())
    }

    fn shape(&self, files: &[CacheFile]) -> Shape {
        if has_role(files, BINARY) { Shape::Whole } else { Shape::Orphaned }
    }

    fn prove(&self, dir: &Dir, files: &[CacheFile]) -> io::Result<Proof> {
        let proof = by_starts(dir, files, |_, start| {
            let is_code = mentions(start, &["#define WP_", "builtin.h", "NVIDIA", ".target"]);
            let signatures = [elf::MAGIC, b"{\"", b"{}", b"#define WP_", b"//\n// Generated"];
            if is_code {
                Proof::Proven
            } else {
                Proof::of_signature(start.trim_ascii_start(), &signatures, Proof::Garbled)
            }
        })?;
        // The user may have given a project's directory, with modules that were built ahead of time.
        let is_surely_cache = version_of(dir).is_some() || is_called_a_cache(&dir.place.path);
        Ok(if proof == Proof::Proven && !is_surely_cache { Proof::NeedsPlace } else { proof })
    }

    fn examine(&self, exam: &mut Exam) {
        let (files, name) = (exam.files, exam.files[0].entry_name());
        if exam.shape != Shape::Whole {
            return;
        }
        exam.entry.attr("module", text::bytes(&name[3..name.len() - 8]));
        let version = version_of(exam.dir);
        if let Some(version) = version {
            exam.entry.attr("version", version);
            if let Some(here) = exam.context.version_of(NAME).filter(|here| *here != version) {
                exam.stale(
                    "other-version",
                    format!("it is from Warp {version}, and the interpreter has {here}"),
                );
            }
        }
        check_meta(exam);
        for binary in with_role(files, BINARY) {
            let target = text::bytes(&last_name(&binary.name)[name.len()..]);
            if let Some(arch) = target.strip_prefix(".sm").and_then(|rest| rest.split('.').next()) {
                exam.entry.attr("arch", arch);
            }
            let inputs = [
                ("version", version.unwrap_or_default()),
                ("target", target.trim_start_matches('.')),
            ];
            exam.key(|| Key { file: Some(binary.name.to_vec()), ..Key::of(inputs) });
            if exam.depth == Depth::Everything {
                check_binary(exam, &binary.name);
            }
        }
    }
}

/// The name that a directory has, or gets once its build is done and loses `_p<pid>[_t<thread>]`.
fn finished_name(name: &[u8]) -> Option<&[u8]> {
    let without = |name: &'_ [u8], mark: &[u8]| {
        let digits = name.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
        name[..name.len() - digits].strip_suffix(mark).filter(|_| digits > 0).map(<[u8]>::len)
    };
    let unthreaded = &name[..without(name, b"_t").unwrap_or(name.len())];
    let name = &name[..without(unthreaded, b"_p").unwrap_or(name.len())];
    let (module, hash) = name.strip_prefix(b"wp_")?.split_last_chunk::<7>()?;
    (module.len() > 1 && module.ends_with(b"_") && is_hex(hash, 7)).then_some(name)
}

/// What is compiled ahead of time has an entry's form and contents, and is never built again. So only
/// the place tells a cache: the user or the variable names it, or it is a version's directory in one
/// that they name or that is called a cache.
fn is_cache(dir: &Dir) -> bool {
    let variable = path_from_env(VARIABLE).and_then(|it| it.canonicalize().ok());
    let is_named = |path: &Path| path == dir.place.root_path() || variable.as_deref() == Some(path);
    let above = dir.place.path.parent().filter(|_| version_of(dir).is_some());
    is_named(&dir.place.path)
        || above.is_some_and(|above| is_named(above) || is_called_a_cache(above))
}

fn is_called_a_cache(dir: &Path) -> bool {
    let name = dir.file_name().unwrap_or_default().to_ascii_lowercase();
    mentions(name.as_encoded_bytes(), &["warp", "cache"])
}

fn version_of(dir: &Dir) -> Option<&str> {
    let name = str::from_utf8(dir.place.name()).ok()?;
    let numbers =
        name.split('.').take(3).filter(|part| part.starts_with(|c: char| c.is_ascii_digit()));
    (numbers.count() == 3).then_some(name)
}

fn check_meta(exam: &mut Exam) {
    let Some(meta) = with_role(exam.files, META).next() else {
        let stem = exam.files[0].entry_name();
        exam.report_if_not_regular(&[stem, b"/", stem, b".meta"].concat());
        if !exam.missed_a_file {
            return;
        }
        return exam.broken("missing-meta", "its .meta is gone. Warp raises FileNotFoundError on every run, or in newer releases builds it again".into());
    };
    let Ok(bytes) = exam.read(&meta.name, json::MAX_BYTES) else { return };
    let sizes = exam.parsed(
        &meta.name,
        ("bad-json", "Warp raises JSONDecodeError on every run"),
        json::object(&bytes),
    );
    for key in sizes.iter().flat_map(|sizes| sizes.keys()) {
        if let Some((kernel, _hash)) =
            key.split_once("_cuda_kernel_").and_then(|(start, _)| start.rsplit_once('_'))
        {
            exam.entry.attr("function", kernel);
        }
    }
}

fn check_binary(exam: &mut Exam, name: &[u8]) {
    let Ok(bytes) = exam.read(name, MAX_FILE_BYTES) else { return };
    let count = |brace| memchr::memchr_iter(brace, &bytes).count();
    let checked = match name {
        [.., b'.', b'o'] => elf::check(&bytes, |_, _| {}).map(drop),
        [.., b'n'] => Image::parse(&bytes).map(drop),
        _ if memchr::memmem::find(&bytes, b".target").is_none() || count(b'{') > count(b'}') => {
            damaged("it is empty or cut short")
        }
        _ => Ok(()),
    };
    exam.parsed(
        name,
        ("bad-binary", "Warp raises an error on every run, and never repairs it"),
        checked,
    );
}
