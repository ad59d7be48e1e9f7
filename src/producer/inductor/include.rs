//! The headers that kernels include from the cache.
//!
//! A running process remembers a header's path, and can compile nothing without the file. So a sound
//! header is housekeeping, and only a damaged one is an entry.
//!
//! Up to PyTorch 2.7, a wrapper holds the text of its kernels, and that names the header by its
//! absolute path. Once the cache is moved, the path leads nowhere. Such a wrapper still works while
//! the libraries of its kernels are there, so a kernel can go only with the wrappers. PyTorch then
//! writes a wrapper again from its graph, with the header's new path.

use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;
use std::sync::Arc;

use foldhash::HashSet;
use memchr::memmem;

use super::label;
use super::names::*;
use crate::entry::{Code, Status};
use crate::format::proof::mentions;
use crate::format::shipping::Packing;
use crate::format::ties::{EntryAt, Group, Outside};
use crate::format::{
    ByPath, CacheFile, Context, Exam, Listing, MAX_FILE_BYTES, entries, has_role, with_role,
};
use crate::fs::{Dir, last_name};
use crate::parse::is_remnant_of;
use crate::text;

const MAX_HEADER_BYTES: u64 = 1 << 20;
const MAX_PATH_BYTES: usize = 4096;
const INCLUDE: &[u8] = b"#include \"";

/// Whether what is left of a header looks like C++.
pub fn starts_like_one(start: &[u8]) -> bool {
    let start = start.trim_ascii_start();
    is_remnant_of(start, b"#pragma once")
        || is_remnant_of(start, b"#include <")
        || mentions(start, &["#include <", ".h>"])
}

/// Whether the header at `path` in the cache was cut, zeroed or changed.
pub fn is_damaged(dir: &Dir, path: &[u8]) -> bool {
    let Ok(bytes) = dir.read(path, MAX_HEADER_BYTES) else { return false };
    let code = bytes.trim_ascii();
    if path.starts_with(HEADERS) {
        // Its name is salted, and it is one `#include <…>`.
        !(code.starts_with(b"#include") && code.ends_with(b">"))
    } else {
        !is_named_for(last_name(path), code)
    }
}

pub fn examine_damaged(exam: &mut Exam) {
    let name = &exam.files[0].name;
    label(exam, "header", None, &last_name(name)[..KEY_CHARS]);
    let name = text::bytes(name);
    exam.report(
        Code::BadHeader,
        format!(
            "{name} is cut short or garbled. Inductor never writes it again, so any later \
             compilation can fail"
        ),
    );
}

/// The absolute paths by which `code` includes a header of a cache.
pub fn included_paths(code: &[u8]) -> impl Iterator<Item = &[u8]> {
    memmem::find_iter(code, INCLUDE).filter_map(|at| {
        let rest = &code[at + INCLUDE.len()..];
        let path = &rest[..memchr::memchr(b'"', &rest[..rest.len().min(MAX_PATH_BYTES)])?];
        let key = last_name(path).strip_suffix(b".h")?;
        (path.starts_with(b"/") && is_key(key, b'c')).then_some(path)
    })
}

/// The path of the header that `code` includes, unless a compiler would find it whole.
fn lost_header<'a>(dir: &Dir, code: &'a [u8]) -> Option<&'a [u8]> {
    included_paths(code).next().filter(|path| {
        let name = last_name(path);
        let in_cache = [&name[1..3], b"/", name].concat();
        match Path::new(OsStr::from_bytes(path)).canonicalize() {
            Ok(found) => found == dir.place.join(&in_cache) && is_damaged(dir, &in_cache),
            Err(_) => true,
        }
    })
}

pub fn check_wrapper(exam: &mut Exam, code: &[u8]) {
    let Some(header) = lost_header(exam.dir, code) else { return };
    let cause = format!("it includes {}, which is gone or damaged", text::bytes(header));
    if lacks_a_kernel(code, &built_kernels(exam.dir, exam.neighbours, exam.context)) {
        let cause = format!(
            "{cause}, and a kernel of it seems to be gone too. If so, that kernel cannot be \
             compiled, and the program fails on every start"
        );
        exam.report(Code::MissingHeader, cause).advise("Inductor then writes it anew");
    } else {
        exam.report_as(
            Status::Ok,
            Code::MissingHeader,
            format!("{cause}. It works while its kernels are there"),
        );
    }
}

