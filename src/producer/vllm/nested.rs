//! The Inductor and Triton caches inside a vLLM entry. Their own formats recognise and check them.

use std::collections::BTreeMap;
use std::ffi::{CString, OsStr};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::{MODEL, OTHER, is_artifact};
use crate::entry::{Code, Finding, Status};
use crate::format::proof::mentions;
use crate::format::shelf::Item;
use crate::format::{
    CacheFile, Claimed, Exam, Examined, Format, Lock, MAX_FILE_BYTES, Role, Shape, entries,
    has_role, with_role,
};
use crate::fs::Dir;
use crate::parse::elf::Image;
use crate::parse::{Fault, json};
use crate::producer::inductor::Inductor;
use crate::producer::inductor::names::{PICKLE, PYTHON};
use crate::producer::triton::Triton;
use crate::text;

const FORMATS: [&dyn Format; 2] = [&Inductor, &Triton];

/// By its directory and its position in [`FORMATS`], the files of each nested cache.
fn caches(files: &[CacheFile]) -> BTreeMap<(&[u8], usize), Vec<CacheFile>> {
    let mut caches = BTreeMap::<_, Vec<_>>::new();
    for file in files.iter().filter(|file| file.role() == OTHER) {
        let slashes: Vec<_> = memchr::memrchr_iter(b'/', &file.name).collect();
        let dir = Path::new(OsStr::from_bytes(&file.name[..slashes[0]]));
        let claim = |(at, format): (usize, &&dyn Format)| {
            let root_end = *slashes.get(format.reach(dir)?)?;
            let name = &file.name[root_end + 1..];
            let tag = Claimed::new(name, format.claim(name)?, 0, 0);
            Some((
                (&file.name[..root_end], at),
                CacheFile { name: name.into(), meta: file.meta, tag },
            ))
        };
        if let Some((cache, file)) = FORMATS.iter().enumerate().find_map(claim) {
            caches.entry(cache).or_default().push(file);
        }
    }
    caches.values_mut().for_each(|files| sort(files));
    caches
}

fn sort(files: &mut [CacheFile]) {
    files.sort_unstable_by(|a, b| (a.entry_name(), a.role()).cmp(&(b.entry_name(), b.role())));
}

/// The locks under which a compiler may be writing into the entry.
pub fn locks(files: &[CacheFile]) -> Vec<Lock> {
    let mut locks = Vec::new();
    for ((root, at), files) in caches(files) {
        for lock in entries(&files).flat_map(|entry| FORMATS[at].locks(entry)) {
            // There can be more of them than we may have files open.
            if let Lock::Entry(name) = lock {
                locks.push(Lock::MustBeFree([root, b"/", &name].concat()));
            }
        }
    }
    locks
}

/// Adds the findings of the nested entries.
pub fn examine(exam: &mut Exam) {
    let mut examined = foldhash::HashSet::default();
    for ((root, at), mut files) in caches(exam.files) {
        let Ok(Some(dir)) = exam.accessed(root, open(exam.dir, root)) else { continue };
        if FORMATS[at].group(&dir, &mut files).is_err() {
            continue;
        }
        files.retain(|file| file.role() != Role::FOREIGN);
        sort(&mut files);
        let is_whole = |files: &&[CacheFile]| FORMATS[at].shape(files) == Shape::Whole;
        for nested in entries(&files).filter(is_whole) {
            examined.extend(nested.iter().map(|file| [root, b"/", &file.name].concat()));
            let (format, name) = (FORMATS[at], FORMATS[at].about().name);
            let item = Item::of_files(nested, Shape::Whole, dir.place.device);
            let mut entry = Examined::from(item.to_entry(name, &dir.place.path));
            Exam::run(format, (&dir, &files), item, (exam.depth, exam.context), &mut entry);
            exam.entry.checked.add(entry.checked);
            for finding in entry.entry.findings {
                adopt(exam, root, &nested[0], name == Inductor.about().name, finding);
            }
        }
    }
    for file in with_role(exam.files, OTHER).filter(|file| !examined.contains(&*file.name)) {
        check_alone(exam, &file.name);
    }
}

/// Checks a file that is in no whole nested entry, as far as the file alone can tell.
fn check_alone(exam: &mut Exam, path: &[u8]) {
    let is = |suffixes: &[&str]| suffixes.iter().any(|suffix| path.ends_with(suffix.as_bytes()));
    let check: fn(&[u8]) -> Result<(), Fault> = match path {
        _ if mentions(path, &["/tmp.pid_"]) => return,
        _ if is(&[".so", ".cubin", ".hsaco"]) => |bytes| Image::parse(bytes).map(drop),
        _ if is(&[".json"]) => |bytes| json::object(bytes).map(drop),
        _ => return,
    };
    if let Ok(bytes) = exam.read(path, MAX_FILE_BYTES) {
        exam.parsed(path, (Code::BadPart, "Loading it fails on every start"), check(&bytes));
    }
}

/// `None` if a mount point is on the way.
fn open(dir: &Dir, path: &[u8]) -> std::io::Result<Option<Dir>> {
    let mut below = None;
    for name in path.split(|&byte| byte == b'/') {
        below = below.as_ref().unwrap_or(dir).child(&CString::new(name)?)?;
        if below.is_none() {
            break;
        }
    }
    Ok(below)
}

/// Makes a nested entry's finding the vLLM entry's own, as far as it matters to vLLM.
fn adopt(exam: &mut Exam, root: &[u8], first: &CacheFile, is_inductors: bool, finding: Finding) {
    let (role, dir) = (first.role(), exam.dir);
    let has_text = || {
        let code = dir.read([root, b"/", &first.name].concat(), MAX_FILE_BYTES);
        code.is_ok_and(|code| !code.is_empty() && !code.contains(&0))
    };
    let Finding { code, status, cause, remedy } = finding;
    let cause = format!("in {}, {cause}", text::bytes(root));
    let is_in_artifact = root.split(|&byte| byte == b'/').any(is_artifact);
    match status {
        // A whole model is not thrown away for a part that is merely built again.
        Status::Stale => {}
        Status::Ok if code == Code::Moved => {}
        Status::Broken
            if is_inductors && role == PICKLE && has_role(exam.files, MODEL) && !is_in_artifact =>
        {
            let cause = format!(
                "a pickle in {} is damaged, but vLLM loads the model without it",
                text::bytes(root)
            );
            exam.report_as(Status::Ok, code, cause);
        }
        // Users are meant to edit those by hand.
        _ if is_inductors
            && role == PYTHON
            && is_in_artifact
            && matches!(code, Code::HashMismatch | Code::HashUnchecked)
            && has_text() =>
        {
            exam.report(
                Code::HashUnchecked,
                format!("code in {} was edited, or is damaged", text::bytes(root)),
            );
        }
        _ => {
            // vLLM has one code for any damaged file of a nested cache.
            let is_damage = status == Status::Broken && code.as_str().starts_with("bad-");
            let code = if is_damage { Code::BadPart } else { code };
            exam.entry.findings.push(Finding { code, status, cause, remedy });
        }
    }
}
