//! A cache of output ports, and the native store as one.

use std::io::Write;
use std::path::Path;
use std::time::Duration;

use rayon::prelude::*;
use serde::Serialize;

use super::Fingerprint;
use crate::catalog::Survey;
use crate::error::{Error, Result};
use crate::format::Depth;
use crate::gc::{Accounts, Gc};
use crate::producer::native;
use crate::producer::native::record::Record;
use crate::producer::texera::is_database_url;
use crate::store::Store;
use crate::text;

/// Keeps the results of output ports, by workflow and fingerprint.
///
/// A result is bytes that only the operators understand. [`Store`] keeps any. Texera's table keeps
/// a URI, for data that lives elsewhere.
///
/// ```
/// use cachectl::workflow::{Plan, PortCache, Upsert};
///
/// # let dir = tempfile::tempdir().unwrap();
/// # let store = cachectl::Store::open(dir.path())?;
/// let plan = Plan::from_file("samples/workflow.json")?;
/// let ports = plan.fingerprints()?;
/// let mut upsert = Upsert::new(b"rows");
/// upsert.tuples = Some(24);
/// store.upsert(7, &ports[0], &upsert)?;
/// assert_eq!(store.look_up(7, &ports)?[0].as_ref().unwrap().tuples, Some(24));
/// assert_eq!(store.fetch(7, &ports[0])?.unwrap(), b"rows");
/// assert_eq!(store.invalidate(7)?, 1);
/// # Ok::<(), cachectl::Error>(())
/// ```
pub trait PortCache {
    /// What is known of each port, in one go. No result is read, and nothing counts as used.
    fn look_up(&self, workflow: i32, ports: &[Fingerprint]) -> Result<Vec<Option<Hit>>>;

    /// Whether [`PortCache::fetch`] would find the result whole. Nothing counts as used.
    fn is_intact(&self, workflow: i32, port: &Fingerprint) -> Result<bool> {
        self.fetch(workflow, port).map(|result| result.is_some())
    }

    /// The result; `None` if it is missing or damaged.
    fn fetch(&self, workflow: i32, port: &Fingerprint) -> Result<Option<Vec<u8>>>;

    /// Records a result and the port's payload, in place of any with the same fingerprint.
    fn upsert(&self, workflow: i32, port: &Fingerprint, entry: &Upsert) -> Result<()>;

    /// Removes all of a workflow's entries, and returns how many there were.
    fn invalidate(&self, workflow: i32) -> Result<u64>;
}

/// What a cache knows of a port. See [`PortCache`] for an example.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Hit {
    /// Where the result is: a store's key, or a URI.
    pub location: String,
    /// How many tuples it has.
    pub tuples: Option<u64>,
    /// The execution that made it.
    pub execution: Option<i64>,
    /// How much must be read to get it.
    pub bytes: Option<u64>,
    /// How long its operator took.
    #[serde(rename = "cost_seconds", serialize_with = "crate::entry::serialize_seconds")]
    pub cost: Option<Duration>,
}

/// What to record of a port. See [`PortCache`] for an example.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Upsert<'a> {
    /// The result.
    pub result: &'a [u8],
    /// How many tuples it has.
    pub tuples: Option<u64>,
    /// The execution that made it.
    pub execution: Option<i64>,
    /// How long its operator took. Texera's table has no column for this.
    pub cost: Option<Duration>,
}

impl<'a> Upsert<'a> {
    /// A result of which nothing else is known.
    pub fn new(result: &'a [u8]) -> Self {
        Self { result, tuples: None, execution: None, cost: None }
    }
}

