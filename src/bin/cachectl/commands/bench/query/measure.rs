//! Times one statement in each phase.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use cachectl::query::{Backend, Engine, Options, Profile, Source};
use cachectl::{Error, Result, text};
use serde::Serialize;

use super::sample::Sample;
use crate::commands::bench::phase::Phase;
use crate::commands::bench::{ensure, page_cache};

pub struct Bench {
    pub file: PathBuf,
    pub options: Options,
    pub store: PathBuf,
    pub runs: u32,
}

#[derive(Serialize)]
pub struct Report {
    pub backend: Backend,
    pub device: String,
    pub reason: String,
    pub sql: String,
    pub rows: usize,
    pub file_bytes: u64,
    pub scan_bytes: u64,
    /// Warm to cold.
    pub speedup: f64,
    /// Of the scan cache, over the warm runs and the one that warmed it.
    pub hit_rate: Option<f64>,
    /// `None` where the system does not tell.
    pub page_cache_warm: Option<bool>,
    /// Whether each run of the phase `disk` started with none of the file in memory.
    pub page_cache_dropped: bool,
    /// False only where floats are added in no fixed order.
    pub same_answer: bool,
    pub phases: Vec<Steps>,
    #[serde(skip)]
    pub notices: Vec<String>,
}

/// A phase, with the medians of its steps.
#[derive(Serialize)]
pub struct Steps {
    #[serde(flatten)]
    pub phase: Phase,
    pub scan_ms: f64,
    pub plan_ms: f64,
    pub compile_ms: f64,
    pub execute_ms: f64,
    #[serde(skip)]
    same_answer: bool,
}

pub fn engine_with(file: &Path, options: Options) -> Result<(Engine, String)> {
    let mut engine = Engine::new(options)?;
    engine.add_table(file).map(|name| (engine, name))
}

impl Bench {
    /// With the table's name.
    pub fn engine(&self) -> Result<(Engine, String)> {
        engine_with(&self.file, self.options.clone())
    }

    pub fn measure(&self, sql: &str) -> Result<Report> {
        let (file, (engine, name)) = (&self.file, self.engine()?);
        let file_bytes = file.metadata().map_err(|cause| Error::io("read", file, cause))?.len();
        // This also brings the file into the page cache, for all runs alike.
        let answer = engine.query(sql)?;
        let first = Sample::of(&answer, Duration::ZERO);
        let Profile { backend, reason, mut notices, .. } = answer.profile().clone();
        drop(answer);

        let read_before = bytes_from_disk();
        let warm = self.phase("warm", &first, || run(&engine, sql, Source::Hit))?;
        let (hit_rate, info) = (engine.scan_stats().hit_rate(), engine.warm(&name)?);
        let cold = self.phase("cold", &first, || run(&engine, sql, Source::Miss))?;
        let device = if backend == Backend::Cpu { "CPU" } else { engine.device() }.to_owned();
        drop(engine);

        let mut options = self.options.clone();
        options.store = Some(self.store.clone());
        let (engine, _) = engine_with(file, options)?;
        engine.query(sql)?;
        let stored = self.phase("store", &first, || run(&engine, sql, Source::Store))?;
        drop(engine);
        let read = bytes_from_disk().zip(read_before).map(|(after, before)| after - before);

        let mut page_cache_dropped = true;
        let disk = self.phase("disk", &first, || {
            page_cache_dropped &= page_cache::evict(file)? == 0;
            Sample::in_new_process(file, sql)
        })?;
        if !page_cache_dropped {
            notices.push(format!(
                "{} stayed in the page cache, so the phase disk did not read a disk. {}",
                text::path(file),
                page_cache::WHY_PAGES_STAY
            ));
        }
        let speedup = cold.phase.median_ms / warm.phase.median_ms;
        // Programs find the first three by their positions.
        let phases = vec![cold, stored, warm, disk];
        Ok(Report {
            sql: sql.into(),
            rows: info.rows.unwrap_or_default(),
            scan_bytes: info.bytes.unwrap_or_default(),
            page_cache_warm: read.map(|read| read < file_bytes.max(1 << 20) / 2),
            same_answer: phases.iter().all(|it| it.same_answer),
            backend,
            device,
            reason,
            file_bytes,
            speedup,
            hit_rate,
            page_cache_dropped,
            phases,
            notices,
        })
    }

    fn phase(
        &self,
        name: &str,
        first: &Sample,
        mut run: impl FnMut() -> Result<Sample>,
    ) -> Result<Steps> {
        let samples = (0..self.runs).map(|_| run()).collect::<Result<Vec<_>>>()?;
        let differing = || samples.iter().filter(|it| it.answer != first.answer);
        ensure(!differing().any(|it| it.must_equal(first)), "two runs gave different answers")?;
        let of = |step: fn(&Sample) -> Duration| {
            Phase::new(name, samples.iter().map(|it| step(it).as_secs_f64() * 1e3).collect())
        };
        Ok(Steps {
            phase: of(|it| it.total),
            scan_ms: of(|it| it.scan).median_ms,
            plan_ms: of(|it| it.plan).median_ms,
            compile_ms: of(|it| it.compile).median_ms,
            execute_ms: of(|it| it.execute).median_ms,
            same_answer: differing().next().is_none(),
        })
    }
}

/// A run whose scan comes from `source`.
fn run(engine: &Engine, sql: &str, source: Source) -> Result<Sample> {
    if source != Source::Hit {
        engine.clear_scans();
        engine.clear_plans();
    }
    let start = Instant::now();
    let answer = engine.query(sql)?;
    let time = start.elapsed();
    let cause = "a run found its scan in another cache than it should; did the file change?";
    ensure(answer.profile().scan == source, cause).map(|()| Sample::of(&answer, time))
}

/// What this process has had to fetch from a disk, rather than from the page cache.
fn bytes_from_disk() -> Option<u64> {
    let counts = std::fs::read_to_string("/proc/self/io").ok()?;
    counts.lines().find_map(|line| line.strip_prefix("read_bytes: ")?.parse().ok())
}
