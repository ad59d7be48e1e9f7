//! How an engine is set up.

use std::path::PathBuf;

use serde::Serialize;

use crate::memory::Limits;
use crate::policy::Policy;
use crate::query::scan::csv::CsvOptions;

/// The settings of an [`Engine`](super::Engine).
///
/// ```
/// use cachectl::query::{Backend, Engine, Options};
///
/// let mut options = Options::default();
/// options.backend = Backend::Cpu;
/// options.scan_limits.entries = Some(2);
/// assert_eq!(Engine::new(options)?.device(), "CPU");
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// Where queries run.
    pub backend: Backend,
    /// The bounds of the scan cache: by default FIFO over 8 tables and 512 MB.
    pub scan_limits: Limits,
    /// A [`Store`](crate::Store) in which scans and GPU pipelines outlive the process.
    pub store: Option<PathBuf>,
    /// How to read the files.
    pub csv: CsvOptions,
}

impl Default for Options {
    fn default() -> Self {
        let scan_limits =
            Limits { entries: Some(8), bytes: Some(512_000_000), policy: Policy::Fifo, batch: 1 };
        Self { backend: Backend::Auto, scan_limits, store: None, csv: CsvOptions::default() }
    }
}

/// Where filters and aggregates run. See [`Options`] for an example.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Backend {
    /// The CPU, unless a hardware GPU proves faster for a statement that runs often on a large table.
    #[default]
    Auto,
    /// All cores, with the best vector instructions that they have.
    Cpu,
    /// Any Vulkan device, even a software one. A query that it cannot run goes to the CPU.
    Vulkan,
}
