//! Keeps a store within its size, with the same code as `gc`.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::Store;
use crate::catalog::Survey;
use crate::error::Result;
use crate::gc::Gc;
use crate::policy::Policy;
use crate::producer::native;

/// A listing of more entries than this is too dear to repeat on each put, so such a store is
/// trimmed to nine tenths of its budget.
const CHEAP_TO_LIST: u64 = 256;

#[derive(Debug)]
pub(super) struct Budget {
    pub max_size: u64,
    policy: Policy,
    /// Files may have been copied in, so each handle measures once before it trusts the estimate.
    measured: AtomicBool,
}

impl Budget {
    pub fn new(max_size: u64, policy: Policy) -> Self {
        Self { max_size, policy, measured: false.into() }
    }
}

impl Store {
    /// Returns the new estimate, if the store has one.
    pub(super) fn grow_estimate(&self, disk_bytes: u64) -> io::Result<Option<u64>> {
        let Some(counters) = &self.counters else { return Ok(None) };
        let grown = counters.update(|counts| {
            counts.size_estimate = counts.size_estimate.saturating_add(disk_bytes);
            counts.size_estimate
        });
        grown.map(Some)
    }

    pub(super) fn keep_budget(&self, estimate: Option<u64>) -> Result<()> {
        let Some(budget) = &self.budget else { return Ok(()) };
        let measured = budget.measured.swap(true, Ordering::Relaxed);
        if measured && estimate.is_some_and(|estimate| estimate <= budget.max_size) {
            return Ok(());
        }
        let catalog = Survey::new([self.path()]).format(native::NAME).list()?;
        let held = catalog.stats().total;
        let needs_slack = held.disk_bytes > budget.max_size && held.entries > CHEAP_TO_LIST;
        let max_size = Some(budget.max_size - if needs_slack { budget.max_size / 10 } else { 0 });
        let gc =
            Gc { max_size, policy: budget.policy, keep_recent: Duration::ZERO, ..Gc::default() };
        let accounts = gc.trim(catalog)?.accounts;
        if let (Some(counters), Some(before)) = (&self.counters, estimate) {
            let corrected = counters.update(|counts| {
                let added_meanwhile = counts.size_estimate.saturating_sub(before);
                counts.size_estimate =
                    accounts.remaining_disk_bytes.saturating_add(added_meanwhile);
            });
            corrected.map_err(|cause| self.write_error(cause))?;
        }
        accounts.errors.into_iter().next().map_or(Ok(()), Err)
    }
}
