//! The shared vocabulary: an entry, its status, and the findings that explain it.

mod checked;
mod code;
mod finding;
mod hold;
mod remedy;
mod skip;

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use serde::{Serialize, Serializer};
use sha2::{Digest, Sha256};

pub use self::checked::Checked;
pub use self::code::Code;
pub(crate) use self::code::{Basis, Cure};
pub use self::finding::{Finding, Status};
pub use self::hold::Hold;
pub(crate) use self::hold::{GRACE, KEEP_RECENT};
pub use self::remedy::{Action, Remedy};
pub use self::skip::Skip;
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
    pub checked: Checked,
    /// When its newest file was written.
    #[serde(skip)]
    pub last_written: SystemTime,
    /// What keeps it however old it is: that it is unproven, or that its staleness is no reason.
    #[serde(skip)]
    pub lasting_hold: Option<Hold>,
}

impl Entry {
    /// Why a default [`Gc`](crate::Gc) would keep this entry even if it were asked to remove it, as
    /// far as the entry itself shows. Locks and ties are only found by a run.
    pub fn hold(&self) -> Option<Hold> {
        let age = Nanos::now().since(self.last_written.into());
        match self.status {
            _ if self.lasting_hold == Some(Hold::Unproven) => self.lasting_hold,
            Status::Debris if age < GRACE => Some(Hold::Grace),
            _ => self.stale_hold().or((age < KEEP_RECENT).then_some(Hold::Recent)),
        }
    }

    /// Why `gc --stale` keeps this entry although it is stale, if it does.
    pub fn stale_hold(&self) -> Option<Hold> {
        let is_newer = |it: &Finding| it.status == Status::Ok || it.code == Code::UnknownVersion;
        match self.status {
            Status::Stale if self.lasting_hold.is_some() => self.lasting_hold,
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
                let mut codes: Vec<_> =
                    self.findings.iter().map(|finding| finding.code.as_str()).collect();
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
            last_written: now.into(),
            lasting_hold: None,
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

    pub(crate) fn has(&self, code: Code) -> bool {
        self.findings.iter().any(|finding| finding.code == code)
    }

    /// Adds a finding, with the remedy that its code and status call for. `root` is the given path
    /// under which the entry was found.
    pub(crate) fn report(
        &mut self,
        (status, code): (Status, Code),
        cause: impl Into<String>,
        root: &Path,
    ) -> &mut Finding {
        let written = Nanos::from(self.last_written);
        let action = match (code.cure(), status) {
            (_, Status::Ok) | (Cure::Nothing, _) => None,
            (Cure::Relocation, _) => Some(Action::Relocate),
            (Cure::AnyGc, Status::Debris) if Nanos::now().since(written) < GRACE => {
                Some(Action::RemoveDebrisLater)
            }
            (Cure::AnyGc, _) => Some(Action::RemoveDebris),
            (Cure::Unpacking, Status::Stale) => None,
            (_, Status::Stale) => Some(Action::RemoveStale(None)),
            _ => Some(Action::RemoveBroken),
        };
        let remedy = action.map(|action| Remedy::new(action, root, written));
        self.findings.push_mut(Finding { status, remedy, ..Finding::new(code, cause) })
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
