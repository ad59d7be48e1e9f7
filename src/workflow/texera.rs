//! Texera's table as a port cache.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::{Fingerprint, Hit, PortCache, Upsert};
use crate::error::{Error, Result};
use crate::producer::texera::{NewRow, Table};

/// The table `operator_port_cache` in PostgreSQL, in any of its three spellings. A result is a URI.
///
/// Its calls block, so an async program must make them from a blocking thread.
///
/// ```no_run
/// use cachectl::workflow::{PortCache, TexeraTable};
///
/// let table = TexeraTable::connect("postgres://texera@localhost/texera_db")?;
/// println!("{} rows removed", table.invalidate(7)?);
/// # Ok::<(), cachectl::Error>(())
/// ```
pub struct TexeraTable(Mutex<Table>);

impl TexeraTable {
    /// Honours `sslmode`, `PGPASSWORD` and the others that `docs/workflows.md` lists.
    pub fn connect(url: &str) -> Result<Self> {
        Table::open(url).map(|table| Self(Mutex::new(table)))
    }

    fn table(&self) -> MutexGuard<'_, Table> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl PortCache for TexeraTable {
    fn look_up(&self, workflow: i32, ports: &[Fingerprint]) -> Result<Vec<Option<Hit>>> {
        let keys: Vec<_> = ports.iter().map(|port| (&*port.port, &*port.hash)).collect();
        let mut hits = vec![None; ports.len()];
        self.table().look_up(workflow, &keys, |at, location, tuples, execution| {
            let tuples = tuples.and_then(|count| count.try_into().ok());
            hits[at] = Some(Hit { location, tuples, execution, bytes: None, cost: None });
        })?;
        Ok(hits)
    }

    fn fetch(&self, workflow: i32, port: &Fingerprint) -> Result<Option<Vec<u8>>> {
        let hit = self.look_up(workflow, std::slice::from_ref(port))?.pop().flatten();
        Ok(hit.map(|hit| hit.location.into_bytes()))
    }

    fn upsert(&self, workflow: i32, port: &Fingerprint, entry: &Upsert) -> Result<()> {
        let refuse = |_| {
            Error::invalid(
                "record the result of",
                &port.port,
                "Texera's table holds a result's URI, and this is no text",
            )
        };
        self.table().upsert(&NewRow {
            workflow,
            port: &port.port,
            hash: &port.hash,
            payload: &port.payload(),
            uri: str::from_utf8(entry.result).map_err(refuse)?,
            tuples: entry.tuples.and_then(|count| count.try_into().ok()),
            execution: entry.execution,
        })
    }

    fn invalidate(&self, workflow: i32) -> Result<u64> {
        self.table().delete_workflow(workflow)
    }
}

impl std::fmt::Debug for TexeraTable {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("TexeraTable").field(&self.table().place()).finish()
    }
}
