//! Tables, the two caches, and the choice of a back end.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rayon::prelude::*;
use serde::Serialize;

use super::bind::{self, Bound};
use super::expr::Failure;
use super::gpu::{Costs, Gpu, Request};
use super::listing::{self, Listing};
use super::plan::{Input, Plan};
use super::rows::Rows;
use super::run::Run;
use super::scans::{FileState, Found, Scan, Scans};
use super::sql::{Clauses, Objection, Shape, resolve};
use super::{Answer, Backend, ColumnType, Options, Profile, Source};
use crate::entry::serialize_path;
use crate::error::{Error, ErrorKind, Result};
use crate::key::ScanKey;
use crate::memory::{Limits, MemoryCache, MemoryStats};
use crate::parse::sql;
use crate::policy::Policy;
use crate::query::scan::{Column, Sheet, Table, Unready, Values};
use crate::text;

/// When it is full, the quarter that was used least recently goes.
pub(super) const PLAN_LIMITS: Limits =
    Limits { entries: Some(256), bytes: None, policy: Policy::Lru, batch: 64 };

/// Runs SQL on CSV files. Threads that share an engine share its scans and plans.
/// See the [module](super) for an example.
pub struct Engine {
    /// By name.
    tables: Vec<(String, PathBuf)>,
    scans: Scans,
    /// By shape and schema.
    plans: MemoryCache<String, Arc<Plan>>,
    gpu: Gpu,
}

/// A table, and what is known of it. See [`Engine::warm`] for an example.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct TableInfo {
    /// The stem of its file's name.
    pub name: String,
    /// Its file.
    #[serde(serialize_with = "serialize_path")]
    pub path: PathBuf,
    /// Whether the scan cache holds it.
    pub cached: bool,
    /// `None` until it is scanned, as are the bytes.
    pub rows: Option<usize>,
    /// The memory that its scan takes, with dictionaries, and the GPU buffers that queries have needed.
    pub bytes: Option<u64>,
    /// Each column's name and type; empty until it is scanned.
    pub columns: Vec<(String, ColumnType)>,
    /// What was assumed in reading the file, if it was read just now.
    #[serde(skip)]
    pub notices: Vec<String>,
}

struct Prepared {
    scan: Arc<Scan>,
    table: Table,
    plan: Arc<Plan>,
    bound: Bound,
    profile: Profile,
}

impl Engine {
    /// Fails if the store cannot be opened, or Vulkan was asked for and there is no device.
    pub fn new(options: Options) -> Result<Self> {
        let (gpu, scans) = (Gpu::open(options.backend)?, Scans::new(options)?);
        Ok(Self { tables: Vec::new(), scans, plans: MemoryCache::new(PLAN_LIMITS), gpu })
    }

    /// Adds a table that is named after its file's stem, and returns that name. Nothing is read yet.
    /// A packed file loses both suffixes: `sales.csv.gz` is `sales`.
    pub fn add_table(&mut self, file: impl AsRef<Path>) -> Result<String> {
        let file = file.as_ref();
        let key = ScanKey::of(file)?;
        let is_packed = file
            .extension()
            .is_some_and(|it| ["gz", "zst", "zstd"].iter().any(|end| it.eq_ignore_ascii_case(end)));
        let name =
            if is_packed { ScanKey::table_name(key.table.as_ref()) } else { key.table.clone() };
        match self.find_table(&name) {
            None => self.tables.push((name.clone(), file.into())),
            Some((_, other)) if ScanKey::of(other).is_ok_and(|other| other == key) => {}
            Some((name, other)) => {
                let cause = format!(
                    "{} is already the table '{name}'; rename one, or link to it under another name",
                    text::path(other)
                );
                return Err(Error::invalid("add", text::path(file), cause));
            }
        }
        Ok(name)
    }

    fn find_table(&self, name: &str) -> Option<&(String, PathBuf)> {
        let exact = self.tables.iter().find(|(known, _)| known == name);
        exact.or_else(|| {
            self.tables.iter().find(|(known, _)| known.to_lowercase() == name.to_lowercase())
        })
    }

    fn table(&self, name: &str) -> Result<&(String, PathBuf)> {
        self.find_table(name).ok_or_else(|| {
            let quoted = |(name, _): &(String, _)| match name
                .bytes()
                .all(|b| b.is_ascii_alphanumeric() || b == b'_')
            {
                true => name.clone(),
                false => format!("\"{name}\""),
            };
            let known: Vec<_> = self.tables.iter().map(quoted).collect();
            Error::invalid(
                "find the table",
                format_args!("'{name}'"),
                format_args!("the tables are: {}", known.join(", ")),
            )
        })
    }

