//! `KEY=GLOB`: selects entries, or states what is expected of them.

use std::fmt;
use std::str::FromStr;

use globset::{GlobBuilder, GlobSet};

use crate::entry::{Entry, FINDING, Status};
use crate::format::{self, Depth};
use crate::{Error, Result};

/// A key and a pattern for its values, written `KEY=GLOB`.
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
    pub(super) key: String,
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
        if pattern.len() > 4096 {
            return Err(refuse(&"the pattern is longer than the limit of 4096 bytes"));
        }
        let glob = GlobBuilder::new(pattern).allow_unclosed_class(true).build();
        // A glob's own matcher panics on a pattern that is too deep for the regex engine.
        let glob =
            glob.and_then(|glob| GlobSet::new([glob])).map_err(|error| refuse(error.kind()))?;
        let filter = Self { key: key.into(), pattern: pattern.into(), glob };
        let statuses = Status::ALL.map(Status::as_str);
        if key == "status" && !statuses.iter().any(|status| filter.accepts(status)) {
            return Err(refuse(&format_args!("the statuses are {}", statuses.join(", "))));
        }
        if key == "format" && !format::names().iter().any(|format| filter.accepts(format)) {
            return Err(refuse(&format_args!("the formats are {}", format::names().join(", "))));
        }
        Ok(filter)
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.key, self.pattern)
    }
}

impl Filter {
    pub(super) fn accepts(&self, value: &str) -> bool {
        value == self.pattern || self.glob.is_match(value)
    }

    pub(super) fn selects(&self, entry: &Entry) -> bool {
        entry.values(&self.key).iter().any(|value| self.accepts(value))
    }
}

/// How much of an entry must be read to know its values for `key`.
pub(super) fn depth_of(key: &str) -> Depth {
    match key {
        "format" | "id" => Depth::Names,
        "status" | FINDING => Depth::Everything,
        _ => Depth::Attributes,
    }
}
