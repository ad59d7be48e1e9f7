//! Cache keys: your own, from typed parts, and those that other producers would derive.

mod builder;
pub mod nes;
pub mod numba;
#[cfg(feature = "query")]
mod query;
mod scan;

pub use self::builder::KeyBuilder;
#[cfg(feature = "query")]
pub use self::query::QueryKey;
pub use self::scan::ScanKey;