    /// Runs one `SELECT`, `DESCRIBE` or `SHOW TABLES`. What is outside the subset in `docs/query.md`
    /// is refused by name.
    pub fn query(&self, sql: &str) -> Result<Answer> {
        let (shape, shaping) = shape(sql)?;
        if let Some(listing) = Listing::of(&shape) {
            return self.list(listing);
        }
        let Prepared { scan, table, plan, bound, mut profile } =
            self.prepare(sql, shape, shaping)?;
        let (start, run) = (
            Instant::now(),
            Run { table: &table, plan: &plan, bound: &bound, stop: &self.scans.stop },
        );
        let (on_gpu, costs) = self.run_on_gpu(&run, &scan);
        let rows;
        (rows, profile.backend, profile.reason) = match on_gpu {
            Ok((rows, reason)) => (Ok(rows), Backend::Vulkan, reason.into()),
            Err(reason) => (run.on_cpu(), Backend::Cpu, reason),
        };
        let rows =
            rows.and_then(|rows| run.finish(rows)).map_err(|failure| failed(sql, failure))?;
        profile.execute_time =
            start.elapsed().saturating_sub(costs.upload_time + costs.compile_time);
        profile.scan_time += costs.upload_time;
        profile.compile_time = costs.compile_time;
        profile.notices.extend(costs.notices);
        if profile.backend == Backend::Vulkan {
            (profile.kernel, profile.is_repeatable) = (costs.kernel, !costs.adds_in_any_order);
        }
        plan.timings.add(profile.backend, profile.execute_time);
        Ok(Answer { rows, profile })
    }

