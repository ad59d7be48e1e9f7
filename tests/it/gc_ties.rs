//! Entries that depend on each other, with real Numba as the judge.

use std::time::SystemTime;

use serde_json::Value;

use crate::support::project::Project;
use crate::support::{HOUR, files_under, items, repo, run, set_times};

const PARALLEL: &str = "@njit(cache=True, parallel=True)
def inner(n):
    t = 0
    for i in prange(n): t += i
    return t";
const CALLER: &str = "from lib.par import inner\n@njit(cache=True)\ndef outer(n): return inner(n)";
const CALL: &str = "import app; assert app.outer(4) == 6";

const NAMESAKES: &str = "double = njit(cache=True)(lambda x: x * 2)
triple = njit(cache=True)(lambda x: x * 3)
double(10), triple(10)
def both(x): return double(x), triple(x)
assert njit(both)(10) == (20, 30)";

fn warm(files: &[(&str, &str)], program: &str) -> Project {
    let project = Project::of(files);
    project.exec(program).exits(0);
    project.scratch.age_all(HOUR);
    project
}

fn caller_and_callee() -> Project {
    warm(&[("lib/par.py", PARALLEL), ("app.py", CALLER)], CALL)
}

fn make_old(project: &Project, part_of_name: &str) {
    let then = SystemTime::now() - 1000 * HOUR;
    let files = files_under(&project.scratch.root);
    let chosen = files.iter().filter(|file| file.to_str().unwrap().contains(part_of_name));
    chosen.for_each(|file| set_times(file, then, then));
}

/// Runs a removal, checks that its dry run said the same, and returns each "name reason".
fn removed(project: &Project, words: &str) -> (Vec<String>, Value) {
    let mut predicted = project.scratch.json(&format!("{words} --dry-run"));
    let outcome = project.scratch.run(&format!("{words} --json")).exits(0).json();
    predicted["dry_run"] = false.into();
    assert_eq!(predicted, outcome);
    let line = |entry: &Value| {
        format!("{} {}", entry["name"], entry["reason"]).replace('"', "").replace(".py311", "")
    };
    (items(&outcome["removed"]).iter().map(line).collect(), outcome)
}

fn works_twice(project: &Project, program: &str) {
    for _ in 0..2 {
        project.exec(program).exits(0);
    }
}

#[test]
#[ignore = "needs Numba 0.68"]
fn an_old_caller_stays_as_long_as_its_parallel_callee() {
    let project = caller_and_callee();
    make_old(&project, "app.outer");
    let (gone, outcome) = removed(&project, "gc --max-age 30d .");
    assert_eq!((gone.len(), outcome["kept"][0]["why"].as_str()), (0, Some("tied")));
    assert_eq!(
        removed(&project, "gc --max-entries 1 .").0,
        ["par.inner-2 max-entries", "app.outer-3 max-entries"]
    );
    works_twice(&project, CALL);
    project.scratch.age_all(HOUR);
    make_old(&project, "par.inner");
    assert_eq!(removed(&project, "gc --max-age 30d .").0, ["par.inner-2 max-age"]);
    works_twice(&project, CALL);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn what_is_asked_for_takes_its_ties_along() {
    let project = caller_and_callee();
    assert_eq!(
        removed(&project, "clear --where module=app .").0,
        ["par.inner-2 tied", "app.outer-3 clear"]
    );
    works_twice(&project, CALL);
    // An empty file no longer names its callees, so the source has to.
    project.scratch.write("__pycache__/app.outer-3.py311.1.nbc", "");
    project.scratch.age_all(HOUR);
    assert_eq!(removed(&project, "gc --broken .").0, ["par.inner-2 tied", "app.outer-3 broken"]);
    works_twice(&project, CALL);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_tie_never_leads_to_a_removal_outside_the_paths() {
    let project = caller_and_callee();
    project
        .scratch
        .run("gc --max-age 1m __pycache__")
        .exits(0)
        .says("It stays")
        .says("Nothing removed");
    project.scratch.run("gc --max-entries 0 __pycache__").exits(1);
    project
        .scratch
        .run("clear __pycache__")
        .exits(0)
        .says("Clear that too")
        .says("Removed 1 entry");
    assert_eq!(project.scratch.verdicts("."), ["par.inner-2.py311 ok"]);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn namesakes_go_together() {
    let project = warm(&[("k.py", NAMESAKES)], "import k");
    make_old(&project, "lambda-3");
    assert!(removed(&project, "gc --max-age 30d .").0.is_empty());
    assert_eq!(
        removed(&project, "clear --where line=3 .").0,
        ["k.lambda-2 tied", "k.lambda-3 clear"]
    );
    works_twice(&project, "import k");
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_project_stays_whole_around_an_entry_that_embeds_an_uncached_closure() {
    // So long that LLVM does not inline it.
    let body = (1..14).map(|at| format!(" + 999{at} // (x + {at})")).collect::<String>();
    let app = "import lib.make
two = lib.make.make(2)
@njit(cache=True)
def caller(x): return two(x)";
    let other = "@njit(cache=True)\ndef plain(x): return x";
    for (decorator, removable) in [("njit", 0), ("njit(cache=not False)", 1)] {
        let make = format!("def make(n):\n @{decorator}\n def f(x): return n{body}\n return f");
        let files = [("lib/make.py", &*make), ("app.py", app), ("other.py", other)];
        let project = warm(&files, "import app, other; other.plain(app.caller(1))");
        make_old(&project, "other.plain");
        assert_eq!(removed(&project, "gc --max-age 30d .").0.len(), removable, "{decorator}");
    }
}

#[test]
#[ignore = "needs Numba 0.68 and strace"]
fn a_kill_or_a_failure_between_tied_entries_is_safe() {
    for (step, injection) in (1..=4).zip(["signal=KILL", "error=EIO", "signal=KILL", "signal=KILL"])
    {
        let namesakes = warm(&[("k.py", NAMESAKES)], "import k");
        for (project, program) in [(caller_and_callee(), CALL), (namesakes, "import k")] {
            let mut clear =
                project.scratch.with_injection(&format!("{injection}:when={step}"), "clear .");
            assert_ne!(run(&mut clear).code, Some(0));
            works_twice(&project, program);
        }
    }
}

#[test]
#[ignore = "needs Numba 0.68"]
fn generated_programs_survive_eviction() {
    let project = Project::of(&[]);
    let mut oracle = project.python();
    oracle.arg(repo("tests/python/eviction_oracle.py")).arg(env!("CARGO_BIN_EXE_cachectl"));
    // The single seeds have lambdas or closures that are never cached.
    oracle.args(["0-11", "78", "111", "116", "192"]);
    let tally = run(&mut oracle).exits(0).json();
    for count in ["evictions", "entries removed", "removed as tied", "kept as tied"] {
        assert!(tally[count].as_u64() > Some(0), "{tally}");
    }
}
