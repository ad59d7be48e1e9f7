//! NVIDIA Warp's cache: a directory `wp_<module>_<7 hex>` per module, whose files repeat its name.
//! Beside those, `lto/` holds the libraries that tile kernels are linked with.

use std::io;
use std::path::{Path, PathBuf};

use crate::entry::Code;
use crate::error::Result;
use crate::format::proof::{by_starts, mentions};
use crate::format::shipping::{Arrival, Packing, Placement, Refusal, Rules, Shipping};
use crate::format::{
    About, CacheFile, Check, Claim, Depth, Exam, Format, IfUnanswered, Key, Location,
    MAX_FILE_BYTES, MissHints, Probe, Proof, Role, Shape, disown, entries_mut, has_role, with_role,
};
use crate::fs::{Dir, cache_home, last_name, names_upwards, path_from_env};
use crate::parse::elf::{self, Image};
use crate::parse::{Fault, damaged, json};
use crate::text::{self, is_hex};

// In the order of removal, every prefix of which is a clean miss.
const BINARY: Role = Role::publisher(0);
const META: Role = Role::publisher(1);
const SOURCE: Role = Role::payload(2);

const NAME: &str = "warp";

/// What a module's files are called from 1.2 to 1.5.
const OLD_STEM: &[u8] = b"module_codegen";

const LIBRARIES: &[u8] = b"lto";

/// How NVIDIA's link-time code starts, alone and in a fat binary.
const LIBRARY_MAGIC: &[u8] = b"\xed\x43\x4e\x7f";
const FATBIN_MAGIC: &[u8] = b"\x50\xed\x55\xba";

const VARIABLE: &str = "WARP_CACHE_PATH";

/// Importing Warp would look for a GPU's driver. The cache's directory lacks a suffix such as `+cu13`.
const PROBE: &str = "def answer():
    import importlib.metadata
    return {'version': importlib.metadata.version('warp-lang').partition('+')[0]}";

pub(crate) struct Warp;

impl Format for Warp {
    fn about(&self) -> &'static About {
        &const {
            About {
                name: NAME,
                attributes: &["arch", "function", "module", "package", "version"],
                location: Location {
                    defaults: || {
                        Vec::<PathBuf>::from_iter(cache_home().map(|home| home.join("warp")))
                    },
                    variable: Some(VARIABLE),
                    ..Location::NONE
                },
                misses: MissHints {
                    unrecorded: "the source of the module's kernels and functions, its constants and its options",
                    causes: &[
                        ("version", "another release of Warp filled the cache"),
                        ("target", "the cache was filled for another CPU or GPU"),
                    ],
                    lasting_module_name: without_hashes,
                    ..MissHints::NONE
                },
                probe: Some(Probe { script: PROBE, if_unanswered: IfUnanswered::Warn }),
                ..About::DEFAULT
            }
        }
    }

    fn reach(&self, dir: &Path) -> Option<usize> {
        let name = names_upwards(dir).next()?;
        (without_builder(name) == LIBRARIES || finished_name(name).is_some()).then_some(1)
    }

    fn claim(&self, path: &[u8]) -> Option<Claim> {
        let name = last_name(path);
        let dir = &path[..path.len() - name.len() - 1];
        if without_builder(dir) == LIBRARIES {
            return claim_library(dir, name);
        }
        let stem = finished_name(dir)?;
        let role = match name
            .strip_prefix(stem)
            .or(name.strip_prefix(OLD_STEM))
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
            let is_library = entry[0].entry_name().starts_with(LIBRARIES);
            !is_library && !has_role(entry, BINARY) && !has_role(entry, Role::DIRECTORY)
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
            let signatures = [
                elf::MAGIC,
                LIBRARY_MAGIC,
                FATBIN_MAGIC,
                b"{\"",
                b"{}",
                b"#define WP_",
                b"//\n// Generated",
            ];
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

    fn shipping(&self) -> Option<&'static dyn Shipping> {
        Some(&Self)
    }

    fn examine(&self, exam: &mut Exam) {
        let (files, name) = (exam.files, exam.files[0].entry_name());
        if exam.shape != Shape::Whole {
            return;
        }
        let is_library = name.starts_with(LIBRARIES);
        if !is_library {
            let module = text::bytes(&name[3..name.len() - 8]);
            exam.package_of(&module);
            exam.entry.attr("module", module);
        }
        let version = version_of(exam.dir);
        if let Some(version) = version {
            exam.entry.attr("version", version);
            if let Some(here) = exam.context.version_of(NAME).filter(|here| *here != version) {
                exam.report(
                    Code::OtherVersion,
                    format!("it is from Warp {version}, and the interpreter has {here}"),
                );
            }
        }
        if is_library {
            return check_library(exam);
        }
        let kernels = check_meta(exam);
        for binary in with_role(files, BINARY) {
            let file = last_name(&binary.name);
            let target = text::bytes(
                file.strip_prefix(name).or(file.strip_prefix(OLD_STEM)).unwrap_or(file),
            );
            if let Some(arch) = target.strip_prefix(".sm").and_then(|rest| rest.split('.').next()) {
                exam.entry.attr("arch", arch);
            }
            let inputs = [
                ("version", version.unwrap_or_default()),
                ("target", target.trim_start_matches('.')),
            ];
            exam.key(|| Key { file: Some(binary.name.to_vec()), ..Key::of(inputs) });
            if exam.depth == Depth::Everything {
                check_binary(exam, &binary.name, &kernels);
            }
        }
    }
}

