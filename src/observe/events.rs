//! Collects from inotify which cache files are opened, written and deleted.
//!
//! A directory that is made during the run is not watched: all that it holds is new in any case.

use std::path::PathBuf;

use foldhash::{HashMap, HashSet};

pub use self::kernel::Watcher;

#[derive(Debug, Default)]
pub struct Events {
    /// Only the files whose names some format claims.
    pub files: HashMap<PathBuf, Touched>,
    pub new_directories: HashSet<PathBuf>,
    /// Why events may be missing, if they may.
    pub gap: Option<String>,
}

#[derive(Debug, Default, Clone, Copy)]
pub struct Touched {
    pub was_opened: bool,
    pub was_written: bool,
    pub was_deleted: bool,
}

impl Events {
    fn none_because(gap: String) -> Self {
        Self { gap: Some(gap), ..Self::default() }
    }
}

#[cfg(linux_calls)]
mod kernel {
    use std::ffi::OsStr;
    use std::io::{self, PipeReader, PipeWriter};
    use std::mem::MaybeUninit;
    use std::os::fd::OwnedFd;
    use std::os::unix::ffi::OsStrExt;
    use std::path::{Path, PathBuf};
    use std::thread::JoinHandle;

    use foldhash::HashMap;
    use rayon::prelude::*;
    use rustix::event::{PollFd, PollFlags, poll};
    use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};
    use rustix::io::{Errno, retry_on_intr};

    use super::Events;
    use crate::error::describe;
    use crate::producer::recognise;
    use crate::text;

    const WATCHED: WatchFlags = WatchFlags::OPEN
        .union(WatchFlags::CLOSE_WRITE)
        .union(WatchFlags::CREATE)
        .union(WatchFlags::MOVE)
        .union(WatchFlags::DELETE)
        .union(WatchFlags::DELETE_SELF)
        .union(WatchFlags::MOVE_SELF)
        .union(WatchFlags::ONLYDIR)
        .union(WatchFlags::DONT_FOLLOW);

    /// A thread that keeps the kernel's queue empty. It ends when the pipe is closed.
    #[derive(Debug)]
    pub struct Watcher(Option<io::Result<(PipeWriter, Collector)>>);

    type Collector = JoinHandle<(Events, OwnedFd)>;

    impl Watcher {
        pub fn start(directories: Vec<PathBuf>) -> Self {
            let start = || {
                let queue = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?;
                let (watches, events) = add_watches(&queue, directories);
                let (stop, keep_running) = io::pipe()?;
                let collect = move || (collect(&queue, &stop, &watches, events), queue);
                Ok((keep_running, std::thread::Builder::new().spawn(collect)?))
            };
            Self(Some(start()))
        }

        /// Gives `judge` all events up to now. The watches are removed meanwhile, which is slow.
        pub fn stop<T>(&mut self, judge: impl FnOnce(Events) -> T) -> T {
            let gap = match self.0.take() {
                Some(Ok((keep_running, thread))) => {
                    drop(keep_running);
                    let (events, queue) =
                        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
                    return std::thread::scope(|scope| {
                        let _ = std::thread::Builder::new().spawn_scoped(scope, || drop(queue));
                        judge(events)
                    });
                }
                Some(Err(cause)) => format!("cannot start inotify: {}", describe(&cause)),
                None => "the watch had ended".into(),
            };
            judge(Events::none_because(gap))
        }
    }

    fn add_watches(queue: &OwnedFd, directories: Vec<PathBuf>) -> (HashMap<i32, PathBuf>, Events) {
        let add = |dir: PathBuf| (inotify::add_watch(queue, &dir, WATCHED), dir);
        let (mut watches, mut events) = (HashMap::default(), Events::default());
        for (added, dir) in directories.into_par_iter().map(add).collect::<Vec<_>>() {
            let cause = match added {
                Ok(watch) => match watches.insert(watch, dir.clone()) {
                    None => continue,
                    Some(other) => format!("it is also mounted at {}", text::path(&other)),
                },
                Err(Errno::NOENT) => continue,
                Err(Errno::NOSPC) => "the limit fs.inotify.max_user_watches is reached".into(),
                Err(cause) => describe(&cause.into()),
            };
            events.gap.get_or_insert_with(|| format!("cannot watch {}: {cause}", text::path(&dir)));
        }
        (watches, events)
    }

    fn collect(
        queue: &OwnedFd,
        stop: &PipeReader,
        watches: &HashMap<i32, PathBuf>,
        mut events: Events,
    ) -> Events {
        let mut buffer = vec![MaybeUninit::uninit(); 256 << 10];
        let mut reader = inotify::Reader::new(queue, &mut buffer);
        let mut read_all = || loop {
            let mut ready = [PollFd::new(queue, PollFlags::IN), PollFd::new(stop, PollFlags::IN)];
            retry_on_intr(|| poll(&mut ready, None))?;
            // Other programs may go on opening files, so only what is queued by now is read.
            let mut unread = rustix::io::ioctl_fionread(queue)? as usize / size_of::<[u32; 4]>();
            while unread > 0 || !reader.is_buffer_empty() {
                unread = unread.saturating_sub(1);
                let event = match reader.next() {
                    Err(Errno::AGAIN) => break,
                    event => event?,
                };
                let name = OsStr::from_bytes(event.file_name().unwrap_or_default().to_bytes());
                add(&mut events, watches.get(&event.wd()).map(|it| &**it), name, event.events());
            }
            if !ready[1].revents().is_empty() {
                return Ok(());
            }
        };
        let read: Result<(), Errno> = read_all();
        if let Err(cause) = read {
            events.gap = Some(format!("cannot read inotify's events: {}", describe(&cause.into())));
        }
        events
    }

    fn add(events: &mut Events, dir: Option<&Path>, name: &OsStr, what: ReadFlags) {
        if what.contains(ReadFlags::QUEUE_OVERFLOW) {
            events.gap = Some("more than fs.inotify.max_queued_events came at once".into());
        }
        let Some(dir) = dir else { return };
        let is_new = what.intersects(ReadFlags::CREATE | ReadFlags::MOVED_TO);
        if what.contains(ReadFlags::UNMOUNT) {
            events.gap = Some(format!("{} was unmounted", text::path(dir)));
        } else if what.intersects(ReadFlags::DELETE_SELF | ReadFlags::MOVE_SELF) {
            // If it is there afterwards, it is another one.
            events.new_directories.insert(dir.into());
        } else if what.contains(ReadFlags::ISDIR) {
            events.new_directories.extend(is_new.then(|| dir.join(name)));
        } else if !name.is_empty() {
            let path = dir.join(name);
            if recognise(path.as_os_str().as_bytes()).is_some() {
                let file = events.files.entry(path).or_default();
                file.was_opened |= what.contains(ReadFlags::OPEN);
                file.was_written |= is_new || what.contains(ReadFlags::CLOSE_WRITE);
                file.was_deleted |= what.intersects(ReadFlags::DELETE | ReadFlags::MOVED_FROM);
            }
        }
    }
}

#[cfg(not(linux_calls))]
mod kernel {
    use super::Events;

    #[derive(Debug)]
    pub struct Watcher;

    impl Watcher {
        pub fn start(_: Vec<std::path::PathBuf>) -> Self {
            Self
        }

        pub fn stop<T>(&mut self, judge: impl FnOnce(Events) -> T) -> T {
            judge(Events::none_because("only Linux tells which files a program opens".into()))
        }
    }
}
