//! The bounded in-memory cache.

use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering};

use cachectl::{Limits, MemoryCache, Policy};
use serde_json::json;

use crate::support::{Scratch, python, repo, run};

/// Each value is its own weight.
fn cache(policy: Policy, entries: Option<usize>, bytes: Option<u64>) -> MemoryCache<u64, u64> {
    let mut limits = Limits::default();
    (limits.policy, limits.entries, limits.bytes) = (policy, entries, bytes);
    MemoryCache::with_weigher(limits, |_, weight| *weight)
}

fn keys(cache: &MemoryCache<u64, u64>) -> Vec<u64> {
    cache.entries().into_iter().map(|(key, _)| key).collect()
}

#[test]
#[ignore = "needs libcachesim"]
fn misses_equal_libcachesims_on_a_zipf_trace() {
    let mut rng = fastrand::Rng::with_seed(1);
    let sums = (1..=5000).scan(0.0, |sum, rank| {
        *sum += 1.0 / f64::from(rank);
        Some(*sum)
    });
    let sums: Vec<f64> = sums.collect();
    let draws: Vec<_> = (0..50_000).map(|_| rng.f64() * sums[4999]).collect();
    let scratch = Scratch::new();
    for (entries, bytes) in
        [(Some(10), None), (Some(500), None), (None, Some(90)), (None, Some(20_000))]
    {
        let keys = draws.iter().map(|draw| 1 + sums.partition_point(|sum| sum < draw) as u64);
        let trace: Vec<_> =
            keys.map(|key| (key, if bytes.is_some() { 1 + key * 37 % 100 } else { 1 })).collect();
        let ours = [Policy::Fifo, Policy::Lru].map(|policy| {
            let cache = cache(policy, entries, bytes);
            trace
                .iter()
                .for_each(|&(key, size)| assert_eq!(cache.get_or_insert_with(key, || size), size));
            cache.stats().misses
        });
        let mut simulator = scratch.command(python("peers"));
        simulator
            .arg(repo("tests/python/simulate_cache.py"))
            .arg(scratch.write("trace.json", json!(trace).to_string()));
        let capacity = bytes.unwrap_or(entries.unwrap_or(0) as u64);
        assert_eq!(
            json!(ours),
            run(simulator.arg(capacity.to_string())).json(),
            "capacity {capacity}"
        );
    }
}

#[test]
fn a_hit_or_a_replacement_moves_an_entry_only_under_lru() {
    for (policy, expected) in [(Policy::Fifo, [2, 3, 4]), (Policy::Lru, [1, 2, 4])] {
        let cache = cache(policy, Some(3), None);
        (1..=3).for_each(|key| cache.insert(key, 1));
        cache.get(&1);
        cache.insert(2, 5);
        cache.insert(4, 1);
        assert_eq!(
            (keys(&cache), cache.stats().bytes, cache.stats().evictions),
            (expected.into(), 7, 1)
        );
    }
}

#[test]
fn a_value_heavier_than_the_limit_is_returned_and_evicts_nothing() {
    let cache = cache(Policy::Fifo, None, Some(10));
    (1..=2).for_each(|key| cache.insert(key, 5));
    assert_eq!((cache.get_or_insert_with(3, || 11), keys(&cache)), (11, vec![1, 2]));
    cache.insert(1, 6);
    assert_eq!(keys(&cache), [1], "an entry that grew evicts others, not itself");
    cache.insert(1, 11);
    assert_eq!(
        (keys(&cache), cache.stats().bytes),
        (vec![], 0),
        "the old value must not be served"
    );
}

#[test]
fn concurrent_misses_compute_once() {
    let (cache, computed, start) =
        (cache(Policy::Lru, Some(100), None), AtomicUsize::new(0), Barrier::new(8));
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| {
                for key in 0..50 {
                    start.wait();
                    cache.get_or_insert_with(key, || {
                        std::thread::yield_now();
                        computed.fetch_add(1, Ordering::Relaxed) as u64
                    });
                }
            });
        }
    });
    assert_eq!((computed.into_inner(), cache.stats().misses, cache.stats().hits), (50, 50, 350));
}

#[test]
fn a_panic_or_a_clear_during_a_computation_leaves_nothing_behind() {
    let cache = cache(Policy::Lru, None, None);
    std::thread::scope(|scope| {
        assert!(scope.spawn(|| cache.get_or_insert_with(1, || panic!())).join().is_err())
    });
    let computed = cache.get_or_insert_with(1, || {
        cache.clear();
        7
    });
    assert_eq!((computed, cache.get(&1)), (7, None));
}
