//! The benchmarks' runs from the disk, their time limit, and files of statements.

use crate::support::{Scratch, run};

/// A table where it can be evicted, since the temporary directory may be a tmpfs.
#[cfg(linux_calls)]
fn table_in(dir: &str) -> tempfile::NamedTempFile {
    let file = tempfile::Builder::new().prefix("t").suffix(".csv").tempfile_in(dir).unwrap();
    std::fs::write(&file, format!("n,word\n{}", "1,one\n2,two\n".repeat(20_000))).unwrap();
    file
}

#[cfg(linux_calls)]
#[test]
#[ignore = "needs fincore, and the build directory on a disk"]
fn mincore_finds_none_of_an_evicted_file_when_a_cold_run_starts() {
    let (scratch, table) = (Scratch::new(), table_in(env!("CARGO_TARGET_TMPDIR")));
    let script = r#"fincore --bytes --noheadings --output RES "$0" >>resident; cat "$0""#;
    let mut command = scratch.cachectl("bench run --json --runs 2 --evict");
    let ran = run(command.arg(table.path()).args(["--", "sh", "-c", script]).arg(table.path()));
    let report = ran.exits(0).json();
    assert!(report["page_cache_dropped"] == true && report["speedup"].is_f64());
    let resident = String::from_utf8(scratch.read("resident")).unwrap();
    let is_empty: Vec<_> = resident.split_whitespace().map(|bytes| bytes == "0").collect();
    assert_eq!(is_empty, [true, false, true, false], "cold and warm take turns: {resident}");
}

#[cfg(all(linux_calls, feature = "query"))]
#[test]
#[ignore = "needs the build directory on a disk"]
fn the_phase_disk_drops_the_table_or_says_that_it_cannot() {
    let scratch = Scratch::new();
    for (dir, can_drop) in [(env!("CARGO_TARGET_TMPDIR"), true), ("/dev/shm", false)] {
        let table = table_in(dir);
        let ran = run(scratch.cachectl("bench query --json --runs 2").arg(table.path())).exits(0);
        assert_eq!(ran.stderr.contains("stayed in the page cache"), !can_drop);
        let report = ran.json();
        assert_eq!(report["page_cache_dropped"], can_drop);
        assert!(report["sql"].as_str().unwrap().starts_with(r#"SELECT max("n"), max("word")"#));
        let disk = &report["phases"][3];
        assert!(disk["median_ms"].as_f64() > disk["scan_ms"].as_f64() && disk["name"] == "disk");
    }
}

#[cfg(linux_calls)]
#[test]
fn pages_that_stay_are_reported_and_give_no_speed_up() {
    let (scratch, dir) = (Scratch::new(), tempfile::tempdir_in("/dev/shm").unwrap());
    let _table = table_in(dir.path().to_str().unwrap());
    let mut command = scratch.cachectl("bench run --json --runs 1 --evict");
    let report = run(command.arg(dir.path()).args(["--", "true"])).says("stayed in the").json();
    assert!(report["page_cache_dropped"] == false && report["speedup"].is_null());
    scratch.run("bench run --evict absent -- true").exits(2).says("cannot evict absent");
}

#[test]
fn a_run_that_takes_too_long_is_stopped_and_a_pipeline_gets_advice() {
    let scratch = Scratch::new();
    scratch.run("bench run --timeout 1s -- sleep 600").exits(2).says("--timeout of 1s");
    scratch.run("bench run --timeout 10m --runs 1 -- true").exits(0);
    run(scratch.cachectl("bench run --").arg("echo a | wc")).exits(2).says("sh -c");
    scratch.run("bench run --runs 1 -- echo a | wc").exits(0).says("sh -c");
}

#[cfg(feature = "query")]
#[test]
fn a_file_of_statements_has_a_row_for_each_and_their_geometric_mean() {
    let (scratch, words) = (Scratch::new(), "bench query --rows 100 --runs 1 --file q.sql");
    let alike = |end| format!("SELECT count(*) AS a_rather_long_name FROM sales LIMIT {end};\n");
    scratch.write("q.sql", alike(11) + &alike(22));
    scratch.run(words).exits(0).says("LIMIT 11").says("LIMIT 22");
    scratch
        .write("q.sql", "\u{feff}SELECT sum(age)\r\nFROM sales; -- one\r\nSELECT ';' FROM sales");
    let suite = scratch.json(words);
    let warm = |at: usize| suite["statements"][at]["phases"][2]["median_ms"].as_f64().unwrap();
    let mean = suite["geometric_mean_ms"]["warm"].as_f64().unwrap();
    assert!((mean / (warm(0) * warm(1)).sqrt() - 1.0).abs() < 1e-9);
    scratch.run(words).exits(0).says("SELECT sum(age) FROM sales").says("geometric mean");
    for (contents, cause) in [
        ("SELECT 1 FROM sales; SELECT nothing FROM sales", "no column 'nothing'"),
        ("-- nothing", "no statement"),
        ("S\0E\0", "save it as UTF-8"),
    ] {
        scratch.write("q.sql", contents);
        scratch.run(words).exits(2).says(cause);
    }
}
