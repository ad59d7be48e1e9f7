//! Reading changes nothing, and copes with whatever a file system holds.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, symlink};

use cachectl::Survey;
use serde_json::json;

use crate::support::{Scratch, chmod, files_under, run, set_times, unnoticed};

const CACHE: &str = "project/__pycache__";
const ADD_DATA: &str = "project/__pycache__/kernels.add-8.py311.1.nbc";

#[test]
#[cfg_attr(not(linux_calls), ignore = "needs O_NOATIME")]
fn access_times_stay() {
    let scratch = Scratch::with_sample("damaged");
    let mut paths = files_under(&scratch.root);
    paths.push(scratch.path(CACHE));
    let long_ago = std::time::UNIX_EPOCH + crate::support::HOUR;
    paths.iter().for_each(|path| set_times(path, long_ago, long_ago));
    for command in ["inspect .", "verify .", "stats --by module ."] {
        assert_ne!(scratch.run(command).code, Some(2));
    }
    for path in paths {
        assert_eq!(path.metadata().unwrap().accessed().unwrap(), long_ago, "{path:?}");
    }
}

#[test]
fn only_the_given_path_may_be_a_symlink() {
    let scratch = Scratch::with_sample("healthy");
    fs::create_dir(scratch.path("links")).unwrap();
    symlink(scratch.path("project"), scratch.path("links/dir")).unwrap();
    symlink(scratch.path(ADD_DATA), scratch.path("links/k.f-1.py311.1.nbc")).unwrap();
    assert_eq!(scratch.json("stats links")["entries"], 0);
    let ids =
        |path| unnoticed(&scratch, || scratch.json(&format!("inspect {path}")))["entries"].clone();
    assert_eq!(ids("links/dir"), ids("./project/../project/"));
    assert_eq!(ids("project links/dir project/__pycache__"), ids("project"), "overlaps count once");
}

#[test]
fn a_fifo_does_not_hang_it() {
    let scratch = Scratch::with_sample("healthy");
    for path in [ADD_DATA, "project/kernels.py"] {
        fs::remove_file(scratch.path(path)).unwrap();
        run(scratch.command("mkfifo").arg(path)).exits(0);
    }
    scratch.run("verify .").exits(2).says("it is not a regular file");
}

#[test]
fn what_vanishes_is_no_error() {
    let scratch = Scratch::with_sample("healthy");
    let catalog = Survey::new([&scratch.root]).list().unwrap();
    fs::remove_dir_all(scratch.path("project/nautilus")).unwrap();
    for file in files_under(&scratch.path(CACHE))
        .iter()
        .filter(|file| file.to_str().unwrap().contains("shift"))
    {
        fs::remove_file(file).unwrap();
    }
    let report = catalog.verify();
    assert!(report.is_complete());
    assert_eq!((report.summary.entries, report.summary.ok), (3, 3));
}

#[test]
fn what_is_unreadable_is_reported_and_fails_verify() {
    let scratch = Scratch::with_sample("healthy");
    for (path, rest) in [(ADD_DATA, "4 ok, 1 unchecked"), ("project/nautilus", "4 entries: 4 ok")] {
        chmod(&scratch.path(path), 0);
        run(&mut scratch.cachectl_unprivileged("verify ."))
            .exits(2)
            .says("Permission denied")
            .says(rest);
        run(&mut scratch.cachectl_unprivileged("inspect .")).exits(0);
        chmod(&scratch.path(path), 0o700);
    }
}

#[test]
fn hostile_names_print_safely() {
    let scratch = Scratch::new();
    scratch.write(OsStr::from_bytes(b"d\x1b[2J\xff/k\x07\xc2\x9b\n.f\xfe\"-1.py311.nbi"), "junk");
    let id = scratch.json("inspect .")["entries"][0]["id"].as_str().unwrap().to_owned();
    let by_id = format!("inspect . --entry {id}");
    for command in [
        "inspect .",
        "verify .",
        "stats --by name .",
        "stats --by name --prometheus .",
        "inspect --json .",
        &by_id,
    ] {
        let shown = scratch.run(command).says(r"xfe").stdout;
        assert!(!shown.contains(|c: char| c.is_control() && c != '\n'), "{command}: {shown:?}");
    }
}

#[test]
fn a_hard_linked_file_counts_once() {
    let scratch = Scratch::new();
    let file = scratch.write("k.f-1.py311.nbi", [1; 5000]);
    fs::hard_link(&file, scratch.path("k.g-1.py311.nbi")).unwrap();
    scratch.write("notes.txt", "mine");
    let stats = scratch.json("stats .");
    let counts =
        ["entries", "files", "bytes", "disk_bytes", "foreign_files"].map(|key| &stats[key]);
    assert_eq!(json!(counts), json!([2, 2, 5000, file.metadata().unwrap().blocks() * 512, 1]));
}

#[test]
fn nesting_just_within_and_past_the_limit() {
    let scratch = Scratch::new();
    scratch.write(format!("{}k.f-1.py311.1.nbc", "d/".repeat(129)), "");
    scratch.run("verify --allow-empty d").exits(0).says("1 debris");
    scratch.run("verify .").exits(2).says("limit of 128 directories");
}

#[test]
fn a_filter_does_not_hide_what_could_not_be_read() {
    let scratch = Scratch::new();
    let index = fs::File::create(scratch.path("k.f-1.py311.nbi")).unwrap();
    scratch.run("verify --where version=* .").says("is broken and shows no version");
    index.set_len(70 << 20).unwrap();
    for filter in ["version=*", "status=broken"] {
        scratch.run(&format!("verify --where {filter} .")).exits(2).says("larger than the limit");
    }
}

#[test]
fn an_index_that_is_no_regular_file_fails_verify() {
    let scratch = Scratch::new();
    scratch.write("k.f-1.py311.1.nbc", "");
    fs::create_dir(scratch.path("k.f-1.py311.nbi")).unwrap();
    scratch.run("verify .").exits(2).says("k.f-1.py311.nbi: it is not a regular file");
}
