//! An entry that is being written.

use std::io::{self, BufWriter, Write};
use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::{Location, Store};
use crate::entry::{ATTRIBUTE_PREFIX, COMMON_KEYS, Entry};
use crate::error::{Error, ErrorKind, Result};
use crate::fs::Temporary;
use crate::producer::native::record::{MAX_MANIFEST_BYTES, Part, Record};
use crate::producer::native::{self, ATTRIBUTES};
use crate::text;
use crate::units::{Nanos, format_size};

/// From this size on, hashing beside the write saves more than waking another core costs.
const WORTH_TWO_CORES: usize = 512 << 10;

/// An entry that no reader sees until [`Draft::commit`]. Dropping it leaves the store as it was.
///
/// What is written goes to the blob, and after each [`Draft::sidecar`] to that sidecar.
///
/// ```
/// use std::{io::Write, time::Duration};
/// # let dir = tempfile::tempdir()?;
/// # let store = cachectl::Store::open(dir.path())?;
///
/// let mut draft = store.draft("kernel")?;
/// draft.write_all(b"machine code")?;
/// draft.sidecar("symbols")?.write_all(b"main 0x10")?;
/// draft.attr("target", "x86_64")?.cost(Duration::from_secs(3));
/// draft.commit()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
#[must_use = "a draft is discarded unless it is committed"]
pub struct Draft<'a> {
    store: &'a Store,
    location: Location,
    output: BufWriter<Temporary>,
    /// Its last part is the one being written, and has no digest yet.
    record: Record,
    hash: Sha256,
    /// After a failed write a part has a gap, which its digest would then vouch for.
    failed: bool,
}

impl<'a> Draft<'a> {
    pub(super) fn new(store: &'a Store, key: &str) -> Result<Self> {
        let location = Location::of(key)?;
        let temporary = store.home.begin(&location).map_err(|cause| store.write_error(cause))?;
        let record = Record::new(key);
        let output = BufWriter::with_capacity(64 << 10, temporary);
        Ok(Self { store, location, output, record, hash: Sha256::new(), failed: false })
    }

    /// Ends the blob or the sidecar being written, and starts a sidecar. Its name is any text.
    pub fn sidecar(&mut self, name: &str) -> Result<&mut Self> {
        let refuse = |cause| {
            Err(Error::invalid("add the sidecar", format_args!("'{}'", text::excerpt(name)), cause))
        };
        if name.is_empty() {
            return refuse("its name is empty");
        }
        if self.record.range_of(Some(name)).is_some() {
            return refuse("the entry has one of that name already");
        }
        self.end_part();
        self.record.parts.push(Part { name: Some(name.into()), bytes: 0, sha256: String::new() });
        Ok(self)
    }

    /// Adds a value to an attribute, which filters can then select by.
    pub fn attr(&mut self, name: &str, value: impl Into<String>) -> Result<&mut Self> {
        let refuse = |cause| {
            Err(Error::invalid(
                "set the attribute",
                format_args!("'{}'", text::excerpt(name)),
                cause,
            ))
        };
        if name.is_empty() || name.contains('=') {
            return refuse("a name must not be empty or contain '='");
        }
        if ATTRIBUTES.contains(&name)
            || COMMON_KEYS.contains(&name)
            || name.starts_with(ATTRIBUTE_PREFIX)
        {
            return refuse("cachectl sets that one itself; choose another name");
        }
        self.record.attrs.entry(name.into()).or_default().push(value.into());
        Ok(self)
    }

    pub(crate) fn producers_version(&mut self, version: String) {
        self.record.attrs.insert("version".into(), vec![version]);
    }

    /// Keeps the entry from those who cannot read the canonical path `source`. Call this before writing.
    #[cfg(feature = "query")]
    pub(crate) fn add_source(&mut self, source: &std::path::Path) -> Result<()> {
        let mut sources = crate::fs::SourceReaders::for_file_in(self.store.path());
        sources.add(source, None);
        let restricted = sources.readers.restrict(&self.output.get_ref().file);
        restricted.map_err(|cause| self.store.write_error(cause))
    }

    /// Records how long the entry takes to recompute, for [`Policy::Cost`](crate::Policy::Cost).
    pub fn cost(&mut self, cost: Duration) -> &mut Self {
        self.record.set_cost(cost);
        self
    }

    /// Writes the manifest, and publishes the entry in place of any of its key. Returns its id.
    pub fn commit(mut self) -> Result<String> {
        self.end_part();
        let Self { store, location, mut output, mut record, failed, .. } = self;
        let refuse = |cause| {
            Error::new(
                ErrorKind::Limit,
                "store",
                format_args!("'{}'", text::excerpt(&record.key)),
                cause,
            )
        };
        if failed {
            return Err(
                store.write_error(io::Error::other("an earlier write to this entry failed"))
            );
        }
        let now = Nanos::now();
        record.created_ns = now.0;
        let tail = record.encode().ok_or_else(|| {
            refuse(format!(
                "its key, attributes and names are over the limit of {}",
                format_size(MAX_MANIFEST_BYTES)
            ))
        })?;
        let write_out = || {
            output.write_all(&tail)?;
            let temporary = output.into_inner().map_err(io::IntoInnerError::into_error)?;
            // The kernel's own time stamps are too coarse to order a put and a get.
            temporary.file.set_modified(now.into())?;
            // Some file systems allot blocks only later.
            temporary.file.metadata().map(|meta| (temporary, (meta.blocks() * 512).max(meta.len())))
        };
        let (temporary, disk_bytes) = write_out().map_err(|cause| store.write_error(cause))?;
        // Keeping such an entry would evict all others, and then itself.
        if let Some(budget) = store.budget.as_ref().filter(|budget| disk_bytes > budget.max_size) {
            let (size, budget) = (format_size(disk_bytes), format_size(budget.max_size));
            return Err(refuse(format!(
                "at {size} on disk, it is larger than the store's budget of {budget}"
            )));
        }
        // Counted first, so that a kill in between leaves the estimate too high, not too low.
        let published = store
            .grow_estimate(disk_bytes)
            .and_then(|estimate| temporary.publish(store.sync).map(|()| estimate));
        let estimate = published.map_err(|cause| store.write_error(cause))?;
        if store.sync {
            // The entry's shard may be as new as the entry.
            rustix::fs::fsync(&store.home.root.fd)
                .map_err(|cause| store.write_error(cause.into()))?;
        }
        store.keep_budget(estimate)?;
        Ok(Entry::derive_id(
            native::NAME,
            &store.path().join(location.shard()),
            location.stem().as_bytes(),
        ))
    }

    fn end_part(&mut self) {
        if let Some(part) = self.record.parts.last_mut() {
            part.sha256 = hex::encode(self.hash.finalize_reset());
        }
    }
}

impl Write for Draft<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Self { output, hash, .. } = self;
        let (mut store, mut digest) = (|| output.write_all(bytes), || hash.update(bytes));
        let (stored, ()) = if bytes.len() < WORTH_TWO_CORES {
            (store(), digest())
        } else {
            rayon::join(store, digest)
        };
        stored.inspect_err(|_| self.failed = true)?;
        if let Some(part) = self.record.parts.last_mut() {
            part.bytes += bytes.len() as u64;
        }
        Ok(bytes.len())
    }

    /// Does nothing: no reader can see a draft, and [`Draft::commit`] writes all of it.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
