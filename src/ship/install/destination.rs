//! The directories that entries are installed under: what they hold, and their staging directories.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use rustix::fs::FlockOperation;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::Install;
use super::step::Step;
use crate::catalog::{Catalog, EntryIndex, Survey};
use crate::error::{Error, ErrorKind, Result};
use crate::format::{Context, Shape};
use crate::fs::{Dir, ListedDir, Rights, Staging, lock_within, vanished};
use crate::text;
use crate::units::format_size;

/// How long we wait for another cachectl that is writing into the same directory.
const LONGEST_WAIT: Duration = Duration::from_secs(120);

type EntriesByPath = HashMap<Box<[u8]>, EntryIndex>;

pub struct Destinations {
    /// Sorted by path.
    pub all: Vec<Destination>,
    /// What all of them hold.
    pub catalog: Catalog,
    /// By cache, format and path, the entries that are there, debris included.
    entries: HashMap<(PathBuf, &'static str), EntriesByPath>,
}

pub struct Destination {
    /// Canonical.
    pub root: PathBuf,
    /// `None` in a dry run. It holds our lock.
    pub dir: Option<Dir>,
    pub is_noexec: bool,
    /// By a cache's directory from the root, and its format.
    staged: HashMap<(PathBuf, &'static str), Arc<Staged>>,
    staging: Option<(Staging, Option<tempfile::TempDir>)>,
    /// The directories that we made, which go again if nothing is installed. The deepest is first.
    made: Vec<PathBuf>,
}

/// Where the entries of one cache are put together.
pub struct Staged {
    pub place: ListedDir,
    pub rights: Rights,
}

impl Destinations {
    /// Makes and locks the directories, unless it is a dry run, and lists them. The order of locking is
    /// the same for every installer.
    pub fn open(roots: BTreeSet<&Path>, install: &Install) -> Result<Self> {
        let dry_run = install.dry_run;
        allow_open_files(3 * roots.len() as u64);
        let all: Vec<_> = roots
            .into_iter()
            .map(|root| Destination::open(root, dry_run))
            .collect::<Result<_>>()?;
        let existing = all.iter().map(|it| &it.root).filter(|root| root.exists());
        let mut catalog = Survey::new(existing).without_foreign_sizes().list()?;
        // The active Python is only a guess, so nothing is removed on its word.
        catalog.context = Context::new(install.interpreter.clone());
        let mut entries = HashMap::default();
        for (at, shelf) in catalog.directories() {
            let items = (0..shelf.len())
                .map(|position| (shelf.item(position), catalog.index_at(at, position as u32)));
            let keys = items
                .filter(|it| it.0.shape != Shape::Temporary)
                .map(|(it, index)| (it.name.into(), index));
            entries.insert((shelf.path().into(), shelf.format.about().name), keys.collect());
        }
        Ok(Self { all, catalog, entries })
    }

    pub fn position_of(&self, root: &Path) -> Option<usize> {
        self.all.binary_search_by(|it| it.root.as_path().cmp(root)).ok()
    }

    pub fn namesake_of(&self, step: &Step) -> Option<EntryIndex> {
        let cache = (step.placement.cache(), step.producer.name());
        self.entries.get(&cache)?.get(&*step.record.key).copied()
    }
}

impl Destination {
    fn open(root: &Path, dry_run: bool) -> Result<Self> {
        let made = root
            .ancestors()
            .take_while(|dir| !dry_run && !dir.exists())
            .map(Path::to_owned)
            .collect();
        let nearest = root.ancestors().find(|dir| dir.exists()).unwrap_or(root);
        let (staged, staging) = Default::default();
        let mut this =
            Self { root: root.into(), dir: None, is_noexec: false, staged, staging, made };
        let opened = if dry_run {
            ListedDir::root(nearest).and_then(|it| it.open())
        } else {
            Dir::make(root)
        };
        let dir = match opened {
            Err(cause) if dry_run && vanished(&cause) => return Ok(this),
            opened => opened.map_err(|cause| Error::io("install into", root, cause))?,
        };
        this.is_noexec = dir.is_noexec();
        if !dry_run {
            lock(&dir)?;
            Staging::remove_abandoned(&dir);
            this.dir = Some(dir);
        }
        Ok(this)
    }

