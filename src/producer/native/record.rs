//! An entry's file: the blob, the sidecars, the manifest, and a footer that finds and guards the
//! manifest. One file means one rename, so no crash or race can leave an entry in part or mixed.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::time::{Duration, SystemTime};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::digest::sha256_of;
use crate::text;
use crate::units::Nanos;

pub const MAX_MANIFEST_BYTES: u64 = 1 << 20;

const WORTH_ALL_CORES: usize = 1 << 20;

/// The manifest's length, its SHA-256, and the magic.
const FOOTER_BYTES: usize = 8 + 32 + 8;
const MAGIC: &[u8; 8] = b"cachectl";

/// The manifest.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Record {
    pub key: String,
    pub created_ns: i64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cost_ns: Option<u64>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub attrs: BTreeMap<String, Vec<String>>,
    /// In the file's order. The first is the blob.
    pub parts: Vec<Part>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Part {
    /// `None` for the blob.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    pub bytes: u64,
    pub sha256: String,
}

#[derive(Debug)]
pub enum ReadError {
    Io(io::Error),
    Damaged(String),
}

impl From<io::Error> for ReadError {
    fn from(cause: io::Error) -> Self {
        if cause.kind() == io::ErrorKind::UnexpectedEof {
            damaged("it is cut short")
        } else {
            Self::Io(cause)
        }
    }
}

fn damaged(cause: &str) -> ReadError {
    ReadError::Damaged(cause.into())
}

/// The name of a key's file, less its suffix. Its first two digits name the shard.
pub fn stem(key: &str) -> String {
    hex::encode(Sha256::digest(key))
}

impl Record {
    /// The record of an empty blob, with no digest yet.
    pub fn new(key: &str) -> Self {
        Self {
            key: key.into(),
            created_ns: 0,
            cost_ns: None,
            attrs: BTreeMap::new(),
            parts: vec![Part { name: None, bytes: 0, sha256: String::new() }],
        }
    }

    pub fn set_cost(&mut self, cost: Duration) {
        self.cost_ns = Some(cost.as_nanos().try_into().unwrap_or(u64::MAX));
    }

    pub fn created(&self) -> SystemTime {
        Nanos(self.created_ns).into()
    }

    pub fn cost(&self) -> Option<Duration> {
        self.cost_ns.map(Duration::from_nanos)
    }

    /// What follows the last part; `None` if the manifest is over the limit.
    pub fn encode(&self) -> Option<Vec<u8>> {
        let mut bytes = serde_json::to_vec(self).ok()?;
        let (length, digest) = (bytes.len() as u64, Sha256::digest(&bytes));
        bytes.extend([&length.to_le_bytes(), &digest[..], MAGIC].concat());
        (length <= MAX_MANIFEST_BYTES).then_some(bytes)
    }

    pub fn read(file: &File, size: u64) -> Result<Self, ReadError> {
        Self::locate(size, |range| {
            let mut bytes = vec![0; (range.end - range.start) as usize];
            Ok(file.read_exact_at(&mut bytes, range.start).map(|()| bytes)?)
        })
    }

    pub fn parse(whole: &[u8]) -> Result<Self, ReadError> {
        Self::locate(whole.len() as u64, |range| {
            Ok(&whole[range.start as usize..range.end as usize])
        })
    }

    /// Checks all but the parts' contents.
    fn locate<B: AsRef<[u8]>>(
        size: u64,
        fetch: impl Fn(Range<u64>) -> Result<B, ReadError>,
    ) -> Result<Self, ReadError> {
        let end =
            size.checked_sub(FOOTER_BYTES as u64).ok_or_else(|| damaged("it is cut short"))?;
        let footer = fetch(end..size)?;
        let (length, digest) = (footer.as_ref().strip_suffix(MAGIC))
            .and_then(|footer| footer.split_first_chunk())
            .map(|(length, digest)| (u64::from_le_bytes(*length), digest))
            .filter(|(length, _)| *length <= end.min(MAX_MANIFEST_BYTES))
            .ok_or_else(|| damaged("it is cut short, or its footer is damaged"))?;
        let manifest = fetch(end - length..end)?;
        if Sha256::digest(&manifest)[..] != *digest && !cfg!(fuzzing) {
            return Err(damaged("its manifest does not match its digest"));
        }
        let record: Self = serde_json::from_slice(manifest.as_ref())
            .map_err(|cause| damaged(&format!("its manifest is not valid ({cause})")))?;
        let total = record.parts.iter().try_fold(0, |sum, part| part.bytes.checked_add(sum));
        if total != Some(end - length)
            || record.parts.first().is_none_or(|blob| blob.name.is_some())
        {
            return Err(damaged("its parts do not add up to its size"));
        }
        Ok(record)
    }

    /// Where the sidecar of this name lies in the file, or the blob for `None`.
    pub fn range_of(&self, name: Option<&str>) -> Option<Range<u64>> {
        self.ranges().find(|(part, _)| part.name.as_deref() == name).map(|(_, range)| range)
    }

    fn ranges(&self) -> impl Iterator<Item = (&Part, Range<u64>)> {
        self.parts.iter().scan(0, |end, part| {
            *end += part.bytes;
            Some((part, *end - part.bytes..*end))
        })
    }

    pub fn verify_bytes(&self, whole: &[u8]) -> Result<(), ReadError> {
        let check = |(part, at): (&Part, Range<u64>)| {
            part.check(&Sha256::digest(&whole[at.start as usize..at.end as usize]))
        };
        if self.parts.len() > 1 && whole.len() > WORTH_ALL_CORES {
            return self.ranges().par_bridge().try_for_each(check);
        }
        self.ranges().try_for_each(check)
    }

    /// Takes constant memory, however large the parts are.
    pub fn verify_file(&self, mut file: &File) -> Result<(), ReadError> {
        file.rewind()?;
        self.parts.iter().try_for_each(|part| part.check(&sha256_of(file.take(part.bytes))?))
    }
}

impl Part {
    fn check(&self, digest: &[u8]) -> Result<(), ReadError> {
        match &self.name {
            _ if hex::encode(digest) == self.sha256 => Ok(()),
            Some(name) => Err(damaged(&format!(
                "its sidecar '{}' does not match its digest",
                text::excerpt(name)
            ))),
            None => Err(damaged("its blob does not match its digest")),
        }
    }
}
