//! The exact cache for Numba, whose keys cover all that the compiler reads.
//!
//! The Python package `cachectl_exact` derives the keys in the program's own process.
//!
//! 1. [`hook`] puts that package where each Python finds it.
//! 2. [`server`] reads and writes the store for one Python process.
//! 3. [`report`] turns the package's log into hits and misses, and [`explain`] gives the reasons.

mod explain;
mod hook;
mod report;
mod server;

use std::ffi::OsString;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use self::hook::Hook;
use crate::error::{Error, Result};
use crate::fs::spelled_canonically;
use crate::observe::Record;
use crate::producer::native::{self, EXACT_STORE};
use crate::store::Store;

/// The sidecar that names an entry's inputs, in JSON.
const INPUTS: &str = "inputs";

/// Gives the Python processes of one run the exact cache, and collects their hits and misses.
///
/// ```
/// # let dir = tempfile::tempdir().unwrap();
/// let activity = cachectl::Activity::watch([dir.path()])?;
/// let exact = cachectl::Exact::new(Some(dir.path()), "/usr/bin/cachectl".as_ref())?;
/// let mut python = std::process::Command::new("python");
/// python.envs(exact.variables());
/// // Run it here.
/// let mut record = activity.finish()?;
/// exact.report_to(&mut record);
/// assert_eq!(record.saved_seconds, Some(0.0));
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug)]
pub struct Exact {
    store: PathBuf,
    binary: PathBuf,
    /// Without it, the program runs as it would by itself.
    hook: Result<Hook>,
    started: SystemTime,
}

impl Exact {
    /// The value of the attribute `producer` in its entries.
    pub const PRODUCER: &str = crate::producer::native::EXACT_PRODUCER;

    /// The name under which Python starts `binary`, which must then call [`Exact::serve`]. Its
    /// number is that of the protocol.
    #[doc(hidden)]
    pub const SERVER: &str = "cachectl-exact-store-1";

    /// `binary` is the `cachectl` command. The store is by default `$CACHECTL_EXACT_STORE`, or else
    /// `cachectl/numba` in the cache home. Refuses a directory that holds other things.
    pub fn new(store: Option<&Path>, binary: &Path) -> Result<Self> {
        let store = spelled_canonically(&store.map_or_else(default_store, |it| Ok(it.into()))?);
        Store::open_existing(&store)?;
        Ok(Self { store, binary: binary.into(), hook: Hook::write(), started: SystemTime::now() })
    }

    /// The store's canonical directory, which is made when the first entry is written.
    pub fn store(&self) -> &Path {
        &self.store
    }

    /// What to add to the environment of the program.
    pub fn variables(&self) -> Vec<(&'static str, OsString)> {
        let Ok(hook) = &self.hook else { return Vec::new() };
        vec![
            ("PYTHONPATH", hook.python_path()),
            (EXACT_STORE, self.store.clone().into()),
            ("CACHECTL_EXACT_BINARY", self.binary.clone().into()),
            ("CACHECTL_EXACT_LOG", hook.log().into()),
        ]
    }

    /// Puts what the program loaded and compiled in the place of all that `record` says of the store.
    pub fn report_to(self, record: &mut Record) {
        report::add(&self, record);
    }

    /// Answers one Python process, until its requests end.
    #[doc(hidden)]
    pub fn serve(requests: impl Read, replies: impl Write) {
        // Python takes a broken connection for a miss, and nobody else listens.
        let _ = server::serve(requests, replies);
    }
}

fn default_store() -> Result<PathBuf> {
    native::exact_store().ok_or_else(|| {
        let cause = format!("there is no home directory; set {EXACT_STORE}");
        Error::invalid("find", "the exact cache's store", cause)
    })
}
