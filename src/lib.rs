//! The `fsck`, `du` and `gc` of compiler and query caches.
//!
//! cachectl works on *entries*, not files: an [`Entry`] is the set of files that its producer needs
//! together. A [`Survey`] lists the entries under some paths into a [`Catalog`], which can be
//! counted, verified, or trimmed by a [`Gc`].
//!
//! ```
//! let report = cachectl::Survey::new(["samples/damaged"]).list()?.verify();
//! for entry in report.entries.iter().filter(|entry| entry.status == cachectl::Status::Broken) {
//!     println!("{}: {}", entry.name, entry.findings[0].message());
//! }
//! # Ok::<(), cachectl::Error>(())
//! ```

mod catalog;
mod digest;
mod entry;
mod error;
mod exact;
mod format;
mod fs;
#[cfg(fuzzing)]
pub mod fuzz;
mod gc;
pub mod key;
mod manifest;
mod memory;
mod observe;
mod parse;
mod policy;
#[cfg(feature = "postgres")]
mod postgres;
mod producer;
mod python;
#[cfg(feature = "query")]
pub mod query;
mod ship;
mod store;
pub mod text;
pub mod units;
pub mod workflow;

pub use catalog::{
    Bucket, Cache, Catalog, Comparison, Difference, Filter, Foreign, Lookups, Order, Report, Stats,
    Summary, Survey, Tie, Totals, Used,
};
pub use entry::{Action, Checked, Code, Entry, Finding, Hold, Remedy, Skip, Status};
pub use error::{Error, ErrorKind, Result};
pub use exact::Exact;
pub use fs::OutputFile;
pub use gc::{
    Accounts, Clock, FreeSpace, Gc, Kept, MinFree, Outcome, Program, Proposal, Reason, Removed,
    Trimmed, Unmet,
};
pub use memory::{Limits, MemoryCache, MemoryStats};
pub use observe::{Activity, Record, Written};
pub use policy::{Policy, Usage};
pub use python::Interpreter;
pub use ship::{Install, Pack, SealCheck, SealDifference, Shipped, Skipped};
pub use store::{Draft, Store, Stored};
