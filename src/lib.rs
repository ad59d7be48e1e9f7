//! The `fsck`, `du` and `gc` of compiler and query caches.
//!
//! cachectl works on *entries*, not files: an [`Entry`] is the set of files that its producer needs
//! together. A [`Survey`] lists the entries under some paths into a [`Catalog`], which can be
//! counted, verified, or trimmed by a [`Gc`].
//!
//! ```
//! let report = cachectl::Survey::new(["samples/damaged"]).list()?.verify();
//! for entry in report.entries.iter().filter(|entry| entry.status == cachectl::Status::Broken) {
//!     println!("{}: {}", entry.name, entry.findings[0].message);
//! }
//! # Ok::<(), cachectl::Error>(())
//! ```

mod archive;
mod catalog;
mod digest;
mod entry;
mod error;
mod exact;
mod format;
#[cfg(fuzzing)]
pub mod fuzz;
mod gc;
mod json;
pub mod key;
mod manifest;
mod memory;
mod observe;
mod output_file;
mod parse;
mod policy;
#[cfg(feature = "query")]
pub mod query;
#[cfg(feature = "query")]
mod scan;
#[cfg(feature = "query")]
mod sql;
mod store;
pub mod text;
pub mod units;
mod walk;
pub mod workflow;

pub use archive::{Install, Pack, SealCheck, SealDifference, Shipped, Skipped};
pub use catalog::{
    Bucket, Cache, Catalog, Comparison, Difference, Filter, Foreign, Lookups, Order, Report, Stats,
    Summary, Survey, Tie, Totals, Used,
};
pub use entry::{Checked, Entry, Finding, Hold, Status};
pub use error::{Error, ErrorKind, Result};
pub use exact::Exact;
pub use format::Interpreter;
pub use gc::{
    Clock, FreeSpace, Gc, Kept, Outcome, Program, Proposal, Reason, Removed, Trimmed, Unmet,
};
pub use memory::{Limits, MemoryCache, MemoryStats};
pub use observe::{Activity, Record, Written};
pub use output_file::OutputFile;
pub use policy::{Policy, Usage};
pub use store::{Draft, Store, Stored};
