//! How a column is held on the device: as unsigned *codes* of 8, 16, 32 or 64 bits.
//!
//! Reading memory is most of a kernel's time, so each column gets the narrowest codes that lose
//! nothing. The years 2000 to 2025 become the bytes 0 to 25, and the prices 0.00 to 0.10 become the
//! bytes 0 to 10. A null is a code that no value has.

use rayon::prelude::*;

use crate::query::scan::{Column, Values, float_from_key, float_key};

/// Floats with more decimal places keep their own bits.
const MAX_PLACES: i32 = 9;

const JOB_ROWS: usize = 1 << 16;

#[derive(Debug, Clone, Copy)]
pub struct Encoding {
    pub bits: u32,
    pub form: Form,
    /// The greatest rank. Ranks sort as the values do, and but for [`Form::FloatBits`] are the codes.
    pub last_rank: u64,
    pub null: Option<u64>,
}

#[derive(Debug, Clone, Copy)]
pub enum Form {
    /// An integer or a position in a dictionary, which is `base + code`.
    Offset { base: i64 },
    /// A float, which is `base + code` times the unit.
    Decimal { base: i32, unit: Unit },
    /// A float's own bits.
    FloatBits,
}

/// A power of a tenth, as a sum of two floats.
///
/// `7.0 * 0.01` is not the float `0.07`, and a device's division is slow and may be inexact. But
/// `high` is so short that its product with an `i32` is exact, and adding the product with `low`
/// then rounds as a division would. Each column is checked for that, value by value.
#[derive(Debug, Clone, Copy)]
pub struct Unit {
    pub high: f64,
    pub low: f64,
    pub per_one: f64,
}

impl Unit {
    fn of_places(places: i32) -> Self {
        let per_one = 10f64.powi(places);
        let high = f64::from_bits(per_one.recip().to_bits() & u64::MAX << 31);
        Self { high, low: (1.0 - high * per_one) / per_one, per_one }
    }

    fn count_in(self, value: f64) -> i32 {
        (value * self.per_one + 0.5f64.copysign(value)) as i32
    }

    fn times(self, count: i32) -> f64 {
        f64::from(count) * self.high + f64::from(count) * self.low
    }
}

impl Encoding {
    /// Decimals need a device with 64-bit floats.
    pub fn of(column: &Column, may_use_decimals: bool) -> Self {
        let (min, max) = range_of_values(column);
        let (form, last_rank) = match &column.values {
            Values::Float(slots) => {
                let [min, max] = [min, max].map(float_from_key);
                let unit = may_use_decimals.then(|| unit_of(slots, min.abs().max(max.abs())));
                let Some(unit) = unit.flatten() else {
                    // No column holds a negative zero, and adding one changes no sum.
                    let null = column.nulls.as_ref().map(|_| (-0f64).to_bits());
                    return Self { bits: 64, form: Form::FloatBits, last_rank: u64::MAX, null };
                };
                let base = unit.count_in(min);
                (Form::Decimal { base, unit }, unit.count_in(max).abs_diff(base).into())
            }
            _ => (Form::Offset { base: min }, max.abs_diff(min)),
        };
        let null = column
            .nulls
            .as_ref()
            .map(|_| last_rank.checked_add(1).unwrap_or_else(|| absent_key(column).abs_diff(min)));
        let greatest = last_rank.max(null.unwrap_or(0));
        let bits = [8, 16, 32].into_iter().find(|bits| greatest >> bits == 0).unwrap_or(64);
        Self { bits, form, last_rank, null }
    }

    pub fn is_wide(&self) -> bool {
        self.bits == 64
    }

    /// How many codes there can be, if they are the numbers below that.
    pub fn code_count(&self) -> Option<u64> {
        (!self.is_wide()).then(|| self.last_rank + 1 + u64::from(self.null.is_some()))
    }

    pub fn key_of_rank(&self, rank: u64) -> i64 {
        match self.form {
            Form::Offset { base } => base.wrapping_add_unsigned(rank),
            Form::Decimal { base, unit } => {
                float_key(unit.times(base.wrapping_add_unsigned(rank as u32)).to_bits() as i64)
            }
            Form::FloatBits => i64::MIN.wrapping_add_unsigned(rank),
        }
    }

    /// The first and the last rank whose key is from `low` to `high`, if there is any.
    pub fn ranks_between(&self, low: i64, high: i64) -> Option<(u64, u64)> {
        let count_while = |holds: &dyn Fn(i64) -> bool| {
            let (mut start, mut end) = (0, u128::from(self.last_rank) + 1);
            while start < end {
                let middle = start.midpoint(end);
                let key = self.key_of_rank(middle as u64);
                (start, end) = if holds(key) { (middle + 1, end) } else { (start, middle) };
            }
            start
        };
        let (start, end) = (count_while(&|key| key < low), count_while(&|key| key <= high));
        (start < end).then(|| (start as u64, (end - 1) as u64))
    }

    /// Fills `bytes` with the codes of the rows from `first_row` on.
    pub fn write(&self, column: &Column, first_row: usize, bytes: &mut [u8]) {
        match self.bits {
            8 => self.write_as::<1>(column, first_row, bytes),
            16 => self.write_as::<2>(column, first_row, bytes),
            32 => self.write_as::<4>(column, first_row, bytes),
            _ => self.write_as::<8>(column, first_row, bytes),
        }
    }

