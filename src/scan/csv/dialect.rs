//! Works out the delimiter and the header from the first records.

use std::cmp::Reverse;
use std::collections::HashSet;

use super::number;
use super::tokens::{self, Span, Tokenizer};
use super::{CsvOptions, Refusal};
use crate::ErrorKind;

pub(super) const MAX_COLUMNS: usize = 4096;

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
const SAMPLE_RECORDS: usize = 100;
const MAX_TITLE_RECORDS: usize = 20;

#[derive(Debug)]
pub(super) struct Dialect {
    pub delimiter: u8,
    pub newline: u8,
    /// Distinct whatever their case. Empty where the header has no name.
    pub names: Vec<String>,
    /// Where the first row of data starts.
    pub body: usize,
}

struct Record {
    start: usize,
    end: usize,
    width: usize,
    fields: Vec<Span>,
    follows_gap: bool,
}

/// The first records, as one delimiter splits them.
struct Sample<'a> {
    text: &'a [u8],
    delimiter: u8,
    records: Vec<Record>,
    /// Why the records end early.
    refusal: Option<Refusal>,
    /// The position of the header among the records.
    header: usize,
}

impl Dialect {
    pub fn sniff(
        text: &[u8],
        options: &CsvOptions,
        notices: &mut Vec<String>,
    ) -> Result<Self, Refusal> {
        let newline = tokens::newline_of(text);
        let mut line_starts =
            [0].into_iter().chain(memchr::memchr_iter(newline, text).map(|at| at + 1));
        let (start, delimiter) = match (options.skip, text) {
            (Some(lines), _) => (line_starts.nth(lines).unwrap_or(text.len()), options.delimiter),
            // Excel's hint.
            (None, [b's', b'e', b'p', b'=', hinted @ 1..0x80, b'\r' | b'\n', ..]) => {
                (line_starts.nth(1).unwrap_or(text.len()), options.delimiter.or(Some(*hinted)))
            }
            (None, _) => (0, options.delimiter),
        };
        if delimiter.is_some_and(|byte| !byte.is_ascii() || b"\0\"\r\n".contains(&byte)) {
            return Err(Refusal::of_file(
                ErrorKind::Invalid,
                "the delimiter must be ASCII, and no quote or line end",
            ));
        }
        let candidates = delimiter.as_ref().map_or(&DELIMITERS[..], std::slice::from_ref);
        let may_have_title = options.skip.is_none() && !options.no_header;
        let samples = candidates
            .iter()
            .map(|&delimiter| Sample::take(text, delimiter, newline, start, may_have_title));
        let sample = choose(samples.collect())?;
        let Some(header) = sample.records.get(sample.header) else {
            return Err(sample.refusal.unwrap_or_else(|| {
                Refusal::of_file(ErrorKind::Invalid, "it is empty, so it has no header")
            }));
        };
        if header.width > MAX_COLUMNS {
            return Err(Refusal::of_file(
                ErrorKind::Limit,
                format!("it has more than the limit of {MAX_COLUMNS} columns"),
            ));
        }
        let delimiter = sample.delimiter;
        if options.no_header {
            return Ok(Self {
                delimiter,
                newline,
                names: vec![String::new(); header.width],
                body: header.start,
            });
        }
        let named = header.fields.iter().filter(|span| !span.value(text).is_empty());
        if may_have_title && named.clone().all(|span| is_number(text, span)) {
            let cause = "it holds only numbers, so it does not look like a header; give --no-header, or --skip with the count of lines above the header";
            return Err(Refusal::at(header.start, cause));
        }
        if sample.header > 0 {
            let line = tokens::line_at(text, header.start);
            notices.push(format!("line {line} was taken as the header, and what is above it as a title; --skip overrules that"));
        }
        Ok(Self {
            delimiter,
            newline,
            names: names(text, &header.fields, notices),
            body: header.end,
        })
    }

    pub fn name(&self, column: usize) -> String {
        let given = &self.names[column];
        let is_free = |name: &String| self.names.iter().all(|other| other.to_lowercase() != *name);
        let made_up = (0..).map(|marks| format!("column{}{}", column + 1, "_".repeat(marks)));
        if given.is_empty() {
            made_up.take(MAX_COLUMNS + 1).find(is_free).unwrap_or_default()
        } else {
            given.clone()
        }
    }
}

fn is_number(text: &[u8], span: &Span) -> bool {
    number::is_number(&span.value(text))
}

