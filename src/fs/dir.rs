//! Directories as descriptors. Every access is relative to one and follows no symlink, so swapping
//! a path component while we run leads nowhere.

use std::ffi::{CStr, OsStr};
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use rustix::buffer::spare_capacity;
use rustix::fs::{AtFlags, CWD, FileType, Mode, OFlags, Stat};
use rustix::io::Errno;
use rustix::path::Arg;

use crate::units::{Nanos, format_size};

/// What `stat` says about a file, cut to what we use.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Meta {
    pub bytes: u64,
    pub disk_bytes: u64,
    pub modified: Nanos,
    pub accessed: Nanos,
    pub inode: u64,
    /// These two are narrow, since a listing has millions of them. The count saturates.
    pub links: u16,
    pub mode: u16,
    pub owner: u32,
}

impl From<&Stat> for Meta {
    #[allow(clippy::unnecessary_cast, reason = "the fields' types differ between platforms")]
    fn from(stat: &Stat) -> Self {
        Self {
            bytes: stat.st_size as u64,
            disk_bytes: (stat.st_blocks as u64).saturating_mul(512),
            modified: Nanos::new(stat.st_mtime as i64, stat.st_mtime_nsec as i64),
            accessed: Nanos::new(stat.st_atime as i64, stat.st_atime_nsec as i64),
            inode: stat.st_ino as u64,
            links: stat.st_nlink.try_into().unwrap_or(u16::MAX),
            mode: stat.st_mode as u16,
            owner: stat.st_uid,
        }
    }
}

impl Meta {
    /// That of a private regular file with the owner and times of `dir`.
    pub fn regular_like(dir: &Self) -> Self {
        Self { mode: 0o100_600, ..*dir }
    }

    pub fn file_type(&self) -> FileType {
        FileType::from_raw_mode(self.mode as _)
    }

    pub fn is_regular(&self) -> bool {
        self.file_type() == FileType::RegularFile
    }

    pub fn is_directory(&self) -> bool {
        self.file_type() == FileType::Directory
    }

    /// Whether both describe the same file with the same contents.
    pub fn same_contents(&self, other: &Self) -> bool {
        (self.inode, self.bytes, self.modified) == (other.inode, other.bytes, other.modified)
    }
}

#[derive(Debug)]
struct Root {
    path: PathBuf,
    /// The device and inode.
    identity: (u64, u64),
    given: PathBuf,
    /// Whether we read any file below in a way that may have moved its access time.
    moved_atimes: AtomicBool,
    /// Whether a listing is to go by names, rather than move an access time.
    spares_atimes: AtomicBool,
}

/// A directory that was listed. It keeps no descriptor, since a tree or a glob can hold more
/// directories than a process may have open.
#[derive(Debug, Clone)]
pub(crate) struct ListedDir {
    root: Arc<Root>,
    /// How many trailing components of `path` lie below the root.
    pub depth: usize,
    pub path: PathBuf,
    pub device: u64,
    pub meta: Meta,
    /// A moment just before `meta` was taken.
    pub seen: Nanos,
}

impl ListedDir {
    /// Opens a path that the user gave, which may be a symlink.
    pub fn root(path: &Path) -> io::Result<Self> {
        // Collecting drops a final slash, with which a link would be followed.
        let (given, path) = (std::path::absolute(path), path.canonicalize()?);
        let given = given?.iter().collect();
        let fd = open_noatime(CWD, &path, OFlags::DIRECTORY | OFlags::NOFOLLOW)?;
        let (seen, (meta, device, _)) = (Nanos::now(), stat_directory(fd.as_fd())?);
        let (identity, [moved_atimes, spares_atimes]) = ((device, meta.inode), Default::default());
        let root = Root { path: path.clone(), identity, given, moved_atimes, spares_atimes }.into();
        Ok(Self { root, depth: 0, path, device, meta, seen })
    }