/// Opens a store's directory or a `postgres://` URL. `None` for a store that does not exist yet.
///
/// ```
/// assert!(cachectl::workflow::open_cache("/no/such/store")?.is_none());
/// # Ok::<(), cachectl::Error>(())
/// ```
pub fn open_cache(place: impl AsRef<Path>) -> Result<Option<Box<dyn PortCache>>> {
    let place = place.as_ref();
    match place.to_str().filter(|_| is_database_url(place)) {
        #[cfg(feature = "postgres")]
        Some(url) => Ok(Some(Box::new(super::TexeraTable::connect(url)?))),
        #[cfg(not(feature = "postgres"))]
        Some(_) => Err(crate::producer::texera::no_postgres(place)),
        None => Ok(Store::open_existing(place)?.map(|store| Box::new(store) as _)),
    }
}

/// The hash covers the port's name.
fn key(workflow: i32, port: &Fingerprint) -> String {
    format!("port:{workflow}:{}", port.hash)
}

impl PortCache for Store {
    fn look_up(&self, workflow: i32, ports: &[Fingerprint]) -> Result<Vec<Option<Hit>>> {
        let look_up = |port| {
            let location = key(workflow, port);
            let record = self.record(&location)?;
            Ok(record.map(|record| {
                let attr = |name| record.attrs.get(name).and_then(|values| values.first());
                Hit {
                    tuples: attr("tuples").and_then(|count| count.parse().ok()),
                    execution: attr("execution").and_then(|id| id.parse().ok()),
                    bytes: Some(record.parts.iter().map(|part| part.bytes).sum()),
                    cost: record.cost(),
                    location,
                }
            }))
        };
        ports.par_iter().with_min_len(16).map(look_up).collect()
    }

    fn is_intact(&self, workflow: i32, port: &Fingerprint) -> Result<bool> {
        let key = key(workflow, port);
        let verified = self.visit(&key, |file, meta| {
            let record = Record::read(file, meta.bytes)?;
            (record.key == key).then(|| record.verify_file(file)).transpose()
        });
        verified.map(|intact| intact.is_some())
    }

    fn fetch(&self, workflow: i32, port: &Fingerprint) -> Result<Option<Vec<u8>>> {
        Ok(self.map(&key(workflow, port))?.map(|stored| stored.blob().into()))
    }

    fn upsert(&self, workflow: i32, port: &Fingerprint, entry: &Upsert) -> Result<()> {
        let mut draft = self.draft(&key(workflow, port))?;
        draft.attr("workflow", workflow.to_string())?.attr("operator", &port.operator)?;
        draft.attr("port", &port.port)?.attr("hash", &port.hash)?;
        let numbers = [
            ("tuples", entry.tuples.map(i128::from)),
            ("execution", entry.execution.map(i128::from)),
        ];
        for (name, number) in numbers.into_iter().filter_map(|(name, number)| Some((name, number?)))
        {
            draft.attr(name, number.to_string())?;
        }
        if let Some(cost) = entry.cost {
            draft.cost(cost);
        }
        draft.write_all(entry.result).map_err(|cause| self.write_error(cause))?;
        draft
            .sidecar("payload")?
            .write_all(port.payload().as_bytes())
            .map_err(|cause| self.write_error(cause))?;
        draft.commit().map(drop)
    }

    fn invalidate(&self, workflow: i32) -> Result<u64> {
        let (prefix, mut removed) = (format!("port:{workflow}:"), 0);
        // An entry that is read meanwhile is spared by `clear`, but must not outlive this.
        for _ in 0..10 {
            let mut catalog = Survey::new([self.path()]).format(native::NAME).list()?;
            catalog.retain(Depth::Attributes, |entry| entry.name.starts_with(&prefix));
            let Some(trimmed) = Gc::default().trim_all_if(catalog, |_| Ok(true))? else { break };
            removed += trimmed.removed().len() as u64;
            let Accounts { unmet, errors, .. } = trimmed.accounts;
            if unmet.is_empty() || !errors.is_empty() {
                return errors.into_iter().next().map_or(Ok(removed), Err);
            }
        }
        Err(Error::new(
            crate::error::ErrorKind::Io,
            "invalidate a workflow in",
            text::path(self.path()),
            "its entries stay in use",
        ))
    }
}