/// No file holds a path, and a binary's name has a hash of its CPU.
impl Shipping for Warp {
    fn rules(&self) -> Rules {
        Rules { is_directory: |key| !key.starts_with(LIBRARIES), ..Rules::DEFAULT }
    }

    fn describe(&self, packing: &mut Packing) -> Result<(), String> {
        packing.record("version", packing.entry.values("version").pop());
        Ok(())
    }

    /// Each release has a directory of its own.
    fn place(&self, arrival: &Arrival, placement: &mut Placement) -> Result<(), Refusal> {
        if arrival.wants_known_place() {
            placement.dir = arrival.entry.fact("version").unwrap_or_default().into();
        }
        Ok(())
    }
}

/// A kernel with `module="unique"` gets a module of its own, whose name ends in hashes.
fn without_hashes(mut module: &str) -> &str {
    while let Some((start, _)) = module.rsplit_once('_').filter(|it| is_hex(it.1.as_bytes(), 8)) {
        module = start;
    }
    module
}

fn claim_library(dir: &[u8], name: &[u8]) -> Option<Claim> {
    if name.is_empty() {
        return (dir != LIBRARIES).then(|| Claim::new(0..dir.len(), Role::DIRECTORY));
    }
    let (hash, suffix) = name.split_at(name.iter().position(|byte| !byte.is_ascii_hexdigit())?);
    let role = match suffix {
        _ if !matches!(hash.len(), 7 | 16) => return None,
        b".lto" => BINARY,
        b".meta" => META,
        b"_fatbin.lto" => SOURCE,
        _ => return None,
    };
    Some(match dir {
        LIBRARIES => Claim::new(0..dir.len() + 1 + hash.len(), role),
        _ => Claim::new(0..dir.len(), Role::TEMPORARY),
    })
}

/// The name that a directory gets once its build is done, and it loses `_p<pid>[_t<thread>]`.
fn without_builder(name: &[u8]) -> &[u8] {
    let without = |name: &'_ [u8], mark: &[u8]| {
        let digits = name.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
        name[..name.len() - digits].strip_suffix(mark).filter(|_| digits > 0).map(<[u8]>::len)
    };
    let unthreaded = &name[..without(name, b"_t").unwrap_or(name.len())];
    &name[..without(unthreaded, b"_p").unwrap_or(name.len())]
}

