//! Prints the seconds of recomputing that `cost` and `lru` eviction lose on one trace.

use std::io::Write;
use std::time::Duration;

use cachectl::{Policy, Store};

/// Requests follow Zipf's law over 500 results of 4 to 64 KiB, whose recorded costs are spread from
/// 10 ms to 10 s whatever their size and popularity. The store holds about a fifth of them.
fn lost_seconds(policy: Policy) -> f64 {
    let scratch = tempfile::tempdir().unwrap();
    let store = Store::open(scratch.path()).unwrap().with_budget(3500 << 10, policy);
    let mut rng = fastrand::Rng::with_seed(1);
    let results: Vec<_> =
        (0..500).map(|_| (rng.usize(4 << 10..64 << 10), 0.01 * 1000f64.powf(rng.f64()))).collect();
    let (mut seen, mut lost) = (vec![false; results.len()], 0.0);
    for _ in 0..10_000 {
        let rank = 501f64.powf(rng.f64()) as usize - 1;
        let (key, (bytes, cost)) = (rank.to_string(), results[rank]);
        if store.get(&key).unwrap().is_none() {
            // No policy can save the first computation.
            lost += if std::mem::replace(&mut seen[rank], true) { cost } else { 0.0 };
            let mut draft = store.draft(&key).unwrap();
            draft.cost(Duration::from_secs_f64(cost)).write_all(&vec![0; bytes]).unwrap();
            draft.commit().unwrap();
        }
    }
    lost
}

fn main() {
    println!("{}\t{}", lost_seconds(Policy::Cost), lost_seconds(Policy::Lru));
}
