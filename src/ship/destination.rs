//! A directory that entries are installed under: what it holds, its staging directory, and its seal.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use rustix::fs::FlockOperation;

use super::{Install, tree};
use crate::catalog::{Catalog, EntryIndex, Survey};
use crate::error::{Error, ErrorKind, Result};
use crate::format::Shape;
use crate::fs::{Dir, ListedDir, Rights, Staging, lock_within, vanished};
use crate::manifest::{Coverage, Manifest, Seal};
use crate::text;
use crate::units::format_size;

/// How long we wait for another cachectl that is writing into the same directory.
const LONGEST_WAIT: Duration = Duration::from_secs(120);

type EntriesByPath = HashMap<Box<[u8]>, EntryIndex>;

pub struct Destination {
    /// Canonical.
    pub root: PathBuf,
    pub catalog: Catalog,
    pub rights: Rights,
    /// `None` in a dry run. It holds our lock.
    pub dir: Option<Dir>,
    /// The seal as we found it, or else one of what the directory held.
    pub old_seal: Manifest,
    /// By cache, format and path, the entries that are there, debris included.
    entries: HashMap<(PathBuf, &'static str), EntriesByPath>,
    /// By its cache's directory from the root, where an entry is put together.
    staged: HashMap<PathBuf, Arc<ListedDir>>,
    staging: Option<(Staging, Option<tempfile::TempDir>)>,
    /// The directories that we made, which go again if nothing is installed. The deepest is first.
    made: Vec<PathBuf>,
}

impl Destination {
    /// Makes and locks the directory, unless it is a dry run, and lists it.
    pub fn open(root: &Path, install: &Install) -> Result<Self> {
        let made = root
            .ancestors()
            .take_while(|dir| !install.dry_run && !dir.exists())
            .map(Path::to_owned)
            .collect();
        let failed = |cause| Error::io("install into", root, cause);
        if !install.dry_run {
            std::fs::create_dir_all(root).map_err(failed)?;
        }
        let dir = match ListedDir::root(root).and_then(|place| place.open()) {
            Err(cause) if vanished(&cause) => None,
            dir => Some(dir.map_err(failed)?),
        };
        let rights = Rights::like(&dir.as_ref().map(|it| it.place.meta).unwrap_or_default());
        let mut survey = Survey::new(dir.iter().map(|_| root)).without_foreign_sizes();
        survey = install.interpreter.iter().cloned().fold(survey, Survey::interpreter);
        let dir = dir.filter(|_| !install.dry_run);
        if let Some(dir) = &dir {
            lock(dir)?;
            Staging::remove_abandoned(dir);
        }
        let catalog = survey.list()?;
        let mut entries = HashMap::<_, HashMap<_, _>>::default();
        for (at, shelf) in catalog.shelves.iter().enumerate() {
            let keys = (0..shelf.len() as u32).map(|position| catalog.index_at(at, position));
            let keys = keys
                .map(|index| (catalog.item_at(index), index))
                .filter(|it| it.0.shape != Shape::Temporary);
            entries.insert(
                (shelf.path().into(), shelf.about().name),
                keys.map(|(it, index)| (it.name.into(), index)).collect(),
            );
        }
        let (old_seal, staged) = (Manifest::new(Coverage::Tree), HashMap::default());
        Ok(Self {
            root: root.into(),
            catalog,
            rights,
            dir,
            old_seal,
            entries,
            staged,
            staging: None,
            made,
        })
    }

    /// Reads the seal. Without one, what is there now is sealed along with what we add.
    pub fn read_seal(&mut self) -> Result<()> {
        if let Some(seal) = Seal::read(&self.root)? {
            self.old_seal = seal.manifest;
        } else if let Some(dir) = &self.dir {
            let tree = tree::hash(&dir.place, &self.root, Coverage::Caches);
            self.old_seal.covers =
                if tree.has_other_files { Coverage::Caches } else { Coverage::Tree };
            self.old_seal.other_files = tree.files.into_iter().map(|(file, _)| file).collect();
        }
        Ok(())
    }

    /// The entry at the path `key` in the cache `dir`, which is from the root.
    pub fn find(&self, dir: &Path, format: &'static str, key: &[u8]) -> Option<EntryIndex> {
        let cache = self.root.iter().chain(dir).collect();
        self.entries.get(&(cache, format))?.get(key).copied()
    }

    /// A new directory for the files that go into the cache `dir`. It has that cache's own name,
    /// since some formats read it.
    pub fn stage(&mut self, dir: &Path) -> Result<Arc<ListedDir>> {
        if let Some(staged) = self.staged.get(dir) {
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
        let name = dir.file_name().or(self.root.file_name()).unwrap_or("cache".as_ref());
        let path = [format!("{}/", self.staged.len()).as_bytes(), name.as_encoded_bytes()].concat();
        let staged = staging
            .0
            .place
            .open()
            .and_then(|it| it.make_directory(&path, self.rights))
            .map_err(failed);
        self.staging = Some(staging);
        Ok(self.staged.entry(dir.into()).or_insert(staged?.place.into()).clone())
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
