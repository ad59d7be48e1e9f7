//! An entry's status, and the findings that explain it.

use std::fmt;

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::{Action, Basis, Code, Remedy};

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
/// assert!(finding.message().starts_with(&finding.cause) && finding.remedy.is_some());
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Finding {
    /// The kind of finding.
    pub code: Code,
    /// The status that this finding alone would give.
    pub status: Status,
    /// Which file is affected, how, and what the producer does about it.
    pub cause: String,
    /// What to do, unless nothing needs doing.
    pub remedy: Option<Remedy>,
}

impl Finding {
    /// With the code's usual status, and no remedy. `cause` has no full stop at its end.
    pub(crate) fn new(code: Code, cause: impl Into<String>) -> Self {
        Self { code, status: code.status(), cause: cause.into(), remedy: None }
    }

    /// The cause and the remedy as one text. Pass it through
    /// [`text::printable`](crate::text::printable) to show it.
    pub fn message(&self) -> String {
        match &self.remedy {
            Some(remedy) => format!("{}. {remedy}", self.cause),
            None => self.cause.clone(),
        }
    }

    /// `advice` follows the remedy's command, or starts a sentence if there is none.
    pub(crate) fn advise(&mut self, advice: impl Into<String>) {
        match &mut self.remedy {
            Some(remedy) => remedy.advice = Some(advice.into()),
            None => self.remedy = Some(Remedy::of_advice(advice.into())),
        }
    }

    /// For a finding that calls for another action than its code's.
    pub(crate) fn act(&mut self, action: Action) -> &mut Self {
        if let Some(remedy) = &mut self.remedy {
            remedy.action = action;
        }
        self
    }

    /// Whether it keeps the entry from being called sound.
    pub(crate) fn casts_doubt(&self) -> bool {
        self.status != Status::Ok || self.code.basis() == Basis::Doubt
    }
}

impl Serialize for Finding {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut fields = to.serialize_map(None)?;
        fields.serialize_entry("code", &self.code)?;
        fields.serialize_entry("status", &self.status)?;
        fields.serialize_entry("message", &self.message())?;
        fields.serialize_entry("cause", &self.cause)?;
        if let Some(remedy) = &self.remedy {
            fields.serialize_entry("remedy", &remedy.to_string())?;
        }
        fields.end()
    }
}
