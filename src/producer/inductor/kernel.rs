//! A C++ source, with the object file and the library that were built from it.

use std::time::Duration;

use memchr::memmem;

use super::label;
use super::names::*;
use crate::entry::{Code, Status};
use crate::format::{CacheFile, Depth, Exam, MAX_FILE_BYTES, Role, has_role, with_role};
use crate::fs::last_name;
use crate::parse::elf::Image;
use crate::parse::is_remnant_of;
use crate::text;
use crate::units::Nanos;

/// Inductor itself gives up on a lock after this time.
const LONGEST_BUILD: Duration = Duration::from_secs(600);

const KERNEL_START: &[u8] = b"\n#include <torch/csrc/inductor/cpp_prefix.h>";

pub fn examine(exam: &mut Exam) {
    let (files, key) = (exam.files, last_name(exam.files[0].entry_name()));
    let is_probe = files.iter().any(|file| file.role() == LOADED_MARK);
    label(exam, if is_probe { "probe" } else { "kernel" }, None, key);
    if exam.depth < Depth::Everything {
        return;
    }
    let is_module = with_role(files, LIBRARY).any(|library| check_library(exam, library, key));
    with_role(files, OBJECT).for_each(|object| check_object(exam, object));
    for source in with_role(files, SOURCE) {
        let Ok(code) = exam.read(&source.name, MAX_FILE_BYTES) else { continue };
        let cause = format!(
            "{} is empty or cut short. Once its library is gone, the program fails on every start",
            text::bytes(&source.name)
        );
        let is_kernel = source.name.ends_with(b".main.cpp") && is_remnant_of(&code, KERNEL_START);
        let is_kernels_only = source.name.ends_with(b".optimized.cpp");
        let status = match memmem::rfind(&code, b"PyInit_").map(|at| &code[at..]) {
            _ if code.trim_ascii().is_empty() || code.contains(&0) => Status::Broken,
            Some(last_function) if !closes_its_braces(last_function) => Status::Broken,
            None if is_module => Status::Broken,
            // A graph's kernel ends in Python bindings. Other code that Inductor compiles may have
            // none, so their absence is only suspect.
            None if is_kernel && !has_role(files, LIBRARY) => Status::Suspect,
            None if is_kernels_only && !closes_its_braces(&code) => Status::Suspect,
            _ => continue,
        };
        let finding = exam.report_as(status, Code::BadSource, cause);
        if status == Status::Suspect {
            finding.advise("Inductor then writes it anew");
        }
    }
}

fn closes_its_braces(code: &[u8]) -> bool {
    let count = |brace| memchr::memchr_iter(brace, code).count();
    count(b'{') <= count(b'}') && code.iter().any(|&byte| byte == b'}' || byte == b';')
}

fn check_object(exam: &mut Exam, object: &CacheFile) {
    let Ok(bytes) = exam.read(&object.name, MAX_FILE_BYTES) else { return };
    let checked = Image::parse(&bytes);
    if checked.is_ok() || !is_being_built(exam, object) {
        let effect = "Once the library that links it is gone, the program fails on every start";
        exam.parsed(&object.name, (Code::BadObject, effect), checked);
    }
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
    let Some(image) = exam.parsed(&library.name, (Code::BadLibrary, effect), image) else {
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
        exam.report(
            Code::WrongLibrary,
            format!("{name} was built from {other}. Inductor silently runs that other kernel"),
        );
    }
    image.functions.iter().any(|name| name.starts_with(b"PyInit_"))
}

/// The compiler writes in place, so a file that looks damaged may only be unfinished.
pub fn is_being_built(exam: &mut Exam, file: &CacheFile) -> bool {
    let is_held = |lock: &[u8]| {
        let tried = exam.dir.open(lock).map(|(lock, _)| lock.try_lock_shared());
        matches!(tried, Ok(Err(std::fs::TryLockError::WouldBlock)))
    };
    // That object is built under the lock of its wrapper, whose key we do not know.
    let is_held = if file.name.ends_with(b".optimized.o") {
        Nanos::now().since(file.meta.modified) < LONGEST_BUILD
            && with_role(exam.neighbours, Role::LOCK).any(|lock| is_held(&lock.name))
    } else {
        lock_of(&file.name).is_some_and(|lock| is_held(&lock))
    };
    let has_changed = || exam.dir.stat(&file.name).is_ok_and(|now| !now.same_contents(&file.meta));
    let is_being_built = is_held || has_changed();
    if is_being_built {
        exam.report(
            Code::BeingBuilt,
            format!("{} was not checked: a compiler is writing it", text::bytes(&file.name)),
        );
    }
    is_being_built
}
