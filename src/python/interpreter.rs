//! Asks a Python interpreter what it would look for in a cache.

use std::collections::BTreeMap;
use std::io::{Read, Seek};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use serde::de::DeserializeOwned;
use wait_timeout::ChildExt;

use crate::error::{Error, ErrorKind, Result};
use crate::text;

const ANSWER_PREFIX: &str = "cachectl:";

/// Importing a producer from a cold network file system can take most of a minute.
const TIMEOUT: Duration = Duration::from_secs(120);

/// The versions and the CPU that decide whether an entry would hit.
///
/// ```no_run
/// let python = cachectl::Interpreter::probe(".venv/bin/python")?;
/// let report = cachectl::Survey::new(["."]).interpreter(python).list()?.verify();
/// println!("{} entries would miss", report.summary.stale);
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Interpreter {
    executable: PathBuf,
    /// By format: what its probe's `answer()` returned, or the exception that it raised.
    answers: BTreeMap<String, Result<Answer, String>>,
}

pub(crate) type Answer = BTreeMap<String, String>;

impl Interpreter {
    /// Each probe is a format's name and its script.
    pub(crate) fn with_probes(executable: &Path, probes: &[[&str; 2]]) -> Result<Self> {
        let answers = ask(executable, include_str!("interpreter.py"), probes.as_flattened())?;
        let said = match answers {
            Ok(answers) => {
                let interpreter = Self { executable: executable.into(), answers };
                if probes.iter().any(|[name, _]| interpreter.answer(name).is_some()) {
                    return Ok(interpreter);
                }
                interpreter.refusal(probes[0][0]).unwrap_or_default().to_owned()
            }
            Err(said) => said,
        };
        let wanted = format!("{} or another producer", probes[0][0]);
        Err(unanswered(executable, &wanted, &said))
    }

    /// The Python that a shell would run.
    pub(crate) fn find_active() -> Option<PathBuf> {
        let variable = |name| std::env::var_os(name).unwrap_or_default();
        let dirs = [PathBuf::from(variable("VIRTUAL_ENV")).join("bin")].into_iter();
        let dirs: Vec<_> = dirs.chain(std::env::split_paths(&variable("PATH"))).collect();
        let absolute = dirs.into_iter().filter(|dir| dir.is_absolute());
        absolute.flat_map(|dir| [dir.join("python"), dir.join("python3")]).find(|it| it.is_file())
    }

    pub(crate) fn executable(&self) -> &Path {
        &self.executable
    }

    /// Fails if a format has a probe that got no answer.
    pub(crate) fn check_answered(&self, format: &str) -> Result<()> {
        self.refusal(format).map_or(Ok(()), |said| Err(unanswered(&self.executable, format, said)))
    }

    pub(crate) fn answer(&self, format: &str) -> Option<&Answer> {
        self.answers.get(format)?.as_ref().ok()
    }

    /// Runs another script of ours; `None` if it gave no answer.
    pub(crate) fn ask<T: DeserializeOwned>(&self, script: &str, argument: &str) -> Option<T> {
        ask(&self.executable, script, &[argument]).ok()?.ok()
    }

    fn refusal(&self, format: &str) -> Option<&str> {
        self.answers.get(format)?.as_ref().err().map(String::as_str)
    }
}

fn unanswered(executable: &Path, wanted: &str, said: &str) -> Error {
    let said = text::excerpt(said);
    let cause = format!(
        "give a Python that can import {wanted}; this one said: {}",
        text::printable(&said)
    );
    Error::new(ErrorKind::Io, "ask", text::path(executable), cause)
}

/// Runs a script that prints its answer as JSON. Without one, returns the last line it printed.
fn ask<T: DeserializeOwned>(
    executable: &Path,
    script: &str,
    arguments: &[&str],
) -> Result<Result<T, String>> {
    let failed = |cause| Error::io("run", executable, cause);
    let refuse = |cause: &str| Error::new(ErrorKind::Io, "ask", text::path(executable), cause);
    // A file rather than a pipe, which would fill up while we wait.
    let mut output = tempfile::tempfile().map_err(failed)?;
    let mut child = Command::new(executable)
        .args(["-B", "-c", script])
        .args(arguments)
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
    output.rewind().and_then(|()| output.take(1 << 20).read_to_end(&mut said)).map_err(failed)?;
    let said = String::from_utf8_lossy(&said);
    let answer = |line: &str| serde_json::from_str(line.strip_prefix(ANSWER_PREFIX)?).ok();
    let last_line = || said.lines().last().unwrap_or("nothing").to_owned();
    Ok(said.lines().find_map(answer).ok_or_else(last_line))
}