    fn write_as<const BYTES: usize>(&self, column: &Column, first_row: usize, bytes: &mut [u8]) {
        fn fill<T: Copy, const BYTES: usize>(
            codes: &mut [[u8; BYTES]],
            slots: &[T],
            code_of: impl Fn(T) -> u64,
        ) {
            for (code, &slot) in codes.iter_mut().zip(slots) {
                code.copy_from_slice(&code_of(slot).to_le_bytes()[..BYTES]);
            }
        }
        let jobs = bytes.as_chunks_mut::<BYTES>().0.par_chunks_mut(JOB_ROWS).enumerate();
        jobs.for_each(|(job, codes)| {
            let start = first_row + job * JOB_ROWS;
            match (&column.values, self.form) {
                (Values::Text { codes: slots, .. }, _) => fill(codes, &slots[start..], u64::from),
                (Values::Int(slots) | Values::Float(slots), form) => match form {
                    Form::Offset { base } => {
                        fill(codes, &slots[start..], |int| int.wrapping_sub(base) as u64)
                    }
                    Form::Decimal { base, unit } => fill(codes, &slots[start..], |bits| {
                        unit.count_in(f64::from_bits(bits as u64)).abs_diff(base).into()
                    }),
                    Form::FloatBits => fill(codes, &slots[start..], |bits| bits as u64),
                },
            }
            if let Some(null) = self.null {
                for (code, _) in codes.iter_mut().zip(start..).filter(|it| !column.is_valid(it.1)) {
                    code.copy_from_slice(&null.to_le_bytes()[..BYTES]);
                }
            }
        });
    }
}

/// The least and greatest key. Unlike [`Column::key_range`], it ignores the zeros in nulls' slots.
fn range_of_values(column: &Column) -> (i64, i64) {
    let (Some(nulls), Values::Int(_) | Values::Float(_)) = (&column.nulls, &column.values) else {
        return column.key_range();
    };
    let keys =
        (0..nulls.len()).into_par_iter().with_min_len(JOB_ROWS).filter_map(|it| column.key(it));
    keys.map(|key| (key, key)).reduce_with(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default()
}

/// The largest unit of which each float is a multiple, and that an `i32` can count.
fn unit_of(slots: &[i64], magnitude: f64) -> Option<Unit> {
    let units = (0..=MAX_PLACES).map(Unit::of_places);
    units.take_while(|unit| magnitude * unit.per_one < f64::from(i32::MAX - 1)).find(|unit| {
        let is_multiple = |&bits: &i64| {
            unit.times(unit.count_in(f64::from_bits(bits as u64))).to_bits() == bits as u64
        };
        slots.par_chunks(JOB_ROWS).all(|slots| slots.iter().all(is_multiple))
    })
}

/// For a column that holds both the least and the greatest integer.
fn absent_key(column: &Column) -> i64 {
    let Values::Int(slots) = &column.values else { return 0 };
    let mut keys = slots.to_vec();
    keys.par_sort_unstable();
    keys.windows(2).find(|pair| pair[1].abs_diff(pair[0]) > 1).map_or(0, |pair| pair[0] + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn floats(values: impl IntoIterator<Item = f64>) -> Column {
        let slots = values.into_iter().map(|it| it.to_bits() as i64).collect();
        Column::new(String::new(), Values::Float(slots), None)
    }

    #[test]
    fn decimals_come_back_bit_for_bit() {
        let mut rng = fastrand::Rng::with_seed(1);
        for places in 0..=6 {
            let mut text = || format!("{}e-{places}", rng.i32(-2_000_000_000..2_000_000_000));
            let column = floats((0..2000).map(|_| text().parse().unwrap()));
            let encoding = Encoding::of(&column, true);
            assert_eq!(encoding.bits, 32, "{places}");
            let mut codes = vec![0u32; 2000];
            encoding.write(&column, 0, bytemuck::cast_slice_mut(&mut codes));
            for (row, code) in codes.into_iter().map(u64::from).enumerate() {
                let key = column.key(row).unwrap();
                assert_eq!(encoding.key_of_rank(code), key);
                assert_eq!(encoding.ranks_between(key, key), Some((code, code)));
                assert_eq!(encoding.ranks_between(key + 1, key + 1), None);
            }
        }
    }

    #[test]
    fn codes_are_as_narrow_as_the_values_allow() {
        let bits = |column: Column| Encoding::of(&column, true).bits;
        let ints = |values: &[i64], is_last_null: bool| {
            let nulls = (1..=values.len()).map(|it| it < values.len() || !is_last_null).collect();
            Column::new(String::new(), Values::Int(values.to_vec().into()), Some(nulls))
        };
        assert_eq!(
            [floats([0.0, 0.07]), floats([0.1 + 0.2]), floats([1e10])].map(bits),
            [8, 64, 64]
        );
        assert_eq!([ints(&[2000, 2255], false), ints(&[2000, 2255, 0], true)].map(bits), [8, 16]);
        assert_eq!(bits(ints(&[2000, 2025, 0], true)), 8);
        let all = Encoding::of(&ints(&[i64::MIN, i64::MIN + 1, i64::MAX, 0], true), true);
        assert_eq!(
            (all.null, all.ranks_between(i64::MIN, i64::MAX)),
            (Some(2), Some((0, u64::MAX)))
        );
    }
}
