//! Which numbers a field could be, with a decimal point or with a decimal comma.

/// What holds for a value. What holds for a column is the intersection over its values.
pub(super) type Traits = u8;

/// It is a number if `.` marks decimals, and `,` groups thousands.
pub(super) const POINT: Traits = 1;
/// It is a number the other way round.
pub(super) const COMMA: Traits = 2;
/// Read so, it is an integer that fits in 64 bits.
pub(super) const POINT_INT: Traits = 4;
pub(super) const COMMA_INT: Traits = 8;
/// It is only digits and a sign, however many.
pub(super) const DIGITS: Traits = 16;
pub(super) const NO_POINT: Traits = 32;
pub(super) const NO_COMMA: Traits = 64;
/// A plain integer or a null, which rule nothing out.
pub(super) const ANY: Traits = 127;

/// The shortest international phone numbers have this many.
const PHONE_DIGITS: usize = 7;

const POWERS_OF_TEN: [f64; 20] = {
    let (mut powers, mut at) = ([1.0; 20], 1);
    while at < 20 {
        powers[at] = powers[at - 1] * 10.0;
        at += 1;
    }
    powers
};

/// How a column's fields are to be read. A number has its decimal mark.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Reading {
    Int(u8),
    Float(u8),
    Text,
}

impl Reading {
    pub fn mark(self) -> u8 {
        if let Self::Int(mark) | Self::Float(mark) = self { mark } else { b'.' }
    }

