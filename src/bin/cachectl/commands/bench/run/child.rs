//! Has a supervisor run the command once, and turns its ending into a time or an error.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus, Output, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use cachectl::{Error, ErrorKind, Result, text};
use wait_timeout::ChildExt;

use super::supervisor::{self, Ending, POLL};
use crate::ui::{self, Progress};

const LAST_LINES: usize = 20;
const LAST_BYTES: u64 = 16 << 10;

pub struct Runner {
    words: Vec<OsString>,
    show_output: bool,
    stop: Arc<AtomicBool>,
}

impl Runner {
    pub fn new(words: Vec<OsString>, show_output: bool) -> Result<Self> {
        let stop = supervisor::stop_flag().map_err(|cause| Error::io("handle", "Ctrl-C", cause))?;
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
        let output = match self.show_output {
            true => Stdio::inherit(),
            false => log.try_clone().map_err(failed)?.into(),
        };
        let (status, time) = match self.supervise(variables, output).map_err(failed)? {
            Ending::Exited { wait_status, time } if !self.is_stopped() => {
                (ExitStatus::from_raw(wait_status), time)
            }
            Ending::Exited { .. } | Ending::Stopped => {
                return Err(refuse("it was interrupted".into()));
            }
            Ending::NotStarted { os_error } => {
                let unknown = io::ErrorKind::InvalidInput.into();
                return Err(failed(os_error.map_or(unknown, io::Error::from_raw_os_error)));
            }
        };
        if status.success() {
            return Ok(time.as_secs_f64() * 1e3);
        }
        progress.clear();
        for line in last_lines(&mut log).unwrap_or_default() {
            ui::labelled("output", &line);
        }
        let status =
            status.to_string().replace("status: ", "status ").replace("signal: ", "signal ");
        Err(refuse(format!("it failed with {status}")))
    }

    fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    fn supervise(&self, variables: &[(&str, OsString)], output: Stdio) -> io::Result<Ending> {
        if self.is_stopped() {
            return Ok(Ending::Stopped);
        }
        // This path still works after an upgrade has replaced the file.
        let this_program =
            if cfg!(linux_calls) { "/proc/self/exe".into() } else { std::env::current_exe()? };
        let mut helper = Command::new(this_program)
            .arg0(supervisor::NAME)
            .args(&self.words)
            .envs(variables.iter().map(|(name, value)| (name, value)))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(output)
            .process_group(0)
            .spawn()?;
        let keep_running = helper.stdin.take();
        while !self.is_stopped() && helper.wait_timeout(POLL)?.is_none() {}
        drop(keep_running);
        let Output { status, stdout, .. } = helper.wait_with_output()?;
        match serde_json::from_slice(&stdout) {
            Err(_) if self.is_stopped() => Ok(Ending::Stopped),
            ending => {
                ending.map_err(|_| io::Error::other(format!("its supervisor ended with {status}")))
            }
        }
    }
}

fn last_lines(log: &mut File) -> io::Result<Vec<String>> {
    let mut bytes = Vec::new();
    log.seek(SeekFrom::Start(log.metadata()?.len().saturating_sub(LAST_BYTES)))?;
    log.read_to_end(&mut bytes)?;
    let lines: Vec<_> = String::from_utf8_lossy(&bytes).lines().map(Into::into).collect();
    Ok(lines[lines.len().saturating_sub(LAST_LINES)..].into())
}
