//! vLLM's `torch_compile_cache`. It rebuilds no missing part, so a whole hash directory is one
//! entry, with the Inductor and Triton caches in it.

pub(crate) mod check;
mod model;
mod nested;
pub(crate) mod shipping;

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::entry::Code;
use crate::error::Result;
use crate::format::proof::{by_starts, is_pickle, mentions};
use crate::format::removal::Batch;
use crate::format::{
    About, CacheFile, Claim, Depth, Exam, Format, IfUnanswered, Key, Kind, Location, Lock,
    MissHints, Probe, Proof, Role, Shape, disown, entries_mut, has_role, with_role,
};
use crate::fs::{Dir, cache_home, last_name, names_upwards};
use crate::parse::json;
use crate::producer::inductor::proof::is_generated;
use crate::text::{self, is_hex};

// In the order of removal. Without an index or a model, nothing else is looked for.
const INDEX: Role = Role::publisher(0);
const MODEL: Role = Role::publisher(1);
const ARTIFACT: Role = Role::payload(2);
const FACTORS: Role = Role::payload(3);
const OTHER: Role = Role::payload(4);

const NAME: &str = "vllm";
const ROOT: &[u8] = b"torch_compile_cache";
const MODELS: &[u8] = b"torch_aot_compile";
const INDEX_NAME: &[u8] = b"vllm_compile_cache.py";

pub(crate) struct Vllm;

impl Format for Vllm {
    fn about(&self) -> &'static About {
        &const {
            About {
                name: NAME,
                attributes: &["model", "part", "rank"],
                named_at: Depth::Identity,
                location: Location {
                    defaults: || {
                        Vec::from_iter(
                            cache_home().map(|home| home.join("vllm/torch_compile_cache")),
                        )
                    },
                    variable: Some("VLLM_CACHE_ROOT"),
                    below_variable: "torch_compile_cache",
                    cache_of: |dir| {
                        if dir.ends_with("torch_aot_compile") { dir.parent() } else { Some(dir) }
                    },
                    ..Location::NONE
                },
                misses: MissHints {
                    unrecorded: "all of it, in releases that write no cache_key_factors.json",
                    causes: &[
                        ("compiler_hash", "another release of PyTorch filled the cache"),
                        ("env.", "an environment variable has another value"),
                        ("config_hash", "the model, its options or vLLM's release has changed"),
                        ("code_hash", "the model's code, or the path of that code, has changed"),
                    ],
                    ..MissHints::NONE
                },
                probe: Some(Probe {
                    script: include_str!("release.py"),
                    if_unanswered: IfUnanswered::Warn,
                }),
                rewrites_on_a_hit: true,
                ..About::DEFAULT
            }
        }
    }

    fn reach(&self, dir: &Path) -> Option<usize> {
        let mut names = names_upwards(dir).enumerate().peekable();
        while let Some((level, name)) = names.next() {
            let above = names.peek().map(|(_, name)| *name);
            let is_entry = match above {
                Some(MODELS) => is_hex(name, 64),
                _ => is_hex(name, 10) && (above == Some(ROOT) || level == 0),
            };
            if is_entry {
                return Some(level + 1);
            }
            // A copy can have any name and be anywhere, and training runs have ranks too.
            if is_rank(name) && dir.ancestors().nth(level).is_some_and(has_index) {
                return Some(level + 2);
            }
        }
        None
    }

    fn claim(&self, path: &[u8]) -> Option<Claim> {
        let names: Vec<_> = path.split(|&byte| byte == b'/').collect();
        let is_cache = |name: &[u8]| matches!(name, b"inductor_cache" | b"triton_cache");
        let is_nested = |name: &&[u8]| is_cache(name) || is_artifact(name);
        let role = match names[1..] {
            [b""] => Role::DIRECTORY,
            [first, .., b""] if is_rank(first) || is_nested(&first) => Role::DIRECTORY,
            // Inductor and Triton keep everything in subdirectories.
            [.., dir, _] if is_cache(dir) => Role::FOREIGN,
            [ref dirs @ .., _] if dirs.iter().any(is_nested) => OTHER,
            [_] => return None,
            [first, .., name] if is_rank(first) => match name {
                INDEX_NAME => INDEX,
                b"model" => MODEL,
                b"cache_key_factors.json" => FACTORS,
                b"computation_graph.py" | b"transformed_code.py" => OTHER,
                _ if name.starts_with(b"model.") && name.ends_with(b".tmp") => OTHER,
                _ if is_unfinished_model(path) => OTHER,
                _ if is_artifact(name) => ARTIFACT,
                _ => Role::FOREIGN,
            },
            _ => Role::FOREIGN,
        };
        Some(Claim::new(0..names[0].len(), role))
    }

    fn group(&self, dir: &Dir, files: &mut [CacheFile]) -> Result<()> {
        let is_in_place = matches!(dir.place.name(), ROOT | MODELS);
        for entry in entries_mut(files) {
            if (!is_in_place && !has_role(entry, INDEX)) || has_unlisted_index(dir, entry) {
                disown(entry);
            }
            let needs_a_look =
                |name: &[u8]| is_unfinished_model(name) && !dir.must_go_by_name(name);
            for file in entry.iter_mut().filter(|file| needs_a_look(&file.name)) {
                if !dir.read_start(&file.name, 2).is_ok_and(|it| it.is_empty() || is_pickle(&it)) {
                    file.disown();
                }
            }
        }
        Ok(())
    }

    fn shape(&self, files: &[CacheFile]) -> Shape {
        if files[0].role() == Role::DIRECTORY { Shape::Orphaned } else { Shape::Whole }
    }

    fn prove(&self, dir: &Dir, files: &[CacheFile]) -> io::Result<Proof> {
        by_starts(dir, files, |file, start| {
            let is_vllms = match file.role() {
                INDEX | FACTORS => start.starts_with(b"{"),
                MODEL => is_pickle(start),
                ARTIFACT => check::starts_like_an_artifact(start),
                _ => {
                    is_generated(start)
                        || mentions(start, &["class GraphModule", "def __transformed_code"])
                }
            };
            if is_vllms { Proof::Proven } else { Proof::Garbled }
        })
    }

    fn examine(&self, exam: &mut Exam) {
        model::describe(exam);
        for file in exam
            .files
            .iter()
            .filter(|file| matches!(file.role(), INDEX | MODEL | ARTIFACT | FACTORS))
        {
            let mut dirs = file
                .name
                .split(|&byte| byte == b'/')
                .skip(1)
                .take_while(|it| *it != last_name(&file.name));
            ["rank", "part"].into_iter().zip(&mut dirs).for_each(|(key, name)| {
                exam.entry.attr(key, text::bytes(name.strip_prefix(b"rank_").unwrap_or(name)))
            });
        }
        if let Some(file) =
            with_role(exam.files, FACTORS).next().filter(|_| exam.context.wants_keys)
        {
            let factors = exam
                .read(&file.name, json::MAX_BYTES)
                .ok()
                .and_then(|bytes| json::object(&bytes).ok());
            let mut inputs = BTreeMap::new();
            factors
                .iter()
                .flatten()
                .for_each(|(name, value)| flatten(name.clone(), value, &mut inputs));
            exam.key(|| Key::of(inputs));
        }
        if exam.depth == Depth::Everything && exam.shape == Shape::Whole {
            // With PyTorch 2.12 or later, a sound entry can have only the key's factors.
            let has_artifacts =
                || exam.files.iter().any(|it| it.name.split(|&byte| byte == b'/').any(is_artifact));
            if exam.files[0].role().kind != Kind::Publisher && has_artifacts() {
                exam.report(Code::MissingData, "it has no index; vLLM will compile it again");
            }
            exam.files.iter().for_each(|file| check::check(exam, file));
            nested::examine(exam);
        }
    }

    fn is_named_for_contents(&self, name: &[u8]) -> bool {
        crate::producer::inductor::names::is_named_for_contents(name)
    }

    fn shipping(&self) -> Option<&'static dyn crate::format::shipping::Shipping> {
        Some(&Self)
    }

    fn locks(&self, files: &[CacheFile]) -> Vec<Lock> {
        nested::locks(files)
    }

    fn remove(&self, batch: &mut Batch) {
        batch.each(|entry| {
            // An index that was written since the listing would be left without what it lists.
            for dir in with_role(entry.item.files, Role::DIRECTORY)
                .filter(|it| memchr::memchr_iter(b'/', &it.name).count() <= 2)
            {
                entry.check_not_added(&[&dir.name[..], b"/", INDEX_NAME].concat())?;
                entry.check_not_added(&[&dir.name[..], b"/model"].concat())?;
            }
            entry.remove()
        });
    }
}

