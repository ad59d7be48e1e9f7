//! Tells Inductor's files from others that have their names.

use std::cell::LazyCell;
use std::io;

use super::names::*;
use crate::format::proof::{by_starts, is_pickle, mentions};
use crate::format::{CacheFile, MAX_FILE_BYTES, Proof, Role};
use crate::fs::{Dir, last_name};
use crate::parse::{elf, is_remnant_of, json};

pub fn prove(dir: &Dir, files: &[CacheFile]) -> io::Result<Proof> {
    let has_own_hash = LazyCell::new(|| has_own_hash(dir, &files[0]));
    by_starts(dir, files, |file, start| match file.role() {
        TUNING => of_tuning(dir, file, start),
        // It can be any of the others, half written.
        Role::TEMPORARY if is_generated(start) => Proof::NeedsPlace,
        Role::TEMPORARY | LOADED_MARK => Proof::Foreign,
        PICKLE if is_pickle(start) => Proof::Proven,
        DAMAGED_INCLUDE if super::include::starts_like_one(start) => Proof::NeedsPlace,
        MEASUREMENT if super::tuning::is_numbers(start) => Proof::NeedsPlace,
        OBJECT | LIBRARY => Proof::of_signature(start, &[elf::MAGIC], Proof::Garbled),
        HEADER => Proof::of_signature(start, &[b"gpc", b"CPCH"], Proof::Garbled),
        PYTHON if start.starts_with(b"# AOT ID: ") => Proof::Proven,
        SOURCE if mentions(start, &["torch/csrc/inductor", "cpp_prefix.h"]) => Proof::Proven,
        PYTHON if *has_own_hash => Proof::Proven,
        // The name may be salted, or the file damaged.
        PYTHON | SOURCE if is_generated_code(start) || is_start_of_code(start) => Proof::NeedsPlace,
        _ => Proof::Garbled,
    })
}

/// Whether a file starts like any that Inductor or Triton writes.
pub fn is_generated(start: &[u8]) -> bool {
    is_pickle(start)
        || is_remnant_of(start, elf::MAGIC)
        || is_remnant_of(start, b"{\"")
        || is_generated_code(start)
        || is_start_of_code(start)
}

fn is_generated_code(start: &[u8]) -> bool {
    mentions(
        start,
        &["# AOT ID: ", "import torch", "import triton", "from torch", "#include", "#if "],
    )
}

/// Whether it is generated code that was cut or zeroed before any telling word.
fn is_start_of_code(start: &[u8]) -> bool {
    let starts: [&[u8]; 4] = [b"# AOT ID: ", b"import t", b"#include", b"#if "];
    starts.iter().any(|code| is_remnant_of(start.trim_ascii_start(), code))
}

fn has_own_hash(dir: &Dir, file: &CacheFile) -> bool {
    let code = dir.read(&file.name, MAX_FILE_BYTES);
    code.is_ok_and(|code| is_named_for(last_name(&file.name), code.trim_ascii()))
}

/// Many programs name a JSON file by a hash, so only Inductor's own fields prove one.
fn of_tuning(dir: &Dir, file: &CacheFile, start: &[u8]) -> Proof {
    if !is_remnant_of(start, b"{") {
        return Proof::Foreign;
    }
    let bytes = dir.read(&file.name, json::MAX_BYTES).unwrap_or_default();
    if has_tuning_fields(&bytes) {
        Proof::Proven
    } else if json::object(&bytes).is_ok() {
        Proof::Foreign
    } else {
        Proof::NeedsPlace
    }
}

pub fn has_tuning_fields(bytes: &[u8]) -> bool {
    mentions(bytes, &["\"system\"", "\"configs_hash\"", "\"num_warps\"", "\"time_taken_ms\""])
}
