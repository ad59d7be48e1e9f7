//! Makes files and directories, and renames them into a cache. Like the reads, all of this is
//! relative to a descriptor and follows no symlink.

use std::ffi::CString;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use rustix::fs::{AtFlags, Gid, Mode, OFlags, RawMode, Uid};
use rustix::io::Errno;

use super::{Dir, ListedDir, Meta, stat_at, vanished};

/// Who may use what is made in a cache.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rights {
    /// Set when root writes into another user's cache, who could not add to root's directories.
    owner: Option<(Uid, Gid)>,
    /// The mode of a cache that its owner lets others write to, whatever the umask says.
    shared_mode: Option<u16>,
    is_private: bool,
}

impl Rights {
    /// What is made at `path` takes after the nearest directory that is there.
    pub fn at(path: &Path) -> Self {
        let Some(dir) = path.ancestors().find_map(|dir| dir.metadata().ok()) else {
            return Self { owner: None, shared_mode: None, is_private: false };
        };
        let is_guest = rustix::process::geteuid().is_root() && dir.uid() != 0;
        Self {
            owner: is_guest.then(|| (Uid::from_raw(dir.uid()), Gid::from_raw(dir.gid()))),
            shared_mode: (dir.mode() & 0o022 != 0).then_some(dir.mode() as u16 & 0o3777),
            is_private: false,
        }
    }

    pub fn private(self) -> Self {
        Self { is_private: true, shared_mode: None, ..self }
    }

    pub fn give_file(self, file: impl AsFd) -> io::Result<()> {
        if let Some((user, group)) = self.owner {
            rustix::fs::fchown(file, Some(user), Some(group))?;
        }
        Ok(())
    }

    /// For a directory that was made before it was known to be private.
    pub fn restrict(self, dir: &Dir) -> io::Result<()> {
        if self.is_private {
            rustix::fs::fchmod(&dir.fd, self.mode(0o777))?;
        }
        Ok(())
    }

    fn mode(self, public: u16) -> Mode {
        permissions(if self.is_private { public & 0o700 } else { public })
    }
}

/// `mode_t` has 32 bits on Linux, and 16 on macOS and FreeBSD.
pub(crate) fn permissions(mode: u16) -> Mode {
    Mode::from_raw_mode(RawMode::from(mode))
}

impl Dir {
    /// Opens the directory at a canonical path. What is missing of it gets the owner of its nearest
    /// parent, but not the mode, which may be that of /tmp.
    pub fn make(path: &Path) -> io::Result<Self> {
        let nearest = path.ancestors().find(|dir| dir.symlink_metadata().is_ok()).unwrap_or(path);
        let below = path.strip_prefix(nearest).unwrap_or(path).as_os_str().as_encoded_bytes();
        let rights = Rights { shared_mode: None, ..Rights::at(nearest) };
        ListedDir::root(nearest)?.open()?.make_directory(below, rights)?;
        ListedDir::root(path)?.open()
    }

    /// Whether [`Dir::flush`] of so many paths flushes the whole file system. One call is faster than
    /// many, but also waits for what other programs have written.
    pub fn flushes_all(paths: usize) -> bool {
        cfg!(linux_calls) && paths > 64
    }

    /// Writes some files or directories on this file system to the disk.
    pub fn flush(&self, paths: &[PathBuf]) -> io::Result<()> {
        #[cfg(linux_calls)]
        if Self::flushes_all(paths.len()) {
            return Ok(rustix::fs::syncfs(&self.fd)?);
        }
        let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        paths.par_iter().try_for_each(|path| {
            match rustix::fs::open(path, flags, Mode::empty()).and_then(rustix::fs::fsync) {
                // Some file systems cannot flush a directory.
                Ok(()) | Err(Errno::NOENT | Errno::INVAL) => Ok(()),
                Err(cause) => Err(cause.into()),
            }
        })
    }

    /// Opens the directory at `path`, which may be empty, and makes what is missing of it.
    pub fn make_directory(&self, path: &[u8], rights: Rights) -> io::Result<Self> {
        let mut dir = None::<Self>;
        for name in path.split(|&byte| byte == b'/').filter(|name| !name.is_empty()) {
            let (parent, name) = (dir.as_ref().unwrap_or(self), CString::new(name)?);
            let is_new = match rustix::fs::mkdirat(&parent.fd, &name, rights.mode(0o777)) {
                Err(Errno::EXIST) => false,
                made => made.map(|()| true)?,
            };
            let child = parent
                .child(&name)?
                .ok_or_else(|| io::Error::other("a mount point is on the way"))?;
            if is_new {
                rights.give_file(&child.fd)?;
                if let Some(mode) = rights.shared_mode {
                    rustix::fs::fchmod(&child.fd, permissions(mode))?;
                }
            }
            dir = Some(child);
        }
        dir.map_or_else(|| self.place.open(), Ok)
    }

