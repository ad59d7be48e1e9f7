//! Sees the hits and misses of one timed run.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use cachectl::{Activity, Exact, Record, Result};

use super::Args;
use crate::exact;

pub struct Watch {
    activity: Activity,
    exact: Option<Exact>,
}

type Variable = (&'static str, OsString);

impl Watch {
    pub fn start(args: &Args, caches: &[PathBuf], store: &Path) -> Result<Self> {
        let exact = args.exact.then(|| exact::prepare(Some(store))).transpose()?;
        Ok(Self { activity: Activity::watch(caches)?, exact })
    }

    /// `variables`, and then those that the exact cache needs.
    pub fn after(&self, variables: &[Variable]) -> Vec<Variable> {
        variables.iter().cloned().chain(self.exact.iter().flat_map(Exact::variables)).collect()
    }

    pub fn finish(self) -> Result<Record> {
        let mut record = self.activity.finish()?;
        self.exact.into_iter().for_each(|exact| exact.report_to(&mut record));
        Ok(record)
    }
}
