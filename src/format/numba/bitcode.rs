//! Walks the container of LLVM bitcode: blocks, abbreviations and records, but not their meaning.
//!
//! Numba parses the bitcode on every load. Each block states its length, so damage to the stream
//! nearly always ends a block in the wrong place. The llvm-bitstream crate is unmaintained, and
//! allocates for each record.

use std::rc::Rc;

use crate::format::{Fault, damaged};

/// LLVM nests blocks three deep.
const MAX_NESTING: usize = 16;
const BLOCK_INFO: u64 = 0;
const SET_BLOCK_ID: u64 = 1;

#[derive(Clone, Copy)]
enum Operand {
    Literal,
    Fixed(u32),
    Variable(u32),
    Array,
    Blob,
}

type Abbreviation = Rc<[Operand]>;

pub fn check(bytes: &[u8]) -> Result<(), Fault> {
    // Apple's targets wrap the stream in a header, and pad it.
    if bytes.starts_with(b"\xde\xc0\x17\x0b") {
        return Ok(());
    }
    let walked = bytes.strip_prefix(b"BC\xc0\xde").and_then(|bytes| {
        let mut stream = Stream { bytes, bit: 0, shared: Vec::new(), work_left: bytes.len() * 64 };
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
    /// Abbreviations that apply to every block with a given id.
    shared: Vec<(u64, Abbreviation)>,
    /// Literal operands take no bits, so the input's length alone does not bound the work.
    work_left: usize,
}

impl Stream<'_> {
    fn skip(&mut self, bits: u64) -> Option<()> {
        self.bit = self.bit.checked_add(bits.try_into().ok()?)?;
        (self.bit <= self.bytes.len() * 8).then_some(())
    }

    fn spend(&mut self, work: usize) -> Option<()> {
        self.work_left = self.work_left.checked_sub(work)?;
        Some(())
    }

    /// Reads at most 32 bits.
    fn fixed(&mut self, width: u32) -> Option<u64> {
        let (rest, shift) = (self.bytes.get(self.bit / 8..)?, self.bit % 8);
        let word = match rest.first_chunk() {
            Some(word) => u64::from_le_bytes(*word),
            None => rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
        };
        self.skip(width.into())?;
        Some(word >> shift & ((1 << width) - 1))
    }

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

    fn align(&mut self) -> Option<()> {
        self.skip((self.bit.next_multiple_of(32) - self.bit) as u64)
    }

    fn block(&mut self, nesting: usize) -> Option<()> {
        let (id, width) = (self.variable(8)?, self.variable(4)?);
        (nesting < MAX_NESTING && (2..=32).contains(&width)).then(|| self.align())??;
        let words = self.fixed(32)?;
        let end = self.bit as u64 + words * 32;
        self.spend(self.shared.len())?;
        let mut own: Vec<_> =
            self.shared.iter().filter(|s| s.0 == id).map(|s| s.1.clone()).collect();
        let mut described = None;
        loop {
            match self.fixed(width as u32)? {
                0 => return self.align().filter(|()| self.bit as u64 == end),
                1 => self.block(nesting + 1)?,
                2 if id == BLOCK_INFO => {
                    let abbreviation = self.abbreviation()?;
                    self.shared.push((described?, abbreviation));
                }
                2 => own.push(self.abbreviation()?),
                3 => {
                    let (code, operands) = (self.variable(6)?, self.variable(6)?);
                    for _ in 0..operands {
                        let operand = self.variable(6)?;
                        if id == BLOCK_INFO && code == SET_BLOCK_ID {
                            described = Some(operand);
                        }
                    }
                }
                number => self.record(own.get(number as usize - 4)?)?,
            }
        }
    }

    fn abbreviation(&mut self) -> Option<Abbreviation> {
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
        (0..self.variable(5)?).map(|_| operand(self)).collect()
    }

    fn record(&mut self, operands: &[Operand]) -> Option<()> {
        self.spend(operands.len())?;
        let mut operands = operands.iter();
        while let Some(&operand) = operands.next() {
            match operand {
                Operand::Array => {
                    let count = self.variable(6)?;
                    self.scalars(*operands.next()?, count)?;
                }
                Operand::Blob => {
                    let bytes = self.variable(6)?;
                    self.align()?;
                    self.skip(bytes.checked_mul(8)?)?;
                    self.align()?;
                }
                scalar => self.scalars(scalar, 1)?,
            }
        }
        Some(())
    }

    fn scalars(&mut self, operand: Operand, count: u64) -> Option<()> {
        match operand {
            Operand::Literal => Some(()),
            Operand::Fixed(width) => self.skip(count.checked_mul(width.into())?),
            Operand::Variable(width) => (0..count).try_for_each(|_| self.variable(width).map(drop)),
            Operand::Array | Operand::Blob => None,
        }
    }
}
