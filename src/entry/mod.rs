//! The shared vocabulary: an entry, its status, and the findings that explain it.

mod checked;
mod finding;
mod hold;
mod key;
mod sealed;

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use serde::{Serialize, Serializer};
use sha2::{Digest, Sha256};

pub use self::checked::Checked;
pub use self::finding::{Finding, Status};
pub use self::hold::Hold;
pub(crate) use self::hold::{GRACE, KEEP_RECENT};
pub(crate) use self::key::{Input, Key};
pub(crate) use self::sealed::Sealed;
use crate::units::Nanos;
use crate::{text, units};

/// The set of files that a producer needs together. It is listed, checked and removed as one.
///
/// ```
/// let entries = cachectl::Survey::new(["samples/healthy"]).list()?.verify().entries;
/// let add = entries.iter().find(|entry| entry.values("function") == ["add"]).unwrap();
/// assert_eq!(add.format, "numba");
/// assert_eq!(add.values("signature"), ["(float64, float64)", "(int64, int64)"]);
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Entry {
    /// Twelve hex digits that are the same however the path was typed.
    pub id: String,
    /// The producer's format, such as `numba`.
    pub format: &'static str,
    /// The name that the producer gave it. Bytes that are not UTF-8 appear as `\xNN`.
    pub name: String,
    /// The canonical directory that holds it, or a database's URL without the password.
    #[serde(serialize_with = "serialize_path")]
    pub dir: PathBuf,
    /// Its files and directories, by their paths from `dir`, in the order in which they are safe to remove.
    #[serde(serialize_with = "serialize_paths")]
    pub files: Vec<PathBuf>,
    /// The apparent size.
    pub bytes: u64,
    /// The size on disk, as `du` counts it.
    pub disk_bytes: u64,
    /// When its oldest file was written.
    #[serde(serialize_with = "serialize_time")]
    pub created: SystemTime,
    /// When any of its files was last read or written.
    #[serde(serialize_with = "serialize_time")]
    pub last_used: SystemTime,
    /// The time it takes to recompute, where that was recorded.
    #[serde(rename = "cost_seconds", serialize_with = "serialize_seconds")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cost: Option<Duration>,
    /// The worst status among its findings.
    pub status: Status,
    /// What is worth knowing about it, worst first.
    pub findings: Vec<Finding>,
    /// What its contents say, as sorted values by attribute name.
    pub attrs: BTreeMap<String, Vec<String>>,
    /// A line for people about each part, such as an overload or a sidecar.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub parts: Vec<String>,
    /// How much of it was checked by a hash, and by its structure.
    #[serde(skip)]
    pub(crate) checked: Checked,
    /// Only filled in for a comparison.
    #[serde(skip)]
    pub(crate) keys: Vec<Key>,
    /// What it defines that other entries may define too. Emptied once they have been compared.
    #[serde(skip)]
    pub(crate) definitions: Vec<Definition>,
    #[serde(skip)]
    pub(crate) last_written: Nanos,
    /// Why being stale is no reason to remove it.
    #[serde(skip)]
    pub(crate) hold_if_stale: Option<Hold>,
    /// Whether its contents were found not to prove that it is the producer's.
    #[serde(skip)]
    pub(crate) is_unproven: bool,
    /// Only filled in by a full examination, and only under a seal.
    #[serde(skip)]
    pub(crate) sealed: Option<Box<Sealed>>,
}

/// Something that an entry defines under a name, such as a function. Both are hashes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Definition {
    pub name: u64,
    pub digest: u64,
}

impl Entry {
    /// Why a default [`Gc`](crate::Gc) would keep this entry even if it were asked to remove it, as
    /// far as the entry itself shows. Locks and ties are only found by a run.
    pub fn hold(&self) -> Option<Hold> {
        let age = Nanos::now().since(self.last_written);
        match self.status {
            _ if self.is_unproven => Some(Hold::Unproven),
            Status::Debris if age < GRACE => Some(Hold::Grace),
            _ => self.stale_hold().or((age < KEEP_RECENT).then_some(Hold::Recent)),
        }
    }

    /// Why `gc --stale` keeps this entry although it is stale, if it does.
    pub fn stale_hold(&self) -> Option<Hold> {
        let is_newer = |it: &Finding| it.status == Status::Ok || it.code == UNKNOWN_VERSION;
        match self.status {
            Status::Stale if self.hold_if_stale.is_some() => self.hold_if_stale,
            // A newer producer may well be using it.
            Status::Stale if self.findings.iter().all(is_newer) => Some(Hold::UnknownVersion),
            _ => None,
        }
    }

