//! File names: `[guf-]<module>.<qualname>-<line>.py<XY><abiflags>` and `.nbi` or `.<n>.nbc`.

use std::io;

use super::data::Function;
use super::{index, locator};
use crate::format::proof::{by_starts, is_pickle, mentions};
use crate::format::{
    CacheFile, Claim, MAX_FILE_BYTES, Proof, Role, disown, entries_mut, has_role, with_role,
};
use crate::fs::{Dir, Temporary};
use crate::text::is_hex;

// In the order of removal, every prefix of which is a clean miss for Numba.
pub const WRAPPER_DATA: Role = Role::payload(0);
pub const WRAPPER_INDEX: Role = Role::publisher(1);
pub const KERNEL_DATA: Role = Role::payload(2);
pub const KERNEL_INDEX: Role = Role::publisher(3);

pub const WRAPPER_PREFIX: &[u8] = b"guf-";

pub fn claim(name: &[u8]) -> Option<Claim> {
    if let Some(final_name) = Temporary::final_name(name) {
        return claim_final(final_name).map(|_| Claim::whole(name, Role::TEMPORARY));
    }
    claim_final(name)
}

fn claim_final(name: &[u8]) -> Option<Claim> {
    let wrapper = name.starts_with(WRAPPER_PREFIX);
    let (base, role) = if let Some(base) = name.strip_suffix(b".nbi") {
        (base, if wrapper { WRAPPER_INDEX } else { KERNEL_INDEX })
    } else if let Some(base) = data_base(name) {
        (base, if wrapper { WRAPPER_DATA } else { KERNEL_DATA })
    } else {
        (name.strip_suffix(b".nbi.lock")?, Role::LOCK)
    };
    let start = if wrapper { WRAPPER_PREFIX.len() } else { 0 };
    Base::parse(base.get(start..)?).map(|_| Claim::new(start..base.len(), role))
}

/// Checks by their contents the few entries whose names leave a doubt.
pub fn group(dir: &Dir, files: &mut [CacheFile]) {
    for entry in entries_mut(files) {
        let mut name = entry[0].entry_name();
        if entry[0].role() == Role::TEMPORARY {
            name = Temporary::final_name(name).unwrap_or(name);
            name = name.strip_suffix(b".nbi").or(data_base(name)).unwrap_or(name);
        }
        let is_index = |start: Vec<u8>| index::version(&start).is_ok();
        let is_proven = || dir.read_start([name, b".nbi"].concat(), 256).is_ok_and(is_index);
        if !Base::parse(name).is_some_and(|base| base.is_usual()) && !is_proven() {
            disown(entry);
        } else if with_role(entry, WRAPPER_DATA)
            .any(|it| !has_role(entry, KERNEL_INDEX) && is_function(dir, it))
        {
            // These are no wrappers, but the functions of a script whose name starts with `guf-`.
            for file in
                entry.iter_mut().filter(|file| matches!(file.role(), WRAPPER_DATA | WRAPPER_INDEX))
            {
                let role = if file.role() == WRAPPER_DATA { KERNEL_DATA } else { KERNEL_INDEX };
                file.reclaim(0..file.entry_end(), role);
            }
        }
    }
}

pub fn prove(dir: &Dir, files: &[CacheFile]) -> io::Result<Proof> {
    /// A pickle that is cut shorter than this may not have reached a telling word.
    const TELLING_BYTES: usize = 256;
    let proof = by_starts(dir, files, |_, start| match is_pickle(start) {
        true if index::version(start).is_ok() => Proof::Proven,
        true if mentions(start, &["\x06object", "\x06\0\0\0object", "numba"]) => Proof::Proven,
        true if start.len() < TELLING_BYTES || start.ends_with(&[0; 16]) => Proof::NeedsPlace,
        _ => Proof::Garbled,
    })?;
    let is_own_place = || locator::of_place(&dir.place) != "unknown";
    Ok(if proof == Proof::NeedsPlace && is_own_place() { Proof::Proven } else { proof })
}

fn is_function(dir: &Dir, file: &CacheFile) -> bool {
    dir.read(&file.name, MAX_FILE_BYTES).is_ok_and(|bytes| Function::skim(&bytes).is_some())
}

/// What precedes `.<n>.nbc`.
pub fn data_base(name: &[u8]) -> Option<&[u8]> {
    let (base, number) = split_last(name.strip_suffix(b".nbc")?, b'.')?;
    is_number(number).then_some(base)
}

