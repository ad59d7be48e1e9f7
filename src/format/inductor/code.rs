//! Generated code: Python wrappers and Triton sources, and C++ kernels with their libraries.

use std::sync::Arc;

use foldhash::HashSet;
use memchr::memmem;

use super::graph::operators;
use super::label;
use super::names::*;
use crate::entry::Status;
use crate::format::{ByPath, CacheFile, Depth, Exam, MAX_FILE_BYTES, has_role, with_role};
use crate::parse::elf::Image;
use crate::parse::is_remnant_of;
use crate::text;
use crate::walk::last_name;

const KERNEL_START: &[u8] = b"\n#include <torch/csrc/inductor/cpp_prefix.h>";
const WRAPPER_START: &[u8] = b"# AOT ID: ";

/// The keys of generated code that the graphs of a root name.
struct NamedByGraphs(HashSet<Vec<u8>>);

fn contains(bytes: &[u8], text: &str) -> bool {
    memmem::find(bytes, text.as_bytes()).is_some()
}

pub fn examine_python(exam: &mut Exam) {
    let (path, key) = (&*exam.files[0].name, last_name(exam.files[0].entry_name()));
    let bytes = exam.read(path, MAX_FILE_BYTES).ok();
    let code = bytes.as_deref().unwrap_or_default().trim_ascii();
    let is_wrapper = is_remnant_of(code, WRAPPER_START) || contains(code, "async_compile.wait(");
    label(exam, if is_wrapper { "wrapper" } else { "source" }, operators(code), key);
    if bytes.is_none() || exam.depth < Depth::Everything || hash(code).as_bytes() == &key[1..] {
        return;
    }
    // A caller may add a salt to the hash, but none does for a graph's wrapper or its kernels.
    let shown = text::bytes(path);
    let cause = format!("{shown} is not what its name is the hash of");
    if code.is_empty() || code.contains(&0) {
        exam.broken(
            "hash-mismatch",
            format!("{shown} is empty or zeroed. Inductor fails on every start"),
        );
    } else if named_by_graphs(exam).0.contains(key) {
        exam.broken(
            "hash-mismatch",
            format!(
                "{cause}. Inductor runs it as it is, and fails or silently gives wrong results"
            ),
        );
    } else if is_wrapper {
        let cause =
            format!("{cause}. Inductor would run it as it is for a graph that it compiles again");
        exam.fault(Status::Suspect, "hash-mismatch", &cause, "Inductor then writes it anew");
    } else {
        exam.note(
            "hash-unchecked",
            format!("{cause}, but the name may be salted, and no graph says"),
        );
    }
}

fn named_by_graphs(exam: &Exam) -> Arc<NamedByGraphs> {
    exam.context.memo::<ByPath<Arc<NamedByGraphs>>>().get(&exam.dir.place.path, || {
        let mut keys = HashSet::default();
        for graph in
            with_role(exam.neighbours, PICKLE).filter(|file| file.name.starts_with(b"fxgraph"))
        {
            let bytes = exam.dir.read(&graph.name, MAX_FILE_BYTES).unwrap_or_default();
            // As `cache_key`, a string of 52 bytes, or at the end of a `# kernel path:`.
            let starts = memmem::find_iter(&bytes, b"\x8c4c")
                .map(|at| at + 2)
                .chain(memmem::find_iter(&bytes, b"/c").map(|at| at + 1));
            let found = starts
                .filter_map(|at| bytes.get(at..at + KEY_CHARS))
                .filter(|key| is_key(key, b'c'));
            keys.extend(found.map(<[u8]>::to_vec));
        }
        Arc::new(NamedByGraphs(keys))
    })
}

pub fn examine_kernel(exam: &mut Exam) {
    let (files, key) = (exam.files, last_name(exam.files[0].entry_name()));
    // Since 2.7 only the probes for instruction sets have no `.main`.
    let is_probe = files.iter().any(|file| file.role() == LOADED_MARK);
    label(exam, if is_probe { "probe" } else { "kernel" }, None, key);
    if exam.depth < Depth::Everything {
        return;
    }
    let is_module = with_role(files, LIBRARY).any(|library| check_library(exam, library, key));
    for source in with_role(files, SOURCE) {
        let Ok(code) = exam.read(&source.name, MAX_FILE_BYTES) else { continue };
        let cause = format!(
            "{} is empty or cut short. Once its library is gone, the program fails on every start",
            text::bytes(&source.name)
        );
        let is_kernel = source.name.ends_with(b".main.cpp") && is_remnant_of(&code, KERNEL_START);
        match memmem::rfind(&code, b"PyInit_").map(|at| &code[at..]) {
            _ if code.trim_ascii().is_empty() || code.contains(&0) => {
                exam.broken("bad-source", cause)
            }
            Some(last_function) if !closes_its_braces(last_function) => {
                exam.broken("bad-source", cause)
            }
            None if is_module => exam.broken("bad-source", cause),
            // Every graph's kernel ends in its bindings, but a caller of Inductor's own may want none.
            None if is_kernel && !has_role(files, LIBRARY) => {
                exam.fault(Status::Suspect, "bad-source", &cause, "Inductor then writes it anew");
            }
            _ => {}
        }
    }
}

fn closes_its_braces(code: &[u8]) -> bool {
    let count = |brace| memchr::memchr_iter(brace, code).count();
    count(b'{') <= count(b'}') && code.iter().any(|&byte| byte == b'}' || byte == b';')
}

/// Returns whether it is a Python module.
fn check_library(exam: &mut Exam, library: &CacheFile, key: &[u8]) -> bool {
    let Ok(bytes) = exam.read(&library.name, MAX_FILE_BYTES) else { return false };
    let image = Image::parse(&bytes);
    if image.is_err() && is_being_built(exam, library) {
        return false;
    }
    let effect = match library.name.ends_with(b".main.so") {
        true => "Importing it fails or kills the process with SIGBUS, on every start",
        false => "Importing it fails, or Inductor silently does without an instruction set",
    };
    let Some(image) = exam.parsed(&library.name, ("bad-library", effect), image) else {
        return false;
    };
    let mut keys = image
        .sources
        .iter()
        .filter_map(|name| last_name(name).get(..KEY_CHARS))
        .filter(|it| is_key(it, b'c'))
        .peekable();
    if let Some(other) = keys.peek().copied().filter(|_| !keys.any(|it| it == key)) {
        let (name, other) = (text::bytes(&library.name), text::bytes(other));
        exam.broken(
            "wrong-library",
            format!("{name} was built from {other}. Inductor silently runs that other kernel"),
        );
    }
    image.functions.iter().any(|name| name.starts_with(b"PyInit_"))
}

/// The compiler writes in place, so a file that looks damaged may only be unfinished.
pub fn is_being_built(exam: &mut Exam, file: &CacheFile) -> bool {
    let lock = lock_of(&file.name).and_then(|lock| exam.dir.open(lock).ok());
    let is_held = lock.is_some_and(|(lock, _)| {
        matches!(lock.try_lock_shared(), Err(std::fs::TryLockError::WouldBlock))
    });
    let has_changed = || exam.dir.stat(&file.name).is_ok_and(|now| !now.same_contents(&file.meta));
    let is_being_built = is_held || has_changed();
    if is_being_built {
        exam.note(
            "being-built",
            format!("{} was not checked: a compiler is writing it", text::bytes(&file.name)),
        );
    }
    is_being_built
}