    /// The directory in which a step's files are put together. It has the cache's own name, since some
    /// formats read that.
    pub fn stage(&mut self, step: &Step) -> Result<Arc<Staged>> {
        let key = (step.placement.dir.clone(), step.producer.name());
        if let Some(staged) = self.staged.get(&key) {
            return Ok(staged.clone());
        }
        let failed = |cause| Error::io("write into", &self.root, cause);
        let staging = match (self.staging.take(), &self.dir) {
            (Some(staging), _) => staging,
            (None, Some(dir)) => (Staging::create(dir).map_err(failed)?, None),
            (None, None) => {
                let failed = |cause| Error::io("write into", std::env::temp_dir(), cause);
                let temporary = tempfile::tempdir().map_err(failed)?;
                let dir = ListedDir::root(temporary.path()).and_then(|place| place.open());
                (dir.and_then(|dir| Staging::create(&dir)).map_err(failed)?, Some(temporary))
            }
        };
        let cache = step.placement.cache();
        let rights = Rights::at(&cache);
        let rights = if step.producer.rules().is_private { rights.private() } else { rights };
        let name = cache.file_name().unwrap_or("cache".as_ref());
        let path = [format!("{}/", self.staged.len()).as_bytes(), name.as_encoded_bytes()].concat();
        let made =
            staging.0.place.open().and_then(|it| it.make_directory(&path, rights)).map_err(failed);
        self.staging = Some(staging);
        Ok(self
            .staged
            .entry(key)
            .or_insert(Arc::new(Staged { place: made?.place, rights }))
            .clone())
    }

    /// Fails at once if that much cannot fit.
    pub fn check_space(&self, bytes: u64) -> Result<()> {
        let Some((staging, _)) = &self.staging else { return Ok(()) };
        let Ok(space) = staging.place.open().and_then(|dir| dir.disk_space()) else {
            return Ok(());
        };
        let free = if rustix::process::geteuid().is_root() {
            space.unused_bytes
        } else {
            space.available_bytes
        };
        if space.total_bytes == 0 || bytes <= free {
            return Ok(());
        }
        let [needed, free] = [bytes, free].map(format_size);
        let cause = format!("the entries take {needed}, and only {free} of space is left");
        Err(Error::new(ErrorKind::Limit, "install into", text::path(&self.root), cause))
    }

    /// Keeps the directory, though it may be empty.
    pub fn keep(&mut self) {
        self.made.clear();
    }

    /// Whether we made the directory.
    pub fn is_new(&self) -> bool {
        !self.made.is_empty()
    }
}

impl Drop for Destination {
    fn drop(&mut self) {
        self.staging = None;
        // One that is not empty stays.
        self.made.iter().for_each(|dir| _ = std::fs::remove_dir(dir));
    }
}

/// Each destination keeps some open, and there is one for every `__pycache__`.
fn allow_open_files(more: u64) {
    let limit = getrlimit(Resource::Nofile);
    if let Some(current) = limit.current.filter(|&current| more > current / 2) {
        let current = Some(current.saturating_add(more).min(limit.maximum.unwrap_or(u64::MAX)));
        // If it stays too low, opening says so.
        let _ = setrlimit(Resource::Nofile, Rlimit { current, ..limit });
    }
}

/// Takes the lock under which a directory's seal is written. It lasts until `dir` is closed.
pub fn lock(dir: &Dir) -> Result<()> {
    let path = &dir.place.path;
    match lock_within(LONGEST_WAIT, &dir.fd, FlockOperation::NonBlockingLockExclusive, path) {
        Err(cause) if cause.kind() == io::ErrorKind::TimedOut => {
            Err(Error::io("write into", path, cause))
        }
        // Any other failure means that the file system has no such locks.
        _ => Ok(()),
    }
}