    /// The values of `id`, `format`, `name`, `status`, `finding` (the codes) or any attribute; empty
    /// if it has none.
    pub fn values(&self, key: &str) -> Vec<&str> {
        match key {
            "id" => vec![&self.id],
            "format" => vec![self.format],
            "name" => vec![&self.name],
            "status" => vec![self.status.as_str()],
            FINDING if !self.attrs.contains_key(key) => {
                let mut codes: Vec<_> = self.findings.iter().map(|finding| finding.code).collect();
                codes.sort_unstable();
                codes.dedup();
                codes
            }
            _ => self
                .attrs
                .get(key.strip_prefix(ATTRIBUTE_PREFIX).unwrap_or(key))
                .into_iter()
                .flatten()
                .map(String::as_str)
                .collect(),
        }
    }

    pub(crate) fn derive_id(format: &str, dir: &Path, name: &[u8]) -> String {
        let mut hash = Sha256::new();
        for part in [format.as_bytes(), dir.as_os_str().as_bytes(), name] {
            hash.update(part);
            hash.update([0]);
        }
        hex::encode(&hash.finalize()[..6])
    }

    /// Of size zero, written just now, and not yet examined.
    pub(crate) fn without_files(format: &'static str, dir: &Path, name: &[u8]) -> Self {
        let now = Nanos::now();
        Self {
            id: Self::derive_id(format, dir, name),
            format,
            name: text::bytes(name).into_owned(),
            dir: dir.into(),
            files: Vec::new(),
            bytes: 0,
            disk_bytes: 0,
            created: now.into(),
            last_used: now.into(),
            cost: None,
            status: Status::Unchecked,
            findings: Vec::new(),
            attrs: BTreeMap::new(),
            parts: Vec::new(),
            checked: Checked::default(),
            keys: Vec::new(),
            definitions: Vec::new(),
            last_written: now,
            hold_if_stale: None,
            is_unproven: false,
            sealed: None,
        }
    }

    pub(crate) fn attr(&mut self, key: &str, value: impl Into<String>) {
        let value = value.into();
        match self.attrs.get_mut(key) {
            Some(values) if values.last() == Some(&value) => {}
            Some(values) => values.push(value),
            None => drop(self.attrs.insert(key.to_owned(), vec![value])),
        }
    }

    /// Adds a finding, and returns it so that the caller can add a remedy.
    pub(crate) fn find(
        &mut self,
        status: Status,
        code: &'static str,
        cause: impl Into<String>,
    ) -> &mut Finding {
        self.findings.push_mut(Finding::new(status, code, cause))
    }

    /// Ends an examination. Without findings the status is `otherwise`.
    pub(crate) fn conclude(&mut self, otherwise: Status) {
        for values in self.attrs.values_mut() {
            values.sort_unstable();
            values.dedup();
        }
        self.findings.sort_by_key(|finding| std::cmp::Reverse(finding.status));
        let worst = self.findings.first().map(|finding| finding.status);
        self.status = worst.filter(|&status| status != Status::Ok).unwrap_or(otherwise);
    }
}

/// The keys that every entry has, beside its attributes.
pub(crate) const COMMON_KEYS: [&str; 5] = [FINDING, "format", "id", "name", "status"];

pub(crate) const FINDING: &str = "finding";

/// Marks a key as an attribute, which is then no mistake even if no entry has it.
pub(crate) const ATTRIBUTE_PREFIX: &str = "attr.";

/// The code of a finding about a format version that this release does not know.
pub(crate) const UNKNOWN_VERSION: &str = "unknown-version";

/// The code of a note about a whole file of a shape that we do not know.
pub(crate) const UNKNOWN_LAYOUT: &str = "unknown-layout";

/// The code of a finding about an entry that was written under another path.
pub(crate) const MOVED: &str = "moved";

pub(crate) fn serialize_path<S: Serializer>(path: &Path, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str(&text::path(path))
}

pub(crate) fn serialize_paths<S: Serializer>(paths: &[PathBuf], to: S) -> Result<S::Ok, S::Error> {
    to.collect_seq(paths.iter().map(|path| text::path(path)))
}

pub(crate) fn serialize_time<S: Serializer>(time: &SystemTime, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str(&units::format_time(*time))
}

pub(crate) fn serialize_seconds<S: Serializer>(
    span: &Option<Duration>,
    to: S,
) -> Result<S::Ok, S::Error> {
    span.map(|span| span.as_secs_f64()).serialize(to)
}
