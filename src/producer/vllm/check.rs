//! Checks the files of one entry.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::{ARTIFACT, INDEX, MODEL, NAME, OTHER};
use crate::entry::{Code, Status};
use crate::format::{CacheFile, Check, Exam, MAX_FILE_BYTES};
use crate::fs::last_name;
use crate::parse::pickle::Pickle;
use crate::parse::{Fault, damaged};
use crate::producer::inductor::names::is_key;
use crate::text;

const RAISES: &str = "vLLM raises an error on every start";

/// Earlier releases open an artifact by the path that the index records.
const LOOKS_BESIDE_INDEX_SINCE: (u32, u32) = (0, 32);

/// A larger model is not parsed.
const MAX_MODEL_BYTES: u64 = 256 << 20;

pub(super) fn check(exam: &mut Exam, file: &CacheFile) {
    let (path, name) = (&*file.name, last_name(&file.name));
    let is_checked = match file.role() {
        MODEL => file.meta.bytes <= MAX_MODEL_BYTES,
        role => matches!(role, INDEX | ARTIFACT),
    };
    let Some(bytes) = is_checked.then(|| exam.read(path, MAX_FILE_BYTES).ok()).flatten() else {
        return;
    };
    match file.role() {
        INDEX => {
            let listed = exam.parsed(path, (Code::BadIndex, RAISES), strings_of_index(&bytes));
            for listed in listed.unwrap_or_default() {
                check_listed(exam, &path[..path.len() - name.len()], listed);
            }
        }
        ARTIFACT => {
            exam.checked(path, Check::Hash);
            exam.parsed(path, (Code::BadArtifact, RAISES), check_artifact(&bytes));
        }
        _ => {
            let bad = (Code::BadModel, "vLLM warns, and compiles it again");
            exam.parsed(path, bad, check_model(&bytes));
        }
    }
}

pub(crate) fn check_model(bytes: &[u8]) -> Result<(), Fault> {
    if !matches!(bytes, [] | [0x80] | [0, ..] | [0x80, 0 | 2..=5, ..]) {
        return Err(Fault::Unknown("a pickle of protocol 2 to 5"));
    }
    match Pickle::parse(bytes) {
        Err(fault @ Fault::Damaged(_)) => Err(fault),
        // A pickle that is past our limits says nothing against the model.
        _ => Ok(()),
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
    let own = exam.dir.place.join(&beside);
    let is_recorded_here =
        || recorded.canonicalize().is_ok_and(|it| own.canonicalize().is_ok_and(|own| own == it));
    if !is_there {
        exam.report(
            Code::MissingArtifact,
            format!("its index lists {shown}, which is gone or incomplete. {RAISES}"),
        );
    } else if name.starts_with(b"artifact_") && !is_recorded_here() {
        report_moved(exam, &recorded);
    }
}

fn report_moved(exam: &mut Exam, artifact: &Path) {
    let cause = format!("its index points to {}", text::path(artifact));
    let release = exam.context.version_of(NAME).and_then(text::release);
    if release.is_some_and(|it| it < LOOKS_BESIDE_INDEX_SINCE) && !artifact.exists() {
        let cause = format!("{cause}, which is gone. This interpreter's {RAISES}");
        exam.report_as(Status::Broken, Code::Moved, cause);
    } else if last_name(artifact.as_os_str().as_bytes()).starts_with(b"artifact_shape_") {
        // Releases that name artifacts so open them by the recorded path.
        let cause = format!("{cause}. Unless the cache is at that path, vLLM fails");
        exam.report(Code::Moved, cause);
    } else if release.is_none_or(|it| it < LOOKS_BESIDE_INDEX_SINCE) {
        let effect = "Unless the cache is at that path, vLLM up to 0.31 fails on every start";
        // Reporting it as a note would give no remedy.
        let finding = exam.report(Code::Moved, format!("{cause}. {effect}"));
        finding.status = Status::Ok;
        finding.advise("to judge it for your release, add --python");
    }
}

/// A CRC-32 of the rest, then fields that each start with their length.
pub(crate) fn check_artifact(bytes: &[u8]) -> Result<(), Fault> {
    let has_checksum = |parts: &[&[u8]]| {
        let mut sum = crc32fast::Hasher::new();
        parts.iter().for_each(|part| sum.update(part));
        bytes.starts_with(&sum.finalize().to_be_bytes())
    };
    // The damage may be in the very bytes by which an artifact is known.
    let fits_with_zeroes = || {
        bytes.get(4 + LENGTH_ZEROES..).is_some_and(|it| has_checksum(&[&[0; LENGTH_ZEROES], it]))
    };
    if bytes.len() > 4 && has_checksum(&[&bytes[4..]]) {
        Ok(())
    } else if starts_like_an_artifact(bytes) || fits_with_zeroes() {
        damaged("its checksum is wrong")
    } else {
        Err(Fault::Unknown("an artifact with a checksum"))
    }
}

/// After the checksum comes a length of 64 bits, which is so small that it starts with zeroes.
const LENGTH_ZEROES: usize = 7;

pub(super) fn starts_like_an_artifact(start: &[u8]) -> bool {
    start.iter().skip(4).take(LENGTH_ZEROES).all(|&byte| byte == 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_flipped_bit_damages_an_artifact() {
        let rest = b"\0\0\0\0\0\0\0\x05fields";
        let artifact = [&crc32fast::hash(rest).to_be_bytes(), &rest[..]].concat();
        assert!(check_artifact(&artifact).is_ok());
        for bit in 0..artifact.len() * 8 {
            let mut flipped = artifact.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert!(matches!(check_artifact(&flipped), Err(Fault::Damaged(_))), "bit {bit}");
        }
        assert!(matches!(check_artifact(b"a layout of the future"), Err(Fault::Unknown(_))));
    }
}
