//! The command-line contract: tables, JSON, exit codes, and the generated files.

use std::fs;
use std::process::Stdio;

use serde_json::json;

use crate::support::{Scratch, items, repo, run, strings};

#[test]
fn the_samples_get_their_verdicts() {
    assert!(
        Scratch::with_sample("healthy")
            .verdicts(".")
            .iter()
            .all(|verdict| verdict.ends_with(" ok"))
    );
    assert_eq!(
        Scratch::with_sample("damaged").verdicts("."),
        [
            "5d1c0f3a9b7e2c48 broken bad-bytecode",
            "kernels.add-8.py311 ok",
            "kernels.add-8.py311.1.nbc.tmp.9c41d07be2a35f68 debris temporary",
            "kernels.discount-13.py311 broken old-code",
            "kernels.shift-26.py311 broken lone-wrapper",
            "kernels.total-18.py311 ok",
            "kernels.total-19.py311 stale source-changed",
        ]
    );
}

#[test]
fn an_entry_has_the_promised_fields() {
    let scratch = Scratch::with_sample("healthy");
    let report = scratch.json("inspect . --where function=add");
    assert_eq!(report["schema"], 1);
    assert_eq!(report["summary"]["ok"], 1);
    let entry = &report["entries"][0];
    assert_eq!(entry["dir"], json!(scratch.path("project/__pycache__")));
    assert_eq!(items(&entry["files"]).len(), 3);
    assert!(entry["bytes"].as_u64() > Some(10_000) && entry["disk_bytes"].is_u64());
    assert!(
        entry["created"].as_str().unwrap().ends_with('Z') && entry["last_used"] == entry["created"]
    );
    for (key, value) in
        [("module", "kernels"), ("line", "8"), ("python", "3.11"), ("cpu", "generic")]
    {
        assert_eq!(entry["attrs"][key], json!([value]));
    }
    assert!(items(&entry["attrs"]["class"]).contains(&json!("numba.core.types.scalars.Integer")));
    let prefix = &entry["id"].as_str().unwrap()[..8];
    scratch.run(&format!("inspect . --entry {prefix}")).exits(0).says("(int64, int64) -> int64");
}

#[test]
fn the_table_fits_80_columns_and_says_what_it_leaves_out() {
    let scratch = Scratch::with_sample("damaged");
    let table =
        scratch.run("inspect .").exits(0).says("Clean up: cachectl gc --broken --stale .").stdout;
    assert!(table.lines().all(|line| line.chars().count() <= 80), "{table}");
    scratch
        .run(&format!("inspect {}", repo("samples").display()))
        .says("healthy/kernels.add-8.py311");
    scratch.run("inspect . --limit 2").says("and 5 more").says("7 entries");
    let sizes: Vec<_> =
        items(&scratch.json("inspect .")["entries"]).iter().map(|e| e["bytes"].as_u64()).collect();
    assert!(sizes.iter().rev().is_sorted());
}

#[test]
fn expectations() {
    let scratch = Scratch::with_sample("healthy");
    scratch.run("verify --format numba --expect version=0.68.* .").exits(0);
    scratch
        .run("verify --format numba --expect version=0.67.* .")
        .exits(1)
        .says("its version is 0.68.")
        .says("unexpected kernels.add");
    scratch
        .run("verify --where function=add --expect signature=*int64* .")
        .exits(1)
        .says("float64");
    scratch.run("verify --expect python=3.11 .").exits(0);
    scratch.run("verify --expect numba.arch=80 .").exits(1).says("it has no arch");
    scratch.run("verify --expect verison=1 .").exits(2).says("the known keys are");
    fs::create_dir(scratch.path("empty")).unwrap();
    scratch.run("verify --expect version=* empty").exits(1).says("--allow-empty");
    scratch.run("verify --expect version=* --allow-empty empty").exits(0);
}

#[test]
fn verify_lists_only_entries_with_findings() {
    let report = Scratch::with_sample("damaged").run("verify --json .").exits(1).json();
    assert_eq!(
        strings(&report["entries"], "status"),
        ["broken", "broken", "broken", "debris", "stale"]
    );
    assert_eq!((&report["summary"]["entries"], &report["passed"]), (&json!(7), &json!(false)));
}

#[test]
fn bad_requests_exit_2_with_the_cause() {
    let scratch = Scratch::with_sample("healthy");
    for (words, cause) in [
        ("inspect nowhere", "cannot open nowhere: No such file"),
        ("stats project/kernels.py", "give the directory"),
        ("inspect . --where colour=red", "cannot use the key 'colour'"),
        ("inspect . --where status=borken", "the statuses are"),
        ("inspect . --where module", "write KEY=GLOB"),
        ("stats . --by colour", "cannot use the key 'colour'"),
        ("inspect . --entry zz", "no entry here has such an id"),
        ("inspect . --python /no/python", "cannot run /no/python"),
    ] {
        scratch.run(words).exits(2).says(cause);
    }
}