    pub fn slot_bytes(self) -> usize {
        if self == Self::Text { 4 } else { 8 }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Number {
    Int(i64),
    Float(f64),
}

impl Number {
    /// Adding zero turns a negative zero into the zero that it equals.
    pub fn to_float(self) -> f64 {
        match self {
            Self::Int(int) => int as f64,
            Self::Float(float) => float + 0.0,
        }
    }
}

/// How people and programs write a missing number.
pub(super) fn is_missing(value: &[u8]) -> bool {
    ["NA", "N/A", "#N/A", "NULL", "None", "NaN", "\\N", "<NA>"]
        .iter()
        .any(|word| value.eq_ignore_ascii_case(word.as_bytes()))
}

pub(super) fn traits(value: &[u8]) -> Traits {
    let of = |mark, number, int| match parse(value, mark) {
        Some(Number::Int(_)) => number | int,
        Some(Number::Float(_)) => number,
        None => 0,
    };
    let lacks = |byte, flag| if value.contains(&byte) { 0 } else { flag };
    let digits = if split_sign(value).1.iter().all(u8::is_ascii_digit) { DIGITS } else { 0 };
    of(b'.', POINT, POINT_INT)
        | of(b',', COMMA, COMMA_INT)
        | digits
        | lacks(b'.', NO_POINT)
        | lacks(b',', NO_COMMA)
}

/// With either decimal mark.
pub(super) fn is_number(text: &[u8]) -> bool {
    traits(text) & (POINT | COMMA) != 0
}

fn split_sign(value: &[u8]) -> (bool, &[u8]) {
    match value {
        [sign @ (b'-' | b'+'), rest @ ..] => (*sign == b'-', rest),
        _ => (false, value),
    }
}

/// A leading zero makes a value a code, as in `007`, and so does the `+` of a phone number.
pub(super) fn parse(value: &[u8], mark: u8) -> Option<Number> {
    let (negative, unsigned) = split_sign(value);
    if unsigned.eq_ignore_ascii_case(b"inf") || unsigned.eq_ignore_ascii_case(b"infinity") {
        return Some(Number::Float(if negative { f64::NEG_INFINITY } else { f64::INFINITY }));
    }
    if value.starts_with(b"+")
        && unsigned.len() >= PHONE_DIGITS
        && unsigned.iter().all(u8::is_ascii_digit)
    {
        return None;
    }
    let group = if mark == b'.' { b',' } else { b'.' };
    let whole = unsigned.iter().take_while(|&&byte| byte.is_ascii_digit() || byte == group).count();
    let (whole, rest) = unsigned.split_at(whole);
    let is_grouped = whole.contains(&group);
    let mut groups = whole.split(|&byte| byte == group);
    let well_grouped = groups.next().is_some_and(|first| (1..=3).contains(&first.len()))
        && groups.all(|next| next.len() == 3);
    let starts_well = !whole.is_empty() || rest.first() == Some(&mark);
    if matches!(whole, [b'0', _, ..])
        || (is_grouped && !well_grouped)
        || !starts_well
        || rest.contains(&group)
    {
        return None;
    }
    let plain: Vec<_>;
    let text = str::from_utf8(if is_grouped || mark == b',' {
        plain = value
            .iter()
            .filter(|&&byte| byte != group)
            .map(|&byte| if byte == mark { b'.' } else { byte })
            .collect();
        &plain
    } else {
        value
    });
    let text = text.ok()?;
    let float = || text.parse().ok().filter(|float: &f64| float.is_finite()).map(Number::Float);
    text.parse().ok().map(Number::Int).or_else(float)
}

/// The value of the digits in `text[start..end]`, if there are one to eight and nothing else.
#[inline(always)]
fn up_to_eight_digits(text: &[u8], start: usize, end: usize) -> Option<u64> {
    const ONES: u64 = u64::MAX / 255;
    let length = end.wrapping_sub(start);
    let word = u64::from_le_bytes(
        *text.get(start..)?.first_chunk().filter(|_| (1..=8).contains(&length))?,
    );
    // Shifting drops what follows the digits, and brings in leading zeroes.
    let digits = (word ^ (ONES * u64::from(b'0'))) << (64 - 8 * length);
    if (digits.wrapping_add(ONES * 0x76) | digits) & (ONES * 0x80) != 0 {
        return None;
    }
    let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let quads = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some((quads & 0xffff) * 10_000 + (quads >> 32))
}

/// Up to 16 digits.
#[inline(always)]
fn digits(text: &[u8], start: usize, end: usize) -> Option<u64> {
    if end <= start + 8 {
        return up_to_eight_digits(text, start, end);
    }
    Some(
        up_to_eight_digits(text, start, end - 8)? * 100_000_000
            + up_to_eight_digits(text, end - 8, end)?,
    )
}

/// The whole part of a number, unless it has a leading zero.
#[inline(always)]
fn whole_part(text: &[u8], start: usize, end: usize) -> Option<u64> {
    digits(text, start, end).filter(|_| (text[start] != b'0') | (end == start + 1))
}

/// The commonest integers, without a branch for each digit. `None` leaves the field to [`parse`].
#[inline(always)]
pub(super) fn quick_int(text: &[u8], start: usize, end: usize) -> Option<i64> {
    let negative = *text.get(start)? == b'-';
    let magnitude = whole_part(text, start + usize::from(negative), end)? as i64;
    Some(if negative { -magnitude } else { magnitude })
}

/// The commonest decimals, with their [`traits`]. `None` leaves the field to [`parse`].
#[inline(always)]
pub(super) fn quick_float(
    text: &[u8],
    start: usize,
    end: usize,
    mark: u8,
) -> Option<(f64, Traits)> {
    let negative = *text.get(start)? == b'-';
    let first = start + usize::from(negative);
    let ahead = wide::u8x16::from(*text.get(first..)?.first_chunk::<16>()?);
    let point =
        first + ahead.simd_eq(wide::u8x16::splat(mark)).to_bitmask().trailing_zeros() as usize;
    if point >= end {
        return quick_int(text, start, end).map(|int| (int as f64, ANY));
    }
    let (whole, decimals) = (whole_part(text, first, point)?, end - point - 1);
    let (own, other) = if mark == b'.' {
        (POINT | NO_COMMA, COMMA | COMMA_INT)
    } else {
        (COMMA | NO_POINT, POINT | POINT_INT)
    };
    // With at most 15 digits both operands are exact, so their quotient is correctly rounded.
    if end - first > 16 {
        return long_float(&text[start..end], mark).map(|float| (float, own));
    }
    let scale = POWERS_OF_TEN[decimals];
    let magnitude =
        (whole as i64 as f64 * scale + digits(text, point + 1, end)? as i64 as f64) / scale;
    let could_be_thousands = decimals == 3 && (1..1000).contains(&whole);
    Some((
        if negative { 0.0 - magnitude } else { magnitude },
        if could_be_thousands { own | other } else { own },
    ))
}

/// Floats as programs print them in full. Its start is known to be digits and the mark.
fn long_float(value: &[u8], mark: u8) -> Option<f64> {
    let float: f64 = fast_float2::parse(value).ok().filter(|_| mark == b'.')?;
    float.is_finite().then_some(float + 0.0)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    #[test]
    fn both_conventions() {
        let read = |text: &str| {
            [b'.', b','].map(|mark| parse(text.as_bytes(), mark).map(Number::to_float))
        };
        assert_eq!(read("-1,234.5"), [Some(-1234.5), None]);
        assert_eq!(read("1.234.567,5e1"), [None, Some(12_345_675.0)]);
        assert_eq!(read("1,234"), [Some(1234.0), Some(1.234)]);
        assert_eq!(read("0,123"), [None, Some(0.123)]);
        assert_eq!(read("+.5"), [Some(0.5), None]);
        for text in [
            "",
            "-",
            ".",
            "007",
            "1,23,4",
            "1e999",
            "e5",
            "nan",
            "0x10",
            "1 2",
            "--1",
            "2024-01-02",
        ] {
            assert_eq!(read(text), [None, None], "{text}");
        }
    }

    proptest! {
        #![proptest_config(Config { cases: 20_000, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]
        #[test]
        fn the_quick_paths_agree_with_the_thorough_one(value in "-?[0-9]{0,18}([.,][0-9]{0,18})?[-e:/]?[0-9]?") {
            let text = format!("{value};1.5,1234567890123456");
            if let Some(int) = quick_int(text.as_bytes(), 0, value.len()) {
                prop_assert_eq!((parse(value.as_bytes(), b'.'), traits(value.as_bytes())), (Some(Number::Int(int)), ANY));
            }
            for mark in [b'.', b','] {
                if let Some((float, found)) = quick_float(text.as_bytes(), 0, value.len(), mark) {
                    prop_assert_eq!(parse(value.as_bytes(), mark).map(|n| n.to_float().to_bits()), Some(float.to_bits()));
                    prop_assert_eq!(traits(value.as_bytes()), found);
                }
            }
        }
    }
}
