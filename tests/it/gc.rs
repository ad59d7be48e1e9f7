//! What `gc` and `clear` remove, what they leave, and what they report.

use std::fs;
use std::io::Write;
use std::os::unix::fs::symlink;
use std::process::Stdio;
use std::time::SystemTime;

use cachectl::{Gc, Hold, Survey};
use serde_json::json;

use crate::support::manifest::{LAYOUT_3, write_entry};
use crate::support::{
    HOUR, Scratch, chmod, copy_tree, files_under, items, run, set_times, strings, unnoticed,
};

const TAG: &str = "Signature: 8a477f597d28d172789f06886806bc55\n";
const TOTAL_INDEX: &str = "project/__pycache__/kernels.total-18.py311.nbi";

fn reasons(scratch: &Scratch, words: &str) -> Vec<String> {
    let outcome = scratch.run(&format!("{words} --json")).exits(0).json();
    strings(&outcome["removed"], "reason").into_iter().map(Into::into).collect()
}

#[test]
fn with_no_flag_only_old_debris_and_lone_wrappers_go() {
    let scratch = Scratch::with_sample("damaged");
    scratch.age_all(HOUR / 3600);
    assert_eq!(reasons(&scratch, "gc ."), ["lone-wrapper"]);
    scratch.age_all(HOUR / 2);
    scratch.run("gc .").exits(0).says("Nothing removed").says("--grace");
    assert_eq!(scratch.run("gc --quiet .").exits(0).stdout, "");
    assert_eq!(reasons(&scratch, "gc --grace 10m ."), ["debris"]);
    assert_eq!(reasons(&scratch, "gc --stale ."), ["stale"]);
    let mut with_their_program = reasons(&scratch, "gc --broken .");
    with_their_program.sort();
    assert_eq!(with_their_program, ["broken", "broken", "tied", "tied"]);
}

#[test]
fn a_mistake_is_refused_before_anything_is_removed() {
    let scratch = Scratch::with_sample("damaged");
    let before = files_under(&scratch.root);
    for (words, cause) in [
        ("gc . --max-size 5GG", "number and a unit"),
        ("gc . --max-size 1.5", "a fraction needs a unit"),
        ("gc . --max-age 30", "number and a unit"),
        ("gc . --max-age 6M", "minutes or months"),
        ("gc . --policy lur", "possible values"),
        ("gc . --where modul=kernels", "the known keys are"),
        ("clear . --where modul=kernels", "the known keys are"),
        ("clear . --where format=numab", "the formats are"),
        ("clear missing", "cannot open missing"),
        ("clear . --entry=", "the id is empty"),
        ("clear --all", "add --yes"),
        ("clear . --format files", "CACHEDIR.TAG"),
        ("gc", "give a PATH"),
        ("clear --all --format files --dry-run", "no default place"),
    ] {
        scratch.run(words).exits(2).says(cause);
        assert_eq!(files_under(&scratch.root), before, "{words}");
    }
}

#[test]
fn clear_removes_what_is_selected_and_nothing_foreign() {
    let scratch = Scratch::with_sample("healthy");
    let foreign = [
        "notes.txt",
        "project/__pycache__/.nfs0001",
        "project/__pycache__/kernels.cpython-311.pyc",
    ];
    let mut expected: Vec<_> = foreign.iter().map(|path| scratch.write(path, "mine")).collect();
    expected.push(scratch.path("project/kernels.py"));
    let outcome = scratch.json("clear . --where function=shift");
    let asked_for = items(&outcome["removed"]).iter().find(|it| it["reason"] == "clear").unwrap();
    assert_eq!((items(&asked_for["files"]).len(), items(&outcome["removed"]).len()), (4, 4));
    let id = scratch.json("inspect .")["entries"][0]["id"].as_str().unwrap().to_owned();
    assert_eq!(strings(&scratch.json(&format!("clear . --entry {id}"))["removed"], "id"), [&id]);
    assert_eq!(files_under(&scratch.root), expected);
}

#[test]
fn all_means_the_known_places_and_not_the_current_tree() {
    let scratch = Scratch::with_sample("healthy");
    copy_tree(&scratch.path("project/__pycache__"), &scratch.path(".cache/numba/project_0"));
    // The format keeps this away from Nautilus's place, which no variable moves.
    assert_eq!(reasons(&scratch, "clear --all --yes --format numba").len(), 4);
    assert_eq!(scratch.json("stats .")["entries"], 5);
}

#[test]
#[ignore = "needs script from util-linux"]
fn on_a_terminal_clear_asks() {
    let scratch = Scratch::with_sample("healthy");
    for (answer, left) in [("\n", 5), ("y\n", 0)] {
        let command = format!("{} clear .", env!("CARGO_BIN_EXE_cachectl"));
        let mut script = scratch.command("script");
        script.args(["-qc", &command, "/dev/null"]).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = script.spawn().unwrap();
        child.stdin.as_mut().unwrap().write_all(answer.as_bytes()).unwrap();
        let shown = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
        let (before, _) = shown.split_once("Remove 5 entries (13 files, ").expect(&shown);
        assert!(before.contains("project/__pycache__"), "{shown}");
        assert_eq!(scratch.json("stats .")["entries"], left);
    }
}

