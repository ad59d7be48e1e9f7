//! Given a plan's file, prints two lines of tab-separated figures: the median milliseconds to
//! fingerprint it and look every port up, and the seconds of recomputing that `cost` and `lru`
//! eviction lose on one trace.

use std::io::Write;
use std::time::{Duration, Instant};

use cachectl::workflow::{Plan, PortCache, Upsert};
use cachectl::{Policy, Store};

fn fingerprint_and_look_up(plan: &Plan) -> f64 {
    let scratch = tempfile::tempdir().unwrap();
    let store = Store::open(scratch.path()).unwrap();
    for port in plan.fingerprints().unwrap() {
        store.upsert(1, &port, &Upsert::new(b"result")).unwrap();
    }
    let mut times = [(); 31].map(|()| {
        let start = Instant::now();
        assert!(
            store.look_up(1, &plan.fingerprints().unwrap()).unwrap().iter().all(Option::is_some)
        );
        start.elapsed()
    });
    times.select_nth_unstable(15).1.as_secs_f64() * 1e3
}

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
    let file = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    let plan = Plan::from_file(file.as_deref().unwrap_or("samples/workflow.json")).unwrap();
    println!("{}", fingerprint_and_look_up(&plan));
    println!("{}\t{}", lost_seconds(Policy::Cost), lost_seconds(Policy::Lru));
}
