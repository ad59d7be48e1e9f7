//! Where a table's columns come from: memory, else the store, else the file.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::vulkan::DeviceTable;
use super::{CsvOptions, Options, Source};
use crate::error::{Error, ErrorKind, Result};
use crate::key::{KeyBuilder, ScanKey};
use crate::memory::MemoryCache;
use crate::query::scan::{Sheet, csv, ipc};
use crate::store::Store;
use crate::text;

/// Raise this whenever the same file and options could give another table, so that stored scans miss.
const READER_VERSION: u32 = 5;

/// How often a file that changes under us is read before we give up.
const ATTEMPTS: usize = 3;

/// The attribute that says which state of its file a stored scan is of.
const STATE: &str = "scan";

/// A file's key, and its change time. An archive can put another file in its place with the same
/// size, modification time and inode, but cannot choose that.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct FileState {
    key: ScanKey,
    changed: (i64, i64),
}

impl FileState {
    pub fn of(path: &Path) -> Result<Self> {
        let meta = path.metadata().map_err(|cause| Error::io("read", path, cause))?;
        Ok(Self { key: ScanKey::of(path)?, changed: (meta.ctime(), meta.ctime_nsec()) })
    }
}

/// A table, and its columns on the GPU.
pub(super) struct Scan {
    pub sheet: Sheet,
    pub resident: DeviceTable,
}

impl Scan {
    pub fn bytes(&self) -> u64 {
        self.sheet.bytes + self.resident.bytes()
    }
}

pub(super) struct Found {
    pub scan: Arc<Scan>,
    pub source: Source,
    pub notices: Vec<String>,
}

pub(super) struct Scans {
    pub memory: MemoryCache<FileState, Arc<Scan>>,
    pub store: Option<Store>,
    options: CsvOptions,
    pub stop: Arc<AtomicBool>,
    /// The files whose stored scans were found damaged.
    damaged: Mutex<Vec<PathBuf>>,
}

impl Scans {
    pub fn new(options: Options) -> Result<Self> {
        let memory =
            MemoryCache::with_weigher(options.scan_limits, |_, scan: &Arc<Scan>| scan.bytes());
        Ok(Self {
            memory,
            store: options.store.map(Store::open).transpose()?,
            options: options.csv,
            stop: Arc::default(),
            damaged: Mutex::default(),
        })
    }

    /// `check` runs before a file is read.
    pub fn find(&self, path: &Path, check: impl Fn() -> Result<()>) -> Result<Found> {
        for _ in 0..ATTEMPTS {
            let key = FileState::of(path).inspect_err(|_| self.forget(path, None))?;
            let (mut source, mut notices) = (Source::Hit, Vec::new());
            // `Err(None)` is a file that changed while it was read.
            let mut load = || {
                self.forget(path, Some(&key));
                check().map_err(Some)?;
                let table;
                (table, source) = self.load(path, &key, &mut notices).map_err(Some)?.ok_or(None)?;
                Ok::<_, Option<Error>>(Arc::new(Scan {
                    sheet: table,
                    resident: DeviceTable::default(),
                }))
            };
            // Scanning needs rayon's workers, so one of them must never wait for another's scan.
            let scan = match rayon::current_thread_index() {
                None => self.memory.try_get_or_insert_with(key.clone(), load),
                Some(_) => self.memory.get(&key).map_or_else(
                    || load().inspect(|scan| self.memory.insert(key.clone(), scan.clone())),
                    Ok,
                ),
            };
            match scan {
                Ok(scan) => return Ok(Found { scan, source, notices }),
                Err(Some(error)) => return Err(error),
                Err(None) => {}
            }
        }
        let cause = format!(
            "it changed each of the {ATTEMPTS} times that it was read; wait for its writer, or query a copy"
        );
        Err(Error::new(ErrorKind::Io, "read", text::path(path), cause))
    }

    /// Drops a table's scans from memory, but for that of its `current` state.
    pub fn forget(&self, path: &Path, current: Option<&FileState>) {
        let table = ScanKey::table_name(path);
        self.memory.retain(|key, _| key.key.table != table || Some(key) == current);
    }

    pub fn forget_stored(&self, key: &ScanKey) -> Result<()> {
        self.store.as_ref().map_or(Ok(()), |store| store.remove(&stored_name(key)).map(drop))
    }

    /// Drops a scan whose stored columns are damaged. If the store is read-only, it is passed over
    /// from now on.
    pub fn drop_damaged(&self, path: &Path) -> Result<()> {
        self.forget(path, None);
        let key = ScanKey::of(path)?;
        let _ = self.forget_stored(&key);
        self.damaged.lock().unwrap().push(key.path);
        Ok(())
    }

    fn load(
        &self,
        path: &Path,
        key: &FileState,
        notices: &mut Vec<String>,
    ) -> Result<Option<(Sheet, Source)>> {
        // A shared store must not answer for a file that this user may not read.
        crate::fs::open_path(path).map_err(|cause| Error::io("read", path, cause))?;
        // The store only saves time, so its failures must not fail a query.
        let mut warn = |error: Error| notices.push(error.to_string());
        let stored = self
            .store
            .as_ref()
            .filter(|_| !self.damaged.lock().unwrap().contains(&key.key.path))
            .and_then(|store| self.read_stored(store, key).map_err(&mut warn).ok()?);
        let (table, source) = match stored {
            Some(table) => (table, Source::Store),
            None => {
                let start = Instant::now();
                let Some(table) = csv::read(path, &key.key, &self.options, &self.stop)? else {
                    return Ok(None);
                };
                if let Some(store) = &self.store {
                    self.write_stored(store, key, &table, start).unwrap_or_else(warn);
                }
                (table, Source::Miss)
            }
        };
        notices.extend(
            table.outline.notices.iter().map(|notice| format!("{}: {notice}", text::path(path))),
        );
        Ok(Some((table, source)))
    }

    fn state(&self, file: &FileState) -> String {
        let reader = KeyBuilder::new()
            .int("reader", READER_VERSION)
            .text("options", &format!("{:?}", self.options));
        reader.text("file", &file.key.key).text("changed", &format!("{:?}", file.changed)).finish()
    }

    fn read_stored(&self, store: &Store, key: &FileState) -> Result<Option<Sheet>> {
        let (name, state) = (stored_name(&key.key), [self.state(key)]);
        // A look at the manifest saves verifying an outdated scan, and counting it as a hit.
        let record = store.record(&name)?;
        if record
            .is_some_and(|record| record.attrs.get(STATE).is_none_or(|stored| *stored != state))
        {
            store.remove(&name)?;
        }
        Ok(store
            .map_unverified(&name)?
            .filter(|stored| stored.attr(STATE) == state)
            .and_then(ipc::map))
    }

    fn write_stored(
        &self,
        store: &Store,
        key: &FileState,
        table: &Sheet,
        start: Instant,
    ) -> Result<()> {
        let cost = start.elapsed();
        let mut draft = store.draft(&stored_name(&key.key))?;
        draft.add_source(&key.key.path)?;
        draft.attr(STATE, self.state(key))?.attr("table", &key.key.table)?.cost(cost);
        ipc::write(table, &mut draft).map_err(|cause| store.write_error(cause))?;
        draft.commit().map(drop)
    }
}

/// One entry for each file, so that a new scan takes the place of the old.
fn stored_name(key: &ScanKey) -> String {
    format!("scan:{}", text::path(&key.path))
}