/// `rank_<r>_<dp>`, or in old releases `rank_<r>`. Some deployments add `_dev<n>`.
fn is_rank(name: &[u8]) -> bool {
    let is_number = |part: &[u8]| {
        let digits = part.strip_prefix(b"dev").unwrap_or(part);
        !digits.is_empty() && digits.iter().all(u8::is_ascii_digit)
    };
    name.strip_prefix(b"rank_").is_some_and(|rest| rest.split(|&byte| byte == b'_').all(is_number))
}

/// `<entry>/<rank>/tmp<8 random characters>`, where PyTorch writes a model first.
fn is_unfinished_model(path: &[u8]) -> bool {
    let is_random = |byte: &u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_');
    let random = last_name(path).strip_prefix(b"tmp");
    random.is_some_and(|it| it.len() == 8 && it.iter().all(is_random))
        && memchr::memchr_iter(b'/', path).count() == 2
}

/// Such as `artifact_shape_None_subgraph_0`.
fn is_artifact(name: &[u8]) -> bool {
    let digits = name.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    digits > 0
        && name.starts_with(b"artifact_")
        && name[..name.len() - digits].ends_with(b"_subgraph_")
}

/// Whether a rank's directory has an index, in itself or in that of a part of the model.
fn has_index(rank: &Path) -> bool {
    let parts = rank.read_dir().into_iter().flatten().flatten().take(64).map(|part| part.path());
    let is_in = |dir: PathBuf| dir.join(OsStr::from_bytes(INDEX_NAME)).symlink_metadata().is_ok();
    [rank.into()].into_iter().chain(parts).any(is_in)
}

/// Whether something that we did not list stands in the place of an index, such as a link to one.
fn has_unlisted_index(dir: &Dir, entry: &[CacheFile]) -> bool {
    let beside = |file: &CacheFile| {
        let names = file.name.split(|&byte| byte == b'/');
        let above = names.take_while(|name| !is_artifact(name)).map(|name| name.len() + 1).sum();
        Some([file.name.get(..above)?, INDEX_NAME].concat())
    };
    let places: foldhash::HashSet<_> = entry.iter().filter_map(beside).collect();
    places.iter().any(|index| dir.stat(index).is_ok_and(|meta| !meta.is_regular()))
}

fn flatten(name: String, value: &Value, inputs: &mut BTreeMap<String, String>) {
    match value {
        Value::Object(fields) if name.len() < 256 => {
            fields.iter().for_each(|(key, value)| flatten(format!("{name}.{key}"), value, inputs))
        }
        _ => drop(inputs.insert(name, json::plain(value))),
    }
}
