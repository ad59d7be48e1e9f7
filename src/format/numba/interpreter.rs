//! Asks a Python interpreter what it would look for in a cache.

use std::io::{Read, Seek};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use serde::Deserialize;
use wait_timeout::ChildExt;

use super::index::Target;
use crate::{Error, ErrorKind, Result, text};

const PROBE: &str = include_str!("probe.py");
const ANSWER_PREFIX: &str = "cachectl:";

/// Importing Numba from a cold network file system can take most of a minute.
const TIMEOUT: Duration = Duration::from_secs(120);

/// The Python version, Numba version and CPU that decide whether an entry would hit.
///
/// ```no_run
/// let python = cachectl::Interpreter::probe(".venv/bin/python")?;
/// let report = cachectl::Survey::new(["."]).interpreter(python).list()?.verify();
/// println!("{} entries would miss", report.summary.stale);
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Interpreter(pub(super) Answer);

#[derive(Debug, Clone, Deserialize)]
pub(super) struct Answer {
    pub python: String,
    pub numba: String,
    pub target: Target<String>,
}

impl Interpreter {
    /// Runs `executable` and has it import Numba. No cache file is loaded.
    pub fn probe(executable: impl AsRef<Path>) -> Result<Self> {
        let executable = executable.as_ref();
        let failed = |cause| Error::io("run", executable, cause);
        let refuse = |cause: &str| Error::new(ErrorKind::Io, "ask", text::path(executable), cause);
        // A file rather than a pipe, which would fill up while we wait.
        let mut output = tempfile::tempfile().map_err(failed)?;
        let mut child = Command::new(executable)
            .args(["-B", "-c", PROBE])
            .stdin(Stdio::null())
            .stdout(output.try_clone().map_err(failed)?)
            .stderr(output.try_clone().map_err(failed)?)
            .spawn()
            .map_err(failed)?;
        if child.wait_timeout(TIMEOUT).map_err(failed)?.is_none() {
            let _ = child.kill().and_then(|()| child.wait());
            return Err(refuse(&format!("it gave no answer in {} seconds", TIMEOUT.as_secs())));
        }
        let mut said = Vec::new();
        output
            .rewind()
            .and_then(|()| output.take(1 << 20).read_to_end(&mut said))
            .map_err(failed)?;
        let said = String::from_utf8_lossy(&said);
        let answer = |line: &str| serde_json::from_str(line.strip_prefix(ANSWER_PREFIX)?).ok();
        said.lines().find_map(answer).map(Self).ok_or_else(|| {
            let last = text::excerpt(said.lines().last().unwrap_or("nothing"));
            let last = text::printable(&last);
            refuse(&format!("give a Python that can import numba; this one said: {last}"))
        })
    }
}
