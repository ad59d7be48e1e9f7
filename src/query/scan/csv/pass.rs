//! One pass over all rows, in stretches that are parsed side by side.
//!
//! A stretch starts at a line, on the assumption that this is no line break inside quotes. Where
//! the stretch before it turns out to end elsewhere, it is parsed again from there.

use rayon::prelude::*;

use super::Refusal;
use super::body::Body;
use super::number::Reading;
use super::stretch::{self, Outcome, Piece};
use crate::query::scan::pages::Pages;

pub(super) struct Parsed<'a> {
    pub columns: Vec<ParsedColumn<'a>>,
    /// By stretch.
    pub rows: Vec<usize>,
    pub ragged_rows: usize,
}

/// Each stretch has its own part of the slots, which it may not have filled.
pub(super) struct ParsedColumn<'a> {
    pub slots: Pages,
    pub pieces: Vec<Piece<'a>>,
}

impl<'a> Body<'a> {
    /// Parses the columns that have a reading.
    pub fn parse(&self, readings: &[Option<Reading>]) -> Result<Parsed<'a>, Refusal> {
        let capacity: usize = self.stretches.iter().map(|(_, rows)| rows).sum();
        let slot_bytes = |reading: &Option<Reading>| reading.map_or(0, Reading::slot_bytes);
        let slots = readings.iter().map(|reading| Pages::zeroed(capacity * slot_bytes(reading)));
        let mut slots = slots.collect::<Result<Vec<_>, _>>()?;
        let mut rest: Vec<_> = slots.iter_mut().map(Pages::bytes_mut).collect();
        let mut parts: Vec<Vec<&mut [u8]>> = Vec::new();
        for (_, rows) in &self.stretches {
            let part = rest
                .iter_mut()
                .zip(readings)
                .map(|(rest, reading)| rest.split_off_mut(..rows * slot_bytes(reading)));
            parts.push(part.map(Option::unwrap_or_default).collect());
        }
        let speculated: Vec<_> = (parts.par_iter_mut().zip(&self.stretches).with_max_len(1))
            .map(|(part, (range, _))| stretch::parse(self, range.clone(), readings, part))
            .collect();
        let (mut position, mut outcomes) = (self.dialect.body, Vec::<Outcome>::new());
        for ((outcome, part), (range, _)) in
            speculated.into_iter().zip(&mut parts).zip(&self.stretches)
        {
            let is_right = range.start == position;
            let outcome = if is_right {
                outcome
            } else {
                stretch::parse(self, position..range.end, readings, part)
            }?;
            position = outcome.end;
            outcomes.push(outcome);
        }
        let mut columns: Vec<_> =
            slots.into_iter().map(|slots| ParsedColumn { slots, pieces: Vec::new() }).collect();
        let rows = outcomes.iter().map(|outcome| outcome.rows).collect();
        let ragged_rows = outcomes.iter().map(|outcome| outcome.ragged_rows).sum();
        for outcome in outcomes {
            columns
                .iter_mut()
                .zip(outcome.pieces)
                .for_each(|(column, piece)| column.pieces.push(piece));
        }
        Ok(Parsed { columns, rows, ragged_rows })
    }
}