#[test]
fn plain_files_go_only_under_a_valid_tag() {
    let scratch = Scratch::new();
    for name in ["a", "sub/b", ".nfs01"] {
        scratch.write(format!("cache/{name}"), "x");
    }
    for (tag, cause) in [
        ("Signature: 0".into(), "does not start with"),
        (format!("\u{feff}{TAG}"), "byte-order mark"),
    ] {
        scratch.write("cache/CACHEDIR.TAG", tag);
        scratch.run("clear --format files cache").exits(2).says(cause);
    }
    assert_eq!(reasons(&scratch, "clear --format files --force --where name=a cache").len(), 1);
    scratch.write("cache/CACHEDIR.TAG", TAG);
    assert_eq!(reasons(&scratch, "clear cache").len(), 0, "the format is never guessed");
    assert_eq!(reasons(&scratch, "clear --format files cache").len(), 1);
    assert_eq!(
        files_under(&scratch.root),
        ["cache/.nfs01", "cache/CACHEDIR.TAG"].map(|path| scratch.path(path))
    );
}

#[test]
fn the_clock_decides_what_is_old() {
    let scratch = Scratch::with_sample("healthy");
    set_times(&scratch.path(TOTAL_INDEX), SystemTime::now() - 48 * HOUR, SystemTime::now());
    for (clock, removed) in [("auto", 1), ("atime", 1), ("mtime", 5)] {
        assert_eq!(
            unnoticed(&scratch, || reasons(
                &scratch,
                &format!("gc -n --max-age 12h --clock {clock} .")
            )),
            vec!["max-age"; removed]
        );
    }
}

#[test]
fn an_unmet_budget_names_what_holds_the_rest() {
    let scratch = Scratch::with_sample("healthy");
    set_times(&scratch.path(TOTAL_INDEX), SystemTime::now(), SystemTime::now());
    scratch
        .run("gc --max-size 0 .")
        .exits(1)
        .says("Removed 1 entry")
        .says("Kept 3 entries")
        .says("--keep-recent")
        .says("--max-size is exceeded");
    for file in files_under(&scratch.path("project/__pycache__")) {
        fs::hard_link(&file, scratch.path(file.file_name().unwrap()).with_added_extension("bak"))
            .unwrap();
    }
    scratch
        .run("gc --min-free 1000P --force --keep-recent 0 .")
        .exits(1)
        .says("hard-linked from elsewhere");
    assert_eq!(scratch.json("gc --max-size 0 --keep-recent 0 .")["freed_bytes"], 0);
}

#[test]
fn a_locked_entry_stays_and_the_next_goes_instead() {
    let scratch = Scratch::new();
    let [older, newer] = ["older", "newer"].map(|key| write_entry(&scratch, LAYOUT_3, key));
    let lock = fs::File::create(older.with_extension("lock")).unwrap();
    scratch.age_all(HOUR);
    set_times(&newer.with_extension("o"), SystemTime::now() - HOUR / 2, SystemTime::now());
    lock.lock().unwrap();
    for flag in ["--dry-run", ""] {
        let outcome = scratch.run(&format!("gc --max-entries 1 --json {flag} .")).exits(0).json();
        assert!(newer.ends_with(outcome["removed"][0]["name"].as_str().unwrap()));
        assert_eq!(outcome["kept"][0]["why"], "locked");
    }
    scratch.run("clear .").exits(1).says("locked by the producer");
    lock.unlock().unwrap();
    let files = &scratch.json("clear .")["removed"][0]["files"];
    let suffixes: Vec<_> = items(files).iter().map(|file| &file.as_str().unwrap()[64..]).collect();
    assert_eq!(suffixes, [".manifest", ".o", ".mlirbc", ".lock"]);
    assert!(files_under(&scratch.root).is_empty());
}

#[test]
fn a_numba_cache_lock_holds_until_it_expires() {
    let scratch = Scratch::with_sample("healthy");
    let lock = scratch.write(format!("{TOTAL_INDEX}.lock"), "");
    for (expiry, code) in [(SystemTime::now() + HOUR, 1), (SystemTime::now() - HOUR, 0)] {
        set_times(&lock, expiry, expiry);
        scratch.run("clear .").exits(code);
    }
    assert!(!lock.exists());
}

#[test]
#[cfg_attr(not(linux_calls), ignore = "needs O_NOATIME")]
fn what_is_used_after_the_listing_stays() {
    let scratch = Scratch::with_sample("healthy");
    let catalog = Survey::new([&scratch.root]).list().unwrap();
    let index = scratch.path(TOTAL_INDEX);
    set_times(&index, index.metadata().unwrap().modified().unwrap(), SystemTime::now());
    scratch.write("project/__pycache__/kernels.add-8.py311.2.nbc", "rewritten");
    scratch.write("project/__pycache__/guf-kernels.discount-13.py311.nbi", "a new wrapper");
    fs::remove_dir_all(scratch.path("project/nautilus")).unwrap();
    let trimmed = Gc::default().trim_all_if(catalog, |_| Ok(true)).unwrap().unwrap();
    let outcome = &trimmed.accounts;
    let kept: Vec<_> = outcome.kept.iter().map(|kept| (kept.why, kept.entries)).collect();
    assert_eq!(kept, [(Hold::InUse, 3), (Hold::Tied, 1)]);
    assert_eq!((outcome.remaining_entries, outcome.errors.len()), (4, 0));
}