    /// The directory that will be at `path` once something is installed under `root`. It cannot be opened.
    pub fn planned(root: &Path, path: PathBuf) -> Self {
        let (identity, moved_atimes, spares_atimes) = Default::default();
        let root =
            Root { path: root.into(), identity, given: root.into(), moved_atimes, spares_atimes };
        let (depth, device, meta, seen) = Default::default();
        Self { root: root.into(), depth, path, device, meta, seen }
    }

    /// Opens the directory again, and fails unless it is still the one that was listed.
    pub fn open(&self) -> io::Result<Dir> {
        let flags = OFlags::DIRECTORY | OFlags::NOFOLLOW;
        let check = |fd: &OwnedFd, identity| match stat_directory(fd.as_fd())? {
            (meta, device, _) if (device, meta.inode) == identity => Ok(meta),
            _ => Err(io::Error::other("it was replaced since it was listed")),
        };
        let (seen, mut fd) = (Nanos::now(), open_noatime(CWD, &self.root.path, flags)?);
        let mut meta = check(&fd, self.root.identity)?;
        if self.depth > 0 {
            for name in self.path.iter().skip(self.path.iter().count() - self.depth) {
                fd = open_noatime(&fd, name, flags)?;
            }
            meta = check(&fd, (self.device, self.meta.inode))?;
        }
        Ok(Dir::new(fd, Self { meta, seen, ..self.clone() }))
    }

    pub fn reads_moved_atimes(&self) -> bool {
        self.root.moved_atimes.load(Ordering::Relaxed)
    }

    pub fn spare_access_times(&self) {
        self.root.spares_atimes.store(true, Ordering::Relaxed);
    }

    pub fn spares_access_times(&self) -> bool {
        self.root.spares_atimes.load(Ordering::Relaxed)
    }

    pub fn name(&self) -> &[u8] {
        super::last_name(self.path.as_os_str().as_bytes())
    }

    /// The given path under which this directory was found.
    pub fn root_path(&self) -> &Path {
        &self.root.path
    }

    /// That path made absolute, with its symlinks still in it.
    pub fn given_root(&self) -> &Path {
        &self.root.given
    }

    pub fn join(&self, name: &[u8]) -> PathBuf {
        let mut path = PathBuf::with_capacity(self.path.as_os_str().len() + 1 + name.len());
        path.extend([self.path.as_os_str(), OsStr::from_bytes(name)]);
        path
    }
}

/// An open directory.
#[derive(Debug)]
pub(crate) struct Dir {
    pub fd: OwnedFd,
    pub place: ListedDir,
    /// Whether we may change it, once someone has asked.
    pub writable: OnceLock<Result<(), Errno>>,
    /// The subdirectory that was used last, by its path from here. An entry's files share it.
    below: Mutex<Option<(Vec<u8>, OwnedFd)>>,
}

impl Dir {
    fn new(fd: OwnedFd, place: ListedDir) -> Self {
        Self { fd, place, writable: OnceLock::new(), below: Mutex::default() }
    }

    /// Calls `act` with the directory that holds the relative `path`, and with its last name.
    pub fn at<T>(
        &self,
        path: &[u8],
        act: impl FnOnce(BorrowedFd, &[u8]) -> io::Result<T>,
    ) -> io::Result<T> {
        let Some(slash) = memchr::memrchr(b'/', path) else { return act(self.fd.as_fd(), path) };
        let (parent, name) = (&path[..slash], &path[slash + 1..]);
        let known = self.below.lock().unwrap().take().filter(|(known, _)| known == parent);
        let below = match known {
            Some(known) => known,
            None => {
                let flags = OFlags::DIRECTORY | OFlags::NOFOLLOW;
                let mut fd = None::<OwnedFd>;
                for part in parent.split(|&byte| byte == b'/') {
                    fd = Some(open_noatime(fd.as_ref().unwrap_or(&self.fd), part, flags)?);
                }
                (parent.into(), fd.ok_or(Errno::NOENT)?)
            }
        };
        let result = act(below.1.as_fd(), name);
        *self.below.lock().unwrap() = Some(below);
        result
    }

