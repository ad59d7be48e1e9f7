//! A bounded in-memory cache with exact FIFO and LRU orders. moka and quick_cache only approximate
//! theirs, and lru has no weights, so this adds limits and locking to hashlink's ordered map.

use std::borrow::Borrow;
use std::collections::HashMap;
use std::convert::Infallible;
use std::fmt;
use std::hash::Hash;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hashlink::LinkedHashMap;
use serde::Serialize;

use crate::policy::Policy;

/// The bounds of a [`MemoryCache`]. By default there are none.
///
/// ```
/// let mut limits = cachectl::Limits::default();
/// (limits.entries, limits.batch) = (Some(256), 64); // when full, drop the oldest quarter
/// let plans = cachectl::MemoryCache::new(limits);
/// (0..257).for_each(|key| plans.insert(key, "plan"));
/// assert_eq!(plans.stats().entries, 193);
/// ```
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Limits {
    /// The most entries.
    pub entries: Option<usize>,
    /// The most weight. A value that is heavier than this is returned but not kept.
    pub bytes: Option<u64>,
    /// The order of eviction. No costs are recorded in memory, so `Cost` acts as `Lru`.
    pub policy: Policy,
    /// When anything has to go, at least this many entries go.
    pub batch: usize,
}

/// What a [`MemoryCache`] holds, and how it has done.
///
/// ```
/// let cache = cachectl::MemoryCache::new(Default::default());
/// for _ in 0..4 {
///     cache.get_or_insert_with("key", || 1);
/// }
/// assert_eq!(cache.stats().hit_rate(), Some(0.75));
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct MemoryStats {
    /// Lookups that found a value, or waited for another thread to compute it.
    pub hits: u64,
    /// All other lookups.
    pub misses: u64,
    /// Entries dropped to make room.
    pub evictions: u64,
    /// Entries held.
    pub entries: usize,
    /// Their weight.
    pub bytes: u64,
}

impl MemoryStats {
    /// The share of lookups that hit; `None` before the first.
    pub fn hit_rate(&self) -> Option<f64> {
        let lookups = self.hits + self.misses;
        (lookups > 0).then(|| self.hits as f64 / lookups as f64)
    }
}

/// A thread-safe cache of values that are cheap to clone, such as `Arc`s.
///
/// ```
/// use std::sync::Arc;
/// use cachectl::{Limits, MemoryCache, Policy};
///
/// let mut limits = Limits::default();
/// (limits.bytes, limits.policy) = (Some(10), Policy::Fifo);
/// let cache = MemoryCache::with_weigher(limits, |_, text: &Arc<str>| text.len() as u64);
/// cache.insert(1, "123456".into());
/// cache.get_or_insert_with(2, || "654321".into());
/// assert!(cache.get(&1).is_none() && cache.get(&2).is_some());
/// cache.retain(|key, _| *key != 2);
/// assert!(cache.entries().is_empty());
/// ```
pub struct MemoryCache<K, V> {
    limits: Limits,
    weigh: Weigher<K, V>,
    state: Mutex<State<K, V>>,
}

type Weigher<K, V> = Box<dyn Fn(&K, &V) -> u64 + Send + Sync>;

/// Its computing thread holds the lock until the value is there, and the others wait on it.
type Pending<V> = Arc<Mutex<Option<V>>>;

struct State<K, V> {
    /// The next to go is at the front.
    held: LinkedHashMap<K, (V, u64)>,
    pending: HashMap<K, Pending<V>>,
    stats: MemoryStats,
}

