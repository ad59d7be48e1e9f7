//! vLLM's `torch_compile_cache`. It rebuilds no missing part, so a whole hash directory is one
//! entry, with the Inductor and Triton caches in it.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::inductor::names::{hash, is_hash, is_key};
use super::removal::Batch;
use super::{
    About, CacheFile, Claim, Depth, Exam, Format, Key, Shape, cache_home, disown, entries_mut,
    has_role, with_role,
};
use crate::Result;
use crate::parse::{Fault, damaged, is_remnant_of, json};
use crate::text::{self, is_hex};
use crate::walk::{Dir, last_name};

// In the order of removal. Without an index or a model, nothing else is looked for.
const INDEX: u8 = 0;
const MODEL: u8 = 1;
const ARTIFACT: u8 = 2;
const FACTORS: u8 = 3;
const OTHER: u8 = 4;

const ROOT: &[u8] = b"torch_compile_cache";
const MODELS: &[u8] = b"torch_aot_compile";
const MAX_FILE_BYTES: u64 = 1 << 30;
const RAISES: &str = "vLLM raises an error on every start";

pub(crate) struct Vllm;

impl Format for Vllm {
    fn about(&self) -> &'static About {
        &const {
            About {
                name: "vllm",
                attributes: &["part", "rank"],
                places: || {
                    Vec::from_iter(cache_home().map(|home| home.join("vllm/torch_compile_cache")))
                },
                variable: Some("VLLM_CACHE_ROOT"),
                below_variable: "torch_compile_cache",
                home: |dir| {
                    if dir.ends_with("torch_aot_compile") { dir.parent() } else { Some(dir) }
                },
                unrecorded: "all of it, in releases that write no cache_key_factors.json",
                ..About::DEFAULT
            }
        }
    }

    fn reach(&self, dir: &Path) -> Option<usize> {
        let (mut names, mut below) =
            (dir.iter().rev().map(OsStrExt::as_bytes).enumerate().peekable(), None);
        while let Some((level, name)) = names.next() {
            let above = names.peek().map(|(_, name)| *name);
            // A copy can be anywhere, so the names below a short hash count as well as the one above.
            let is_short = is_hex(name, 10) && (above == Some(ROOT) || below.is_none_or(is_rank));
            if is_short || (above == Some(MODELS) && is_hex(name, 64)) {
                return Some(level + 1);
            }
            below = Some(name);
        }
        None
    }

    fn claim(&self, path: &[u8]) -> Option<Claim> {
        let names: Vec<_> = path.split(|&byte| byte == b'/').collect();
        let is_nested = |name: &&[u8]| {
            matches!(*name, b"inductor_cache" | b"triton_cache") || name.starts_with(b"artifact_")
        };
        let role = match names[1..] {
            [b""] => Claim::DIRECTORY,
            [first, .., b""] if is_rank(first) || is_nested(&first) => Claim::DIRECTORY,
            [ref dirs @ .., _] if dirs.iter().any(is_nested) => OTHER,
            [_] => return None,
            [first, .., name] if is_rank(first) => match name {
                b"vllm_compile_cache.py" => INDEX,
                b"model" => MODEL,
                b"cache_key_factors.json" => FACTORS,
                b"computation_graph.py" | b"transformed_code.py" => OTHER,
                _ if name.starts_with(b"model.") && name.ends_with(b".tmp") => OTHER,
                _ if name.starts_with(b"artifact_") => ARTIFACT,
                _ => Claim::FOREIGN,
            },
            _ => Claim::FOREIGN,
        };
        Some(Claim::new(path, 0..names[0].len(), role))
    }

    fn confirm(&self, dir: &Dir, files: &mut [CacheFile]) -> Result<()> {
        let is_in_place = matches!(dir.place.name(), ROOT | MODELS);
        for entry in entries_mut(files) {
            if !is_in_place && ![INDEX, ARTIFACT, FACTORS].iter().any(|&role| has_role(entry, role))
            {
                disown(entry);
            }
        }
        Ok(())
    }

    fn shape(&self, files: &[CacheFile]) -> Shape {
        if files[0].claim.role == Claim::DIRECTORY { Shape::Orphaned } else { Shape::Whole }
    }

    fn examine(&self, exam: &mut Exam) {
        for file in exam.files.iter().filter(|file| file.claim.role <= FACTORS) {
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
            if exam.files[0].claim.role > MODEL {
                exam.note("missing-data", "it has no index; vLLM will compile it again".into());
            }
            exam.files.iter().for_each(|file| check(exam, file));
        }
    }

    fn remove(&self, batch: &mut Batch) {
        batch.each(|entry| {
            // An index that was written since the listing would be left without what it lists.
            for dir in with_role(entry.item.files, Claim::DIRECTORY)
                .filter(|it| memchr::memchr_iter(b'/', &it.name).count() <= 2)
            {
                entry.check_not_added(&[&dir.name[..], b"/vllm_compile_cache.py"].concat())?;
                entry.check_not_added(&[&dir.name[..], b"/model"].concat())?;
            }
            entry.remove()
        });
    }
}

