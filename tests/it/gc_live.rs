//! Removal beside live producers, other cleaners and signals.

use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::project::{DAMAGE_TABLE, Project, RIGHT_ANSWER};
use crate::support::{HOUR, Scratch, copy_tree, files_under, items, run};

#[test]
#[ignore = "needs Numba 0.68"]
fn after_gc_broken_the_program_is_right_twice() {
    for damage in DAMAGE_TABLE {
        let project = Project::warm("0.68");
        (damage.inflict)(&project);
        project.scratch.run("gc --broken --keep-recent 0 .").exits(0);
        assert_eq!(project.answer(), RIGHT_ANSWER, "{}", damage.verdict);
        project.scratch.run("verify --strict .").exits(0);
        assert_eq!(project.answer(), RIGHT_ANSWER, "{}", damage.verdict);
    }
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_program_survives_constant_eviction() {
    let project = Project::new("0.68");
    project.edit("(n)->(n)\", cache=True", "(n)->(n)\"");
    let done = AtomicBool::new(false);
    let (answers, evicted) = std::thread::scope(|scope| {
        let cleaner = scope.spawn(|| {
            let mut evicted = 0;
            while !done.load(Ordering::Relaxed) {
                let outcome =
                    project.scratch.json("gc --max-entries 1 --keep-recent 0 --grace 0 .");
                assert!(items(&outcome["errors"]).is_empty(), "{outcome}");
                evicted += items(&outcome["removed"]).len();
            }
            evicted
        });
        let answers: Vec<_> = (0..15).map(|_| run(&mut project.program())).collect();
        done.store(true, Ordering::Relaxed);
        (answers, cleaner.join().unwrap())
    });
    assert!(evicted >= 15, "only {evicted} evictions");
    for answer in answers {
        assert_eq!(answer.exits(0).stdout, RIGHT_ANSWER);
    }
}

#[test]
#[ignore = "needs Numba 0.68 and strace"]
fn a_gufunc_survives_a_kill_at_each_step() {
    for step in 1..=6 {
        let project = Project::new("0.68");
        project
            .edit("[\"void(f8[:], f8[:])\"]", "[\"void(f8[:], f8[:])\", \"void(i8[:], i8[:])\"]");
        project.answer();
        let before = files_under(&project.scratch.root).len();
        let kill = format!("signal=KILL:when={step}");
        assert_eq!(
            run(&mut project.scratch.with_injection(&kill, "clear --where function=shift .")).code,
            None
        );
        assert_eq!(files_under(&project.scratch.root).len(), before - (step - 1));
        project.scratch.run("verify .").exits(0);
        // Compiling something else first gives a recompiled kernel another mangled name.
        let code = "import numba, os, runpy; numba.njit(lambda: 1)(); \
            runpy.run_path(os.path.abspath('project/kernels.py'), run_name='__main__')";
        assert_eq!(
            run(project.python().args(["-c", code])).exits(0).stdout,
            RIGHT_ANSWER,
            "step {step}"
        );
        assert_eq!(project.answer(), RIGHT_ANSWER, "step {step}");
    }
}

#[test]
#[ignore = "needs strace"]
fn ctrl_c_stops_between_programs_and_reports() {
    let scratch = Scratch::with_sample("healthy");
    (1..10).for_each(|it| copy_tree(&scratch.path("project"), &scratch.path(format!("copy{it}"))));
    scratch.age_all(HOUR);
    let mut clear = scratch.with_injection("signal=INT:when=20", "clear --json --format numba .");
    let outcome = run(&mut clear).exits(2).json();
    let removed = items(&outcome["removed"]).len();
    assert!(
        outcome["interrupted"] == true && removed < 40 && removed.is_multiple_of(4),
        "{outcome}"
    );
    let left = scratch.json("stats --format numba .");
    assert!(items(&left["caches"]).iter().all(|cache| cache["entries"] == 4), "{left}");
    assert_eq!(scratch.json("verify --format numba .")["summary"]["ok"], 40 - removed);
}

#[test]
#[ignore = "needs strace"]
fn a_stale_handle_is_no_error_and_any_other_failure_ends_its_entry() {
    let scratch = Scratch::with_sample("healthy");
    run(&mut scratch.with_injection("error=EIO:when=2", "clear --where function=shift ."))
        .exits(2)
        .says("Input/output");
    assert_eq!(
        scratch.verdicts("--where function=shift ."),
        ["kernels.shift-26.py311 ok missing-data"]
    );
    run(&mut scratch.with_injection("error=ESTALE:when=1", "clear .")).exits(0);
}

#[test]
#[ignore = "needs strace"]
fn a_wrapper_written_during_removal_goes_too() {
    let scratch = Scratch::with_sample("healthy");
    let file = |name: &str| scratch.path(format!("project/__pycache__/{name}"));
    let others =
        files_under(&file("")).into_iter().filter(|it| !it.to_str().unwrap().contains(".total-"));
    others.for_each(|other| std::fs::remove_file(other).unwrap());
    let mut slowed = scratch.with_injection("delay_enter=2s:when=2", "clear .");
    let mut cleaner = slowed.stdout(Stdio::null()).spawn().unwrap();
    while file("kernels.total-18.py311.1.nbc").exists() {
        assert!(cleaner.try_wait().unwrap().is_none());
        std::thread::yield_now();
    }
    let wrapper = ["nbi", "1.nbc"]
        .map(|suffix| scratch.write(file(&format!("guf-kernels.total-18.py311.{suffix}")), ""));
    assert!(cleaner.wait().unwrap().success());
    assert!(wrapper.iter().all(|file| !file.exists()));
}

#[test]
fn two_runs_at_once_both_end_cleanly() {
    let scratch = Scratch::new();
    for number in 0..1500 {
        for suffix in ["nbi", "1.nbc"] {
            scratch.write(format!("k.f{number}-1.py311.{suffix}"), "");
        }
    }
    scratch.age_all(2 * HOUR);
    std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| scratch.run("gc --max-entries 100 .").exits(0));
        }
    });
    assert_eq!(files_under(&scratch.root).len(), 200);
}
