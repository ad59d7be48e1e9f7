//! Finds the fields of records, 64 bytes at a time.

use std::borrow::Cow;

use wide::u8x16;

use super::Refusal;

/// The byte that ends a line: `\r` only if the first line outside quotes ends in it alone.
pub(super) fn newline_of(text: &[u8]) -> u8 {
    let mut is_quoted = false;
    let first = memchr::memchr3_iter(b'\n', b'\r', b'"', text).find(|&at| {
        is_quoted ^= text[at] == b'"';
        text[at] != b'"' && !is_quoted
    });
    let Some(first) = first.or_else(|| memchr::memchr2(b'\n', b'\r', text)) else { return b'\n' };
    let after_returns = text[first..].iter().find(|&&byte| byte != b'\r');
    if after_returns == Some(&b'\n') { b'\n' } else { b'\r' }
}

pub(super) fn line_at(text: &[u8], offset: usize) -> usize {
    1 + memchr::memchr_iter(newline_of(text), &text[..offset.min(text.len())]).count()
}

/// A field's bytes in the text, with any quotes and padding.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    #[inline(always)]
    pub fn raw(self, text: &[u8]) -> &[u8] {
        &text[self.start..self.end]
    }

    /// The raw bytes and their count as one number, if they are few and not at the text's very end.
    #[inline(always)]
    pub fn packed(self, text: &[u8]) -> Option<u128> {
        let length = self.end - self.start;
        let bytes = text[self.start..].first_chunk::<16>().filter(|_| length < 16)?;
        // A bit just above the last byte tells the count.
        let top = 1 << (8 * length);
        Some(u128::from_le_bytes(*bytes) & (top - 1) | top)
    }

    /// The value: without padding, and then without quotes.
    #[inline(always)]
    pub fn value(self, text: &[u8]) -> Cow<'_, [u8]> {
        match self.raw(text) {
            raw @ &[first, .., last] if first.min(last) > b'"' => Cow::Borrowed(raw),
            raw => unquote(raw.trim_ascii()),
        }
    }
}

fn unquote(field: &[u8]) -> Cow<'_, [u8]> {
    let [b'"', inner @ .., b'"'] = field else { return Cow::Borrowed(field) };
    if memchr::memchr(b'"', inner).is_none() {
        return Cow::Borrowed(inner);
    }
    let (mut value, mut bytes) = (Vec::with_capacity(inner.len()), inner.iter());
    while let Some(&byte) = bytes.next() {
        value.push(byte);
        if byte == b'"' {
            bytes.next();
        }
    }
    Cow::Owned(value)
}

pub(super) struct Tokenizer<'a> {
    text: &'a [u8],
    delimiter: u8,
    newline: u8,
    /// Where the next record starts.
    pub position: usize,
    /// The start of the 64 bytes that `marks` is about.
    block: usize,
    /// A bit for each delimiter, line end and quote in the block that is still to be looked at.
    marks: u64,
    /// A bit for each line end and quote in the block.
    stops: u64,
}

impl<'a> Tokenizer<'a> {
    pub fn new(text: &'a [u8], delimiter: u8, newline: u8, position: usize) -> Self {
        let mut tokenizer =
            Self { text, delimiter, newline, position, block: position, marks: 0, stops: 0 };
        tokenizer.find_marks();
        tokenizer
    }

    #[inline(always)]
    fn find_marks(&mut self) {
        let rest = self.text.get(self.block..).unwrap_or_default();
        let mut padded = [0; 64];
        let block = rest.first_chunk::<64>().unwrap_or_else(|| {
            padded[..rest.len()].copy_from_slice(rest);
            &padded
        });
        let [delimiter, newline, quote] = [self.delimiter, self.newline, b'"'].map(u8x16::splat);
        let (mut delimiters, mut stops) = (0, 0);
        for (lane, bytes) in block.as_chunks::<16>().0.iter().enumerate() {
            let bytes = u8x16::from(*bytes);
            let bits = |found: u8x16| u64::from(found.to_bitmask() as u16) << (16 * lane);
            delimiters |= bits(bytes.simd_eq(delimiter));
            stops |= bits(bytes.simd_eq(newline) | bytes.simd_eq(quote));
        }
        (self.marks, self.stops) = (delimiters | stops, stops);
    }