/// `rank_<r>_<dp>`, or in old releases `rank_<r>`.
fn is_rank(name: &[u8]) -> bool {
    name.strip_prefix(b"rank_").is_some_and(|rest| {
        !rest.is_empty() && rest.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'_'))
    })
}

fn flatten(name: String, value: &Value, inputs: &mut BTreeMap<String, String>) {
    match value {
        Value::Object(fields) if name.len() < 256 => {
            fields.iter().for_each(|(key, value)| flatten(format!("{name}.{key}"), value, inputs))
        }
        _ => drop(inputs.insert(name, json::plain(value))),
    }
}

fn check(exam: &mut Exam, file: &CacheFile) {
    let (path, name) = (&*file.name, last_name(&file.name));
    let dir = last_name(&path[..path.len() - name.len().min(path.len() - 1) - 1]);
    let is_pickle =
        is_hash(name) && (is_key(dir, b'f') || is_key(dir, b'a')) && file.meta.is_regular();
    if !is_pickle && !matches!(file.claim.role, INDEX | ARTIFACT) {
        return;
    }
    let Ok(bytes) = exam.read(path, MAX_FILE_BYTES) else { return };
    match file.claim.role {
        INDEX => {
            for listed in exam
                .parsed(path, ("bad-index", RAISES), strings_of_index(&bytes))
                .unwrap_or_default()
            {
                check_listed(exam, &path[..path.len() - name.len()], listed);
            }
        }
        ARTIFACT => _ = exam.parsed(path, ("bad-artifact", RAISES), check_artifact(&bytes)),
        _ if hash(&bytes).as_bytes() == name => {}
        _ => exam.broken(
            "hash-mismatch",
            format!("{} is not what its name is the hash of. {RAISES}", text::bytes(path)),
        ),
    }
}

/// The strings in a Python literal. `pprint` breaks a long one only at spaces.
pub(crate) fn strings_of_index(bytes: &[u8]) -> Result<Vec<&[u8]>, Fault> {
    let pieces: Vec<_> = bytes.split(|&byte| byte == b'\'').collect();
    let count = |bracket| {
        pieces.iter().step_by(2).map(|it| memchr::memchr_iter(bracket, it).count()).sum::<usize>()
    };
    let text = bytes.trim_ascii();
    if !text.starts_with(b"{")
        || !text.ends_with(b"}")
        || count(b'{') != count(b'}')
        || bytes.contains(&0)
    {
        return damaged("it is empty, cut short or garbled");
    }
    Ok(pieces.into_iter().skip(1).step_by(2).collect())
}

/// `dir` is the index's, with its final `/`.
fn check_listed(exam: &mut Exam, dir: &[u8], listed: &[u8]) {
    let name = last_name(listed);
    let has_below = |start: &[u8], part: &[u8]| {
        exam.files.iter().any(|it| {
            it.claim.role == OTHER
                && it.name.starts_with(start)
                && memchr::memmem::find(&it.name, part).is_some()
        })
    };
    let (beside, shown) = ([dir, name].concat(), text::bytes(listed));
    let is_there = if is_key(listed, b'f') {
        has_below(b"", &[listed, b"/"].concat())
    } else if !name.starts_with(b"artifact_") || !listed.starts_with(b"/") {
        return;
    } else if exam.dir.stat(&beside).is_ok_and(|meta| meta.is_directory()) {
        let beside = [&beside[..], b"/"].concat();
        has_below(&beside, b"/fxgraph/") && has_below(&beside, b"/aotautograd/")
    } else {
        exam.dir.stat(&beside).is_ok()
    };
    let recorded = PathBuf::from(std::ffi::OsStr::from_bytes(listed));
    if !is_there {
        exam.broken(
            "missing-artifact",
            format!("its index lists {shown}, which is gone or incomplete. {RAISES}"),
        );
    } else if name.starts_with(b"artifact_shape_")
        && !recorded.canonicalize().is_ok_and(|it| it == exam.dir.place.join(&beside))
    {
        // Releases that name artifacts so open them by the recorded path. Here may be another mount.
        exam.stale(
            "moved",
            format!("its index points to {shown}. Unless the cache is at that path, vLLM fails"),
        );
    }
}

/// A CRC-32 of the rest, then a length and the name of a class.
pub(crate) fn check_artifact(bytes: &[u8]) -> Result<(), Fault> {
    match bytes.split_first_chunk() {
        Some((sum, rest))
            if !rest.is_empty() && u32::from_be_bytes(*sum) == crc32fast::hash(rest) =>
        {
            Ok(())
        }
        _ if is_remnant_of(bytes.get(12..).unwrap_or_default(), b"CacheCompiledArtifact") => {
            damaged("its checksum is wrong")
        }
        _ => Err(Fault::Unknown("an artifact with a checksum")),
    }
}