/// A panic in a caller's closure leaves our own state whole.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<K: Hash + Eq + Clone, V: Clone> MemoryCache<K, V> {
    /// A cache in which each entry weighs the size of `V` itself.
    pub fn new(limits: Limits) -> Self {
        Self::with_weigher(limits, |_, _| size_of::<V>() as u64)
    }

    /// A cache in which `weigh` gives an entry's bytes when it is inserted.
    pub fn with_weigher(
        limits: Limits,
        weigh: impl Fn(&K, &V) -> u64 + Send + Sync + 'static,
    ) -> Self {
        let state = State {
            held: LinkedHashMap::new(),
            pending: HashMap::new(),
            stats: MemoryStats::default(),
        };
        Self { limits, weigh: Box::new(weigh), state: Mutex::new(state) }
    }

    /// Looks a key up, which counts as a hit or a miss and as a use.
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        let mut state = lock(&self.state);
        let found = self.hit(&mut state, key);
        state.stats.misses += u64::from(found.is_none());
        found
    }

    fn hit<Q: Hash + Eq + ?Sized>(&self, state: &mut State<K, V>, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        let found = match self.limits.policy {
            Policy::Fifo => state.held.get(key),
            _ => state.held.to_back(key).map(|held| &*held),
        };
        state.stats.hits += u64::from(found.is_some());
        found.map(|(value, _)| value.clone())
    }

    /// Adds or replaces a value, and weighs it. Under FIFO a replaced entry keeps its place.
    pub fn insert(&self, key: K, value: V) {
        let weight = (self.weigh)(&key, &value);
        let mut state = lock(&self.state);
        state.pending.remove(&key);
        self.keep(state, key, value, weight);
    }

    /// Weighs a value again after it has grown. That may evict others, or the value itself.
    #[cfg(feature = "query")]
    pub(crate) fn weigh_again(&self, is_it: impl Fn(&V) -> bool) {
        let state = lock(&self.state);
        let Some((key, (value, before))) = state.held.iter().find(|(_, (value, _))| is_it(value))
        else {
            return;
        };
        let weight = (self.weigh)(key, value);
        if weight != *before {
            let (key, value) = (key.clone(), value.clone());
            self.keep(state, key, value, weight);
        }
    }

    fn keep(&self, mut state: MutexGuard<State<K, V>>, key: K, value: V, weight: u64) {
        let Limits { entries, bytes, policy, batch } = self.limits;
        let (max_entries, max_bytes) = (entries.unwrap_or(usize::MAX), bytes.unwrap_or(u64::MAX));
        let mut dropped = Vec::new();
        let State { held, stats, .. } = &mut *state;
        stats.bytes -= held.get(&key).map_or(0, |(_, weight)| *weight);
        if weight > max_bytes || max_entries == 0 {
            dropped.extend(held.remove(&key));
        } else {
            let others =
                |held: &LinkedHashMap<K, _>| held.len() - usize::from(held.contains_key(&key));
            while (others(held) >= max_entries
                || stats.bytes > max_bytes - weight
                || (1..batch).contains(&dropped.len()))
                && let Some(oldest) = held.keys().find(|other| **other != key).cloned()
                && let Some(evicted) = held.remove(&oldest)
            {
                stats.bytes -= evicted.1;
                stats.evictions += 1;
                dropped.push(evicted);
            }
            stats.bytes += weight;
            dropped.extend(match policy {
                Policy::Fifo => held.replace(key, (value, weight)),
                _ => held.insert(key, (value, weight)),
            });
        }
        // A value's destructor may be slow, so it runs after the lock is released.
        drop(state);
    }

    /// Returns the value, computing it on a miss. Concurrent misses on one key compute once.
    ///
    /// The others block meanwhile, so `compute` must not ask for the same key, nor need a thread
    /// pool whose workers may be asking for it.
    pub fn get_or_insert_with(&self, key: K, compute: impl FnOnce() -> V) -> V {
        let Ok(value) = self.try_get_or_insert_with(key, || Ok::<_, Infallible>(compute()));
        value
    }

    /// Like [`MemoryCache::get_or_insert_with`]. An error is not kept, and a waiting thread then
    /// tries in its turn.
    ///
    /// ```
    /// let cache = cachectl::MemoryCache::new(Default::default());
    /// assert!(cache.try_get_or_insert_with("n", || "x".parse::<u8>()).is_err());
    /// assert_eq!(cache.try_get_or_insert_with("n", || "7".parse::<u8>()), Ok(7));
    /// ```
    pub fn try_get_or_insert_with<E>(
        &self,
        key: K,
        compute: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E> {
        let mut state = loop {
            let mut state = lock(&self.state);
            if let Some(value) = self.hit(&mut state, &key) {
                return Ok(value);
            }
            let Some(pending) = state.pending.get(&key).cloned() else { break state };
            drop(state);
            let computed = lock(&pending).clone();
            if let Some(value) = computed {
                lock(&self.state).stats.hits += 1;
                return Ok(value);
            }
        };
        state.stats.misses += 1;
        let pending = Pending::default();
        let mut result = lock(&pending);
        state.pending.insert(key.clone(), pending.clone());
        drop(state);
        let guard = PendingGuard { cache: self, key: &key, pending: &pending };
        let value = result.insert(compute()?).clone();
        let weight = (self.weigh)(&key, &value);
        if let Some(state) = guard.end() {
            self.keep(state, key.clone(), value.clone(), weight);
        }
        Ok(value)
    }

    /// Drops the entries for which `keep` is false. They do not count as evictions.
    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        let State { held, stats, .. } = &mut *lock(&self.state);
        held.retain(|key, (value, weight)| {
            let kept = keep(key, value);
            stats.bytes -= if kept { 0 } else { *weight };
            kept
        });
    }

    /// Drops all entries, and those still being computed. The counts of hits and misses stay.
    ///
    /// ```
    /// let cache = cachectl::MemoryCache::new(Default::default());
    /// cache.get_or_insert_with("key", || 1);
    /// cache.clear();
    /// assert_eq!((cache.stats().entries, cache.stats().misses), (0, 1));
    /// ```
    pub fn clear(&self) {
        let mut state = lock(&self.state);
        state.pending.clear();
        state.stats.bytes = 0;
        let dropped = std::mem::take(&mut state.held);
        drop((state, dropped));
    }

    /// The entries in the order of eviction. Listing them changes neither that order nor the counts.
    pub fn entries(&self) -> Vec<(K, V)> {
        lock(&self.state)
            .held
            .iter()
            .map(|(key, (value, _))| (key.clone(), value.clone()))
            .collect()
    }

    /// The counts as they are now.
    pub fn stats(&self) -> MemoryStats {
        let state = lock(&self.state);
        MemoryStats { entries: state.held.len(), ..state.stats }
    }
}

/// Marks a computation as ended, even if it fails or panics.
struct PendingGuard<'a, K: Hash + Eq, V> {
    cache: &'a MemoryCache<K, V>,
    key: &'a K,
    pending: &'a Pending<V>,
}

impl<K: Hash + Eq, V> PendingGuard<'_, K, V> {
    /// `None` if `clear` or `insert` overtook the computation, whose value is then out of date.
    fn end(&self) -> Option<MutexGuard<'_, State<K, V>>> {
        let mut state = lock(&self.cache.state);
        state.pending.get(self.key).filter(|pending| Arc::ptr_eq(pending, self.pending))?;
        state.pending.remove(self.key);
        Some(state)
    }
}

impl<K: Hash + Eq, V> Drop for PendingGuard<'_, K, V> {
    fn drop(&mut self) {
        self.end();
    }
}

impl<K, V> fmt::Debug for MemoryCache<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryCache").field("limits", &self.limits).finish_non_exhaustive()
    }
}
