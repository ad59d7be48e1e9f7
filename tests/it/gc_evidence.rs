//! `gc` does not remove on evidence that it knows is bad.

use std::time::SystemTime;

use crate::support::caches::sample;
use crate::support::project::Project;
use crate::support::{HOUR, Scratch, files_under, items, repo, run, set_times};

const TAG: &str = "Signature: 8a477f597d28d172789f06886806bc55\n";

#[test]
#[ignore = "needs unshare from util-linux"]
fn access_times_count_only_as_far_as_the_mount_records_them() {
    let script = r#"
        mkdir m && mount -t tmpfs -o "$OPTION" none m && cp -r "$SAMPLE" m/cache || exit
        find m -exec touch -m -d '9 days ago' {} + -exec touch -a -d "$READ hours ago" {} +
        "$0" gc --json $FLAGS m"#;
    for (option, hours, flags, removed, hold) in [
        ("relatime", "13", "--max-age 12h", 0, Some("coarse-access-time")),
        ("relatime", "37", "--max-age 12h", 1, None),
        ("relatime", "13", "--max-age 12h --clock mtime", 1, None),
        ("relatime", "13", "--max-age 12h --max-size 1K", 1, None),
        ("strictatime", "13", "--max-age 12h", 1, None),
        ("noatime", "99", "--max-age 12h", 0, Some("no-access-time")),
        ("noatime", "99", "--max-size 1K", 0, Some("no-access-time")),
        ("noatime", "99", "--max-size 1K --policy fifo", 1, None),
        ("noatime", "99", "--max-age 12h --clock mtime", 1, None),
    ] {
        if !cfg!(linux_calls) && option == "noatime" {
            continue;
        }
        let scratch = Scratch::new();
        let mut command = scratch.in_mount_namespace(script);
        command.env("SAMPLE", repo("samples/machine/warp"));
        let ran = run(command.envs([("OPTION", option), ("READ", hours), ("FLAGS", flags)]));
        let outcome = ran.exits(i32::from(hold == Some("no-access-time"))).json();
        let found = (items(&outcome["removed"]).len(), outcome["kept"][0]["why"].as_str());
        assert_eq!(found, (removed, hold), "{option} {flags}");
    }
}

#[test]
fn free_space_that_no_removal_could_reach_removes_nothing() {
    let scratch = Scratch::with_sample("healthy");
    scratch.run("gc --min-free 1000P .").exits(1).says("would not be enough").says("--force");
    assert_eq!(scratch.json("stats .")["entries"], 5);
    scratch.run("gc --min-free 1000P --force --dry-run .").exits(1).says("Would remove 5");
}

#[test]
fn one_missing_path_does_not_stop_the_others() {
    let scratch = Scratch::with_sample("healthy");
    scratch.run("verify project not-yet").exits(2).says("5 entries");
    scratch
        .run("gc --max-age 1h --clock mtime not-yet project")
        .exits(2)
        .says("Removed 5")
        .says("not-yet");
}

#[test]
fn the_record_of_a_failed_run_removes_nothing() {
    let scratch = Scratch::with_sample("healthy");
    scratch.write(
        "used.json",
        r#"{"schema": 1, "complete": true, "hit": [], "missed": [], "exit_code": 1}"#,
    );
    scratch.run("clear --unused used.json project").exits(2).says("--force");
    scratch.run("gc --max-age 1h --unused used.json project").exits(2).says("that run failed");
    scratch.run("clear --unused used.json --force project").exits(0).says("Removed 5");
}

#[test]
fn plain_files_do_not_go_from_an_environment_or_the_cache_of_another_tool() {
    let of_cargo = format!("{TAG}# This file is a cache directory tag created by cargo.");
    for (file, contents, objection) in [
        ("cache/pyvenv.cfg", "", "Python environment"),
        ("pyvenv.cfg", "", "Python environment"),
        ("cache/env/conda-meta/history", "", "Python environment"),
        ("cache/.gitignore", "*", "another tool"),
        ("cache/target/CACHEDIR.TAG", &of_cargo, "another tool"),
        ("cache/k.f-1.py311.nbi", "", "a cache of numba"),
    ] {
        let scratch = Scratch::new();
        scratch.write("cache/CACHEDIR.TAG", TAG);
        scratch.write("cache/file", "data");
        scratch.run("clear --dry-run --format files cache").exits(0);
        scratch.write(file, contents);
        scratch.run("clear --format files cache").exits(2).says(objection).says("--force");
        scratch.run("clear --format files --force cache").exits(0);
        assert!(!scratch.path("cache/file").exists());
    }
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_source_that_is_out_of_sight_is_not_taken_for_deleted() {
    let source = "@njit(cache=True)\ndef callee(): return 1\n@njit(cache=True)\ndef f(): return callee()\nf()";
    let project = Project::of(&[("app/k.py", source)]);
    let scratch = &project.scratch;
    let start =
        || run(project.python().env("NUMBA_CACHE_DIR", scratch.path("shared")).arg("app/k.py"));
    start().exits(0);
    scratch.age_all(1000 * HOUR);
    start().exits(0);
    std::fs::rename(scratch.path("app"), scratch.path("elsewhere")).unwrap();
    let kept = &scratch.json("gc --stale shared")["kept"][0];
    assert!(kept["why"] == "still-read" && kept["entries"] == 2, "{kept}");
    scratch.run("gc --stale --force --dry-run shared").says("Would remove 2");

    let written = SystemTime::now() - 1000 * HOUR;
    for file in files_under(&scratch.path("shared")) {
        set_times(&file, written, written + 500 * HOUR);
    }
    scratch.run("gc --stale shared").exits(0).says("Removed 2");
}

#[test]
#[cfg(linux_calls)]
#[ignore = "needs root"]
fn stats_of_another_user_moves_no_access_time_and_verify_says_that_it_does() {
    let scratch = Scratch::new();
    ["machine/triton", "machine/jax", "machine/inductor"]
        .iter()
        .for_each(|it| sample(&scratch, it));
    let script = r#"
        chmod -R a+rX . && rm jax/*-atime && cp "$0" cachectl
        find . -type f -exec touch -d '40 days ago' {} +
        other() { setpriv --reuid=65534 --regid=65534 --clear-groups ./cachectl "$@"; }
        other stats --json triton jax inductor | grep -o '"entries": *11,' | head -n 1
        echo "$(find triton jax inductor -type f -atime -1 | wc -l) moved"
        other verify --quiet triton"#;
    run(&mut scratch.as_root(script)).says("11,\n0 moved").says("moved their access times");
}