#[test]
fn with_no_path_it_says_where_it_looked() {
    let scratch = Scratch::with_sample("healthy");
    fs::create_dir(scratch.path("empty")).unwrap();
    let mut command = scratch.cachectl("stats --json --format numba");
    command.current_dir(scratch.path("empty")).env("NUMBA_CACHE_DIR", scratch.path("project"));
    assert_eq!(run(&mut command).says("looking in").says("project").json()["entries"], 4);
}

#[test]
fn stats_by_key_and_for_prometheus() {
    let scratch = Scratch::with_sample("damaged");
    let groups = &scratch.json("stats --by status .")["by"]["groups"];
    assert_eq!(
        items(groups).iter().find(|group| group["label"] == "broken").unwrap()["entries"],
        3
    );
    let line = format!("\ncachectl_entries{{path=\"{}\"}} 7\n", scratch.root.display());
    scratch.run("stats --prometheus .").exits(0).says("# TYPE cachectl_entries gauge").says(&line);
}

#[test]
fn a_closed_pipe_keeps_the_verdict_and_a_full_disk_is_an_error() {
    let scratch = Scratch::with_sample("damaged");
    for (words, code) in [("inspect .", 0), ("verify .", 1)] {
        let (_, closed) = std::io::pipe().unwrap();
        assert_eq!(run(scratch.cachectl(words).stdout(Stdio::from(closed))).exits(code).stderr, "");
    }
    let full = fs::File::options().write(true).open("/dev/full").unwrap();
    run(scratch.cachectl("inspect .").stdout(full)).exits(2).says("No space left");
}

#[test]
#[cfg(feature = "query")]
fn completions_and_man_pages_are_up_to_date() {
    let scratch = Scratch::new();
    for what in [
        "bash --dir completions",
        "zsh --dir completions",
        "fish --dir completions",
        "man --dir man",
    ] {
        scratch.run(&format!("generate {what}")).exits(0);
    }
    let contents = |dir| -> Vec<_> {
        let read = |file: &std::path::PathBuf| {
            (file.file_name().unwrap().to_owned(), fs::read(file).unwrap())
        };
        crate::support::files_under(dir).iter().map(read).collect()
    };
    let dirs = ["completions", "man"].map(|dir| (repo(dir), scratch.path(dir)));
    for (committed, generated) in &dirs {
        assert!(
            contents(committed) == contents(generated),
            "{committed:?} is out of date; run scripts/generate.sh"
        );
    }
}

#[test]
#[ignore = "needs bash, zsh and fish"]
fn completions_load() {
    let scratch = Scratch::new();
    let bash = "source $0/cachectl.bash; COMP_WORDS=(cachectl insp); COMP_CWORD=1; \
        _cachectl cachectl insp cachectl; echo $COMPREPLY";
    let zsh = "fpath=($0 $fpath); autoload compinit; compinit -u -D; autoload +X $_comps[cachectl]; which _cachectl";
    let fish = "source $argv[1]/cachectl.fish; complete -C 'cachectl insp'";
    for (shell, script) in [("bash", bash), ("zsh", zsh), ("fish", fish)] {
        run(scratch.command(shell).args(["-c", script]).arg(repo("completions")))
            .exits(0)
            .says("inspect");
    }
}

#[test]
fn a_quiet_verify_speaks_only_to_fail() {
    let passed = Scratch::with_sample("healthy").run("verify --quiet .").exits(0);
    assert_eq!(passed.stdout + &passed.stderr, "");
    Scratch::with_sample("damaged").run("verify --quiet .").exits(1).says("Failed:");
}

#[test]
fn a_catalog_of_several_parts_is_streamed_in_order() {
    let scratch = Scratch::new();
    (0..17_000).for_each(|n| drop(scratch.write(format!("{}/{n}", n % 3), "x".repeat(n % 101))));
    let [by_size, by_name] =
        ["size", "name"].map(|it| scratch.json(&format!("inspect --format files --sort {it} .")));
    let sizes: Vec<_> = items(&by_size["entries"]).iter().map(|it| it["bytes"].as_u64()).collect();
    assert!(sizes.len() == 17_000 && sizes.iter().rev().is_sorted());
    assert!(strings(&by_name["entries"], "name").is_sorted() && by_name["summary"]["ok"] == 17_000);
}