/// The finished name, if it is that of a module's directory.
fn finished_name(name: &[u8]) -> Option<&[u8]> {
    let name = without_builder(name);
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

/// Its contents are NVIDIA's own and give no length, so only its start can be checked.
fn check_library(exam: &mut Exam) {
    let is_wiped = |start: Vec<u8>| start.len() < 4 || start.iter().all(|&byte| byte == 0);
    for CacheFile { name, .. } in exam.files.iter().filter(|file| file.role() != META) {
        if exam.accessed(name, exam.dir.read_start(name, 4)).is_ok_and(is_wiped) {
            let bad = (Code::BadBinary, "Each build that links it fails");
            exam.parsed::<()>(name, bad, damaged("it is empty or zeroed"));
        }
        exam.checked(name, Check::None);
    }
}

/// Returns the names of the module's functions for a GPU.
fn check_meta(exam: &mut Exam) -> Vec<String> {
    let Some(meta) = with_role(exam.files, META).next() else {
        let dir = exam.files[0].entry_name();
        let is_old = last_name(&exam.files[0].name).starts_with(OLD_STEM);
        if is_old && !has_tiles(exam) {
            return Vec::new();
        }
        exam.report_if_not_regular(
            &[dir, b"/", if is_old { OLD_STEM } else { dir }, b".meta"].concat(),
        );
        if exam.missed_a_file {
            let cause = "its .meta is gone. Warp raises FileNotFoundError on every run, or in newer \
                releases builds it again";
            exam.report(Code::MissingMeta, cause);
        }
        return Vec::new();
    };
    let Ok(bytes) = exam.read(&meta.name, json::MAX_BYTES) else { return Vec::new() };
    let bad = (Code::BadJson, "Warp raises JSONDecodeError on every run");
    let sizes = exam.parsed(&meta.name, bad, json::object(&bytes)).unwrap_or_default();
    for (start, _) in sizes.keys().filter_map(|key| key.split_once("_cuda_kernel_")) {
        if let Some((kernel, _hash)) = start.rsplit_once('_') {
            exam.entry.attr("function", kernel);
        }
    }
    let forward = sizes.keys().filter_map(|key| key.strip_suffix("_smem_bytes"));
    forward.filter(|name| name.ends_with("_forward")).map(Into::into).collect()
}

/// The `.meta` came in 1.5, together with tiles, which every source since then mentions.
fn has_tiles(exam: &Exam) -> bool {
    let starts = with_role(exam.files, SOURCE).map(|source| exam.dir.read_start(&source.name, 64));
    starts.flatten().any(|start| mentions(&start, &["WP_TILE_BLOCK_DIM"]))
}

fn check_binary(exam: &mut Exam, name: &[u8], kernels: &[String]) {
    let Ok(bytes) = exam.read(name, MAX_FILE_BYTES) else { return };
    let checked = match name {
        [.., b'.', b'o'] => elf::check(&bytes, |_, _| {}).map(drop),
        [.., b'n'] => Image::parse(&bytes).map(drop),
        _ => check_ptx(&bytes, kernels),
    };
    let bad = (Code::BadBinary, "Warp raises an error on every run, and never repairs it");
    exam.parsed(name, bad, checked);
}

/// PTX can be nearly all declarations, so balanced braces alone prove little.
pub(crate) fn check_ptx(bytes: &[u8], kernels: &[String]) -> Result<(), Fault> {
    // NVRTC ends its text with a NUL, which some releases keep.
    let text = bytes.strip_suffix(b"\0").unwrap_or(bytes);
    let count = |brace| memchr::memchr_iter(brace, text).count();
    let name_after = |at: usize| {
        text[at..text.len().min(at + 4096)].split(|&byte| byte == b'(').next().unwrap_or_default()
    };
    let entries = memchr::memmem::find_iter(text, ".entry ").map(|at| at + ".entry ".len());
    let defined: foldhash::HashSet<_> = entries.take(1 << 16).map(name_after).collect();
    if text.contains(&0) {
        damaged("a part of it is zeroed")
    } else if !mentions(text, &[".target"]) || count(b'{') > count(b'}') {
        damaged("it is empty or cut short")
    } else if let Some(kernel) = kernels.iter().find(|it| !defined.contains(it.as_bytes())) {
        damaged(format!("it lacks the kernel {}", text::excerpt(kernel)))
    } else {
        Ok(())
    }
}
