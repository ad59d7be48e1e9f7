//! GCC's precompiled header. It has no checksum, but says how long its main part is.

use super::kernel::is_being_built;
use super::label;
use crate::entry::Code;
use crate::format::{Depth, Exam};
use crate::fs::last_name;
use crate::parse::{Fault, damaged, is_remnant_of};

/// The record of the main part follows the compiler's global variables, which take about 1 MiB.
const SEARCHED_BYTES: usize = 16 << 20;
const PAGE: u64 = 4096;

pub fn examine(exam: &mut Exam) {
    let file = &exam.files[0];
    label(exam, "header", None, last_name(file.entry_name()));
    if exam.depth < Depth::Everything {
        return;
    }
    let Ok(start) = exam.accessed(&file.name, exam.dir.read_start(&file.name, SEARCHED_BYTES))
    else {
        return;
    };
    let checked = check(&start, file.meta.bytes);
    if checked.is_ok() || !is_being_built(exam, file) {
        exam.parsed(
            &file.name,
            (Code::BadHeader, "No kernel compiles, or each compiles slowly"),
            checked,
        );
    }
}

pub fn check(start: &[u8], file_bytes: u64) -> Result<(), Fault> {
    if !start.starts_with(b"gpch") {
        let is_unfinished = is_remnant_of(start, b"gpcWrite") || is_remnant_of(start, b"gpch");
        return if is_unfinished {
            damaged("it is empty or unfinished")
        } else {
            Err(Fault::Unknown("a header of GCC's"))
        };
    }
    match (PAGE..=start.len() as u64)
        .step_by(PAGE as usize)
        .find_map(|page| main_part_end(start, page))
    {
        Some(end) if end <= file_bytes => Ok(()),
        None if start.len() == SEARCHED_BYTES => {
            Err(Fault::Unknown("a header of a GCC that we know"))
        }
        _ => damaged("it is cut short"),
    }
}

/// The record is the part's offset, size and address, and zeroes pad it up to that offset.
fn main_part_end(start: &[u8], offset: u64) -> Option<u64> {
    let before = &start[(offset as usize).saturating_sub(PAGE as usize + 24)..offset as usize];
    memchr::memmem::rfind_iter(before, &offset.to_le_bytes()).find_map(|at| {
        let (size, rest) = before[at + 8..].split_first_chunk()?;
        let (address, padding) = rest.split_first_chunk()?;
        let (size, address) = (u64::from_le_bytes(*size), u64::from_le_bytes(*address));
        let fits = size > 0
            && size % PAGE == 0
            && address % PAGE == 0
            && padding.iter().all(|&byte| byte == 0);
        fits.then(|| offset.saturating_add(size))
    })
}
