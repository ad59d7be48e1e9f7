//! Reuse of a workflow's results: a fingerprint for each output port, a cache of ports, and the
//! choice of which operators to skip.
//!
//! ```
//! use cachectl::workflow::{Plan, Produced, Reuse};
//!
//! # let dir = tempfile::tempdir().unwrap();
//! let (plan, store) = (Plan::from_file("samples/workflow.json")?, cachectl::Store::open(dir.path())?);
//! let reuse = Reuse::new(&store, 7);
//! assert_eq!(reuse.schedule(&plan)?.execute.len(), 4);
//! reuse.run(&plan, |operator, _inputs| {
//!     std::thread::sleep(std::time::Duration::from_millis(5));
//!     Ok::<_, cachectl::Error>(vec![Produced::new(operator.exec.clone().into_bytes(), 1)])
//! })?;
//! assert_eq!(reuse.schedule(&plan)?.skip.len(), 4);
//! # Ok::<(), cachectl::Error>(())
//! ```

mod cache;
mod diff;
mod execute;
mod export;
mod file;
mod fingerprint;
mod graph;
mod mermaid;
mod operator;
mod plan;
mod schedule;
#[cfg(feature = "postgres")]
mod texera;

pub use self::cache::{Hit, PortCache, Upsert, open_cache};
pub use self::diff::{Change, Edit};
pub use self::execute::{Input, Produced, Run};
pub use self::fingerprint::Fingerprint;
pub use self::operator::{Endpoint, Link, Operator, Output};
pub use self::plan::Plan;
pub use self::schedule::{Region, Reuse, Schedule};
#[cfg(feature = "postgres")]
pub use self::texera::TexeraTable;
