//! Whether an entry's files are the producer's. The catalog asks before it removes an entry.
//!
//! A name is never enough: a user's file can have any name. The contents decide where they can.
//! Where they cannot, as for an empty file, the place does.

use std::io;

use super::CacheFile;
use crate::fs::{Dir, vanished};
use crate::parse::is_remnant_of;

/// How much of a file [`by_starts`] looks at.
const START_BYTES: usize = 1024;

/// A larger file is not read to its end to see whether it is blank.
const MAX_BLANK_BYTES: u64 = 16 << 20;

/// What contents say about whose they are. Of an entry's files, the greatest verdict counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Proof {
    /// The contents cannot tell. The entry can be removed if its directory is proven to be a cache.
    NeedsPlace,
    /// The contents are not the producer's, and other programs use such names too. It is no entry.
    Foreign,
    /// The contents are not the producer's, but it would open a file of that name. So the entry is
    /// reported, and its removal is left to the user.
    Garbled,
    /// The contents are the producer's.
    Proven,
}

impl Proof {
    /// `Proven` for a file that starts with one of `signatures`, `NeedsPlace` for one that was cut
    /// or zeroed inside a signature, and otherwise `mismatch`.
    pub fn of_signature(start: &[u8], signatures: &[&[u8]], mismatch: Self) -> Self {
        if signatures.iter().any(|signature| start.starts_with(signature)) {
            Self::Proven
        } else if signatures.iter().any(|signature| is_remnant_of(start, signature)) {
            Self::NeedsPlace
        } else {
            mismatch
        }
    }
}

/// Judges an entry by the start of each file. `judge` is not asked about a blank file.
pub(crate) fn by_starts(
    dir: &Dir,
    files: &[CacheFile],
    judge: impl Fn(&CacheFile, &[u8]) -> Proof,
) -> io::Result<Proof> {
    let (mut proof, mut blank) = (Proof::NeedsPlace, Vec::new());
    for file in files.iter().filter(|it| it.meta.is_regular() && it.role().makes_an_entry()) {
        let mut start = match dir.read_start(&file.name, START_BYTES) {
            Err(cause) if vanished(&cause) => continue,
            start => start?,
        };
        if is_blank(&start) {
            blank.push((file, start.len() as u64));
            continue;
        }
        match judge(file, &start) {
            Proof::Proven => return Ok(Proof::Proven),
            Proof::Garbled if is_lightly_damaged(&mut start, |start| judge(file, start)) => {}
            verdict => proof = proof.max(verdict),
        }
    }
    // A power cut leaves an entry's files blank. If several of them have its names, that is no
    // accident, and removing blank files loses nothing.
    let is_all_blank = |&(file, seen): &(&CacheFile, u64)| {
        seen == file.meta.bytes
            || dir.read(&file.name, MAX_BLANK_BYTES).is_ok_and(|it| is_blank(&it))
    };
    let is_wiped = proof == Proof::NeedsPlace && blank.len() > 1 && blank.iter().all(is_all_blank);
    Ok(if is_wiped { Proof::Proven } else { proof })
}

/// Empty, or one byte over and over, as a lost sector reads.
fn is_blank(bytes: &[u8]) -> bool {
    bytes.get(1..).is_none_or(|rest| *rest == bytes[..rest.len()])
}

/// Whether the start of a binary file is zeroed, or is one flipped bit away from a proof.
fn is_lightly_damaged(start: &mut [u8], judge: impl Fn(&[u8]) -> Proof) -> bool {
    if start.starts_with(&[0; 16]) {
        return true;
    }
    // Many a text is one bit away from a short signature.
    let is_text = str::from_utf8(start).err().is_none_or(|error| error.error_len().is_none());
    !is_text
        && (0..8 * start.len().min(4)).any(|bit| {
            start[bit / 8] ^= 1 << (bit % 8);
            let verdict = judge(start);
            start[bit / 8] ^= 1 << (bit % 8);
            verdict == Proof::Proven
        })
}

/// Whether it starts as a pickle of protocol 2 or later does.
pub(crate) fn is_pickle(start: &[u8]) -> bool {
    matches!(start, [0x80] | [0x80, 0 | 2..=9, ..])
}

pub(crate) fn mentions(bytes: &[u8], words: &[&str]) -> bool {
    words.iter().any(|word| memchr::memmem::find(bytes, word.as_bytes()).is_some())
}
