//! A helper process that runs the command once, times it, and ends all that the command started.
//!
//! cachectl cannot do that itself. After `server & exec cachectl …` the server is its child too,
//! and nothing tells the server's orphans from the command's. A new process has no children, so
//! whatever it adopts descends from the command.
//!
//! The helper is this program under the name [`NAME`], with the command as its arguments. It stops
//! the command when its standard input closes, and prints an [`Ending`] as JSON. The command's
//! output goes to the helper's standard error.

use std::io;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitCode, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, WaitOptions, kill_process, kill_process_group};
use serde::{Deserialize, Serialize};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

pub const NAME: &str = "cachectl-supervisor";

/// How often a wait looks whether it should stop.
pub(super) const POLL: Duration = Duration::from_millis(50);

/// How long a command gets to clean up after SIGTERM.
const GRACE: Duration = Duration::from_secs(2);

#[derive(Serialize, Deserialize)]
pub(super) enum Ending {
    Exited { wait_status: i32, time: Duration },
    Stopped,
    NotStarted { os_error: Option<i32> },
}

pub fn main() -> ExitCode {
    let ending =
        supervise().unwrap_or_else(|it| Ending::NotStarted { os_error: it.raw_os_error() });
    match serde_json::to_writer(io::stdout(), &ending) {
        Ok(()) => ExitCode::SUCCESS,
        Err(_) => ExitCode::FAILURE,
    }
}

/// Turns the signals that would end this process into a flag. A second signal does not end it
/// either, or the command would stay behind.
pub(super) fn stop_flag() -> io::Result<Arc<AtomicBool>> {
    let stop = Arc::<AtomicBool>::default();
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register(signal, stop.clone())?;
    }
    Ok(stop)
}

fn supervise() -> io::Result<Ending> {
    let stop = stop_flag()?;
    let stop_at_end_of_input = stop.clone();
    std::thread::spawn(move || {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        stop_at_end_of_input.store(true, Ordering::Relaxed);
    });
    // Then what leaves the command's process group still becomes our child.
    #[cfg(linux_calls)]
    let _ = rustix::process::set_child_subreaper(Some(rustix::process::getpid()));

    let mut words = std::env::args_os().skip(1);
    let mut command = Command::new(words.next().ok_or(io::ErrorKind::InvalidInput)?);
    command.args(words).stdin(Stdio::null()).stdout(io::stderr()).process_group(0);
    let (done, ended) = mpsc::channel();
    let start = Instant::now();
    let mut child = command.spawn()?;
    let group = Pid::from_child(&child);
    // A thread that only waits sees the end at once, whatever this one is doing.
    let waiter = std::thread::spawn(move || {
        let exited = |status| Ending::Exited {
            wait_status: ExitStatusExt::into_raw(status),
            time: start.elapsed(),
        };
        _ = done.send(child.wait().map(exited));
    });
    let ending = loop {
        match ended.recv_timeout(POLL) {
            Ok(ending) => break ending,
            Err(RecvTimeoutError::Timeout) if !stop.load(Ordering::Relaxed) => {}
            Err(_) => {
                let _ = kill_process_group(group, Signal::TERM);
                let _ = ended.recv_timeout(GRACE);
                break Ok(Ending::Stopped);
            }
        }
    };
    let _ = kill_process_group(group, Signal::KILL);
    let _ = waiter.join();
    kill_adopted_children();
    ending
}

/// Each child that ends hands its own children to us, so this repeats until none is left.
fn kill_adopted_children() {
    loop {
        let threads = std::fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
        let lists: String = threads
            .filter_map(|it| std::fs::read_to_string(it.path().join("children")).ok())
            .collect();
        let children = lists.split_whitespace().filter_map(|id| Pid::from_raw(id.parse().ok()?));
        let killed: Vec<_> =
            children.filter(|&id| kill_process(id, Signal::KILL).is_ok()).collect();
        if killed.is_empty() {
            return;
        }
        for id in killed {
            let _ = rustix::process::waitpid(Some(id), WaitOptions::empty());
        }
    }
}
