//! Knows for certain that no name was added to a directory since it was listed.
//!
//! Looking up an absent name takes the directory's lock, which every unlink needs too, and that
//! triples the time of a large removal. Asking inotify takes no such lock.

use std::os::fd::OwnedFd;

use super::ListedDir;

#[derive(Debug)]
pub(crate) struct NewNameWatch(OwnedFd);

impl NewNameWatch {
    /// `None` if the directory has changed already, or if a change could go unnoticed.
    #[cfg(linux_calls)]
    pub fn start(listed: &ListedDir) -> Option<Self> {
        use std::os::fd::AsRawFd;
        use std::time::Duration;

        use rustix::fs::inotify::{self, CreateFlags, WatchFlags};

        /// tmpfs, ext4, XFS and Btrfs. On a network file system inotify misses other hosts' changes.
        const LOCAL_FILE_SYSTEMS: [u32; 4] = [0x0102_1994, 0xef53, 0x5846_5342, 0x9123_683e];

        // A change in the same clock tick as the one before it would not move the time stamp.
        let modified = listed.meta.modified;
        let tick = Duration::from_millis(if modified.0 % 1_000_000_000 == 0 { 2000 } else { 20 });
        let dir = listed.open().ok()?;
        let is_local =
            LOCAL_FILE_SYSTEMS.contains(&(rustix::fs::fstatfs(&dir.fd).ok()?.f_type as u32));
        if !is_local || listed.seen.since(modified) < tick {
            return None;
        }
        let events = inotify::init(CreateFlags::CLOEXEC).ok()?;
        let path = format!("/proc/self/fd/{}", dir.fd.as_raw_fd());
        inotify::add_watch(&events, path, WatchFlags::CREATE | WatchFlags::MOVED_TO).ok()?;
        (dir.stat(".").ok()?.modified == modified).then_some(Self(events))
    }

    #[cfg(not(linux_calls))]
    pub fn start(_: &ListedDir) -> Option<Self> {
        None
    }

    /// Events are never read, so once this is false it stays false for every thread.
    pub fn is_quiet(&self) -> bool {
        rustix::io::ioctl_fionread(&self.0) == Ok(0)
    }
}

#[cfg(all(test, linux_calls))]
mod tests {
    use super::*;

    #[test]
    fn a_new_name_is_noticed_before_and_after_the_watch_starts() {
        let dir = tempfile::tempdir_in("/dev/shm").unwrap();
        let add = |name| std::fs::write(dir.path().join(name), "").unwrap();
        add("old");
        std::fs::File::open(&dir).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
        let listed = ListedDir::root(dir.path()).unwrap();
        let watch = NewNameWatch::start(&listed).unwrap();
        std::fs::remove_file(dir.path().join("old")).unwrap();
        assert!(watch.is_quiet());
        add("new");
        assert!(!watch.is_quiet() && NewNameWatch::start(&listed).is_none());
    }
}
