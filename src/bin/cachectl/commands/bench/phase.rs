//! Samples of one thing that was timed, and their statistics.

use std::time::Instant;

use cachectl::Result;
use serde::Serialize;

use crate::ui::{self, CYAN, Cell, Column, Output, Table};

const BAR_WIDTH: f64 = 20.0;

#[derive(Serialize)]
pub struct Phase {
    pub name: String,
    pub median_ms: f64,
    p95_ms: f64,
    p99_ms: f64,
    min_ms: f64,
    max_ms: f64,
    /// In the order in which they were taken.
    samples_ms: Vec<f64>,
}

/// Runs `work`, and adds its time in milliseconds to `samples`.
pub fn timed<T>(samples: &mut Vec<f64>, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = std::hint::black_box(work());
    samples.push(start.elapsed().as_secs_f64() * 1e3);
    result
}

impl Phase {
    /// There must be a sample.
    pub fn new(name: impl Into<String>, samples_ms: Vec<f64>) -> Self {
        let mut sorted = samples_ms.clone();
        sorted.sort_by(f64::total_cmp);
        let last = sorted.len() - 1;
        // The nearest rank, so that a percentile is a time that was really measured.
        let percentile = |percent: usize| sorted[(sorted.len() * percent).div_ceil(100) - 1];
        Self {
            name: name.into(),
            median_ms: sorted[last / 2].midpoint(sorted[last.div_ceil(2)]),
            p95_ms: percentile(95),
            p99_ms: percentile(99),
            min_ms: sorted[0],
            max_ms: sorted[last],
            samples_ms,
        }
    }

    /// Times each of `runs` calls.
    pub fn measure(name: &str, runs: u32, mut work: impl FnMut(u32) -> Result<()>) -> Result<Self> {
        let mut samples = Vec::new();
        (0..runs).try_for_each(|run| timed(&mut samples, || work(run)))?;
        Ok(Self::new(name, samples))
    }
}

pub fn print<'a>(out: &mut Output, phases: impl IntoIterator<Item = &'a Phase> + Clone) {
    use Column::{Left, Right};
    let mut table = Table::new([
        Left("PHASE"),
        Right("MEDIAN"),
        Right("P95"),
        Right("P99"),
        Right("MIN"),
        Right("MAX"),
        Left(""),
    ]);
    let slowest =
        phases.clone().into_iter().map(|phase| phase.median_ms).fold(f64::MIN_POSITIVE, f64::max);
    for phase in phases {
        let bar = "█".repeat((BAR_WIDTH * phase.median_ms / slowest).round() as usize);
        table.row([
            (&phase.name).into(),
            ui::millis(phase.median_ms).into(),
            ui::millis(phase.p95_ms).into(),
            ui::millis(phase.p99_ms).into(),
            ui::millis(phase.min_ms).into(),
            ui::millis(phase.max_ms).into(),
            Cell::styled(if bar.is_empty() { "▏" } else { &bar }, CYAN),
        ]);
    }
    table.print(out);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn statistics() {
        let phase = Phase::new("", (1..=200).rev().map(f64::from).collect());
        assert_eq!((phase.median_ms, phase.p95_ms, phase.p99_ms), (100.5, 190.0, 198.0));
        assert_eq!(Phase::new("", vec![3.0]).p99_ms, 3.0);
    }
}
