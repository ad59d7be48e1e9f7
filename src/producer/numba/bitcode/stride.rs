//! The fast way over ordinary records, which are most of a stream. Their widths follow no pattern
//! that a processor could predict, so they are measured with arithmetic and few branches.

use multiversion::multiversion;

use super::{Abbreviation, CONTINUATION_BITS, Operand};

/// A word that is read at any bit has at least this many.
const WORD_BITS: u32 = 57;

/// The lowest bit of each six-bit chunk of a word.
const CHUNKS: u64 = CONTINUATION_BITS[6] >> 5;

/// An abbreviation's fields, as one word can hold them: up to three numbers of variable width,
/// fixed fields around them, and maybe an array.
#[derive(Clone, Copy)]
pub struct Stride {
    pub operands: Abbreviation,
    /// Where each number can end, counted from the end of the one before.
    continuation_bits: [u64; 3],
    /// From there to the next number. Looking for an absent one goes 64 bits too far.
    rest: [i8; 3],
    tail: Tail,
}

#[derive(Clone, Copy, PartialEq)]
enum Tail {
    Nothing,
    FixedArray(u8),
    VariableArray,
    /// The record has no stride.
    Unknown,
}

impl Stride {
    pub const NONE: Self =
        Self { operands: (0, 0), continuation_bits: [0; 3], rest: [-64; 3], tail: Tail::Unknown };

    /// Its code, and then an array.
    pub const UNABBREVIATED: Self = Self {
        continuation_bits: [CONTINUATION_BITS[6], 0, 0],
        rest: [1, -64, -64],
        tail: Tail::VariableArray,
        ..Self::NONE
    };

    pub fn of(operands: &[Operand]) -> Option<Self> {
        let (fields, tail) = match operands {
            [fields @ .., Operand::Array, Operand::Variable(6)] => (fields, Tail::VariableArray),
            [fields @ .., Operand::Array, Operand::Fixed(width)] => {
                (fields, Tail::FixedArray((*width).try_into().ok()?))
            }
            fields => (fields, Tail::Nothing),
        };
        let (mut stride, mut count, mut fixed) = (Self { tail, ..Self::NONE }, 0, 0);
        for field in fields {
            match *field {
                Operand::Fixed(width) => {
                    fixed = width.checked_add(fixed).filter(|&it| it < WORD_BITS)?
                }
                Operand::Variable(width) if count == 0 || tail == Tail::Nothing => {
                    *stride.continuation_bits.get_mut(count)? =
                        CONTINUATION_BITS[width as usize] << fixed;
                    (stride.rest[count], count, fixed) = (1, count + 1, 0);
                }
                _ => return None,
            }
        }
        stride.rest[count.saturating_sub(1)] += fixed as i8;
        Some(stride)
    }

    /// Where a number ends that follows the first `start` bits of `word`.
    #[inline(always)]
    fn end(&self, number: usize, word: u64, start: u32) -> u32 {
        let last_chunks = !word.wrapping_shr(start) & self.continuation_bits[number];
        start
            .wrapping_add_signed(self.rest[number].into())
            .wrapping_add(last_chunks.trailing_zeros())
    }
}

/// Returns the position of the first thing from `bit` on that is no ordinary record.
#[multiversion(targets("x86_64+bmi1+bmi2"))]
pub fn skip_records(bytes: &[u8], mut bit: usize, id_width: u32, strides: &[Stride]) -> usize {
    while let Some(next) = skip_record(bytes, bit, id_width, strides) {
        bit = next;
    }
    bit
}

#[inline(always)]
fn word_at(bytes: &[u8], bit: usize) -> Option<u64> {
    Some(u64::from_le_bytes(*bytes.get(bit / 8..)?.first_chunk()?) >> (bit % 8))
}

#[inline(always)]
fn skip_record(bytes: &[u8], bit: usize, id_width: u32, strides: &[Stride]) -> Option<usize> {
    let word = word_at(bytes, bit)?;
    let stride = strides.get((word & ((1 << id_width) - 1)) as usize)?;
    let used = stride.end(0, word, id_width);
    if stride.tail == Tail::Nothing {
        let used = stride.end(2, word, stride.end(1, word, used));
        return (used <= WORD_BITS).then_some(bit + used as usize);
    }
    if used > WORD_BITS - 12 {
        return None;
    }
    let chunks = word >> used;
    let (count, start) = match chunks & 0x820 {
        0 | 0x800 => (chunks & 31, bit + used as usize + 6),
        0x20 => ((chunks & 31) | (chunks >> 1 & 0x3e0), bit + used as usize + 12),
        _ => return None,
    };
    match stride.tail {
        Tail::FixedArray(width) => Some(start + count as usize * usize::from(width)),
        Tail::VariableArray => skip_numbers(bytes, start, count),
        _ => None,
    }
}

/// Skips numbers of six-bit chunks, nine chunks at a time.
#[inline(always)]
fn skip_numbers(bytes: &[u8], mut bit: usize, mut count: u64) -> Option<usize> {
    loop {
        // Each chunk of this holds how many numbers have ended up to there.
        let ended = (!word_at(bytes, bit)? >> 5 & CHUNKS).wrapping_mul(CHUNKS);
        let found = ended >> 48 & 63;
        if count <= found {
            let enough = ended.wrapping_add((32 - count) * CHUNKS) & CONTINUATION_BITS[6];
            let length = enough.trailing_zeros() as usize + 1;
            return Some(bit + std::hint::select_unpredictable(count == 0, 0, length));
        }
        (bit, count) = (bit + 54, count - found);
    }
}

#[cfg(test)]
mod tests {
    use super::super::Stream;
    use super::*;

    #[test]
    fn a_stride_ends_where_reading_field_by_field_does() {
        let (mut rng, mut strided) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..50_000 {
            let mut field = || match rng.u8(..4) {
                0 => Operand::Fixed(rng.u32(1..=12)),
                1 => Operand::Variable(rng.u32(2..=9)),
                _ => Operand::Variable(6),
            };
            let (mut operands, element) = (vec![field(), field(), field(), field()], field());
            operands.truncate(rng.usize(..=4));
            operands.extend([Operand::Array, element].into_iter().take(2 * rng.usize(..2)));
            let bytes: Vec<_> = (0..64).map(|_| rng.u8(..) & rng.u8(..)).collect();
            let (start, id_width) = (rng.usize(..64), rng.u32(2..=4));
            let strides = [Stride::of(&operands).unwrap_or(Stride::NONE); 16];
            let Some(end) = skip_record(&bytes, start, id_width, &strides) else { continue };
            let place = (0, operands.len() as u32);
            let mut slow =
                Stream { bit: start + id_width as usize, operands, ..Stream::new(&bytes) };
            assert_eq!(slow.record(0, place).map(|()| slow.bit), (end <= 512).then_some(end));
            strided += 1;
        }
        assert!(strided > 20_000, "{strided}");
    }
}
