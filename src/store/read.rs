//! Lookups. Each verifies the whole entry, counts a hit or a miss, and records the use.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::time::SystemTime;

use rustix::fs::{Timespec, Timestamps, UTIME_NOW};

use super::stored::{Bytes, Stored};
use super::{Location, Store};
use crate::error::{Error, Result};
use crate::fs::{Meta, read_whole, vanished};
use crate::producer::native::record::{ReadError, Record};

impl Store {
    /// Reads an entry into memory. A missing or damaged one is `None`.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let store = cachectl::Store::open(dir.path())?;
    /// store.put("a", b"blob")?;
    /// assert_eq!(store.get("a")?.unwrap().blob(), b"blob");
    /// assert!(store.get("b")?.is_none());
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn get(&self, key: &str) -> Result<Option<Stored>> {
        self.look_up(key, |file, meta| {
            Stored::verified(Bytes::Read(read_whole((file, meta), u64::MAX)?), key).map(Some)
        })
    }

    /// Like [`Store::get`], but maps the entry instead of copying it. The blob starts on a page
    /// boundary, and stays valid if the entry is replaced or evicted.
    ///
    /// The store never changes a file in place. A program that does can crash this one.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let store = cachectl::Store::open(dir.path())?;
    /// store.put("table", &[7; 1 << 20])?;
    /// let mapped = store.map("table")?.unwrap();
    /// store.remove("table")?;
    /// assert_eq!(mapped.blob()[1000], 7);
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn map(&self, key: &str) -> Result<Option<Stored>> {
        self.look_up(key, |file, _| Stored::verified(Bytes::map(file, true)?, key).map(Some))
    }

    /// For a caller that needs only some parts, and verifies each of those itself.
    #[cfg(feature = "query")]
    pub(crate) fn map_unverified(&self, key: &str) -> Result<Option<Stored>> {
        self.look_up(key, |file, _| Stored::unverified(Bytes::map(file, false)?, key).map(Some))
    }

    /// Verifies an entry in constant memory, and then reads its blob or one of its sidecars.
    /// An entry without that sidecar is a miss.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = cachectl::Store::open(dir.path())?;
    /// store.put("a", b"blob")?;
    /// assert_eq!(std::io::read_to_string(store.stream("a", None)?.unwrap())?, "blob");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn stream(&self, key: &str, sidecar: Option<&str>) -> Result<Option<impl Read + use<>>> {
        self.look_up(key, |mut file, meta| {
            let record = Record::read(file, meta.bytes)?;
            let Some(range) = record.range_of(sidecar).filter(|_| record.key == key) else {
                return Ok(None);
            };
            record.verify_file(file)?;
            file.seek(SeekFrom::Start(range.start))?;
            Ok(Some(file.try_clone()?.take(range.end - range.start)))
        })
    }

    fn look_up<T>(
        &self,
        key: &str,
        read: impl FnOnce(&File, Meta) -> Result<Option<T>, ReadError>,
    ) -> Result<Option<T>> {
        let found = self.visit(key, |file, meta| {
            let found = read(file, meta)?;
            if found.is_some() {
                touch(file);
            }
            Ok(found)
        })?;
        if let Some(counters) = &self.counters {
            counters.count_lookup(found.is_some());
        }
        Ok(found)
    }

    /// An entry's manifest. Its parts are not verified, and it does not count as used.
    pub(crate) fn record(&self, key: &str) -> Result<Option<Record>> {
        self.visit(key, |file, meta| {
            Ok(Some(Record::read(file, meta.bytes)?).filter(|record| record.key == key))
        })
    }

    /// Reads an entry's file and leaves no trace.
    pub(crate) fn visit<T>(
        &self,
        key: &str,
        read: impl FnOnce(&File, Meta) -> Result<Option<T>, ReadError>,
    ) -> Result<Option<T>> {
        let location = Location::of(key)?;
        let opened = self.home.root.open(&*location.path).map_err(ReadError::Io);
        match opened.and_then(|(file, meta)| read(&file, meta)) {
            Ok(found) => Ok(found),
            Err(ReadError::Damaged(_)) => Ok(None),
            Err(ReadError::Io(cause)) if vanished(&cause) => Ok(None),
            Err(ReadError::Io(cause)) => {
                Err(Error::io("read", self.path().join(&location.path), cause))
            }
        }
    }
}

/// Last use is the modification time, which no mount option or backup job disturbs.
fn touch(file: &File) {
    // Only the owner may choose the time, and in a read-only store a hit goes unrecorded.
    let _: io::Result<()> = file.set_modified(SystemTime::now()).or_else(|_| {
        let now = Timespec { tv_sec: 0, tv_nsec: UTIME_NOW };
        Ok(rustix::fs::futimens(file, &Timestamps { last_access: now, last_modification: now })?)
    });
}
