//! Walks the container of LLVM bitcode: blocks, abbreviations and records, but not their meaning.
//!
//! Numba parses the bitcode on every load. Each block states its length, so damage to the stream
//! nearly always ends a block in the wrong place. A general reader would decode every record, and
//! this only has to skip them.

mod stride;

use self::stride::{Stride, skip_records};
use crate::parse::{Fault, damaged};

/// LLVM nests blocks three deep.
const MAX_NESTING: usize = 16;
const BLOCK_INFO: u64 = 0;
const STRING_TABLE: u64 = 23;
const SET_BLOCK_ID: u64 = 1;

/// By a chunk's width, the last bit of each chunk that one `peek` has whole.
const CONTINUATION_BITS: [u64; 33] = {
    let (mut all, mut width) = ([0; 33], 1);
    while width <= 32 {
        let mut end = width;
        while end <= 57 {
            all[width] |= 1 << (end - 1);
            end += width;
        }
        width += 1;
    }
    all
};

#[derive(Clone, Copy)]
enum Operand {
    Literal,
    Fixed(u32),
    Variable(u32),
    Array,
    Blob,
}

/// Where an abbreviation starts and ends in [`Stream::operands`].
type Abbreviation = (u32, u32);

/// The ids that end a block, start one, define an abbreviation, and start a record without one.
const BUILT_IN_IDS: usize = 4;

pub fn check(bytes: &[u8]) -> Result<(), Fault> {
    // Apple's targets wrap the stream in a header, and pad it.
    if bytes.starts_with(b"\xde\xc0\x17\x0b") {
        return Ok(());
    }
    let walked = bytes.strip_prefix(b"BC\xc0\xde").and_then(|bytes| {
        let mut stream = Stream::new(bytes);
        loop {
            (stream.fixed(2)? == 1).then(|| stream.block(0))??;
            if stream.bit == bytes.len() * 8 {
                return Some(());
            }
        }
    });
    walked.map_or_else(|| damaged("its LLVM bitcode is damaged"), Ok)
}

struct Stream<'a> {
    bytes: &'a [u8],
    bit: usize,
    operands: Vec<Operand>,
    /// Abbreviations that apply to every block with a given id, in the runs that define them.
    shared: Vec<(u64, Vec<Stride>)>,
    /// What each id means in each open block, innermost last.
    in_scope: Vec<Stride>,
    /// Literal operands take no bits, so the input's length alone does not bound the work.
    work_left: usize,
}

impl<'a> Stream<'a> {
    fn new(bytes: &'a [u8]) -> Self {
        Self {
            bytes,
            bit: 0,
            operands: Vec::with_capacity(512),
            shared: Vec::new(),
            in_scope: Vec::with_capacity(64),
            work_left: bytes.len() * 64,
        }
    }

    fn skip(&mut self, bits: u64) -> Option<()> {
        self.bit = self.bit.checked_add(bits.try_into().ok()?)?;
        (self.bit <= self.bytes.len() * 8).then_some(())
    }

    fn spend(&mut self, work: usize) -> Option<()> {
        self.work_left = self.work_left.checked_sub(work)?;
        Some(())
    }

    /// The next 57 bits or more, with zeroes past the end.
    #[inline]
    fn peek(&self) -> u64 {
        let rest = self.bytes.get(self.bit / 8..).unwrap_or_default();
        let word = match rest.first_chunk() {
            Some(word) => u64::from_le_bytes(*word),
            None => rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
        };
        word >> (self.bit % 8)
    }

    /// Reads at most 32 bits.
    #[inline]
    fn fixed(&mut self, width: u32) -> Option<u64> {
        let value = self.peek() & ((1 << width) - 1);
        self.skip(width.into()).map(|()| value)
    }

    #[inline]
    fn variable(&mut self, width: u32) -> Option<u64> {
        let (more, mut value, mut shift) = (1 << (width - 1), 0, 0);
        loop {
            let chunk = self.fixed(width)?;
            value |= (chunk & (more - 1)).checked_shl(shift)?;
            if chunk & more == 0 {
                return Some(value);
            }
            shift += width - 1;
        }
    }

    #[inline(always)]
    fn skip_variable(&mut self, width: u32) -> Option<()> {
        match !self.peek() & CONTINUATION_BITS[width as usize] {
            0 => self.variable(width).map(drop),
            ends => self.skip(u64::from(ends.trailing_zeros()) + 1),
        }
    }

    fn align(&mut self) -> Option<()> {
        self.skip((self.bit.next_multiple_of(32) - self.bit) as u64)
    }

