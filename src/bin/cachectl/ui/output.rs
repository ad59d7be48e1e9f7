//! Standard output, and the exit code.

use std::fmt;
use std::io::{self, BufWriter, Write};
use std::os::fd::AsFd;
use std::process::ExitCode;

use anstream::stream::RawStream;
use anstream::{AutoStream, ColorChoice};
use cachectl::{Error, Result, text};
use serde::Serialize;
use textwrap::core::Word;
use textwrap::{Options, WordSeparator, WordSplitter};
use unicode_width::UnicodeWidthStr;

use super::DIM;

/// The exit codes that scripts rely on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    Done,
    /// Verification failed, a lookup missed, or a budget was not met.
    No,
    /// It could not do what was asked.
    Trouble,
    /// The code of a command that we ran for the user.
    OfCommand(u8),
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(match exit {
            Exit::Done => 0,
            Exit::No => 1,
            Exit::Trouble => 2,
            Exit::OfCommand(code) => code,
        })
    }
}

/// Buffers stdout and keeps its first error for the end, so that `verify | head` still exits with
/// the verdict and no command needs to handle a closed pipe.
pub struct Output {
    stream: BufWriter<Box<dyn Write>>,
    failure: Option<io::Error>,
    colour: bool,
    is_terminal: bool,
    /// `None` unless the stream is a terminal.
    terminal_width: Option<usize>,
}

impl Output {
    pub fn new() -> Self {
        Self::on(io::stdout())
    }

    /// For a report beside another program's output, or beside an archive.
    pub fn on_stderr() -> Self {
        Self::on(io::stderr())
    }

    fn on(stream: impl RawStream + AsFd + 'static) -> Self {
        Self {
            colour: AutoStream::choice(&stream) != ColorChoice::Never,
            is_terminal: stream.is_terminal(),
            terminal_width: terminal_size::terminal_size_of(&stream)
                .map(|(width, _)| width.0.into()),
            stream: BufWriter::with_capacity(64 << 10, Box::new(stream)),
            failure: None,
        }
    }

    pub fn is_terminal(&self) -> bool {
        self.is_terminal
    }

    /// Whether nothing more can be printed.
    #[cfg(feature = "query")]
    pub fn is_closed(&self) -> bool {
        self.failure.is_some()
    }

    /// The columns to lay tables out in.
    pub fn width(&self) -> usize {
        let asked = || std::env::var("COLUMNS").ok()?.parse().ok();
        self.terminal_width.or_else(asked).unwrap_or(80).max(40)
    }

    /// Lets `writeln!` print styled text, with no result to check.
    pub fn write_fmt(&mut self, args: fmt::Arguments) {
        let text = args.to_string();
        if self.colour {
            self.raw(|to| to.write_all(text.as_bytes()));
        } else {
            self.raw(|to| write!(to, "{}", anstream::adapter::strip_str(&text)));
        }
    }

    /// Writes bytes that must arrive as they are.
    pub fn raw(&mut self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) {
        if self.failure.is_none() {
            self.failure = write(&mut self.stream).err();
        }
    }

    /// Prints one JSON object, with the schema's number, on one line.
    pub fn json(&mut self, fields: &impl Serialize) {
        if self.failure.is_none() {
            self.failure = write_json(&mut self.stream, fields).err();
        }
        writeln!(self);
    }

    /// Prints a styled `lead` and then untrusted `text`, broken at spaces on a terminal. In a log
    /// the line stays whole, so that it can be searched.
    pub fn wrapped(&mut self, lead: &str, indent: usize, text: &str) {
        let line = wrap(lead, indent, text, self.terminal_width);
        writeln!(self, "{line}");
    }

    /// Prints a label, padded to `width`, and its value.
    pub fn field(&mut self, label: &str, width: usize, value: &str) {
        self.wrapped(&format!("{DIM}{:width$}{DIM:#}  ", text::printable(label)), width + 4, value);
    }

    /// Suggests the next command. A long one gets a line of its own.
    pub fn hint(&mut self, purpose: &str, command: &str) {
        let command = text::printable(command);
        let width = purpose.width() + ": ".len() + command.width();
        let gap = if self.terminal_width.is_some_and(|limit| width > limit) { "\n  " } else { " " };
        writeln!(self, "{DIM}{purpose}:{DIM:#}{gap}{command}");
    }

    /// Ends a list that was cut, if `count` items are missing. `how` says how to get them.
    pub fn more(&mut self, count: impl TryInto<u64>, how: &str) {
        if let Ok(count @ 1..) = count.try_into() {
            writeln!(self, "{DIM}… and {} more; {how}{DIM:#}", super::number(count));
        }
    }

    pub fn flush(&mut self) {
        self.raw(|to| to.flush());
    }

    pub fn finish(mut self, result: Result<Exit>) -> ExitCode {
        self.flush();
        let lost = self.failure.filter(|failure| failure.kind() != io::ErrorKind::BrokenPipe);
        let result = result.and_then(|exit| match lost {
            Some(cause) => Err(Error::io("write to", "standard output", cause)),
            None => Ok(exit),
        });
        ExitCode::from(result.unwrap_or_else(|error| {
            super::error_all(&[error]);
            Exit::Trouble
        }))
    }
}

pub fn write_json(to: impl Write, fields: &impl Serialize) -> io::Result<()> {
    #[derive(Serialize)]
    struct Versioned<T> {
        schema: u32,
        #[serde(flatten)]
        fields: T,
    }
    let mut to = serde_json::Serializer::with_formatter(to, InertJson);
    Ok(Versioned { schema: 1, fields }.serialize(&mut to)?)
}

pub(super) fn wrap(lead: &str, indent: usize, text: &str, width: Option<usize>) -> String {
    let indent = " ".repeat(indent);
    let options = Options::new(width.unwrap_or(usize::MAX))
        .initial_indent(lead)
        .subsequent_indent(&indent)
        .break_words(false)
        .word_splitter(WordSplitter::NoHyphenation)
        .word_separator(WordSeparator::Custom(words));
    textwrap::fill(&text::printable(text), options)
}

/// Splits after spaces, but keeps a command between backticks whole, so that it can be pasted.
fn words(mut text: &str) -> Box<dyn Iterator<Item = Word<'_>> + '_> {
    Box::new(std::iter::from_fn(move || {
        let command_end = text.strip_prefix("`cachectl ").and_then(|_| text[1..].find('`'));
        let whole = command_end.unwrap_or(0);
        let end = text[whole..].find(' ').map_or(text.len(), |space| whole + space + 1);
        let word;
        (word, text) = text.split_at(end);
        (!word.is_empty()).then(|| Word::from(word))
    }))
}

/// JSON allows DEL, eight-bit controls and bidi marks as they are, but a terminal obeys them.
struct InertJson;

impl serde_json::ser::Formatter for InertJson {
    fn write_string_fragment<W: Write + ?Sized>(
        &mut self,
        to: &mut W,
        fragment: &str,
    ) -> io::Result<()> {
        if fragment.bytes().all(|byte| byte < 0x7f) {
            return to.write_all(fragment.as_bytes());
        }
        fragment.chars().try_for_each(|c| match &*c.encode_utf8(&mut [0; 4]) {
            plain if text::printable(plain) == plain => to.write_all(plain.as_bytes()),
            _ => write!(to, "\\u{:04x}", c as u32),
        })
    }
}
