//! `KEY=GLOB`: selects entries, or states what is expected of them.

use std::fmt;
use std::str::FromStr;

use globset::{GlobBuilder, GlobSet};

use super::owner::OWNER;
use crate::entry::{Entry, FINDING, Status};
use crate::error::{Error, Result};
use crate::format::Depth;
use crate::producer;

pub(super) const MAX_PATTERN_BYTES: usize = 4096;

/// A key and a pattern for its values, written `KEY=GLOB`, or `FORMAT.KEY=GLOB` for the entries of
/// one format.
///
/// `*` matches across `/`. A pattern also matches its own text, so that a value with brackets in it
/// can be pasted as it is shown.
///
/// ```
/// let catalog = cachectl::Survey::new(["samples/healthy"]).filter("function=a?d".parse()?).list()?;
/// assert_eq!(catalog.stats().total.entries, 1);
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Filter {
    /// The format that the key was qualified with.
    pub(super) format: Option<&'static str>,
    pub(super) key: String,
    pub(super) allows_empty: bool,
    pattern: String,
    glob: GlobSet,
}

impl FromStr for Filter {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let refuse = |cause: &dyn fmt::Display| {
            Error::invalid("read the filter", format_args!("'{text}'"), cause)
        };
        let Some((key, pattern)) = text.split_once('=').filter(|(key, _)| !key.is_empty()) else {
            return Err(refuse(&"write KEY=GLOB, as in version=0.68.*"));
        };
        if key.ends_with(['<', '>', '!', '~']) {
            return Err(refuse(&"the only comparison is = with a glob, as in version=0.{67,68}.*"));
        }
        if pattern.len() > MAX_PATTERN_BYTES {
            let cause =
                format!("the pattern is longer than the limit of {MAX_PATTERN_BYTES} bytes");
            return Err(refuse(&cause));
        }
        let glob = GlobBuilder::new(pattern).allow_unclosed_class(true).build();
        // A glob's own matcher panics on a pattern that is too deep for the regex engine.
        let glob =
            glob.and_then(|glob| GlobSet::new([glob])).map_err(|error| refuse(error.kind()))?;
        let (format, key) = qualified(key);
        let filter =
            Self { format, allows_empty: false, key: key.into(), pattern: pattern.into(), glob };
        let statuses = Status::ALL.map(Status::as_str);
        if key == "status" && !statuses.iter().any(|status| filter.accepts(status)) {
            return Err(refuse(&format_args!("the statuses are {}", statuses.join(", "))));
        }
        if key == "format" && !producer::names().iter().any(|format| filter.accepts(format)) {
            return Err(refuse(&format_args!("the formats are {}", producer::names().join(", "))));
        }
        Ok(filter)
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.format.map_or(Ok(()), |format| write!(f, "{format}."))?;
        write!(f, "{}={}", self.key, self.pattern)
    }
}

impl Filter {
    /// As an expectation, lets it hold where there is no entry to judge.
    ///
    /// ```
    /// let expected = "triton.version=3.9.*".parse::<cachectl::Filter>()?.allow_empty();
    /// let catalog = cachectl::Survey::new(["samples/healthy"]).list()?;
    /// assert!(catalog.verify_expecting(&[expected])?.unmatched.is_empty());
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    #[must_use]
    pub fn allow_empty(self) -> Self {
        Self { allows_empty: true, ..self }
    }

    pub(super) fn accepts(&self, value: &str) -> bool {
        value == self.pattern || self.glob.is_match(value)
    }

    pub(super) fn selects(&self, entry: &Entry) -> bool {
        entry.values(&self.key).iter().any(|value| self.accepts(value))
    }
}

/// Splits `FORMAT.KEY`.
pub(super) fn qualified(key: &str) -> (Option<&'static str>, &str) {
    let split =
        || key.split_once('.').and_then(|(name, rest)| Some((producer::named(name)?.name, rest)));
    split().map_or((None, key), |(format, key)| (Some(format), key))
}

/// How much of an entry must be read to know its values for `key`.
pub(super) fn depth_of(key: &str) -> Depth {
    match key {
        "format" | "id" | OWNER => Depth::Names,
        "status" | FINDING => Depth::Everything,
        _ => Depth::Attributes,
    }
}