    fn block(&mut self, nesting: usize) -> Option<()> {
        let (id, width) = (self.variable(8)?, self.variable(4)?);
        (nesting < MAX_NESTING && (2..=32).contains(&width)).then(|| self.align())??;
        let words = self.fixed(32)?;
        let end = self.bit as u64 + words * 32;
        self.spend(self.shared.len())?;
        let own = self.in_scope.len();
        self.in_scope.extend([Stride::NONE; BUILT_IN_IDS - 1]);
        self.in_scope.push(if id == BLOCK_INFO { Stride::NONE } else { Stride::UNABBREVIATED });
        for (_, strides) in self.shared.iter().filter(|shared| shared.0 == id) {
            self.work_left = self.work_left.checked_sub(strides.len())?;
            self.in_scope.extend_from_slice(strides);
        }
        let mut described = None;
        loop {
            self.bit = skip_records(self.bytes, self.bit, width as u32, &self.in_scope[own..]);
            match self.fixed(width as u32)? {
                0 => {
                    self.in_scope.truncate(own);
                    return self.align().filter(|()| self.bit as u64 == end);
                }
                1 => self.block(nesting + 1)?,
                2 if id == BLOCK_INFO => {
                    let (abbreviation, described) = (self.abbreviation()?, described?);
                    match self.shared.last_mut() {
                        Some((id, strides)) if *id == described => strides.push(abbreviation),
                        _ => self.shared.push((described, vec![abbreviation])),
                    }
                }
                2 => self.abbreviation().map(|abbreviation| self.in_scope.push(abbreviation))?,
                3 => {
                    let (code, operands) = (self.variable(6)?, self.variable(6)?);
                    if (id, code, operands) == (BLOCK_INFO, SET_BLOCK_ID, 1) {
                        described = Some(self.variable(6)?);
                    } else {
                        self.scalars(Operand::Variable(6), operands)?;
                    }
                }
                number => self.record(id, self.in_scope.get(own + number as usize)?.operands)?,
            }
        }
    }

    fn abbreviation(&mut self) -> Option<Stride> {
        let operand = |stream: &mut Self| {
            if stream.fixed(1)? == 1 {
                return stream.variable(8).map(|_| Operand::Literal);
            }
            Some(match stream.fixed(3)? {
                encoding @ (1 | 2) => match (encoding, stream.variable(5)?) {
                    (_, 0) => Operand::Literal,
                    (1, width @ ..=32) => Operand::Fixed(width as u32),
                    (2, width @ 2..=32) => Operand::Variable(width as u32),
                    _ => return None,
                },
                3 => Operand::Array,
                4 => Operand::Fixed(6),
                5 => Operand::Blob,
                _ => return None,
            })
        };
        let start = self.operands.len();
        for _ in 0..self.variable(5)? {
            // Records are only skipped, so fields of a known width can be joined. An array's
            // element must stay as it is.
            match (operand(self)?, &mut self.operands[start..]) {
                (next, [.., Operand::Array] | [.., Operand::Array, _]) => self.operands.push(next),
                (Operand::Literal, _) => {}
                (Operand::Fixed(more), [.., Operand::Fixed(width)]) => {
                    *width = width.checked_add(more)?
                }
                (next, _) => self.operands.push(next),
            }
        }
        let place = (start.try_into().ok()?, self.operands.len().try_into().ok()?);
        let mut stride = Stride::of(&self.operands[start..]).unwrap_or(Stride::NONE);
        stride.operands = place;
        Some(stride)
    }

    fn record(&mut self, block: u64, (start, end): Abbreviation) -> Option<()> {
        let mut positions = start as usize..end as usize;
        self.spend(positions.len())?;
        while let Some(position) = positions.next() {
            match self.operands[position] {
                Operand::Array => {
                    let count = self.variable(6)?;
                    self.scalars(self.operands[positions.next()?], count)?;
                }
                Operand::Blob => {
                    let bytes = self.variable(6)?;
                    self.align()?;
                    let start = self.bit / 8;
                    self.skip(bytes.checked_mul(8)?)?;
                    // Symbol names are stored end to end, and hold no NUL.
                    let blob = &self.bytes[start..self.bit / 8];
                    if block == STRING_TABLE && memchr::memchr(0, blob).is_some() {
                        return None;
                    }
                    self.align()?;
                }
                Operand::Fixed(width) => self.skip(width.into())?,
                Operand::Variable(width) => self.skip_variable(width)?,
                Operand::Literal => {}
            }
        }
        Some(())
    }

    #[inline(always)]
    fn scalars(&mut self, operand: Operand, count: u64) -> Option<()> {
        match operand {
            Operand::Literal => Some(()),
            Operand::Fixed(width) => self.skip(count.checked_mul(width.into())?),
            Operand::Variable(width) => (0..count).try_for_each(|_| self.skip_variable(width)),
            Operand::Array | Operand::Blob => None,
        }
    }
}
