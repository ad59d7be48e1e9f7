//! One run of a statement, in this process or in a new one.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use cachectl::query::{Answer, Backend, Engine, Value};
use cachectl::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::ui::Output;

/// The new process gets the same arguments as this one, and the table's path in this variable.
const TABLE_VARIABLE: &str = "CACHECTL_BENCH_ONE_RUN_ON";

#[derive(Serialize, Deserialize)]
pub struct Sample {
    pub total: Duration,
    pub scan: Duration,
    pub plan: Duration,
    pub compile: Duration,
    pub execute: Duration,
    /// A hash of the rows.
    pub answer: u64,
    is_repeatable: bool,
    is_on_cpu: bool,
}

impl Sample {
    pub fn of(answer: &Answer, total: Duration) -> Self {
        let (profile, mut hasher) = (answer.profile(), DefaultHasher::new());
        for value in answer.rows().flatten() {
            std::mem::discriminant(&value).hash(&mut hasher);
            match value {
                Value::Int(int) => int.hash(&mut hasher),
                Value::Float(float) if !float.is_nan() => (float + 0.0).to_bits().hash(&mut hasher),
                Value::Text(text) => text.hash(&mut hasher),
                Value::Bool(truth) => truth.hash(&mut hasher),
                _ => {}
            }
        }
        Self {
            total,
            scan: profile.scan_time,
            plan: profile.plan_time,
            compile: profile.compile_time,
            execute: profile.execute_time,
            answer: hasher.finish(),
            is_repeatable: profile.is_repeatable,
            is_on_cpu: profile.backend == Backend::Cpu,
        }
    }

    /// Whether both added their floats in the same order.
    pub fn must_equal(&self, other: &Self) -> bool {
        self.is_repeatable && other.is_repeatable && self.is_on_cpu == other.is_on_cpu
    }

    /// The time is from the start of the process until it has the answer.
    pub fn in_new_process(table: &Path, sql: &str) -> Result<Self> {
        let run = || {
            let mut command = Command::new(crate::commands::bench::this_program()?);
            command.args(std::env::args_os().skip(1)).env(TABLE_VARIABLE, table);
            let start = Instant::now();
            let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
            child.stdin.take().map_or(Ok(()), |mut input| input.write_all(sql.as_bytes()))?;
            let mut output = BufReader::new(child.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?);
            output.skip_until(b'\n')?;
            let (total, sample) = (start.elapsed(), serde_json::from_reader::<_, Self>(output));
            let status = child.wait()?;
            let sample = sample.map_err(|_| io::Error::other(format!("it ended with {status}")))?;
            io::Result::Ok(Self { total, ..sample })
        };
        run().map_err(|cause| Error::io("time a new process on", table, cause))
    }
}

/// The table, if this is the process that [`Sample::in_new_process`] starts.
pub fn table_of_one_run() -> Option<PathBuf> {
    std::env::var_os(TABLE_VARIABLE).map(Into::into)
}

/// Prints an empty line as soon as it has the answer, and then the sample.
pub fn run_once(engine: &Engine, out: &mut Output) -> Result<()> {
    let sql = io::read_to_string(io::stdin());
    let answer = engine.query(&sql.map_err(|cause| Error::io("read", "standard input", cause))?)?;
    writeln!(out);
    out.flush();
    out.json(&Sample::of(&answer, Duration::ZERO));
    Ok(())
}
