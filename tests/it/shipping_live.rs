//! Shipping beside kills, a full disk, and other programs.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::shipping::{add_source, contents, every_format};
use crate::support::caches::{self, Program};
use crate::support::project::{Project, RIGHT_ANSWER};
use crate::support::{Scratch, copy_tree, items, run};

/// Kills the command at each call that makes a file visible or removes one. `check` is called after
/// each kill, and `reset` before.
pub fn kill_at_each_step(scratch: &Scratch, words: &str, reset: impl Fn(), check: impl Fn()) {
    let mut kills = 0;
    for call in ["renameat2", "renameat", "unlinkat"] {
        // The calls that only empty the staging directory are many, and all alike.
        let most = if call == "unlinkat" { 6 } else { 1000 };
        for step in 1..=most {
            reset();
            let ran =
                run(&mut scratch.with_fault(call, &format!("signal=KILL:when={step}"), words));
            if ran.code.is_some() {
                ran.exits(0);
                break;
            }
            kills += 1;
            check();
        }
    }
    assert!(kills > 3);
}

fn assert_whole_entries_and_debris(scratch: &Scratch, dir: &str) {
    let summary = &scratch.json(&format!("verify {dir}"))["summary"];
    assert!(
        ["broken", "suspect", "unchecked"].iter().all(|status| summary[status] == 0),
        "{summary}"
    );
}

#[test]
#[ignore = "needs strace"]
fn a_killed_unpack_leaves_whole_entries_and_the_next_one_finishes() {
    let scratch = every_format();
    scratch.run("pack --as-is all -o archive").exits(0);
    let reset = || {
        let _ = fs::remove_dir_all(scratch.path("there"));
        add_source(&scratch, "there");
    };
    reset();
    scratch.run("unpack archive there").exits(0);
    let names = || Vec::from_iter(contents(&scratch.path("there")).into_keys());
    let expected = names();
    kill_at_each_step(&scratch, "unpack archive there", reset, || {
        assert_whole_entries_and_debris(&scratch, "there");
        scratch.run("unpack archive there").exits(0);
        scratch.run("gc --grace 0 --keep-recent 0 there").exits(0);
        assert_eq!(names(), expected);
        scratch.run("verify --strict --sealed there").exits(0);
    });
}

#[test]
#[ignore = "needs strace"]
fn a_killed_relocate_is_finished_by_the_next() {
    let scratch = every_format();
    scratch.run("relocate all --as elsewhere").exits(0);
    scratch.run("relocate all").exits(0);
    scratch.run("seal all").exits(0);
    let reset = || {
        let _ = fs::remove_dir_all(scratch.path("copy"));
        copy_tree(&scratch.path("all"), &scratch.path("copy"));
    };
    kill_at_each_step(&scratch, "relocate copy", reset, || {
        assert_whole_entries_and_debris(&scratch, "copy");
        scratch.run("relocate copy").exits(0);
        scratch.run("verify --strict --sealed copy").exits(0);
    });
}

#[test]
#[ignore = "needs strace"]
fn gc_removes_what_a_killed_run_staged() {
    let scratch = every_format();
    scratch.run("pack all --format triton -o archive").exits(0);
    run(&mut scratch.with_fault("renameat", "signal=KILL:when=1", "unpack archive there"));
    let summary = &scratch.json("verify there")["summary"];
    assert!(summary["debris"] == 2 && summary["entries"] == 2, "{summary}");
    scratch.run("gc there").exits(0).says("Nothing removed");
    scratch.run("gc --grace 0 --keep-recent 0 --format triton there").exits(0);
    assert_eq!(fs::read_dir(scratch.path("there")).unwrap().count(), 0);
}

