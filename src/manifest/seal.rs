//! A manifest that lies in the tree that it describes.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use foldhash::HashMap;
use rustix::fs::Mode;

use super::{FileRecord, MAX_MANIFEST_BYTES, Manifest, joined};
use crate::digest::quick_hash;
use crate::error::{Error, Result};
use crate::fs::{
    Dir, ListedDir, Readers, Rights, Temporary, check_size, open_path, read_whole, vanished,
};
use crate::text;
use crate::units::Nanos;

pub(crate) const SEAL_NAME: &str = ".cachectl-seal";

#[derive(Debug)]
pub(crate) struct Seal {
    /// Canonical.
    pub dir: PathBuf,
    pub manifest: Manifest,
    pub owner: u32,
    pub written: Nanos,
    /// By the hash of its path, each file's entry if it has one, and its position.
    positions: HashMap<u64, (Option<u32>, u32)>,
}

impl Seal {
    /// `None` if the directory has no seal.
    pub fn read(dir: &Path) -> Result<Option<Self>> {
        let path = dir.join(SEAL_NAME);
        let read =
            || open_path(&path).and_then(|it| Ok((it.1, read_whole(it, MAX_MANIFEST_BYTES)?)));
        let (meta, bytes) = match read() {
            Err(cause) if vanished(&cause) => return Ok(None),
            read => read.map_err(|cause| Error::io("read", &path, cause))?,
        };
        let manifest = Manifest::parse(&bytes)
            .map_err(|(kind, cause)| Error::new(kind, "read the seal", text::path(&path), cause))?;
        let mut positions = HashMap::default();
        for (at, file) in (0..).zip(&manifest.other_files) {
            positions.insert(quick_hash(&file.name), (None, at));
        }
        for (number, entry) in (0..).zip(&manifest.entries) {
            for (at, file) in (0..).zip(&entry.files) {
                positions.insert(quick_hash(joined(&entry.dir, &file.name)), (Some(number), at));
            }
        }
        Ok(Some(Self {
            dir: dir.into(),
            manifest,
            owner: meta.owner,
            written: meta.modified,
            positions,
        }))
    }

    /// Above the given path may lie a directory, such as /tmp, in which anyone could put a seal.
    pub fn is_trusted(dir: &Path, owner: u32, cache: &ListedDir) -> bool {
        dir.starts_with(cache.root_path()) || owner == 0 || owner == cache.meta.owner
    }

    /// Replaces the seal of `dir`. A digest gives away a short secret, so only the `readers` of all its
    /// files may see it.
    pub fn write(dir: &Dir, manifest: &Manifest, readers: Readers) -> Result<()> {
        let write = || -> io::Result<()> {
            let mut file = Temporary::create(dir.fd.try_clone()?, SEAL_NAME, Mode::from(0o666))?;
            Rights::at(&dir.place.path).give_file(&file.file)?;
            readers.restrict(&file.file)?;
            manifest.write(&mut file)?;
            check_size(file.file.metadata()?.len(), MAX_MANIFEST_BYTES)?;
            file.publish(true)
        };
        write().map_err(|cause| Error::io("write", dir.place.join(SEAL_NAME.as_bytes()), cause))
    }

    /// Tells a removal that has listed the directory before now that an installer was at work.
    pub fn touch(dir: &Dir) -> io::Result<()> {
        let seal = dir.open_to_update(SEAL_NAME)?;
        seal.set_modified(std::time::SystemTime::now()).and_then(|()| seal.sync_all())
    }

    /// The record of a file, by its path from the seal's directory, and the position of its entry.
    pub fn find(&self, path: &[u8]) -> Option<(&FileRecord, Option<usize>)> {
        let (entry, at) = *self.positions.get(&quick_hash(path))?;
        let Some(number) = entry.map(|number| number as usize) else {
            let file = &self.manifest.other_files[at as usize];
            return (*file.name == *path).then_some((file, None));
        };
        let entry = &self.manifest.entries[number];
        let file = &entry.files[at as usize];
        (joined(&entry.dir, &file.name) == path).then_some((file, Some(number)))
    }

    /// The path from the seal's directory to a canonical one below it.
    pub fn path_to<'a>(&self, below: &'a Path) -> &'a [u8] {
        below.strip_prefix(&self.dir).unwrap_or(below).as_os_str().as_bytes()
    }
}