/// The name that all files of one function share.
#[derive(Debug, PartialEq)]
pub struct Base<'a> {
    /// `<module>.<qualname>`. Both may hold dots, so only the data tells them apart for sure.
    pub function: &'a [u8],
    /// Whatever the locator chose: the first line, ten hex digits for IPython, a hash for PyTensor.
    pub line: &'a [u8],
    /// Such as `311` or `313t`.
    pub python: &'a [u8],
}

impl<'a> Base<'a> {
    pub fn parse(base: &'a [u8]) -> Option<Self> {
        let (rest, tag) = split_last(base, b'.')?;
        let python = tag.strip_prefix(b"py")?;
        let digits = python.iter().take_while(|b| b.is_ascii_digit()).count();
        let (function, line) = split_last(rest, b'-')?;
        let sound = digits >= 2
            && python[digits..].iter().all(u8::is_ascii_lowercase)
            && !line.is_empty()
            && function.contains(&b'.');
        sound.then_some(Self { function, line, python })
    }

    /// Whether the name is one that Numba's own locators or PyTensor's would give.
    fn is_usual(&self) -> bool {
        is_number(self.line) || is_hex(self.line, 10) || self.is_pytensors()
    }

    pub fn is_pytensors(&self) -> bool {
        matches!(self.line.split_at_checked(64), Some((hash, [b'_', ..])) if is_hex(hash, 64))
    }

    pub fn line_number(&self) -> Option<usize> {
        str::from_utf8(self.line).ok().filter(|line| line.len() < 10)?.parse().ok()
    }

    /// Such as `3.11` or `3.13t`.
    pub fn python_version(&self) -> String {
        format!("{}.{}", self.python[0] as char, self.python[1..].escape_ascii())
    }

    /// The module and the function, if the function's name is `qualname` as Numba spells it.
    pub fn split_at_qualname(&self, qualname: &str) -> Option<(&'a [u8], &'a [u8])> {
        let spelled = qualname.replace(['<', '>'], "");
        let module = self.function.strip_suffix(spelled.as_bytes())?.strip_suffix(b".")?;
        Some((module, &self.function[module.len() + 1..]))
    }

    /// The module and the function, on the assumption that the module's name has no dot.
    pub fn split_at_first_dot(&self) -> (&'a [u8], &'a [u8]) {
        let dot = memchr::memchr(b'.', self.function).unwrap_or_default();
        (&self.function[..dot], &self.function[dot + 1..])
    }
}

fn split_last(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    text.iter().rposition(|&b| b == separator).map(|at| (&text[..at], &text[at + 1..]))
}

fn is_number(text: &[u8]) -> bool {
    !text.is_empty() && text.iter().all(u8::is_ascii_digit)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrapper_shares_its_kernels_entry() {
        for (name, role) in [
            ("k.f-2.py311.nbi", KERNEL_INDEX),
            ("k.f-2.py311.12.nbc", KERNEL_DATA),
            ("guf-k.f-2.py311.nbi", WRAPPER_INDEX),
            ("guf-k.f-2.py311.1.nbc", WRAPPER_DATA),
            ("k.f-2.py311.nbi.lock", Role::LOCK),
        ] {
            let claim = claim(name.as_bytes()).unwrap();
            assert_eq!(
                (claim.entry_name(name.as_bytes()), claim.role),
                (&b"k.f-2.py311"[..], role)
            );
        }
    }

    #[test]
    fn look_alikes_are_foreign() {
        for name in [
            "boot.nbi",
            "show.1.nbc",
            "k.f-2.py311.nbc",
            "k.f-.py311.nbi",
            "f-2.py311.nbi",
            "k.f-2.py.nbi",
            "k.f-2.py311.nbi.bak",
            "k.f-2.py311.nbi.tmp.notes",
            "notes.txt.tmp.0123456789abcdef",
            "k.cpython-311.pyc",
            "guf-.nbi",
        ] {
            assert!(claim(name.as_bytes()).is_none(), "{name}");
        }
    }

    #[test]
    fn unusual_but_real_names_are_claimed() {
        for name in
            ["my-script.v2.f.locals.g-7.py313t.nbi", "ipython-input-1-ab.f-03fa9c1d07.py39.nbi"]
        {
            assert!(claim(name.as_bytes()).is_some(), "{name}");
        }
    }
}