#[test]
#[ignore = "needs unshare"]
fn a_full_disk_leaves_whole_entries_or_none() {
    let scratch = every_format();
    scratch.run("pack all --format triton --format inductor -o archive").exits(0);
    let script = r#"mkdir disk; for size in $(seq 200 12 500); do
        mount -t tmpfs -o size=${size}k none disk; $0 unpack archive disk/there >/dev/null 2>&1; code=$?
        case $code in 0) $0 verify -q --sealed disk/there ;; *) test -z "$(ls -A disk)" ;; esac || exit 9
        echo $code; umount disk; done
        mount -t tmpfs -o size=12k none disk; $0 pack --as-is all -o disk/archive; echo "pack $? $(ls -A disk)""#;
    run(&mut scratch.in_mount_namespace(script))
        .exits(0)
        .says("2\n0\n")
        .says("pack 2 \n")
        .says("No space left");
}

#[test]
fn packing_a_cache_in_use_gives_a_sound_archive() {
    let scratch = Scratch::new();
    let (store, stop) =
        (cachectl::Store::open(scratch.path("store")).unwrap(), AtomicBool::new(false));
    (0..50).for_each(|key| drop(store.put(&key.to_string(), &[1; 50_000]).unwrap()));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for round in (0usize..).take_while(|_| !stop.load(Ordering::Relaxed)) {
                store
                    .put(&(round % 25).to_string(), &vec![round as u8; 50_000 + round % 999])
                    .unwrap();
                store.get(&(25 + round % 25).to_string()).unwrap();
            }
        });
        let rounds = (0..5).map(|round| {
            (
                scratch.run("pack store -o archive --json"),
                scratch.run(&format!("unpack archive {round}")),
            )
        });
        let rounds: Vec<_> = rounds.collect();
        stop.store(true, Ordering::Relaxed);
        for (round, (packed, unpacked)) in rounds.into_iter().enumerate() {
            assert!(items(&packed.json()["packed"]).len() >= 25, "a hit is no change");
            unpacked.exits(0);
            scratch.run(&format!("verify --sealed {round}")).exits(0);
        }
    });
}

/// Runs `work` while `unpack` and `gc` each run again and again.
fn beside_unpack_and_gc(scratch: &Scratch, dir: &str, work: impl FnOnce() + Send) {
    let stop = AtomicBool::new(false);
    let repeat = |words: String, field: &str, pause| {
        let mut count = 0;
        while !stop.load(Ordering::Relaxed) {
            let outcome = scratch.json(&words);
            assert!(items(&outcome["errors"]).is_empty(), "{outcome}");
            count += items(&outcome[field]).len();
            std::thread::sleep(std::time::Duration::from_millis(pause));
        }
        count
    };
    std::thread::scope(|scope| {
        let unpack = scope.spawn(|| repeat(format!("unpack archive {dir}"), "installed", 70));
        let gc = scope
            .spawn(|| repeat(format!("gc --max-entries 0 --keep-recent 1s {dir}"), "removed", 300));
        let worked = scope.spawn(work).join();
        stop.store(true, Ordering::Relaxed);
        worked.unwrap();
        assert!(unpack.join().unwrap() > 0 && gc.join().unwrap() > 0);
    });
}

#[test]
#[ignore = "needs Numba 0.67"]
fn numba_beside_unpack_and_gc() {
    let project = Project::warm("0.67");
    project.scratch.run("pack --as-is project -o archive").exits(0);
    beside_unpack_and_gc(&project.scratch, "project", || {
        (0..6).for_each(|_| assert_eq!(project.answer(), RIGHT_ANSWER));
    });
}

#[test]
#[ignore = "needs Triton 3.9"]
fn triton_beside_unpack_and_gc() {
    let program = Program::new("triton-3.9", "triton_kernels.py", "TRITON_CACHE_DIR");
    program.misses("cuda n1 n2 tune");
    program.scratch.run("pack cache -o archive").exits(0);
    beside_unpack_and_gc(&program.scratch, "cache", || {
        (0..8).for_each(|_| assert!(program.works("cuda n1 n2 tune")));
    });
    assert!(caches::findings(&program.scratch, "cache").iter().all(|it| !it.starts_with("broken")));
}