    /// Appends the fields that end before the block's next line end or quote, and returns where
    /// the one after them starts.
    #[inline(always)]
    fn plain_fields(&mut self, mut start: usize, fields: &mut Vec<Span>) -> usize {
        let (stops, block) = (self.marks & self.stops, self.block);
        let mut ends = self.marks & !stops & stops.wrapping_sub(1);
        self.marks ^= ends;
        fields.extend((0..ends.count_ones()).map(|_| {
            let span = Span { start, end: block + ends.trailing_zeros() as usize };
            (start, ends) = (span.end + 1, ends & (ends - 1));
            span
        }));
        start
    }

    #[inline(always)]
    fn next_block(&mut self) -> bool {
        self.block += 64;
        self.find_marks();
        self.block < self.text.len()
    }

    #[inline(always)]
    fn take_mark(&mut self) -> usize {
        let at = self.block + self.marks.trailing_zeros() as usize;
        self.marks &= self.marks - 1;
        at
    }

    #[inline(always)]
    fn next_mark(&mut self) -> Option<usize> {
        while self.marks == 0 {
            self.next_block().then_some(())?;
        }
        Some(self.take_mark())
    }

    /// Appends the next record's first `most` fields, and returns how many it has. A blank line
    /// has none.
    #[inline(always)]
    pub fn record(&mut self, fields: &mut Vec<Span>, most: usize) -> Result<usize, Refusal> {
        let (mut start, mut count, first) = (self.position, 0, fields.len());
        let mut end = loop {
            let before = fields.len();
            start = self.plain_fields(start, fields);
            count += fields.len() - before;
            fields.truncate(first.saturating_add(most));
            if self.marks == 0 {
                if self.next_block() {
                    continue;
                }
                break self.text.len();
            }
            let at = self.take_mark();
            if self.text[at] != b'"' {
                break at;
            }
            self.skip_quoted(start, at)?;
        };
        self.position = (end + 1).min(self.text.len());
        end -= usize::from(end > start && self.text[end - 1] == b'\r');
        if count == 0 && self.text[start..end].trim_ascii_start().is_empty() {
            return Ok(0);
        }
        if count < most {
            fields.push(Span { start, end });
        }
        Ok(count + 1)
    }

    /// A quote opens a quoted field only at the field's start. Elsewhere, as in `5" disk`, it is text.
    #[inline]
    fn skip_quoted(&mut self, field_start: usize, open: usize) -> Result<(), Refusal> {
        if !self.text[field_start..open].iter().rev().all(u8::is_ascii_whitespace) {
            return Ok(());
        }
        while let Some(at) = self.next_mark() {
            if self.text[at] != b'"' {
                continue;
            }
            if self.text.get(at + 1) == Some(&b'"') {
                self.next_mark();
                continue;
            }
            let is_end = |byte: u8| byte == self.delimiter || byte == self.newline;
            let next = self.text[at + 1..]
                .iter()
                .find(|&&byte| is_end(byte) || !byte.is_ascii_whitespace());
            if next.is_none_or(|&byte| is_end(byte)) {
                return Ok(());
            }
            return Err(self.bad_quote(open, at, "a quoted field goes on after its closing quote"));
        }
        Err(self.bad_quote(open, self.text.len() - 1, "a quote opens a field and is never closed"))
    }

    #[cold]
    fn bad_quote(&self, open: usize, end: usize, what: &str) -> Refusal {
        let advice = match memchr::memmem::find(&self.text[open..=end], b"\\\"") {
            Some(_) => r"if \ escapes a quote here, give --escape '\'",
            None => "if quotes are plain text here, give --quote none; or check --delimiter",
        };
        Refusal::at(open, format!("{what}; {advice}"))
    }
}
