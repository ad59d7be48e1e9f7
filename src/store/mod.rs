//! A blob and sidecar store that many processes can share, and that `gc` can trim under them.

mod budget;
mod draft;
mod home;
mod read;
mod stored;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Instant;

use self::budget::Budget;
pub use self::draft::Draft;
use self::home::Home;
pub use self::stored::Stored;
use crate::error::{Error, ErrorKind, Result};
use crate::fs::vanished;
use crate::policy::Policy;
use crate::producer::native::counters::Counters;
use crate::producer::native::{ENTRY_SUFFIX, record};
use crate::text;

const MAX_KEY_BYTES: usize = 64 << 10;

/// A directory of entries, each a blob with named sidecars, found by a key that is any text.
///
/// Reads verify every byte, and a damaged entry is a miss. A writer that is killed, or races with
/// another, never leaves part of an entry. A handle may be shared between threads.
///
/// ```
/// # let dir = tempfile::tempdir().unwrap();
/// let store = cachectl::Store::open(dir.path())?.with_budget(1 << 30, cachectl::Policy::Cost);
/// let compile = || Ok::<_, cachectl::Error>(b"machine code".to_vec());
/// assert_eq!(store.get_or_insert_with("kernel", compile)?.blob(), b"machine code");
/// assert!(store.get("kernel")?.is_some_and(|entry| entry.cost().is_some()));
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug)]
pub struct Store {
    home: Home,
    /// `None` if the store is read-only to us.
    counters: Option<Counters>,
    budget: Option<Budget>,
    sync: bool,
}

impl Store {
    /// Opens the store at `path`. A missing or empty directory becomes one, private to its user.
    ///
    /// Refuses a directory that holds other things, and a store of a newer version.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Home::open_or_create(path.as_ref()).map(Self::new)
    }

    /// Like [`Store::open`], but gives `None` where that would create a store.
    ///
    /// ```
    /// assert!(cachectl::Store::open_existing("/no/such/store")?.is_none());
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn open_existing(path: impl AsRef<Path>) -> Result<Option<Self>> {
        Ok(Home::open(path.as_ref())?.map(Self::new))
    }

    fn new(home: Home) -> Self {
        Self { counters: Counters::open(&home.root).ok(), home, budget: None, sync: false }
    }

    /// Has each write evict entries, as [`Gc`](crate::Gc) would, to stay within `max_size` on disk.
    #[must_use]
    pub fn with_budget(mut self, max_size: u64, policy: Policy) -> Self {
        self.budget = Some(Budget::new(max_size, policy));
        self
    }

    /// Has each write wait for the disk. Without this, a power failure can turn the latest entries
    /// into misses, though never into wrong hits.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// let store = cachectl::Store::open(dir.path())?.with_sync(true);
    /// store.put("key", b"blob")?;
    /// assert_eq!(cachectl::Survey::new([store.path()]).list()?.verify().summary.ok, 1);
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    #[must_use]
    pub fn with_sync(mut self, sync: bool) -> Self {
        self.sync = sync;
        self
    }

    /// The store's canonical directory, for a [`Survey`](crate::Survey).
    pub fn path(&self) -> &Path {
        &self.home.root.place.path
    }

    /// The file that holds the entry of a key, if there is one.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let store = cachectl::Store::open(dir.path())?;
    /// store.put("key", b"blob")?;
    /// assert!(store.file_of("key")?.is_file());
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn file_of(&self, key: &str) -> Result<PathBuf> {
        Ok(self.path().join(Location::of(key)?.path))
    }

    /// Stores a blob with no sidecars, in place of any entry of that key, and returns its id.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let store = cachectl::Store::open(dir.path())?;
    /// store.put("../any text/at all", b"blob")?;
    /// assert!(store.remove("../any text/at all")?);
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn put(&self, key: &str, blob: &[u8]) -> Result<String> {
        let mut draft = self.draft(key)?;
        draft.write_all(blob).map_err(|cause| self.write_error(cause))?;
        draft.commit()
    }

    /// Starts an entry that is streamed, or has sidecars, attributes or a cost. See [`Draft`].
    pub fn draft(&self, key: &str) -> Result<Draft<'_>> {
        Draft::new(self, key)
    }

    /// Returns the entry, or else builds and stores it, with the time that took as its cost.
    /// What is over the budget, or built for a read-only store, is returned but not kept.
    pub fn get_or_insert_with<E: From<Error>>(
        &self,
        key: &str,
        build: impl FnOnce() -> Result<Vec<u8>, E>,
    ) -> Result<Stored, E> {
        if let Some(stored) = self.get(key)? {
            return Ok(stored);
        }
        let start = Instant::now();
        let blob = build()?;
        let cost = start.elapsed();
        if self.home.is_writable() {
            let mut draft = self.draft(key)?;
            draft.cost(cost).write_all(&blob).map_err(|cause| self.write_error(cause))?;
            match draft.commit() {
                Err(error) if error.kind() != ErrorKind::Limit => return Err(error.into()),
                _ => {}
            }
        }
        Ok(Stored::built(key, blob, cost))
    }

    /// Removes an entry, and says whether there was one. Those who have it open keep it.
    pub fn remove(&self, key: &str) -> Result<bool> {
        let location = Location::of(key)?;
        match self.home.unlink(&location) {
            Ok(()) => Ok(true),
            Err(cause) if vanished(&cause) => Ok(false),
            Err(cause) => Err(Error::io("remove", self.path().join(&location.path), cause)),
        }
    }

    pub(crate) fn write_error(&self, cause: std::io::Error) -> Error {
        Error::io("write to the store", self.path(), cause)
    }
}

/// Where a key's entry lives. Only the key's hash is ever part of a path.
#[derive(Debug)]
struct Location {
    /// `<shard>/<stem><suffix>`.
    path: String,
}

impl Location {
    fn of(key: &str) -> Result<Self> {
        let refuse = |kind, cause| {
            Err(Error::new(kind, "use the key", format_args!("'{}'", text::excerpt(key)), cause))
        };
        // An empty key is nearly always a script's unset variable.
        if key.is_empty() {
            return refuse(ErrorKind::Invalid, "it is empty");
        }
        if key.len() > MAX_KEY_BYTES {
            return refuse(ErrorKind::Limit, "it is longer than the limit of 64 KiB");
        }
        let stem = record::stem(key);
        Ok(Self { path: [&stem[..2], "/", &stem, ENTRY_SUFFIX].concat() })
    }

    fn shard(&self) -> &str {
        &self.path[..2]
    }

    fn file_name(&self) -> &str {
        &self.path[3..]
    }

    fn stem(&self) -> &str {
        &self.path[3..self.path.len() - ENTRY_SUFFIX.len()]
    }
}
