//! Sees the hits and misses of one run, for `run` and `bench run`.

use std::ffi::OsString;

use cachectl::{Activity, Exact, Record, Result};

pub struct Watch {
    pub activity: Activity,
    pub exact: Option<Exact>,
}

type Variable = (&'static str, OsString);

impl Watch {
    /// `others`, and then the variables that the exact cache needs.
    pub fn variables(&self, others: &[Variable]) -> Vec<Variable> {
        others.iter().cloned().chain(self.exact.iter().flat_map(Exact::variables)).collect()
    }

    pub fn finish(self) -> Result<Record> {
        let mut record = self.activity.finish()?;
        if let Some(exact) = self.exact {
            exact.report_to(&mut record);
        }
        Ok(record)
    }
}