/// Whether a wrapper includes a header by its path, in a kernel that has no library.
pub fn lacks_a_kernel_of(packing: &Packing, code: &[u8]) -> bool {
    let lacks = |dir: Dir| {
        lacks_a_kernel(code, &built_kernels(&dir, &packing.cache.files, packing.context))
    };
    included_paths(code).next().is_some() && packing.cache.place.open().map_or(true, lacks)
}

fn lacks_a_kernel(code: &[u8], built: &BuiltKernels) -> bool {
    let code = text::bytes(code);
    let mut strings = code.split("'''").map(|string| string.as_bytes().trim_ascii());
    strings.any(|kernel| kernel.starts_with(INCLUDE) && !built.0.contains(&hash(kernel)))
}

/// The hashes of the texts of the kernels that have a library.
struct BuiltKernels(HashSet<String>);

fn built_kernels(dir: &Dir, files: &[CacheFile], context: &Context) -> Arc<BuiltKernels> {
    context.memo::<ByPath<Arc<BuiltKernels>>>().get(&dir.place.path, || {
        let built = entries(files).filter(|files| has_role(files, LIBRARY));
        let hash_of_text = |source: &CacheFile| {
            let code = dir.read(&source.name, MAX_FILE_BYTES).ok()?;
            Some(hash(code[..memmem::find(&code, b"// Python bindings")?].trim_ascii()))
        };
        let sources = built.flat_map(|files| with_role(files, SOURCE));
        Arc::new(BuiltKernels(sources.filter_map(hash_of_text).collect()))
    })
}

/// Ties kernels to the wrappers that could not compile them again. After a move, every header that
/// is included by its path is lost.
pub fn tie(at: u32, shelf: &Listing, will_move: bool) -> Option<Group<EntryAt>> {
    let Listing { place, files: listed, .. } = shelf;
    let dir = place.open().ok()?;
    let has_lost_header = |code: &[u8]| match will_move {
        true => included_paths(code).next().is_some(),
        false => lost_header(&dir, code).is_some(),
    };
    let entries_where = |holds: &dyn Fn(&[CacheFile]) -> bool| -> Vec<_> {
        let positions = (0..shelf.len()).filter(|&position| holds(shelf.item(position).files));
        positions.map(|position| EntryAt { shelf: at, position: position as u32 }).collect()
    };
    let read = |file: &CacheFile| dir.read(&file.name, MAX_FILE_BYTES).unwrap_or_default();
    let dependents = entries_where(&|files| {
        // Later releases put `.main` in a kernel's names, and include no header from the cache.
        if with_role(files, LIBRARY).all(|library| library.name.ends_with(b".main.so")) {
            return false;
        }
        // A source that is missing or damaged cannot say that it is safe.
        let source = with_role(files, SOURCE).next().map(read).unwrap_or_default();
        memmem::find(&source, b"extern \"C\"").is_none() || has_lost_header(&source)
    });
    if dependents.is_empty() {
        return None;
    }
    let members =
        entries_where(&|files| with_role(files, PYTHON).any(|it| has_lost_header(&read(it))));
    let why = "wrappers that include a lost header could not compile it again".into();
    let outside = unlisted_wrapper(&dir, listed)
        .map(|what| Outside { what, paths: [place.path.clone()].into() });
    (!members.is_empty() || outside.is_some()).then_some(Group {
        dependents,
        members,
        members_go_first: true,
        outside,
        why,
        program: None,
    })
}

/// A wrapper with a lost header that was not listed, because the user gave only a part of the root.
fn unlisted_wrapper(dir: &Dir, listed: &[CacheFile]) -> Option<String> {
    let listed: HashSet<_> = with_role(listed, PYTHON).map(|file| &*file.name).collect();
    let names_in = |path: &[u8]| {
        let entries = dir.place.join(path).read_dir().into_iter().flatten().flatten();
        entries.map(|entry| entry.file_name().into_vec())
    };
    let files_of =
        |shard: Vec<u8>| names_in(&shard).map(move |it| [&shard, &b"/"[..], &it].concat());
    let mut paths = names_in(b".").filter(|name| name.len() == 2).flat_map(files_of);
    let found = paths.find(|path| {
        let has_lost_header = |code: Vec<u8>| lost_header(dir, &code).is_some();
        path.ends_with(b".py")
            && !listed.contains(&path[..])
            && dir.read(path, MAX_FILE_BYTES).is_ok_and(has_lost_header)
    });
    Some(text::path(&dir.place.join(&found?)).into_owned())
}
