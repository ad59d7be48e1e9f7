//! Works out the delimiter and the header from the first records.

use std::cmp::Reverse;
use std::collections::HashSet;

use super::tokens::{self, Span, Tokenizer};
use super::{CsvOptions, Refusal, meaning, number};
use crate::error::ErrorKind;

pub(super) const MAX_COLUMNS: usize = 4096;

pub(super) const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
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
    /// Whether the rows have one more after their last field, and the header does not.
    pub ends_rows_with_delimiter: bool,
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
        let sample_from = |start| {
            let take =
                |&delimiter: &u8| Sample::take(text, delimiter, newline, start, may_have_title);
            choose(candidates.iter().map(take).collect())
        };
        let mut first = start;
        if let Some((last, after)) =
            comments(text, newline, start).filter(|_| options.skip.is_none())
        {
            // A header may be marked as a comment, and names and values may start with `#` too.
            let below = sample_from(after)?;
            let has_data = |row: &Record| row.fields.iter().any(|it| is_data(text, it));
            let has_header = below
                .records
                .split_first()
                .is_some_and(|(row, rest)| !has_data(row) && rest.iter().any(has_data));
            let is_of_table = |line: &[u8]| {
                let width = memchr::memchr_iter(below.delimiter, line).count() + 1;
                let is_prose =
                    line.starts_with(b"# ") && (has_header || options.no_header || width == 1);
                below.records.first().is_none_or(|row| row.width == width && !is_prose)
            };
            if !is_of_table(&text[last..after]) {
                first = after;
            } else if !text[start..last].split_inclusive(|&byte| byte == newline).all(is_of_table) {
                first = last;
            }
        }
        if first > start {
            notices.push("the first lines start with '#', and were left out as comments; --skip overrules that".into());
        }
        let sample = sample_from(first)?;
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
                ends_rows_with_delimiter: false,
            });
        }
        let rows = &sample.records[sample.header + 1..];
        let is_empty = |span: &Span| span.value(text).is_empty();
        // A pivot table has years or dates for names, but none above its labels.
        let is_pivot = is_empty(&header.fields[0])
            && !rows.is_empty()
            && !rows.iter().any(|row| is_empty(&row.fields[0]));
        let named = || header.fields.iter().filter(|span| !is_empty(span));
        let is_value = |span: &Span| is_data(text, span) || number::is_missing(&span.value(text));
        if may_have_title
            && !is_pivot
            && named().all(is_value)
            && named().any(|span| is_data(text, span))
        {
            let cause = "it holds only numbers or dates, so it does not look like a header; give --no-header, or --skip with the count of lines above the header";
            return Err(Refusal::at(header.start, cause));
        }
        if sample.header > 0 {
            let line = tokens::line_at(text, header.start);
            notices.push(format!("line {line} was taken as the header, and what is above it as a title; --skip overrules that"));
        }
        let mut names = names(text, &header.fields, notices);
        let all_have = |width| !rows.is_empty() && rows.iter().all(|row| row.width == width);
        let are_longer = all_have(header.width + 1) && header.width < MAX_COLUMNS;
        let ends_rows_with_delimiter =
            are_longer && rows.iter().all(|row| row.fields.last().is_some_and(is_empty));
        if are_longer && !ends_rows_with_delimiter && have_row_names(text, header, rows) {
            names.insert(0, String::new());
            notices.push("the header has one name too few, so the first column was taken as row names, as R writes them".into());
        } else if all_have(header.width - 1) && names.last().is_some_and(String::is_empty) {
            names.pop();
        }
        Ok(Self { delimiter, newline, names, body: header.end, ends_rows_with_delimiter })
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

fn is_data(text: &[u8], span: &Span) -> bool {
    is_number(text, span) || meaning::is_moment(&span.value(text))
}

/// Of the lines at `start` that begin with `#`: where the last one starts, and where it ends.
fn comments(text: &[u8], newline: u8, start: usize) -> Option<(usize, usize)> {
    let lines = text[start..]
        .split_inclusive(|&byte| byte == newline)
        .take_while(|line| line.starts_with(b"#"));
    lines.scan(start, |end, line| Some((std::mem::replace(end, *end + line.len()), *end))).last()
}

/// Otherwise the extra field may be from a delimiter in some unquoted value.
fn have_row_names(text: &[u8], header: &Record, rows: &[Record]) -> bool {
    let is_quoted = |span: &Span| span.raw(text).starts_with(b"\"");
    let labels_numbers = |row: &Record| {
        header.width > 1
            && !is_number(text, &row.fields[0])
            && row.fields[1..].iter().all(|it| is_number(text, it))
    };
    let names: HashSet<_> = rows.iter().map(|row| row.fields[0].raw(text)).collect();
    let are_quoted =
        header.fields.iter().chain(rows.iter().map(|row| &row.fields[0])).all(is_quoted);
    names.len() == rows.len() && (are_quoted || rows.iter().all(labels_numbers))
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
        // Empty columns at the right are no part of the table.
        let width = records[at..].iter().map(used).max()?.min(width);
        let is_plausible = if title.iter().all(|record| record.width == 1) {
            // One name over values such as `Smith, John` is a header too.
            let is_prose = |record: &Record| {
                record.fields[1..].iter().all(|it| it.raw(text).starts_with(b" "))
                    && !has_number(record)
            };
            !is_number(text, &header.fields[0])
                && (at != 1 || header.follows_gap || !records[at..].iter().all(is_prose))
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