#[test]
fn swapping_a_directory_for_a_symlink_gains_nothing() {
    let scratch = Scratch::with_sample("healthy");
    let catalog = Survey::new([scratch.path("project")]).format("numba").list().unwrap();
    fs::rename(scratch.path("project/__pycache__"), scratch.path("outside")).unwrap();
    symlink(scratch.path("outside"), scratch.path("project/__pycache__")).unwrap();
    let trimmed = Gc::default().trim_all_if(catalog, |_| Ok(true)).unwrap().unwrap();
    let outcome = &trimmed.accounts;
    assert!(trimmed.removed().len() == 0 && !outcome.errors.is_empty());
    assert_eq!(files_under(&scratch.path("outside")).len(), 11);
}

#[test]
fn failures_are_listed_and_predicted_and_the_run_goes_on() {
    let scratch = Scratch::with_sample("healthy");
    chmod(&scratch.path("project/nautilus"), 0o500);
    let [dry, real] = ["--dry-run", ""].map(|flag| {
        let mut clear = scratch.cachectl_unprivileged(&format!("clear --json {flag} ."));
        unnoticed(&scratch, || run(&mut clear)).exits(2).json()
    });
    assert_eq!((&dry["errors"], &dry["removed"]), (&real["errors"], &real["removed"]));
    assert_eq!(
        (items(&real["removed"]).len(), &real["errors"][0]["cause"]),
        (4, &json!("Permission denied"))
    );
    chmod(&scratch.path("project/nautilus"), 0o700);
}

#[test]
fn what_cannot_be_read_or_is_newer_is_neither_broken_nor_stale() {
    let scratch = Scratch::with_sample("healthy");
    write_entry(&scratch, "NAUTILUS-MODULE-CACHE-3", "key");
    chmod(&scratch.path(TOTAL_INDEX), 0);
    let ran = run(&mut scratch.cachectl_unprivileged("gc --broken --stale --keep-recent 0 ."));
    ran.exits(2).says("Left: 6 entries").says("Permission denied").says("newer than this cachectl");
}

#[test]
#[ignore = "needs unshare from util-linux"]
fn mount_points_free_space_and_noatime() {
    let scratch = Scratch::with_sample("healthy");
    let script = r#"
        set -e
        mkdir -p tree/bound small
        mount --bind project tree/bound
        "$0" clear tree
        mount -t tmpfs -o size=256k,noatime none small
        cp -a project small
        "$0" gc --min-free 180k small && exit 9
        "$0" gc --min-free 180k --clock mtime small
        [ $(df -k --output=avail small | tail -1) -ge 180 ]"#;

    let ran = run(&mut scratch.in_mount_namespace(script))
        .exits(0)
        .says("skipped the mount point")
        .says("under noatime");
    ran.says("Removed 5 entries (5 min-free)");
    assert_eq!(scratch.json("stats .")["entries"], 5);
}

#[test]
fn more_paths_than_descriptors() {
    let scratch = Scratch::with_sample("healthy");
    (0..300).for_each(|number| _ = scratch.write(format!("d{number}/notes.txt"), "mine"));
    let script = r#"ulimit -n 64; "$0" gc --max-entries 0 --min-free 1 d* project"#;
    let mut shell = scratch.command("sh");
    run(shell.args(["-c", script, env!("CARGO_BIN_EXE_cachectl")]))
        .exits(0)
        .says("Removed 5 entries");
}

#[test]
fn what_is_left_is_told_apart_from_what_was_not_selected() {
    let scratch = Scratch::with_sample("healthy");
    let cleared = scratch.run("clear --where function=add .").exits(0);
    cleared.says("Left in the selection: 0 entries, 0 B on disk. Not selected: 1 entry.");
    scratch.run("clear --format nautilus .").exits(0).says("Left: 0 entries of nautilus,");
    scratch.run("clear .").exits(0).says("Left: 0 entries, 0 B");
}

#[test]
fn debug_says_why_a_path_or_an_entry_was_passed_over() {
    let scratch = Scratch::with_sample("healthy");
    scratch.write(format!("{}.cubin", "ab".repeat(20)), "mine");
    let ran = scratch.run("gc --debug --dry-run --max-entries 0 --keep-recent 9d .").exits(1);
    assert!(!ran.stdout.contains("debug"));
    ran.says("kernels.py: no format has such a name")
        .says("cupy uses such a name, but")
        .says("__pycache__: a cache of numba")
        .says("chosen for max-entries, but kept as Recent");
}
