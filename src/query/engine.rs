//! Tables, the two caches, and the choice of a back end.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use serde::Serialize;

use super::answer::Rows;
use super::backend::Executor;
use super::bind::{self, Bound};
use super::cpu::Cpu;
use super::gpu::{Gpu, Resident};
use super::groups::Groups;
use super::plan::Plan;
use super::scans::{Found, Scan, Scans};
use super::sql::{Clauses, Objection, Shape, resolve};
use super::{Answer, Backend, ColumnType, Options, Profile, Source};
use crate::entry::serialize_path;
use crate::key::ScanKey;
use crate::scan::Table;
use crate::{Error, ErrorKind, Limits, MemoryCache, MemoryStats, Policy, Result, sql, text};

/// When it is full, the quarter that was used least recently goes.
const PLAN_LIMITS: Limits =
    Limits { entries: Some(256), bytes: None, policy: Policy::Lru, batch: 64 };

/// Runs SQL on CSV files. Threads that share an engine share its scans and plans.
/// See the [module](super) for an example.
pub struct Engine {
    /// By name.
    tables: Vec<(String, PathBuf)>,
    scans: Scans<Resident>,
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
    /// The memory that its scan takes, with dictionaries and GPU buffers.
    pub bytes: Option<u64>,
    /// Each column's name and type; empty until it is scanned.
    pub columns: Vec<(String, ColumnType)>,
    /// What was assumed in reading the file, if it was read just now.
    #[serde(skip)]
    pub notices: Vec<String>,
}

struct Prepared {
    scan: Arc<Scan<Resident>>,
    plan: Arc<Plan>,
    bound: Bound,
    profile: Profile,
}

impl Engine {
    /// Fails if the store cannot be opened, or Vulkan was asked for and there is no device.
    pub fn new(options: Options) -> Result<Self> {
        let mut gpu = Gpu::open(options.backend)?;
        let scans = Scans::new(options)?;
        gpu.load_pipelines(scans.store.as_ref());
        Ok(Self { tables: Vec::new(), scans, plans: MemoryCache::new(PLAN_LIMITS), gpu })
    }

