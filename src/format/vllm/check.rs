//! Checks the files of one entry.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::{ARTIFACT, INDEX, OTHER};
use crate::format::inductor::names::{hash, is_hash, is_key};
use crate::format::{CacheFile, Exam, MAX_FILE_BYTES};
use crate::parse::elf::Image;
use crate::parse::{Fault, damaged, is_remnant_of, json};
use crate::text;
use crate::walk::last_name;

const RAISES: &str = "vLLM raises an error on every start";

pub(super) fn check(exam: &mut Exam, file: &CacheFile) {
    let (path, name) = (&*file.name, last_name(&file.name));
    let dir = last_name(&path[..path.len() - name.len().min(path.len() - 1) - 1]);
    let is_pickle =
        is_hash(name) && (is_key(dir, b'f') || is_key(dir, b'a')) && file.meta.is_regular();
    if !is_pickle && !matches!(file.role(), INDEX | ARTIFACT) {
        return check_nested(exam, file);
    }
    let Ok(bytes) = exam.read(path, MAX_FILE_BYTES) else { return };
    match file.role() {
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

/// What Inductor and Triton keep in the entry, as far as the file alone can tell.
fn check_nested(exam: &mut Exam, file: &CacheFile) {
    let name = last_name(&file.name);
    let is = |suffixes: &[&str]| suffixes.iter().any(|suffix| name.ends_with(suffix.as_bytes()));
    let check: fn(&[u8]) -> Result<(), Fault> = match file.role() {
        OTHER if is(&[".so", ".cubin", ".hsaco"]) => |bytes| Image::parse(bytes).map(drop),
        OTHER if is(&[".json"]) => |bytes| json::object(bytes).map(drop),
        OTHER if name.strip_suffix(b".py").is_some_and(|key| is_key(key, b'c')) => |code| {
            if code.is_empty() || code.contains(&0) {
                damaged("it is empty or zeroed")
            } else {
                Ok(())
            }
        },
        _ => return,
    };
    let is_unfinished = memchr::memmem::find(&file.name, b"/tmp.pid_").is_some();
    if let Some(bytes) =
        (!is_unfinished).then(|| exam.read(&file.name, MAX_FILE_BYTES).ok()).flatten()
    {
        exam.parsed(&file.name, ("bad-part", "Loading it fails on every start"), check(&bytes));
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
            it.role() == OTHER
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
    let recorded = PathBuf::from(OsStr::from_bytes(listed));
    if !is_there {
        exam.broken(
            "missing-artifact",
            format!("its index lists {shown}, which is gone or incomplete. {RAISES}"),
        );
    } else if name.starts_with(b"artifact_shape_")
        && !recorded
            .canonicalize()
            .is_ok_and(|it| exam.dir.place.join(&beside).canonicalize().is_ok_and(|own| own == it))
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

/// After the checksum comes a length of 64 bits, which is small.
pub(super) fn starts_like_an_artifact(start: &[u8]) -> bool {
    start.iter().skip(4).take(7).all(|&byte| byte == 0)
}
