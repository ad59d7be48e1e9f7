//! The main screens as snapshots, and the commands that they suggest.
//!
//! After a change to a screen, run the tests with `INSTA_UPDATE=always` and read the difference.

use std::fs;

use crate::support::{HOUR, Ran, Scratch, caches, copy_tree, repo, run};

/// Ids and times differ in each run, and sizes on disk on each file system.
#[track_caller]
fn assert_screen(name: &str, scratch: &Scratch, words: &str) {
    let Ran { code, stdout, stderr } = scratch.run(words);
    let screen = format!("exit code {}\n--- stdout\n{stdout}--- stderr\n{stderr}", code.unwrap());
    let screen = screen.replace(scratch.root.to_str().unwrap(), "/scratch");
    let mut filters = vec![
        (r"(?m)^( *)[0-9a-f]{8}  ", "$1########  "),
        (r"([ (])[0-9a-f]{12}([ )\n])", "$1############$2"),
        (r"\d{4}-\d\d-\d\dT[\d:]+Z", "TIME"),
        (r"(?m)^(owner +).*", "${1}USER"),
        (r"[\d.]+ (B|KiB) (on disk|that)", "SIZE $2"),
    ];
    if words.starts_with("stats") || words.starts_with("gc") {
        filters.extend([
            (r" +(\d+\.\d KiB|\d+ B)", " SIZE"),
            (" *█+", ""),
            (" +(ON DISK)", " $1"),
            (r"\([\d.]+ KiB\)", "(SIZE)"),
        ]);
    }
    insta::with_settings!({filters => filters, omit_expression => true, prepend_module_to_snapshot => false}, {
        insta::assert_snapshot!(name, screen);
    });
}

/// Forty stale copies of one entry beside the damaged sample.
fn crowded() -> Scratch {
    let scratch = Scratch::with_sample("damaged");
    let cache = scratch.path("project/__pycache__");
    for (line, suffix) in (20..60).flat_map(|line| [(line, "nbi"), (line, "1.nbc")]) {
        let [old, new] = [19, line].map(|line| format!("kernels.total-{line}.py311."));
        let mut bytes = fs::read(cache.join(old.clone() + suffix)).unwrap();
        // An index names its data file.
        if let Some(at) = bytes.windows(old.len()).position(|it| it == old.as_bytes()) {
            bytes.splice(at..at + old.len(), new.bytes());
        }
        fs::write(cache.join(new + suffix), bytes).unwrap();
    }
    scratch.age_all(24 * HOUR);
    scratch
}

fn id_of(scratch: &Scratch, filter: &str) -> String {
    let report = scratch.json(&format!("inspect --where {filter} project"));
    report["entries"][0]["id"].as_str().unwrap().into()
}

#[test]
fn the_users_own_tree_is_not_offered_as_plain_files() {
    let scratch = Scratch::new();
    scratch.write("app.py", "pass");
    let sources = scratch.run("inspect .").exits(0).says("with no path");
    assert!(!sources.stderr.contains("--format files"), "{sources:?}");
    let with_places = scratch.run("gc --dry-run --all .").exits(0);
    assert!(!with_places.stderr.contains("no known format"), "{with_places:?}");
}

#[test]
#[cfg_attr(not(linux_calls), ignore = "needs reads that move no access time")]
fn what_is_wrong() {
    let scratch = Scratch::with_sample("damaged");
    assert_screen("inspect", &scratch, "inspect project");
    assert_screen("verify", &scratch, "verify project");
    let id = id_of(&scratch, "finding=old-code");
    assert_screen("inspect_entry", &scratch, &format!("inspect --entry {id} project"));
    scratch.run(&format!("inspect --verbose --entry {id} project")).says("numba.core.types");
}

