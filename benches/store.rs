//! The store beside the cacache crate. Neither waits for the disk, and both verify SHA-256.
//!
//! Prints a line per comparison: what, then both median times in microseconds, tab-separated.

use std::hint::black_box;
use std::time::Instant;

use cachectl::Store;

/// The contenders take turns, and take turns at going first, so that both meet the same noise.
fn race(what: &str, runs: usize, ours: impl Fn(usize), theirs: impl Fn(usize)) {
    let contenders: [&dyn Fn(usize); 2] = [&ours, &theirs];
    let mut samples = [Vec::new(), Vec::new()];
    for run in 0..runs {
        for who in [run % 2, 1 - run % 2] {
            let start = Instant::now();
            contenders[who](run);
            samples[who].push(start.elapsed());
        }
    }
    let [ours, theirs] =
        samples.map(|mut times| times.select_nth_unstable(runs / 2).1.as_secs_f64() * 1e6);
    println!("{what}\t{ours}\t{theirs}");
}

fn main() {
    for (label, size, runs) in [("4 KiB", 4 << 10, 5000), ("1 MiB", 1 << 20, 400)] {
        let scratch = tempfile::tempdir().unwrap();
        let (store, peer) =
            (Store::open(scratch.path().join("ours")).unwrap(), scratch.path().join("peer"));
        // Each blob differs, since cacache stores equal contents once.
        let blob = |run: usize| {
            let mut blob = vec![0; size];
            fastrand::Rng::with_seed(run as u64).fill(&mut blob);
            blob
        };
        let entries: Vec<_> = (0..runs).map(|run| (format!("key {run}"), blob(run))).collect();
        race(
            &format!("put of {label}"),
            runs,
            |run| drop(store.put(&entries[run].0, &entries[run].1).unwrap()),
            |run| drop(cacache::write_sync(&peer, &entries[run].0, &entries[run].1).unwrap()),
        );
        race(
            &format!("verified get of {label}"),
            runs,
            |run| {
                assert_eq!(
                    black_box(store.get(&entries[run].0).unwrap().unwrap()).blob().len(),
                    size
                )
            },
            |run| {
                assert_eq!(
                    black_box(cacache::read_sync(&peer, &entries[run].0).unwrap()).len(),
                    size
                )
            },
        );
    }
}
