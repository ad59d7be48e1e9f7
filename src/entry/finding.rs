//! An entry's status, and the findings that explain it.

use std::fmt;

use serde::Serialize;

/// What the producer would make of an entry. The greater is the worse.
///
/// ```
/// use cachectl::Status;
/// assert!(Status::Broken > Status::Stale);
/// assert_eq!(Status::Debris.as_str(), "debris");
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    /// The producer will load it, or cleanly rebuild a missing part.
    Ok,
    /// Sound, but the producer will not use it here.
    Stale,
    /// It crashes some programs or gives them wrong results, and only running one would tell which.
    Suspect,
    /// A temporary file, or parts with no entry to belong to.
    Debris,
    /// Not read, or not readable, so nothing is claimed about it.
    Unchecked,
    /// Damaged or inconsistent: the producer would crash, load wrong code or reject it.
    Broken,
}

impl Status {
    /// From best to worst.
    pub(crate) const ALL: [Self; 6] =
        [Self::Ok, Self::Stale, Self::Suspect, Self::Debris, Self::Unchecked, Self::Broken];

    /// The name used in JSON and by `--where status=`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Stale => "stale",
            Self::Debris => "debris",
            Self::Unchecked => "unchecked",
            Self::Broken => "broken",
            Self::Suspect => "suspect",
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// One thing worth knowing about an entry.
///
/// ```
/// let entries = cachectl::Survey::new(["samples/damaged"]).list()?.verify().entries;
/// let mut findings = entries.iter().flat_map(|entry| &entry.findings);
/// let finding = findings.find(|finding| finding.code == "lone-wrapper").unwrap();
/// assert!(finding.message.starts_with(&finding.cause) && finding.remedy.is_some());
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// A stable name for this kind of finding, such as `source-changed`.
    pub code: &'static str,
    /// The status that this finding alone would give.
    pub status: Status,
    /// The cause and the remedy as one text. Pass it through
    /// [`text::printable`](crate::text::printable) to show it.
    pub message: String,
    /// Which file is affected, how, and what the producer does about it.
    pub cause: String,
    /// What to do, unless nothing needs doing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remedy: Option<String>,
}

impl Finding {
    /// `cause` has no full stop at its end.
    pub(crate) fn new(status: Status, code: &'static str, cause: impl Into<String>) -> Self {
        let cause = cause.into();
        Self { code, status, message: cause.clone(), cause, remedy: None }
    }

    /// `remedy` starts a sentence.
    pub(crate) fn advise(&mut self, remedy: impl Into<String>) {
        let remedy = remedy.into();
        self.message = format!("{}. {remedy}", self.cause);
        self.remedy = Some(remedy);
    }
}