    /// The rows with the reason to use the GPU, or else the reason not to.
    fn run_on_gpu(
        &self,
        run: &Run,
        scan: &Arc<Scan>,
    ) -> (Result<(Rows, &'static str), String>, Costs) {
        let (start, store) = (Instant::now(), self.scans.store.as_ref());
        let request = Request { plan: run.plan, resident: &scan.resident, store, stop: run.stop };
        let (session, reason) = match self.gpu.session(request, run.table.rows) {
            Ok(opened) => opened,
            Err(reason) => return (Err(reason), Costs::default()),
        };
        let (opening, rows) = (start.elapsed(), run.on(&session));
        let mut costs = session.costs();
        if costs.kernel != Some(Source::Hit) {
            costs.compile_time += opening;
        }
        self.scans.memory.weigh_again(|held| Arc::ptr_eq(held, scan));
        if rows.is_err() && !run.stop.load(Ordering::Relaxed) {
            // Otherwise `auto` would repeat the failed attempt on every run.
            run.plan.timings.add(Backend::Vulkan, Duration::MAX);
        }
        (rows.map(|rows| (rows, reason)), costs)
    }

    /// While this is set, queries and scans stop soon, with [`ErrorKind::Interrupted`].
    ///
    /// ```
    /// # let mut engine = cachectl::query::Engine::new(Default::default())?;
    /// # engine.add_table("samples/sales.csv")?;
    /// engine.stop_flag().store(true, std::sync::atomic::Ordering::Relaxed);
    /// assert_eq!(engine.query("SELECT * FROM sales").unwrap_err().kind(), cachectl::ErrorKind::Interrupted);
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn stop_flag(&self) -> Arc<AtomicBool> {
        self.scans.stop.clone()
    }

    fn list(&self, listing: Listing) -> Result<Answer> {
        let (start, mut profile) = (Instant::now(), Profile::new(Source::Hit, Source::Miss));
        let rows = match listing {
            Listing::Tables => {
                let mut names: Vec<_> =
                    self.tables.iter().map(|(name, _)| [name.clone()]).collect();
                names.sort();
                listing::rows(["name"], &names)
            }
            Listing::Columns(table) => {
                let found = self.scans.find(&self.table(&table)?.1, || Ok(()))?;
                (profile.scan, profile.notices, profile.scan_time) =
                    (found.source, found.notices, start.elapsed());
                let heads = found.scan.sheet.outline.heads.iter();
                let columns: Vec<_> =
                    heads.map(|head| [head.name.clone(), head.kind.to_string()]).collect();
                listing::rows(["column_name", "column_type"], &columns)
            }
        };
        (profile.backend, profile.reason) = (Backend::Cpu, "it reads no rows".into());
        Ok(Answer { rows: rows.finish(&self.scans.stop).map_err(|it| failed("", it))?, profile })
    }

    /// Scans and plans a statement, and does not run it.
    ///
    /// ```
    /// # use cachectl::query::{Engine, Source};
    /// # let mut engine = Engine::new(Default::default())?;
    /// # engine.add_table("samples/sales.csv")?;
    /// engine.plan("SELECT * FROM sales LIMIT 1")?;
    /// assert_eq!(engine.plan("SELECT * FROM sales LIMIT 2")?.plan, Source::Hit);
    /// engine.clear_plans();
    /// assert_eq!((engine.plan_stats().hits, engine.plan_stats().entries), (1, 0));
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn plan(&self, sql: &str) -> Result<Profile> {
        let (shape, shaping) = shape(sql)?;
        self.prepare(sql, shape, shaping).map(|prepared| prepared.profile)
    }

    fn prepare(&self, sql: &str, mut shape: Shape, shaping: Duration) -> Result<Prepared> {
        let refuse = |Objection(kind, cause)| sql::error(kind, sql, cause);
        let start = Instant::now();

        // A statement that can never run is told so, before a file is read or a table is missed.
        let check = || Clauses::parse(sql, &shape).map(drop).map_err(refuse);
        let no_table = || sql::error(ErrorKind::Invalid, sql, "it names no table");
        let table = shape.table.as_ref().map_or_else(|| Err(no_table()), |name| self.table(name));
        // A name like `my-data` fails to parse, and the list of tables shows how to quote it.
        let needs_quotes = || {
            shape
                .table
                .as_ref()
                .is_some_and(|start| self.tables.iter().any(|(name, _)| name.starts_with(&**start)))
        };
        let (_, path) = table
            .or_else(|error| if needs_quotes() { Err(error) } else { check().and(Err(error)) })?;
        let Found { scan, source, mut notices } = self.scans.find(path, check)?;
        let scanned = Instant::now();

        let mut key = std::mem::take(&mut shape.text);
        let length = key.len();
        key.push_str(&scan.sheet.schema_key);
        let fits =
            |plan: &Arc<Plan>| plan.pinned.iter().all(|(&at, value)| shape.constants[at] == *value);
        let (plan, plan_source) = match self.plans.get(&key).filter(fits) {
            Some(plan) => (plan, Source::Hit),
            None => {
                shape.text = key[..length].into();
                let plan = Clauses::parse(sql, &shape)
                    .and_then(|clauses| resolve(&clauses, &scan.sheet, &shape.constants))
                    .map_err(refuse)?;
                let plan = Arc::new(plan);
                self.plans.insert(key, plan.clone());
                (plan, Source::Miss)
            }
        };
        let mut readying = Duration::ZERO;
        let table = loop {
            if let Some(table) = view(&scan.sheet, &plan) {
                break table;
            }
            let begun = Instant::now();
            if !self.make_ready(path, &scan.sheet, plan.stored().collect())? {
                return self::shape(sql)
                    .and_then(|(shape, shaping)| self.prepare(sql, shape, shaping));
            }
            readying += begun.elapsed();
        };
        let bound = bind::bind(&plan, &table, &shape.constants).map_err(refuse)?;
        let doubts =
            plan.compared.iter().filter_map(|&at| scan.sheet.outline.heads[at].doubt.as_ref());
        let of_columns = plan.stored().flat_map(|at| scan.sheet.take_notices(at)).chain(doubts);
        notices.extend(of_columns.map(|notice| format!("{}: {notice}", text::path(path))));
        let profile = Profile {
            plan_time: shaping + scanned.elapsed().saturating_sub(readying),
            scan_time: scanned - start + readying,
            notices,
            ..Profile::new(source, plan_source)
        };
        Ok(Prepared { scan, table, plan, bound, profile })
    }

    /// Returns `false` if the stored scan was damaged. It is gone then, so the file is read next.
    fn make_ready(&self, path: &Path, sheet: &Sheet, columns: Vec<usize>) -> Result<bool> {
        match columns.into_par_iter().with_max_len(1).try_for_each(|at| sheet.column(at).map(drop))
        {
            Ok(()) => Ok(true),
            Err(Unready::NoMemory(cause)) => Err(Error::io("read", path, cause)),
            Err(Unready::Damaged) => self.scans.drop_damaged(path).map(|()| false),
        }
    }

    /// Scans a table unless that is done, and makes all its columns ready.
    ///
    /// ```
    /// # let mut engine = cachectl::query::Engine::new(Default::default())?;
    /// let name = engine.add_table("samples/sales.csv")?;
    /// assert!(!engine.tables()[0].cached);
    /// assert_eq!(engine.warm(&name)?.bytes, Some(engine.scan_stats().bytes));
    /// assert!(engine.refresh(&name)?.cached);
    /// engine.clear_scans();
    /// assert_eq!(engine.scan_stats().entries, 0);
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn warm(&self, table: &str) -> Result<TableInfo> {
        let (name, path) = self.table(table)?;
        let Found { scan, mut notices, .. } = self.scans.find(path, || Ok(()))?;
        let all = 0..scan.sheet.outline.heads.len();
        if !self.make_ready(path, &scan.sheet, all.clone().collect())? {
            return self.warm(table);
        }
        let of_columns = all.flat_map(|at| scan.sheet.take_notices(at));
        notices.extend(of_columns.map(|notice| format!("{}: {notice}", text::path(path))));
        Ok(TableInfo { notices, ..self.info(name, path, Some(scan)) })
    }

    /// Reads a table's file again, even if its size and time are as they were.
    pub fn refresh(&self, table: &str) -> Result<TableInfo> {
        let (_, path) = self.table(table)?;
        self.scans.forget(path, None);
        self.scans.forget_stored(&ScanKey::of(path)?)?;
        self.warm(table)
    }

    /// The tables, in the order they were added. No file is read.
    pub fn tables(&self) -> Vec<TableInfo> {
        self.tables.iter().map(|(name, path)| self.info(name, path, None)).collect()
    }

    fn info(&self, name: &str, path: &Path, scan: Option<Arc<Scan>>) -> TableInfo {
        let current = FileState::of(path).ok();
        let cached =
            self.scans.memory.entries().into_iter().find(|(key, _)| Some(key) == current.as_ref());
        let (is_cached, scan) = (cached.is_some(), scan.or(cached.map(|(_, scan)| scan)));
        let columns = scan
            .iter()
            .flat_map(|scan| &scan.sheet.outline.heads)
            .map(|head| (head.name.clone(), head.kind));
        TableInfo {
            name: name.into(),
            path: path.into(),
            cached: is_cached,
            rows: scan.as_ref().map(|scan| scan.sheet.outline.rows),
            bytes: scan.as_ref().map(|scan| scan.bytes()),
            columns: columns.collect(),
            notices: Vec::new(),
        }
    }

    /// The Vulkan device's name, marked if it is software; or `CPU` while no device is open.
    pub fn device(&self) -> &str {
        self.gpu.name().unwrap_or("CPU")
    }

    /// The scan cache's counts.
    pub fn scan_stats(&self) -> MemoryStats {
        self.scans.memory.stats()
    }

    /// The plan cache's counts.
    pub fn plan_stats(&self) -> MemoryStats {
        self.plans.stats()
    }

    /// Drops all scans from memory and the GPU. Those in the store stay.
    pub fn clear_scans(&self) {
        self.scans.memory.clear();
    }

    /// Drops all plans, and their compiled kernels.
    pub fn clear_plans(&self) {
        self.gpu.clear_kernels();
        self.plans.clear();
    }
}

/// With the time that it took.
fn shape(sql: &str) -> Result<(Shape<'_>, Duration)> {
    let start = Instant::now();
    sql::check_length(sql)?;
    let shape = Shape::of(sql).map_err(|Objection(kind, cause)| sql::error(kind, sql, cause))?;
    Ok((shape, start.elapsed()))
}

/// A column for each of a plan's inputs; `None` unless all are ready.
fn view(sheet: &Sheet, plan: &Plan) -> Option<Table> {
    let column = |input: &Input| match input {
        Input::Stored(at) => sheet.ready(*at),
        Input::Computed(_) => {
            Some(Column::new(String::new(), Values::Float(Vec::new().into()), None).into())
        }
    };
    Some(Table {
        columns: plan.inputs.iter().map(column).collect::<Option<_>>()?,
        rows: sheet.outline.rows,
    })
}

fn failed(sql: &str, failure: Failure) -> Error {
    let (kind, cause) = match failure {
        Failure::Overflow => (
            ErrorKind::Invalid,
            "a result overflows its type; for floats, cast an operand to DOUBLE",
        ),
        Failure::Unreadable(cause) => {
            return sql::error(ErrorKind::Invalid, sql, format_args!("a cast failed: {cause}"));
        }
        Failure::TooWide => (
            ErrorKind::Limit,
            "a value to group by or aggregate overflows 64 bits; cast an operand to DOUBLE",
        ),
        Failure::ByZero => (ErrorKind::Invalid, "it takes the remainder of a division by zero"),
        Failure::Stopped => (ErrorKind::Interrupted, "it was stopped"),
    };
    sql::error(kind, sql, cause)
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Engine")
            .field("tables", &self.tables)
            .field("device", &self.device())
            .finish_non_exhaustive()
    }
}