#[test]
fn many_equal_findings_hide_nothing() {
    let scratch = crowded();
    assert_screen("inspect_crowded", &scratch, "inspect --limit 5 project");
    assert_screen("verify_crowded", &scratch, "verify --where status=stale --strict project");
    let each = scratch.run("verify --verbose project").stdout;
    assert_eq!(each.matches("source-changed").count(), 41);
}

#[test]
#[cfg_attr(not(linux_calls), ignore = "needs reads that move no access time")]
fn what_takes_the_space() {
    let scratch = Scratch::new();
    copy_tree(&repo("samples/healthy"), &scratch.path("homes/dev/app"));
    copy_tree(&repo("samples/damaged"), &scratch.path("homes/ops/app"));
    scratch.age_all(36 * HOUR);
    assert_screen("stats", &scratch, "stats --format numba homes");
    assert_screen("gc", &scratch, "gc --format numba --max-age 1d homes");
}

#[test]
fn names_show_the_function_or_the_model() {
    let scratch = Scratch::with_sample("machine");
    caches::vllm(&scratch, "0123456789", &caches::artifact(), "{}");
    let graph =
        "class GraphModule:\n    # File: /v/vllm/model_executor/models/gpt2.py:234 in forward\n";
    scratch
        .write("vllm/torch_compile_cache/0123456789/rank_0_0/backbone/computation_graph.py", graph);
    for command in ["inspect", "clear --dry-run"] {
        scratch.run(&format!("{command} .")).says("gpt2-01234567").says("jit_step-622fb4d8");
    }
    assert_eq!(scratch.json("inspect --where model=gpt2 .")["entries"][0]["name"], "0123456789");
}

#[test]
fn gc_says_that_it_has_no_budget() {
    let scratch = Scratch::with_sample("healthy");
    assert_screen("gc_without_budget", &scratch, "gc project");
    for flags in ["--quiet", "--broken", "--max-size 1G"] {
        assert!(!scratch.run(&format!("gc {flags} project")).exits(0).stdout.contains("budget"));
    }
}

#[test]
fn other_tools_words_get_a_tip() {
    let scratch = Scratch::with_sample("healthy");
    assert_screen("prune", &scratch, "prune project");
    assert_screen("older_than", &scratch, "gc --older-than 30d project");
    assert_screen("unknown_key", &scratch, "stats --format numba --by colour project");
    for (words, tip) in
        [("du", "stats"), ("ls -l", "inspect"), ("clear --older-than=3d .", "--max-age")]
    {
        scratch.run(words).exits(2).says(tip);
    }
}

/// Each command that a screen suggests. On a terminal, a long hint has a line of its own.
fn suggested(screen: &str) -> Vec<&str> {
    let commands = screen.lines().filter_map(|line| Some(&line[line.find("cachectl ")?..]));
    commands.map(|command| command.split('`').next().unwrap().trim_end()).collect()
}

#[test]
#[ignore = "needs script, from util-linux"]
fn each_suggested_command_works_when_pasted() {
    // The entries were written just now, and the path needs quotes.
    let fresh = || {
        let scratch = Scratch::new();
        copy_tree(&repo("samples/damaged"), &scratch.path("it's a cache with a long name"));
        scratch
    };
    let shell = |scratch: &Scratch, command: &str| {
        let command = format!("stty cols 80 rows 24; NO_COLOR=1 {command}");
        run(scratch
            .command("script")
            .args(["-qec", &command, "/dev/null"])
            .env("PATH", crate::support::path_with(&[])))
    };
    let scratch = fresh();
    let screen = shell(&scratch, "cachectl verify --strict it*; cachectl inspect it*").stdout;
    let commands = suggested(&screen);
    assert_eq!(commands.len(), 8, "{screen}");
    for command in commands {
        if command.starts_with("cachectl inspect") {
            shell(&scratch, command).exits(0).says("broken");
        } else {
            let removed = shell(&fresh(), command).exits(0).says("Removed ").stdout;
            assert!(!removed.contains("written just now"), "{command}: {removed}");
        }
    }
}
