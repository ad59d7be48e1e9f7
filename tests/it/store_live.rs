//! Many processes on one store, some of them killed.

use std::process::Stdio;
use std::time::Duration;

use crate::support::{Scratch, items};

#[test]
fn no_count_is_lost() {
    let scratch = Scratch::new();
    // Each handle has its own descriptors, as a process would, and all race to create the store.
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| {
                let store = cachectl::Store::open(scratch.path("store")).unwrap();
                store.put("key", b"blob").unwrap();
                (0..500).for_each(|n| {
                    assert_eq!(store.get(["key", "absent"][n % 2]).unwrap().is_some(), n % 2 == 0)
                });
            });
        }
    });
    let stats = scratch.json("stats store");
    assert_eq!([&stats["hits"], &stats["misses"], &stats["entries"]], [2000, 2000, 1]);
}

#[test]
fn a_stuck_lock_is_announced_and_given_up() {
    let scratch = Scratch::new();
    scratch.write("blob", "contents");
    scratch.run("put store key blob").exits(0);
    let counters = std::fs::File::open(scratch.path("store/cachectl-counters")).unwrap();
    counters.lock().unwrap();
    std::thread::scope(|scope| {
        for (words, code, result) in [
            ("get store key", 0, "contents"),
            ("get store absent", 1, "lookups are not counted"),
            ("stats store", 0, "cannot read the counters"),
            ("stats --zero store", 2, "cannot reset the counters"),
            ("put store other blob", 2, "another program held the lock for 5 seconds"),
        ] {
            let scratch = &scratch;
            scope.spawn(move || {
                scratch.run(words).exits(code).says("waiting for up to").says(result)
            });
        }
    });
    drop(counters);
    let stats = scratch.json("stats store");
    assert_eq!([&stats["hits"], &stats["misses"], &stats["entries"]], [0, 0, 1]);
}

#[test]
fn eight_processes_killed_at_random_never_leave_part_of_an_entry() {
    let scratch = Scratch::new();
    // Each key has versions of different lengths, whose bytes name the key and the version.
    let blob = |key: u8, version: u8| vec![key * 16 + version; 150_000 * usize::from(version + 1)];
    for (key, version) in (0..4).flat_map(|key| (0..3).map(move |version| (key, version))) {
        scratch.write(format!("blob{key}{version}"), blob(key, version));
    }
    scratch.run("put store 0 blob00").exits(0);
    let worker = |seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut hits, mut kills) = (0, 0);
        for _ in 0..50 {
            let (key, version) = (rng.u8(0..4), rng.u8(0..3));
            let words = match rng.u8(0..7) {
                0..3 => {
                    format!("put store {key} blob{key}{version} --sidecar copy=blob{key}{version}")
                }
                3..6 => format!("get store {key}"),
                _ => "gc store --max-entries 2 --keep-recent 0".into(),
            };
            let mut child = scratch
                .cachectl(&words)
                .stdout(Stdio::piped())
                .stderr(Stdio::piped())
                .spawn()
                .unwrap();
            if rng.u8(0..3) == 0 {
                std::thread::sleep(Duration::from_micros(rng.u64(0..30_000)));
                child.kill().unwrap();
            }
            let output = child.wait_with_output().unwrap();
            match (output.status.code(), words.starts_with("get")) {
                (None, _) => kills += 1,
                (Some(0), true) => {
                    assert!(
                        (0..3).any(|version| output.stdout == blob(key, version)),
                        "a wrong blob for {key}"
                    );
                    hits += 1;
                }
                (Some(1), true) => assert!(output.stdout.is_empty()),
                (Some(code), _) => {
                    assert!(code < 2, "{words}: {}", String::from_utf8_lossy(&output.stderr))
                }
            }
        }
        (hits, kills)
    };
    let (hits, kills) = std::thread::scope(|scope| {
        let workers: Vec<_> = (0..8).map(|seed| scope.spawn(move || worker(seed))).collect();
        workers
            .into_iter()
            .map(|worker| worker.join().unwrap())
            .fold((0, 0), |a, b| (a.0 + b.0, a.1 + b.1))
    });
    assert!(hits > 0 && kills > 0, "{hits} hits, {kills} kills");
    let report = scratch.run("verify --json --allow-empty store").exits(0).json();
    assert!(items(&report["entries"]).iter().all(|entry| entry["status"] == "debris"));
}