    /// Spares the next [`Dir::at`] in that subdirectory the opening.
    pub(super) fn remember_subdirectory(&self, path: &[u8], fd: OwnedFd) {
        *self.below.lock().unwrap() = Some((path.into(), fd));
    }

    /// Opens a subdirectory; `None` if it is a mount point.
    pub fn child(&self, name: &CStr) -> io::Result<Option<Self>> {
        let fd = open_noatime(&self.fd, name, OFlags::DIRECTORY | OFlags::NOFOLLOW)?;
        let ListedDir { root, depth, device, .. } = &self.place;
        let path = self.place.join(name.to_bytes());
        let (seen, (meta, own_device, is_mount_root)) = (Nanos::now(), stat_directory(fd.as_fd())?);
        let place =
            ListedDir { root: root.clone(), depth: depth + 1, path, device: *device, meta, seen };
        Ok((own_device == *device && !is_mount_root).then(|| Self::new(fd, place)))
    }

    pub fn stat(&self, path: impl AsRef<[u8]>) -> io::Result<Meta> {
        self.at(path.as_ref(), stat_at)
    }

    /// The type that a listing gave, unless the file system gives none there.
    pub(super) fn type_of(&self, name: &CStr, listed: FileType) -> FileType {
        match listed {
            FileType::Unknown => self.stat(name.to_bytes()).map_or(listed, |it| it.file_type()),
            known => known,
        }
    }

    /// Opens a regular file without moving its access time, and without waiting on a FIFO.
    pub fn open(&self, path: impl AsRef<[u8]>) -> io::Result<(File, Meta)> {
        self.at(path.as_ref(), |dir, name| {
            let remember = || self.place.root.moved_atimes.store(true, Ordering::Relaxed);
            match open_noatime_or(dir, name, OFlags::NOFOLLOW, remember) {
                Err(Errno::LOOP | Errno::NXIO) => Err(not_regular()),
                opened => regular(opened?),
            }
        })
    }

    /// Whether we can read a file and leave its access time alone.
    pub fn can_read_noatime(&self, path: &[u8]) -> bool {
        let mut keeps_atime = true;
        let _ = self.at(path, |dir, name| {
            Ok(open_noatime_or(dir, name, OFlags::NOFOLLOW, || keeps_atime = false)?)
        });
        keeps_atime
    }

    /// Whether a listing must take a file's name on trust, since a look would move its access time.
    pub fn must_go_by_name(&self, path: &[u8]) -> bool {
        cfg!(linux_calls) && self.place.spares_access_times() && !self.can_read_noatime(path)
    }

    /// Opens an existing regular file for reading and writing.
    pub fn open_to_update(&self, path: impl AsRef<[u8]>) -> io::Result<File> {
        let flags =
            OFlags::RDWR | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
        self.at(path.as_ref(), |dir, name| {
            Ok(regular(rustix::fs::openat(dir, name, flags, Mode::empty())?)?.0)
        })
    }

    pub fn read(&self, path: impl AsRef<[u8]>, limit: u64) -> io::Result<Vec<u8>> {
        read_whole(self.open(path)?, limit)
    }

    /// At most the first `length` bytes.
    pub fn read_start(&self, path: impl AsRef<[u8]>, length: usize) -> io::Result<Vec<u8>> {
        let (file, meta) = self.open(path)?;
        read_whole((file, Meta { bytes: meta.bytes.min(length as u64), ..meta }), u64::MAX)
    }
}

pub(super) fn stat_at(dir: BorrowedFd, name: &[u8]) -> io::Result<Meta> {
    Ok(Meta::from(&rustix::fs::statat(dir, name, AtFlags::SYMLINK_NOFOLLOW)?))
}