fn names(text: &[u8], fields: &[Span], notices: &mut Vec<String>) -> Vec<String> {
    let given: Vec<_> = fields
        .iter()
        .map(|span| String::from_utf8_lossy(&span.value(text)).trim().to_owned())
        .collect();
    let mut taken: HashSet<_> = given.iter().map(|name| name.to_lowercase()).collect();
    let mut seen = HashSet::new();
    let distinct = |name: String| {
        if name.is_empty() || seen.insert(name.to_lowercase()) {
            return name;
        }
        let numbered = (2..)
            .map(|number| format!("{name}_{number}"))
            .find(|new| taken.insert(new.to_lowercase()));
        let numbered = numbered.unwrap_or_default();
        notices
            .push(format!("the header has '{name}' more than once, so one is called '{numbered}'"));
        numbered
    };
    given.into_iter().map(distinct).collect()
}

/// The best sample splits into columns, all rows alike, with the least above the header.
fn choose(mut samples: Vec<Sample>) -> Result<Sample, Refusal> {
    let merit = |sample: &Sample| {
        let rows = &sample.records[sample.header..];
        let width = rows.first().map_or(0, |header| header.width);
        let alike = rows.iter().filter(|row| row.width == width).count();
        let percent_alike =
            100 * alike / (rows.len() + usize::from(sample.refusal.is_some())).max(1);
        // No text has a tab in every line by chance.
        (width > 1, percent_alike, Reverse(sample.header), sample.delimiter == b'\t')
    };
    samples.sort_by_key(|sample| Reverse(merit(sample)));
    if let [best, next, ..] = &samples[..]
        && merit(best) == merit(next)
        && matches!(merit(best), (true, 100, ..))
    {
        let (a, b) = (best.delimiter as char, next.delimiter as char);
        let cause = format!("both '{a}' and '{b}' split the rows evenly; choose with --delimiter");
        return Err(Refusal::at(best.records[best.header].start, cause));
    }
    // With one column, a stray comma in a row must show as a ragged row rather than pass as text.
    let best = if merit(&samples[0]).0 {
        0
    } else {
        samples.iter().position(|s| s.delimiter == b',').unwrap_or(0)
    };
    Ok(samples.swap_remove(best))
}

impl<'a> Sample<'a> {
    fn take(
        text: &'a [u8],
        delimiter: u8,
        newline: u8,
        start: usize,
        may_have_title: bool,
    ) -> Self {
        let mut sample = Self { text, delimiter, records: Vec::new(), refusal: None, header: 0 };
        let (mut tokenizer, mut follows_gap) =
            (Tokenizer::new(text, delimiter, newline, start), false);
        while tokenizer.position < text.len() && sample.records.len() < SAMPLE_RECORDS {
            let (start, mut fields) = (tokenizer.position, Vec::new());
            match tokenizer.record(&mut fields, MAX_COLUMNS) {
                Ok(_) if fields.iter().all(|span| span.value(text).is_empty()) => {
                    follows_gap = true
                }
                Ok(width) => {
                    let follows_gap = std::mem::take(&mut follows_gap);
                    sample.records.push(Record {
                        start,
                        end: tokenizer.position,
                        width,
                        fields,
                        follows_gap,
                    });
                }
                Err(refusal) => {
                    sample.refusal = Some(refusal);
                    break;
                }
            }
        }
        sample.header = sample.header_below_title().filter(|_| may_have_title).unwrap_or(0);
        sample
    }

    /// A title is narrower than the table, or, from a spreadsheet, is padded to its width.
    fn header_below_title(&self) -> Option<usize> {
        let Self { text, records, .. } = self;
        let count = |width| records.iter().filter(|record| record.width == width).count();
        let width =
            records.iter().map(|record| record.width).max_by_key(|&width| (count(width), width))?;
        let used = |record: &Record| {
            record
                .fields
                .iter()
                .rposition(|span| !span.value(text).is_empty())
                .map_or(0, |at| at + 1)
        };
        let at = records
            .iter()
            .take(MAX_TITLE_RECORDS)
            .position(|record| record.width == width && used(record) > 1)?;
        let (title, header, first_row) = (&records[..at], &records[at], records.get(at + 1)?);
        let has_number = |record: &Record| record.fields.iter().any(|span| is_number(text, span));
        // A header over ragged rows must not pass for a title, so a wider title needs more evidence.
        let is_plausible = if title.iter().all(|record| record.width == 1) {
            !is_number(text, &header.fields[0])
        } else if width > 2 && title.iter().all(|record| used(record) == 1) {
            used(header) == width && !is_number(text, &header.fields[0])
        } else {
            let is_narrow = title.iter().all(|record| used(record) + 2 <= width);
            let stands_out = is_narrow || header.follows_gap || has_number(first_row);
            !has_number(header) && stands_out && title.iter().all(|record| used(record) < width)
        };
        is_plausible.then_some(at)
    }
}
