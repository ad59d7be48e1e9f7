//! Has a supervisor run the command once, and turns its ending into a time or an error.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus, Output, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use cachectl::{Error, ErrorKind, Result, text};
use wait_timeout::ChildExt;

use super::supervisor::{self, Ending, POLL};
use crate::ui::{self, Progress};

const SHELL_ADVICE: &str =
    "the command runs with no shell; for a pipeline, give: sh -c 'first | second'";

const LAST_LINES: usize = 20;
const LAST_BYTES: u64 = 16 << 10;

pub struct Runner {
    words: Vec<OsString>,
    show_output: bool,
    timeout: Option<Duration>,
    stop: Arc<AtomicBool>,
}

impl Runner {
    pub fn new(words: Vec<OsString>, show_output: bool, timeout: Option<Duration>) -> Result<Self> {
        let operators = ["|", "||", "&&", ">", ">>", "<"];
        if let Some(operator) = operators.iter().find(|it| words.iter().any(|word| word == **it)) {
            ui::warn_all(&[format!("'{operator}' is only an argument here, since {SHELL_ADVICE}")]);
        }
        let stop = supervisor::stop_flag().map_err(|cause| Error::io("handle", "Ctrl-C", cause))?;
        Ok(Self { words, show_output, timeout, stop })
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
        let cause = match (self.supervise(variables, output).map_err(failed)?, self.timeout) {
            (Ending::NotStarted { os_error }, _) => return Err(self.not_started(os_error)),
            (ending, timeout)
                if self.is_stopped()
                    || (matches!(ending, Ending::Stopped) && timeout.is_none()) =>
            {
                return Err(refuse("it was interrupted".into()));
            }
            (Ending::Exited { wait_status, time }, timeout)
                if timeout.is_none_or(|timeout| time <= timeout) =>
            {
                let status = ExitStatus::from_raw(wait_status);
                if status.success() {
                    return Ok(time.as_secs_f64() * 1e3);
                }
                let status = status.to_string().replace("status: ", "status ");
                format!("it failed with {}", status.replace("signal: ", "signal "))
            }
            (_, timeout) => {
                format!("it ran longer than the --timeout of {:?}", timeout.unwrap_or_default())
            }
        };
        progress.clear();
        for line in last_lines(&mut log).unwrap_or_default() {
            ui::labelled("output", &line);
        }
        Err(refuse(cause))
    }

    fn not_started(&self, os_error: Option<i32>) -> Error {
        let (program, unknown) = (&self.words[0], io::ErrorKind::InvalidInput.into());
        let cause = os_error.map_or(unknown, io::Error::from_raw_os_error);
        let is_shell_code = program.as_encoded_bytes().iter().any(|it| b" |;&<>=".contains(it));
        if cause.kind() != io::ErrorKind::NotFound || !is_shell_code {
            return Error::io("run", program, cause);
        }
        let cause = format!("there is no such program, and {SHELL_ADVICE}");
        Error::new(ErrorKind::Io, "run", text::path(program.as_ref()), cause)
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    fn supervise(&self, variables: &[(&str, OsString)], output: Stdio) -> io::Result<Ending> {
        if self.is_stopped() {
            return Ok(Ending::Stopped);
        }
        let mut helper = Command::new(crate::commands::bench::this_program()?)
            .arg0(supervisor::NAME)
            .args(&self.words)
            .envs(variables.iter().map(|(name, value)| (name, value)))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(output)
            .process_group(0)
            .spawn()?;
        let keep_running = helper.stdin.take();
        let start = Instant::now();
        let is_late = || self.timeout.is_some_and(|timeout| start.elapsed() > timeout);
        while !self.is_stopped() && !is_late() && helper.wait_timeout(POLL)?.is_none() {}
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
