//! SQL on CSV files, with the parsed columns and the plans kept warm.
//!
//! ```
//! use cachectl::query::{Engine, Options, Source, Value};
//!
//! let mut engine = Engine::new(Options::default())?;
//! engine.add_table("samples/sales.csv")?;
//! let cold = engine.query("SELECT count(*) FROM sales WHERE units > 10")?;
//! let warm = engine.query("select COUNT(*) from sales where units > 1000")?;
//! assert_eq!((cold.profile().scan, warm.profile().scan), (Source::Miss, Source::Hit));
//! assert_eq!(warm.profile().plan, Source::Hit);
//! assert_eq!(warm.value(0, 0), Value::Int(0));
//! # Ok::<(), cachectl::Error>(())
//! ```

mod answer;
mod auto;
mod backend;
mod bind;
mod cpu;
mod engine;
mod expr;
mod gpu;
mod grouper;
mod groups;
mod listing;
mod options;
mod order;
mod plan;
mod rows;
mod run;
pub(crate) mod scan;
mod scans;
mod sql;
mod task;
#[cfg_attr(not(feature = "vulkan"), path = "no_vulkan.rs")]
mod vulkan;

pub use self::answer::{Answer, Profile, Source, Value};
pub use self::engine::{Engine, TableInfo};
pub use self::options::{Backend, Options};
pub use self::scan::ColumnType;
pub use self::scan::csv::{CsvOptions, Quote, Ragged};
pub use self::scan::time::DateOrder;
