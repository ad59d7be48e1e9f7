//! Who can read some files, so that what is made from them is shown to no one else.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use foldhash::HashSet;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Readers {
    #[default]
    Everyone,
    Group(u32),
    Owner,
}

impl Readers {
    /// Those who may read a file, or search a directory. What cannot be told is private.
    pub fn of(path: &Path) -> Self {
        let Ok(meta) = path.metadata() else { return Self::Owner };
        let others_bit = if meta.is_dir() { 0o001 } else { 0o004 };
        match meta.mode() {
            mode if mode & others_bit != 0 => Self::Everyone,
            mode if mode & others_bit << 3 != 0 => Self::Group(meta.gid()),
            _ => Self::Owner,
        }
    }

    /// Those who are among both.
    pub fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Everyone, narrower) | (narrower, Self::Everyone) => narrower,
            _ if self == other => self,
            _ => Self::Owner,
        }
    }

    /// Gives a file `mode`, less the permissions of anyone else.
    pub fn grant(self, file: &File, mode: u32) -> io::Result<()> {
        let meta = file.metadata()?;
        // A file that is shared with one group must not be handed to another.
        let allowed = match self {
            Self::Everyone => 0o777,
            Self::Group(group) if meta.gid() == group => 0o770,
            _ => 0o700,
        };
        if meta.mode() & 0o777 == mode & allowed {
            return Ok(());
        }
        match file.set_permissions(Permissions::from_mode(mode & allowed)) {
            // A file system without modes refuses, and has no secrets from its users.
            Err(cause) if cause.kind() == io::ErrorKind::Unsupported => Ok(()),
            done => done,
        }
    }

    /// Takes from a file the permissions of anyone else.
    pub fn restrict(self, file: &File) -> io::Result<()> {
        self.grant(file, file.metadata()?.mode())
    }
}

/// Finds the readers of the sources of a new file.
#[derive(Debug)]
pub(crate) struct SourceReaders {
    pub readers: Readers,
    /// The directories that were counted. Those above the new file guard it too, and need not be.
    counted: HashSet<PathBuf>,
}

impl SourceReaders {
    /// `dir` is the canonical directory of the new file.
    pub fn for_file_in(dir: &Path) -> Self {
        Self { readers: Readers::Everyone, counted: dir.ancestors().map(Path::to_owned).collect() }
    }

    /// `path` is canonical. If its mode is at hand, that saves a system call.
    pub fn add(&mut self, path: &Path, mode: Option<u16>) {
        if self.readers == Readers::Owner {
            return;
        }
        if mode.is_none_or(|mode| mode & 0o004 == 0) {
            self.readers = self.readers.and(Readers::of(path));
        }
        for dir in path.ancestors().skip(1) {
            if self.counted.contains(dir) {
                break;
            }
            self.counted.insert(dir.into());
            self.readers = self.readers.and(Readers::of(dir));
        }
    }
}
