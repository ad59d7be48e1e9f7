//! The file system under a given path: its free space, its identity, and whether it records reads.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::{Dir, ListedDir};
use crate::units::Nanos;

#[derive(Debug, Clone, Copy)]
pub(crate) struct DiskSpace {
    /// Zero where there is no limit, as on ramfs.
    pub total_bytes: u64,
    /// What a user other than root may still write.
    pub available_bytes: u64,
    /// With root's reserve. Only this grows while the reserve is being refilled.
    pub unused_bytes: u64,
}

/// What the kernel's table says about a mount.
#[derive(Debug, Default)]
pub(crate) struct Mount {
    /// The same for all subvolumes and bind mounts of a file system, as `st_dev` is not.
    pub device: Option<String>,
    pub is_noatime: bool,
    /// As `strictatime` does.
    pub records_every_read: bool,
    pub is_overlay: bool,
    /// When the mount's own directory was made, which for an overlay is that of its upper layer.
    made: Option<SystemTime>,
    /// The mount point of an overlay, and the directory in which its new files are.
    upper: Option<(PathBuf, PathBuf)>,
}

impl Dir {
    pub fn disk_space(&self) -> io::Result<DiskSpace> {
        let stat = rustix::fs::fstatvfs(&self.fd)?;
        let [total_bytes, available_bytes, unused_bytes] =
            [stat.f_blocks, stat.f_bavail, stat.f_bfree].map(|n| n.saturating_mul(stat.f_frsize));
        Ok(DiskSpace { total_bytes, available_bytes, unused_bytes })
    }

    /// Whether reads leave no trace.
    pub fn is_noatime(&self) -> bool {
        #[cfg(linux_calls)]
        return self.has_mount_flag(rustix::fs::StatVfsMountFlags::NOATIME);
        #[cfg(not(linux_calls))]
        false
    }

    /// False for /proc, /sys and their like, which have no size. Of those, only ramfs holds files.
    pub fn can_hold_files(&self) -> bool {
        #[cfg(linux_calls)]
        if rustix::fs::fstatfs(&self.fd).is_ok_and(|fs| fs.f_type as u32 == 0x8584_58f6) {
            return true;
        }
        self.disk_space().is_ok_and(|space| space.total_bytes > 0)
    }

    pub fn is_read_only(&self) -> bool {
        self.has_mount_flag(rustix::fs::StatVfsMountFlags::RDONLY)
    }

    /// Whether no library can be loaded from here.
    pub fn is_noexec(&self) -> bool {
        #[cfg(linux_calls)]
        return self.has_mount_flag(rustix::fs::StatVfsMountFlags::NOEXEC);
        #[cfg(not(linux_calls))]
        false
    }

    fn has_mount_flag(&self, flag: rustix::fs::StatVfsMountFlags) -> bool {
        rustix::fs::fstatvfs(&self.fd).is_ok_and(|fs| fs.f_flag.contains(flag))
    }

    /// Has the file system finish its work, which some put off for half a minute.
    pub fn sync(&self) {
        #[cfg(linux_calls)]
        let _ = rustix::fs::syncfs(&self.fd);
    }
}

impl ListedDir {
    pub fn mount(&self) -> Mount {
        let Ok(dir) = &self.open() else { return Mount::default() };
        let mut mount = Self::mount_from_table(&dir.fd).unwrap_or_default();
        // These need no /proc.
        mount.is_noatime = dir.is_noatime();
        #[cfg(linux_calls)]
        {
            const OVERLAY: u32 = 0x794c_7630;
            mount.is_overlay =
                rustix::fs::fstatfs(&dir.fd).is_ok_and(|fs| fs.f_type as u32 == OVERLAY);
        }
        mount
    }

    fn mount_from_table(fd: &OwnedFd) -> Option<Mount> {
        let read =
            |path: &str| Some(String::from_utf8_lossy(&std::fs::read(path).ok()?).into_owned());
        let about = read(&format!("/proc/self/fdinfo/{}", fd.as_raw_fd()))?;
        let id = about.lines().find_map(|line| line.strip_prefix("mnt_id:"))?.trim();
        let table = read("/proc/self/mountinfo")?;
        let row = table.lines().find(|row| row.split(' ').next() == Some(id))?;
        let [_, _, device, root, point, flags, .., options] =
            row.split(' ').collect::<Vec<_>>()[..]
        else {
            return None;
        };
        let upper = options.split(',').find_map(|option| option.strip_prefix("upperdir="));
        Some(Mount {
            device: Some(device.into()),
            records_every_read: !flags
                .split(',')
                .any(|flag| matches!(flag, "relatime" | "noatime")),
            made: Path::new(point).metadata().and_then(|meta| meta.created()).ok(),
            upper: upper.map(|upper| (point.into(), [upper, root].concat().into())),
            ..Mount::default()
        })
    }
}

impl Mount {
    /// Whether a file may lie in a read-only layer. A container cannot see its own upper directory,
    /// so there any file may that has not changed since the container was made.
    pub fn may_be_in_image(&self, file: &Path) -> bool {
        let is_in_upper = |(point, upper): &(PathBuf, PathBuf)| {
            file.strip_prefix(point).is_ok_and(|below| upper.join(below).symlink_metadata().is_ok())
        };
        let has_changed_since = |made: SystemTime| {
            let meta = file.symlink_metadata();
            meta.is_ok_and(|meta| Nanos::new(meta.ctime(), meta.ctime_nsec()) > made.into())
        };
        let can_see_upper = self.upper.as_ref().is_some_and(|(_, upper)| upper.exists());
        let is_new = match can_see_upper {
            true => self.upper.as_ref().is_some_and(is_in_upper),
            false => self.made.is_some_and(has_changed_since),
        };
        self.is_overlay && !is_new
    }
}