    /// Adds a table that is named after its file's stem, and returns that name. Nothing is read yet.
    pub fn add_table(&mut self, file: impl AsRef<Path>) -> Result<String> {
        let file = file.as_ref();
        let key = ScanKey::of(file)?;
        match self.find_table(&key.table) {
            None => self.tables.push((key.table.clone(), file.into())),
            Some((_, other)) if ScanKey::of(other).is_ok_and(|other| other == key) => {}
            Some((name, other)) => {
                let cause = format!(
                    "{} is already the table '{name}'; rename one, or link to it under another name",
                    text::path(other)
                );
                return Err(Error::invalid("add", text::path(file), cause));
            }
        }
        Ok(key.table)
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

    /// Runs one `SELECT`. What is outside the subset in `docs/query.md` is refused by name.
    pub fn query(&self, sql: &str) -> Result<Answer> {
        let Prepared { scan, plan, bound, mut profile } = self.prepare(sql)?;
        let start = Instant::now();
        let on_gpu = self
            .gpu
            .executor(&scan.resident)
            .and_then(|(gpu, reason)| Ok((execute(&gpu, &scan.table, &plan, &bound)?, reason)));
        let rows;
        (rows, profile.backend, profile.reason) = match on_gpu {
            Ok((rows, reason)) => (rows, Backend::Vulkan, reason),
            // What a lost device had imported is undefined, and those are the table's own columns.
            Err(_) if self.gpu.is_lost() && scan.resident.is_ok() => {
                self.clear_scans();
                return self.query(sql);
            }
            Err(reason) => {
                let Ok(rows) = execute(&Cpu, &scan.table, &plan, &bound);
                (rows, Backend::Cpu, reason)
            }
        };
        profile.execute_time = start.elapsed();
        profile.notices.extend(
            self.gpu.save_pipelines(self.scans.store.as_ref()).err().map(|error| error.to_string()),
        );
        Ok(Answer { rows, profile })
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
        self.prepare(sql).map(|prepared| prepared.profile)
    }

    fn prepare(&self, sql: &str) -> Result<Prepared> {
        let refuse = |Objection(kind, cause)| sql::error(kind, sql, cause);
        let start = Instant::now();
        sql::check_length(sql)?;
        let mut shape = Shape::of(sql).map_err(refuse)?;
        let shaped = Instant::now();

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
        let Found { scan, source, notices } =
            self.scans.find(path, check, |table| self.gpu.warm(table))?;
        let scanned = Instant::now();

        let mut key = std::mem::take(&mut shape.text);
        let length = key.len();
        key.push_str(&scan.table.schema_key);
        let (plan, plan_source) = match self.plans.get(&key) {
            Some(plan) => (plan, Source::Hit),
            None => {
                shape.text = key[..length].into();
                let plan = Clauses::parse(sql, &shape)
                    .and_then(|clauses| resolve(&clauses, &scan.table))
                    .map_err(refuse)?;
                let plan = Arc::new(plan);
                self.plans.insert(key, plan.clone());
                (plan, Source::Miss)
            }
        };
        let bound = bind::bind(&plan, &scan.table, &shape.constants).map_err(refuse)?;
        let profile = Profile {
            plan_time: (shaped - start) + scanned.elapsed(),
            scan_time: scanned - shaped,
            execute_time: Default::default(),
            scan: source,
            plan: plan_source,
            backend: Backend::Auto,
            reason: String::new(),
            notices,
        };
        Ok(Prepared { scan, plan, bound, profile })
    }

    /// Scans a table unless that is done, and puts its columns on the GPU if one is in use.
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
        let Found { scan, notices, .. } =
            self.scans.find(path, || Ok(()), |table| self.gpu.warm(table))?;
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

    fn info(&self, name: &str, path: &Path, scan: Option<Arc<Scan<Resident>>>) -> TableInfo {
        let current = ScanKey::of(path).ok();
        let cached =
            self.scans.memory.entries().into_iter().find(|(key, _)| Some(key) == current.as_ref());
        let (is_cached, scan) = (cached.is_some(), scan.or(cached.map(|(_, scan)| scan)));
        let columns = scan
            .iter()
            .flat_map(|scan| &scan.table.columns)
            .map(|column| (column.name.clone(), column.kind()));
        TableInfo {
            name: name.into(),
            path: path.into(),
            cached: is_cached,
            rows: scan.as_ref().map(|scan| scan.table.rows),
            bytes: scan.as_ref().map(|scan| scan.bytes),
            columns: columns.collect(),
            notices: Vec::new(),
        }
    }

    /// The Vulkan device's name, marked if it is software, or else `CPU`.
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

    /// Drops all plans.
    pub fn clear_plans(&self) {
        self.plans.clear();
    }
}

fn execute<E: Executor>(
    executor: &E,
    table: &Arc<Table>,
    plan: &Arc<Plan>,
    bound: &Bound,
) -> Result<Rows, E::Error> {
    let rows = match bind::aggregation(plan, table) {
        Some(aggregation) => {
            let groups = Groups::merge(
                executor.aggregate(table, &bound.filter, &aggregation)?,
                table,
                &aggregation,
            );
            Rows::of_groups(table.clone(), plan.clone(), groups, aggregation.measures)
        }
        None => {
            let enough = if plan.order.is_empty() { bound.window.end } else { usize::MAX };
            Rows::of_table(
                table.clone(),
                plan.clone(),
                executor.select(table, &bound.filter, enough)?,
            )
        }
    };
    Ok(rows.arrange(bound.window.clone()))
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Engine")
            .field("tables", &self.tables)
            .field("device", &self.device())
            .finish_non_exhaustive()
    }
}