/// Opens a regular file outside any cache, such as a source file. Symlinks are followed.
pub(crate) fn open_path(path: &Path) -> io::Result<(File, Meta)> {
    // Merely opening a device can have effects, so look first.
    if !path.metadata()?.is_file() {
        return Err(not_regular());
    }
    regular(open_noatime(CWD, path, OFlags::empty())?)
}

/// Reads rather than maps: a mapped file that another program truncates raises SIGBUS.
pub(crate) fn read_whole((file, meta): (impl AsFd, Meta), limit: u64) -> io::Result<Vec<u8>> {
    check_size(meta.bytes, limit)?;
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(meta.bytes as usize)?;
    // `read_to_end` would start with 8 KiB and probe for the end: three calls where one will do.
    while (bytes.len() as u64) < meta.bytes {
        let read =
            rustix::io::retry_on_intr(|| rustix::io::read(&file, spare_capacity(&mut bytes)));
        if read? == 0 {
            break;
        }
    }
    Ok(bytes)
}

pub(crate) fn check_size(bytes: u64, limit: u64) -> io::Result<()> {
    if bytes > limit {
        let cause = format!("it is larger than the limit of {}", format_size(limit));
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, cause));
    }
    Ok(())
}

/// Whether an error only means that someone else removed the file first.
pub(crate) fn vanished(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::StaleNetworkFileHandle)
}

fn regular(fd: OwnedFd) -> io::Result<(File, Meta)> {
    let meta = Meta::from(&rustix::fs::fstat(&fd)?);
    if !meta.is_regular() {
        return Err(not_regular());
    }
    Ok((fd.into(), meta))
}

fn not_regular() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, "it is not a regular file")
}

fn open_noatime(at: impl AsFd, name: impl Arg + Copy, flags: OFlags) -> Result<OwnedFd, Errno> {
    open_noatime_or(at, name, flags, || {})
}

/// Calls `on_fallback` if reading will move the access time after all.
fn open_noatime_or(
    at: impl AsFd,
    name: impl Arg + Copy,
    flags: OFlags,
    on_fallback: impl FnOnce(),
) -> Result<OwnedFd, Errno> {
    let flags = flags | OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK | OFlags::NOCTTY;
    #[cfg(linux_calls)]
    match rustix::fs::openat(&at, name, flags | OFlags::NOATIME, Mode::empty()) {
        // O_NOATIME takes the file's owner, or CAP_FOWNER.
        Err(Errno::PERM) => {}
        opened => return opened,
    }
    on_fallback();
    rustix::fs::openat(at, name, flags, Mode::empty())
}

/// Also gives its device, and whether it is a mount point. A bind mount has its parent's device, so
/// only the kernel can tell that (from Linux 5.8).
#[allow(clippy::unnecessary_cast, reason = "the device's type differs between platforms")]
fn stat_directory(fd: BorrowedFd) -> io::Result<(Meta, u64, bool)> {
    #[cfg(linux_calls)]
    if let Ok(stat) =
        rustix::fs::statx(fd, c"", AtFlags::EMPTY_PATH, rustix::fs::StatxFlags::BASIC_STATS)
    {
        let time = |at: rustix::fs::StatxTimestamp| Nanos::new(at.tv_sec, at.tv_nsec.into());
        let meta = Meta {
            bytes: stat.stx_size,
            disk_bytes: stat.stx_blocks.saturating_mul(512),
            modified: time(stat.stx_mtime),
            accessed: time(stat.stx_atime),
            inode: stat.stx_ino,
            links: stat.stx_nlink.try_into().unwrap_or(u16::MAX),
            mode: stat.stx_mode,
            owner: stat.stx_uid,
        };
        let device = rustix::fs::makedev(stat.stx_dev_major, stat.stx_dev_minor);
        return Ok((
            meta,
            device,
            stat.stx_attributes.contains(rustix::fs::StatxAttributes::MOUNT_ROOT),
        ));
    }
    let stat = rustix::fs::fstat(fd)?;
    Ok((Meta::from(&stat), stat.st_dev as u64, false))
}
