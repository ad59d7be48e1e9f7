//! Runs the command once, and sees to it that nothing it started outlives it.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use cachectl::{Error, ErrorKind, Result, text};
use rustix::process::{Pid, Signal, WaitOptions, kill_process, kill_process_group};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::ui::{self, Progress};

const POLL: Duration = Duration::from_millis(50);

/// How long a command gets to clean up after SIGTERM.
const GRACE: Duration = Duration::from_secs(2);

const LAST_LINES: usize = 20;
const LAST_BYTES: u64 = 16 << 10;

pub struct Runner {
    words: Vec<OsString>,
    show_output: bool,
    stop: Arc<AtomicBool>,
}

impl Runner {
    pub fn new(words: Vec<OsString>, show_output: bool) -> Result<Self> {
        let stop = Arc::<AtomicBool>::default();
        for signal in [SIGINT, SIGTERM, SIGHUP] {
            // A second signal must not end us either, or the command would stay behind.
            signal_hook::flag::register(signal, stop.clone())
                .map_err(|cause| Error::io("handle", "Ctrl-C", cause))?;
        }
        // Then what leaves the command's process group still becomes our child.
        #[cfg(linux_calls)]
        let _ = rustix::process::set_child_subreaper(Some(rustix::process::getpid()));
        Ok(Self { words, show_output, stop })
    }

    /// Returns its time in milliseconds.
    pub fn time(
        &self,
        phase: &'static str,
        variables: &[(&str, OsString)],
        progress: &Progress,
    ) -> Result<f64> {
        progress.begin(phase);
        let program = &self.words[0];
        let failed = |cause| Error::io("run", program, cause);
        let refuse =
            |cause: String| Error::new(ErrorKind::Io, "time", text::path(program.as_ref()), cause);
        let mut log = tempfile::tempfile().map_err(failed)?;
        let output = || {
            Ok(if self.show_output {
                Stdio::from(io::stderr())
            } else {
                log.try_clone().map_err(failed)?.into()
            })
        };
        let mut command = Command::new(program);
        command.args(&self.words[1..]).envs(variables.iter().map(|(name, value)| (name, value)));
        command.stdin(Stdio::null()).stdout(output()?).stderr(output()?).process_group(0);
        let ended =
            if self.is_stopped() { None } else { self.wait_for(command).map_err(failed)? };
        match ended.filter(|_| !self.is_stopped()) {
            None => Err(refuse("it was interrupted".into())),
            Some((status, time)) if status.success() => Ok(time.as_secs_f64() * 1e3),
            Some((status, _)) => {
                progress.clear();
                last_lines(&mut log)
                    .unwrap_or_default()
                    .iter()
                    .for_each(|line| ui::labelled("output", line));
                Err(refuse(format!(
                    "it failed with {}",
                    status
                        .to_string()
                        .replace("status: ", "status ")
                        .replace("signal: ", "signal ")
                )))
            }
        }
    }

    fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// `None` if it had to be stopped.
    fn wait_for(&self, mut command: Command) -> io::Result<Option<(ExitStatus, Duration)>> {
        let (done, ended) = mpsc::channel();
        let start = Instant::now();
        let mut child = command.spawn()?;
        let group = Pid::from_child(&child);
        // A thread that only waits sees the end at once, whatever this one is doing.
        let waiter = std::thread::spawn(move || {
            _ = done.send(child.wait().map(|status| (status, start.elapsed())))
        });
        let result = loop {
            match ended.recv_timeout(POLL) {
                Err(RecvTimeoutError::Timeout) if !self.is_stopped() => {}
                Err(_) => {
                    let _ = kill_process_group(group, Signal::TERM);
                    let _ = ended.recv_timeout(GRACE);
                    break Ok(None);
                }
                Ok(result) => break result.map(Some),
            }
        };
        let _ = kill_process_group(group, Signal::KILL);
        let _ = waiter.join();
        end_orphans();
        result
    }
}

/// Each that ends hands its own children to us.
fn end_orphans() {
    loop {
        let threads = std::fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
        let lists: String = threads
            .filter_map(|it| std::fs::read_to_string(it.path().join("children")).ok())
            .collect();
        let orphans = lists.split_whitespace().filter_map(|id| Pid::from_raw(id.parse().ok()?));
        let killed: Vec<_> = orphans.filter(|&id| kill_process(id, Signal::KILL).is_ok()).collect();
        if killed.is_empty() {
            return;
        }
        killed
            .into_iter()
            .for_each(|id| _ = rustix::process::waitpid(Some(id), WaitOptions::empty()));
    }
}

fn last_lines(log: &mut File) -> io::Result<Vec<String>> {
    let mut bytes = Vec::new();
    log.seek(SeekFrom::Start(log.metadata()?.len().saturating_sub(LAST_BYTES)))?;
    log.read_to_end(&mut bytes)?;
    let lines: Vec<_> = String::from_utf8_lossy(&bytes).lines().map(Into::into).collect();
    Ok(lines[lines.len().saturating_sub(LAST_LINES)..].into())
}
