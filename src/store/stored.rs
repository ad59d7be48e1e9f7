//! A verified entry, in memory or mapped.

use std::fs::File;
use std::ops::Deref;
use std::time::{Duration, SystemTime};
use std::{fmt, io};

use memmap2::{Mmap, MmapOptions};

use crate::producer::native::record::{ReadError, Record};
use crate::units::Nanos;

/// An entry from a [`Store`](crate::Store), every byte of which matched its digest.
///
/// ```
/// # use std::io::Write;
/// # let dir = tempfile::tempdir()?;
/// # let store = cachectl::Store::open(dir.path())?;
/// # let mut draft = store.draft("kernel")?;
/// # draft.attr("target", "x86_64")?.sidecar("symbols")?.write_all(b"main")?;
/// # draft.commit()?;
/// let entry = store.get("kernel")?.unwrap();
/// assert_eq!(entry.sidecars().collect::<Vec<_>>(), ["symbols"]);
/// assert_eq!(entry.sidecar("symbols").unwrap(), b"main");
/// assert_eq!(entry.attr("target"), ["x86_64"]);
/// assert!(entry.blob().is_empty() && entry.cost().is_none() && entry.created().elapsed().is_ok());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Stored {
    bytes: Bytes,
    record: Record,
}

pub(super) enum Bytes {
    Read(Vec<u8>),
    Mapped(Mmap),
}

impl Bytes {
    #[allow(unsafe_code)]
    pub fn map(file: &File, all_at_once: bool) -> io::Result<Self> {
        let mut options = MmapOptions::new();
        if all_at_once {
            options.populate();
        }
        // SAFETY: a published entry is never written again. It is only replaced by a rename or
        // unlinked, and both leave the mapped file as it is.
        unsafe { options.map(file) }.map(Self::Mapped)
    }
}

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Read(bytes) => bytes,
            Self::Mapped(bytes) => bytes,
        }
    }
}

impl Stored {
    pub(super) fn verified(bytes: Bytes, key: &str) -> Result<Self, ReadError> {
        let stored = Self::unverified(bytes, key)?;
        stored.record.verify_bytes(&stored.bytes).map(|()| stored)
    }

    /// Only its manifest is checked.
    pub(super) fn unverified(bytes: Bytes, key: &str) -> Result<Self, ReadError> {
        let record = Record::parse(&bytes)?;
        if record.key != key {
            return Err(ReadError::Damaged("it has another key".into()));
        }
        Ok(Self { bytes, record })
    }

    /// The blob, if it matches its digest.
    #[cfg(feature = "query")]
    pub(crate) fn verified_blob(&self) -> Option<&[u8]> {
        use sha2::{Digest, Sha256};
        let part = self.record.parts.iter().find(|part| part.name.is_none())?;
        self.part(None).filter(|bytes| hex::encode(Sha256::digest(bytes)) == part.sha256)
    }

    pub(super) fn built(key: &str, blob: Vec<u8>, cost: Duration) -> Self {
        let mut record = Record { created_ns: Nanos::now().0, ..Record::new(key) };
        record.set_cost(cost);
        record.parts[0].bytes = blob.len() as u64;
        Self { bytes: Bytes::Read(blob), record }
    }

    fn part(&self, name: Option<&str>) -> Option<&[u8]> {
        self.record
            .range_of(name)
            .map(|range| &self.bytes[range.start as usize..range.end as usize])
    }

    /// The main contents.
    pub fn blob(&self) -> &[u8] {
        self.part(None).unwrap_or_default()
    }

    /// The sidecar of this name.
    pub fn sidecar(&self, name: &str) -> Option<&[u8]> {
        self.part(Some(name))
    }

    /// The sidecars' names, in the order they were written.
    pub fn sidecars(&self) -> impl Iterator<Item = &str> {
        self.record.parts.iter().filter_map(|part| part.name.as_deref())
    }

    /// An attribute's values; empty if it has none.
    pub fn attr(&self, name: &str) -> &[String] {
        self.record.attrs.get(name).map_or(&[], Vec::as_slice)
    }

    /// How long the entry takes to recompute, if that was recorded.
    pub fn cost(&self) -> Option<Duration> {
        self.record.cost()
    }

    /// When it was written.
    pub fn created(&self) -> SystemTime {
        self.record.created()
    }
}

impl fmt::Debug for Stored {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stored").field("record", &self.record).finish_non_exhaustive()
    }
}
