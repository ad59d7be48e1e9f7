//! An answer as a table, CSV or JSON.

use std::borrow::Cow;
use std::io::{self, Write};
use std::time::Duration;

use cachectl::query::{Answer, Backend, Engine, Profile, Source, Value};
use cachectl::text;
use cachectl::units::format_size;
use serde::{Serialize, Serializer};

use crate::ui::{self, Cell, Column, DIM, Output, Table};

/// On a terminal, more rows than this only scroll past.
const TERMINAL_ROWS: usize = 100;

/// Rows that are too wide take a line for each column, so fewer are shown: about this many lines.
const RECORD_LINES: usize = 200;

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Table,
    Csv { verbatim: bool },
    Json,
}

pub fn answer(out: &mut Output, answer: &Answer, format: Format, device: &str) {
    match format {
        Format::Table => table(out, answer, device),
        Format::Csv { verbatim } => {
            let style =
                CsvStyle { guards_formulas: !verbatim, escapes_controls: out.is_terminal() };
            out.raw(|to| style.write(to, answer));
        }
        Format::Json => json(out, answer, device),
    }
}

fn ms(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}

fn json(out: &mut Output, answer: &Answer, device: &str) {
    #[derive(Serialize)]
    struct Line<'a> {
        columns: Vec<&'a str>,
        #[serde(serialize_with = "rows")]
        rows: &'a Answer,
        scan: Source,
        plan: Source,
        kernel: Option<Source>,
        backend: Backend,
        reason: &'a str,
        device: &'a str,
        ms: f64,
        scan_ms: f64,
        plan_ms: f64,
        compile_ms: f64,
        execute_ms: f64,
    }
    fn rows<S: Serializer>(answer: &&Answer, to: S) -> Result<S::Ok, S::Error> {
        to.collect_seq(answer.rows().map(Vec::from_iter))
    }
    let &Profile { scan, plan, kernel, backend, ref reason, .. } = answer.profile();
    let &Profile { scan_time, plan_time, compile_time, execute_time, .. } = answer.profile();
    out.json(&Line {
        columns: answer.columns(),
        rows: answer,
        scan,
        plan,
        kernel,
        backend,
        reason,
        device: if backend == Backend::Cpu { "CPU" } else { device },
        ms: total_ms(answer.profile()),
        scan_ms: ms(scan_time),
        plan_ms: ms(plan_time),
        compile_ms: ms(compile_time),
        execute_ms: ms(execute_time),
    });
}

fn total_ms(profile: &Profile) -> f64 {
    ms(profile.scan_time + profile.plan_time + profile.compile_time + profile.execute_time)
}

fn table(out: &mut Output, answer: &Answer, device: &str) {
    let (total, is_terminal) = (answer.rows().len(), out.is_terminal());
    let mut shown = if is_terminal { total.min(TERMINAL_ROWS) } else { total };
    let column =
        |(at, title)| match (0..shown).any(|row| matches!(answer.value(row, at), Value::Text(_))) {
            true if is_terminal => Column::Elastic(title),
            true => Column::Left(title),
            false => Column::Right(title),
        };
    let mut table =
        Table::new(answer.columns().into_iter().enumerate().map(column).collect::<Vec<_>>());
    let cell = |value| match value {
        Value::Null => Cell::styled("NULL", DIM),
        // The last digits of a sum are noise. CSV and JSON have them all.
        Value::Float(float) if is_terminal => {
            Value::Float(format!("{float:.11e}").parse().unwrap_or(float)).to_string().into()
        }
        other => other.to_string().into(),
    };
    answer.rows().take(shown).for_each(|row| table.row(row.map(cell).collect::<Vec<_>>()));
    if is_terminal && !table.fits(out.width()) {
        shown = shown.min(RECORD_LINES.div_ceil(answer.columns().len()));
        table.print_as_records(out, shown);
    } else {
        table.print(out);
    }
    out.more(total.saturating_sub(shown), "--csv or a pipe gets all");
    if is_terminal {
        let Profile { scan, backend, .. } = *answer.profile();
        let warmth = match scan {
            Source::Hit => "warm",
            Source::Store => "from the store",
            _ => "cold",
        };
        let (time, device) = (
            ui::millis(total_ms(answer.profile())),
            if backend == Backend::Cpu { "the CPU" } else { device },
        );
        writeln!(
            out,
            "{DIM}{} in {time}, {warmth}, on {}{DIM:#}",
            ui::count(total, "row"),
            text::printable(device)
        );
    }
}

struct CsvStyle {
    guards_formulas: bool,
    escapes_controls: bool,
}

impl CsvStyle {
    fn write(&self, to: &mut dyn Write, answer: &Answer) -> io::Result<()> {
        self.line(to, answer.columns().into_iter().map(Value::Text))?;
        answer.rows().try_for_each(|row| self.line(to, row))
    }

    fn line<'a>(
        &self,
        to: &mut dyn Write,
        values: impl Iterator<Item = Value<'a>>,
    ) -> io::Result<()> {
        let mut values = values.enumerate().peekable();
        while let Some((at, value)) = values.next() {
            to.write_all(if at > 0 { b"," } else { b"" })?;
            match value {
                // A lone null would make a blank line, which readers skip.
                Value::Null if at == 0 && values.peek().is_none() => to.write_all(b"\"\"")?,
                Value::Null => {}
                Value::Text(text) => to.write_all(self.field(text).as_bytes())?,
                number => write!(to, "{number}")?,
            }
        }
        to.write_all(b"\n")
    }

    fn field<'a>(&self, text: &'a str) -> Cow<'a, str> {
        let mut field = if self.escapes_controls { text::printable(text) } else { text.into() };
        if self.guards_formulas
            && text.starts_with(['=', '+', '-', '@', '\t', '\r'])
            && text.parse::<f64>().is_err()
        {
            field = format!("'{field}").into();
        }
        if field.contains([',', ';', '\t', '"', '\n', '\r']) || field.trim() != field {
            field = format!("\"{}\"", field.replace('"', "\"\"")).into();
        }
        field
    }
}

/// On stderr, so that the results stay clean.
pub fn profile(profile: &Profile, engine: &Engine) {
    let source = |source| match source {
        Source::Hit => "hit",
        Source::Store => "store",
        _ => "miss",
    };
    let [scan, plan, compile, execute] =
        [profile.scan_time, profile.plan_time, profile.compile_time, profile.execute_time]
            .map(|time| ui::millis(ms(time)));
    let compile =
        profile.kernel.map_or(String::new(), |it| format!("compile {compile} ({}), ", source(it)));
    let (scans, device) = (
        engine.scan_stats(),
        if profile.backend == Backend::Cpu { "the CPU" } else { engine.device() },
    );
    ui::labelled(
        "time",
        &format!(
            "scan {scan} ({}), plan {plan} ({}), {compile}execute {execute}",
            source(profile.scan),
            source(profile.plan)
        ),
    );
    ui::labelled("ran on", &format!("{device}, because {}", profile.reason));
    let (hits, misses) = (ui::count(scans.hits, "hit"), ui::count(scans.misses, "miss"));
    ui::labelled("scan cache", &format!("{hits}, {misses}, {} cached", format_size(scans.bytes)));
}
