//! The one writer of the files that a user asks for.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};

use super::{SourceReaders, Temporary, vanished};
use crate::error::{Error, Result};

/// A file that appears whole or not at all, and that no one can read who cannot read its sources.
///
/// A symlink is followed. A file that is there already stays as it is until [`OutputFile::finish`],
/// and hands on its owner and mode. A pipe or a device is written as it is.
///
/// ```
/// use std::io::Write;
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("report");
///
/// let mut file = cachectl::OutputFile::create(&path)?;
/// file.add_source("samples/sales.csv".as_ref());
/// file.write_all(b"12 rows")?;
/// assert!(!path.exists());
/// file.finish()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct OutputFile {
    path: PathBuf,
    file: BufWriter<File>,
    /// `None` for a pipe or a device.
    replacement: Option<Replacement>,
}

#[derive(Debug)]
struct Replacement {
    /// Private until it is whole.
    temporary: Temporary,
    /// Where the links end.
    dir: PathBuf,
    mode: u32,
    sources: SourceReaders,
}

impl OutputFile {
    /// Fails now, before any work is done, if the file could not be written.
    pub fn create(path: &Path) -> Result<Self> {
        let (file, replacement) = open(path).map_err(|cause| Error::io("write", path, cause))?;
        Ok(Self { path: path.into(), file: BufWriter::new(file), replacement })
    }

    /// The directory that it is in, unless it is a pipe or a device.
    pub fn dir(&self) -> Option<&Path> {
        Some(&self.replacement.as_ref()?.dir)
    }

    /// Keeps the file from those who cannot read `source`.
    pub fn add_source(&mut self, source: &Path) {
        if let Some((replacement, source)) =
            self.replacement.as_mut().zip(source.canonicalize().ok())
        {
            replacement.sources.add(&source, None);
        }
    }

    /// Like [`OutputFile::add_source`], for canonical paths whose modes are known.
    pub(crate) fn add_listed_sources(&mut self, files: impl Iterator<Item = (PathBuf, u16)>) {
        if let Some(Replacement { sources, .. }) = &mut self.replacement {
            files.for_each(|(path, mode)| sources.add(&path, Some(mode)));
        }
    }

    /// The error for a failed write.
    pub fn failed(&self, cause: io::Error) -> Error {
        Error::io("write", &self.path, cause)
    }

    /// Waits for the disk, and gives the file its name.
    pub fn finish(mut self) -> Result<()> {
        let published = self.file.flush().and_then(|()| match self.replacement.take() {
            Some(replacement) => replacement.publish(),
            None => Ok(()),
        });
        published.map_err(|cause| self.failed(cause))
    }
}

fn open(path: &Path) -> io::Result<(File, Option<Replacement>)> {
    // This also lets the kernel refuse a circle of links, or a stranger's link in /tmp.
    let old = match path.metadata() {
        Err(cause) if vanished(&cause) => None,
        meta => Some(meta?),
    };
    let target = end_of_links(path)?.filter(|_| old.as_ref().is_none_or(|old| old.is_file()));
    let Some((dir, target)) = target else {
        return Ok((File::options().append(true).open(path)?, None));
    };
    let create = |mode| Temporary::create(open_to_write_in(&dir)?, ".cachectl-output", mode);
    // An empty file shows what the umask and the directory give to a new one.
    let mode = match &old {
        Some(old) => old.mode(),
        None => create(Mode::from(0o666))?.file.metadata()?.mode(),
    };
    let mut temporary = create(Mode::from(0o600))?;
    temporary.retarget(target.file_name().unwrap_or_default());
    let file = temporary.file.try_clone()?;
    // Only root can give a file away. A group that cannot be kept must not pass its rights on.
    let keeps_group = old.is_none_or(|old| {
        let _ = fchown(&file, Some(old.uid()), None);
        fchown(&file, None, Some(old.gid())).is_ok()
    });
    let mode = if keeps_group { mode } else { mode & !0o070 };
    let sources = SourceReaders::for_file_in(&dir);
    Ok((file, Some(Replacement { temporary, dir, mode, sources })))
}

fn open_to_write_in(dir: &Path) -> io::Result<OwnedFd> {
    let open =
        |how| rustix::fs::open(dir, how | OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty());
    let opened = open(OFlags::RDONLY);
    #[cfg(target_os = "linux")]
    let opened = opened.or_else(|_| open(OFlags::PATH));
    Ok(opened?)
}

/// The canonical directory and path of the file that `path` leads to, which need not exist. `None`
/// if it names an open descriptor, as /dev/stdout does.
fn end_of_links(path: &Path) -> io::Result<Option<(PathBuf, PathBuf)>> {
    const MAX_LINKS: usize = 40;
    let mut path = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        let (dir, name) = path.parent().zip(path.file_name()).ok_or(io::ErrorKind::IsADirectory)?;
        let dir = dir.canonicalize()?;
        if dir.starts_with("/proc") || dir.starts_with("/dev/fd") {
            return Ok(None);
        }
        let target = dir.join(name);
        match target.read_link() {
            Ok(next) => path = dir.join(next),
            Err(_) => return Ok(Some((dir, target))),
        }
    }
    Err(rustix::io::Errno::LOOP.into())
}

impl Replacement {
    fn publish(self) -> io::Result<()> {
        self.sources.readers.grant(&self.temporary.file, self.mode)?;
        self.temporary.publish(true)
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
