//! Bounds-checked reading of binary formats. A declared length never sizes an allocation.

use super::{Fault, damaged};

#[derive(Debug, Clone)]
pub(crate) struct Cursor<'a> {
    rest: &'a [u8],
    total: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, total: bytes.len() }
    }

    pub fn position(&self) -> usize {
        self.total - self.rest.len()
    }

    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub fn take(&mut self, length: u64) -> Result<&'a [u8], Fault> {
        let split = usize::try_from(length).ok().and_then(|at| self.rest.split_at_checked(at));
        let (taken, rest) = split.ok_or_else(cut_short)?;
        self.rest = rest;
        Ok(taken)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Fault> {
        let (taken, rest) = self.rest.split_first_chunk().ok_or_else(cut_short)?;
        self.rest = rest;
        Ok(*taken)
    }

    /// Takes the bytes before `end`, and skips `end` itself.
    pub fn until(&mut self, end: u8) -> Result<&'a [u8], Fault> {
        let length = memchr::memchr(end, self.rest).ok_or_else(cut_short)?;
        Ok(&self.take(length as u64 + 1)?[..length])
    }

    pub fn u8(&mut self) -> Result<u8, Fault> {
        self.array().map(u8::from_le_bytes)
    }

    pub fn u32(&mut self) -> Result<u32, Fault> {
        self.array().map(u32::from_le_bytes)
    }

    pub fn u64(&mut self) -> Result<u64, Fault> {
        self.array().map(u64::from_le_bytes)
    }

    /// Fails if anything is left of `what`.
    pub fn finish(&self, what: &str) -> Result<(), Fault> {
        match self.rest.len() {
            0 => Ok(()),
            left => damaged(format!("{what} has {left} stray bytes at its end")),
        }
    }
}

#[cold]
fn cut_short() -> Fault {
    Fault::Damaged("it is cut short".into())
}
