//! The orders of eviction. They are pure: no clock, no disk.

use std::time::{Duration, SystemTime};

use crate::units::Nanos;

/// Under [`Policy::Cost`], an entry that has idled this long is worth half as much.
const HALF_WORTH_AFTER: Duration = Duration::from_secs(3600);

/// Which entries go first, on disk and in memory.
///
/// ```
/// use std::time::{Duration, SystemTime};
/// use cachectl::{Policy, Usage};
///
/// let day = |n: u64| SystemTime::UNIX_EPOCH + Duration::from_secs(n * 86_400);
/// let old_but_busy = Usage::new(day(1), day(9), 100, None);
/// let new_but_idle = Usage::new(day(5), day(5), 100, None);
/// assert_eq!(Policy::Fifo.order(&[old_but_busy, new_but_idle]), [0, 1]);
/// assert_eq!(Policy::Lru.order(&[old_but_busy, new_but_idle]), [1, 0]);
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Policy {
    /// The oldest written.
    Fifo,
    /// The least recently used.
    #[default]
    Lru,
    /// The least recompute time per byte, divided by `1 + idle hours`. Entries with no recorded
    /// cost go before all others, in LRU order.
    Cost,
}

/// What a [`Policy`] knows of an entry. See there for an example.
#[derive(Debug, Clone, Copy)]
pub struct Usage {
    pub(crate) written: Nanos,
    pub(crate) last_used: Nanos,
    pub(crate) bytes: u64,
    pub(crate) cost: Option<Duration>,
}

impl Usage {
    /// `cost` is the time it takes to recompute the entry, if that is known.
    pub fn new(
        written: SystemTime,
        last_used: SystemTime,
        bytes: u64,
        cost: Option<Duration>,
    ) -> Self {
        Self { written: written.into(), last_used: last_used.into(), bytes, cost }
    }
}

/// The lowest goes first.
pub(crate) type Rank = (u64, Nanos);

impl Policy {
    /// The positions of `entries` in the order of eviction. Ties keep their order.
    pub fn order(self, entries: &[Usage]) -> Vec<usize> {
        let latest_use = entries.iter().map(|usage| usage.last_used).max().unwrap_or_default();
        let mut order: Vec<_> = (0..entries.len()).collect();
        order.sort_by_cached_key(|&at| self.rank(&entries[at], latest_use));
        order
    }

    /// Idle time counts up to the latest use of any entry rather than up to now, so that a dry run
    /// and the real run after it agree.
    pub(crate) fn rank(self, usage: &Usage, latest_use: Nanos) -> Rank {
        match (self, usage.cost) {
            (Self::Fifo, _) => (0, usage.written),
            (Self::Lru, _) | (Self::Cost, None) => (0, usage.last_used),
            (Self::Cost, Some(cost)) => {
                let idle = latest_use.since(usage.last_used).div_duration_f64(HALF_WORTH_AFTER);
                let worth = cost.as_secs_f64() / usage.bytes.max(1) as f64 / (1.0 + idle);
                // The bits of floats that are not negative sort as the floats do.
                (worth.to_bits(), usage.last_used)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cost_weighs_time_against_size_and_idleness() {
        let usage = |hour: u64, bytes, seconds: Option<u64>| {
            let time = SystemTime::UNIX_EPOCH + Duration::from_secs(hour * 3600);
            Usage::new(time, time, bytes, seconds.map(Duration::from_secs))
        };
        let entries = [
            usage(100, 10, Some(10)),
            usage(100, 100, Some(10)),
            usage(99, 10, Some(100)),
            usage(1, 10, Some(50)),
            usage(100, 10, None),
            usage(50, 10, None),
        ];
        assert_eq!(Policy::Cost.order(&entries), [5, 4, 3, 1, 0, 2]);
    }
}