    /// Like [`Dir::at`], but first makes the directories that are missing.
    fn at_new<T>(
        &self,
        path: &[u8],
        rights: Rights,
        act: impl Fn(BorrowedFd, &[u8]) -> io::Result<T>,
    ) -> io::Result<T> {
        match (self.at(path, &act), memchr::memrchr(b'/', path)) {
            (Err(cause), Some(slash)) if vanished(&cause) => {
                let parent = self.make_directory(&path[..slash], rights)?;
                let result = act(parent.fd.as_fd(), &path[slash + 1..]);
                self.remember_subdirectory(&path[..slash], parent.fd);
                result
            }
            (result, _) => result,
        }
    }

    /// Fails if the file exists.
    pub fn create_file(&self, path: &[u8], rights: Rights) -> io::Result<File> {
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        self.at_new(path, rights, |dir, name| {
            let file = rustix::fs::openat(dir, name, flags, rights.mode(0o666))?;
            rights.give_file(&file).map(|()| file.into())
        })
    }

    /// For a file that no other program can see yet.
    pub fn overwrite(&self, path: &[u8], bytes: &[u8]) -> io::Result<()> {
        // Emptying it first would have ext4 write it to the disk at once.
        let file = self.open_to_update(path)?;
        file.write_all_at(bytes, 0).and_then(|()| file.set_len(bytes.len() as u64))
    }

    /// Renames the file `source` of `from` to `path` here. Fails if a file of that name exists.
    pub fn take_file(
        &self,
        path: &[u8],
        (from, source): (&Dir, &[u8]),
        rights: Rights,
    ) -> io::Result<()> {
        let (old_dir, old) =
            from.at(source, |dir, name| Ok((dir.try_clone_to_owned()?, name.to_vec())))?;
        self.at_new(path, rights, |dir, name| {
            #[cfg(linux_calls)]
            match rustix::fs::renameat_with(
                &old_dir,
                &old,
                dir,
                name,
                rustix::fs::RenameFlags::NOREPLACE,
            ) {
                Err(Errno::INVAL | Errno::NOSYS) => {}
                renamed => return Ok(renamed?),
            }
            rustix::fs::linkat(&old_dir, &old, dir, name, AtFlags::empty())?;
            Ok(rustix::fs::unlinkat(&old_dir, &old, AtFlags::empty())?)
        })
    }

    /// Renames a directory of `from` to the same name here. Fails if one with files is in the way.
    pub fn take_directory(&self, name: &[u8], from: &Dir) -> io::Result<()> {
        Ok(rustix::fs::renameat(&from.fd, name, &self.fd, name)?)
    }

    /// Puts the file `path` of `from` in the place of the one here, with that one's owner and mode.
    /// Returns false, and changes nothing, if the one here is no longer `expected`.
    pub fn replace_file(&self, path: &[u8], from: &Dir, expected: &Meta) -> io::Result<bool> {
        let is_expected = |dir: BorrowedFd, name: &[u8]| {
            stat_at(dir, name).is_ok_and(|now| now.same_contents(expected))
        };
        let (old, new) = (rustix::fs::fstat(self.open(path)?.0)?, from.open_to_update(path)?);
        // Only root can give a file away, and others still get a file that they can use.
        let _ = rustix::fs::fchown(
            &new,
            Some(Uid::from_raw(old.st_uid)),
            Some(Gid::from_raw(old.st_gid)),
        );
        rustix::fs::fchmod(&new, permissions(expected.mode & 0o777))?;
        let new_dir = from.at(path, |dir, _| dir.try_clone_to_owned())?;
        self.at(path, |dir, name| {
            if !is_expected(dir, name) {
                return Ok(false);
            }
            // An exchange shows afterwards whether a writer came between the look and the rename.
            #[cfg(linux_calls)]
            {
                let flags = rustix::fs::RenameFlags::EXCHANGE;
                let exchange = || rustix::fs::renameat_with(&new_dir, name, dir, name, flags);
                match exchange() {
                    Ok(()) if is_expected(new_dir.as_fd(), name) => return Ok(true),
                    Ok(()) => return Ok(exchange().map(|()| false)?),
                    Err(Errno::INVAL | Errno::NOSYS) => {}
                    Err(cause) => return Err(cause.into()),
                }
            }
            Ok(rustix::fs::renameat(&new_dir, name, dir, name).map(|()| true)?)
        })
    }

    /// Removes a file, unless it is no longer `expected`.
    pub fn remove_if_unchanged(&self, path: &[u8], expected: &Meta) -> io::Result<()> {
        self.at(path, |dir, name| {
            if stat_at(dir, name)?.same_contents(expected) {
                rustix::fs::unlinkat(dir, name, AtFlags::empty())?;
            }
            Ok(())
        })
    }
}
