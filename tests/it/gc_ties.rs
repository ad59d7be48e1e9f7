//! A program's entries go or stay together, with real Numba as the judge.

use std::time::SystemTime;

use serde_json::Value;

use crate::support::project::Project;
use crate::support::{HOUR, copy_tree, files_under, items, repo, run, set_times};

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

/// Ages the entries that `old` names, and checks that they wait for the rest of their program.
fn stays_whole(project: &Project, old: &str, program: &str) {
    make_old(project, old);
    let (gone, outcome) = removed(project, "gc --max-age 30d .");
    assert_eq!((gone.len(), outcome["kept"][0]["why"].as_str()), (0, Some("tied")));
    works_twice(project, program);
}

fn works_twice(project: &Project, program: &str) {
    for _ in 0..2 {
        project.exec(program).exits(0);
    }
}

#[test]
#[ignore = "needs Numba 0.68"]
fn an_old_entry_stays_as_long_as_its_program_is_in_use() {
    for old in ["app.outer", "par.inner"] {
        stays_whole(&caller_and_callee(), old, CALL);
    }
    let project = caller_and_callee();
    let (gone, outcome) = removed(&project, "gc --max-entries 1 .");
    assert_eq!(gone, ["par.inner-2 max-entries", "app.outer-3 max-entries"]);
    assert_eq!(outcome["programs"][0]["name"], "app, lib");
    works_twice(&project, CALL);
}

/// Neither function's machine code shows what it shares with the other.
#[test]
#[ignore = "needs Numba 0.68"]
fn state_that_no_symbol_shows_survives() {
    let helper = "import numpy as np\n@njit\ndef is_nan(x): return np.isnan(x)
KEYS = np.random.default_rng().integers(1, 2**62, 4)";
    let first = "from shared import *\n@njit(cache=True)\ndef first(x): return is_nan(x), KEYS[1]";
    let second = first.replace("first", "second").replace("True", "True, fastmath=True");
    let program = "import sys; sys.path += ['site-packages']; import one, two
assert one.first(float('nan')) == two.second(float('nan'))";
    // In one directory, and as three installed packages of which the shared one has no entry.
    for dir in ["", "site-packages/"] {
        let [shared, one, two] = ["shared", "one", "two"].map(|name| format!("{dir}{name}.py"));
        let project = warm(&[(&shared, helper), (&one, first), (&two, &second)], program);
        stays_whole(&project, "two.second", program);
    }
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
    // An empty file no longer names its callees.
    project.scratch.write("__pycache__/app.outer-3.py311.1.nbc", "");
    project.scratch.age_all(HOUR);
    assert_eq!(removed(&project, "gc --broken .").0, ["par.inner-2 tied", "app.outer-3 broken"]);
    works_twice(&project, CALL);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn no_part_of_a_program_goes_while_the_rest_is_outside_the_paths() {
    let project = caller_and_callee();
    let (scratch, root) = (&project.scratch, project.scratch.root.display());
    for (given, lacking) in [("__pycache__", "lib/__pycache__"), ("lib", "__pycache__")] {
        scratch.run(&format!("gc --max-age 1m {given}")).exits(0).says("Nothing removed");
        scratch.run(&format!("gc --max-entries 0 {given}")).exits(1).says("It stays");
        let completed = format!("cachectl clear {given} {root}/{lacking}");
        scratch.run(&format!("clear {given}")).exits(1).says(&completed);
    }
    scratch.write("__pycache__/app.outer-3.py311.1.nbc", "");
    scratch.age_all(HOUR);
    scratch.run("gc --broken __pycache__").exits(1).says("had to stay");
    let completed = format!("{root}/__pycache__ {root}/lib/__pycache__`");
    for command in ["verify", "inspect"] {
        let report = scratch.json(&format!("{command} __pycache__"));
        assert!(
            report["entries"][0]["findings"][0]["remedy"].as_str().unwrap().contains(&completed)
        );
    }
    scratch
        .run("verify __pycache__")
        .says(&format!("gc --broken __pycache__ {root}/lib/__pycache__"));
    scratch
        .run("clear --force __pycache__")
        .exits(0)
        .says("Clear that too")
        .says("Removed 1 entry");
    assert_eq!(scratch.verdicts("."), ["par.inner-2.py311 ok"]);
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

const LOWEST: &str = "import numpy as np\n@njit(cache=True)\ndef lowest(a): return np.nanmin(a)";
const HIGHEST: &str = "import numpy as np\n@njit(cache=True)\ndef highest(a): return np.nanmax(a)";
const EXTREMES: &str =
    "import sys; sys.path += ['one', 'two']; from low.k import *; from high.k import *
a = np.array([3.0, 1.0, 9.0]); assert (lowest(a), highest(a)) == (1, 9)";

#[test]
#[ignore = "needs Numba 0.68"]
fn entries_that_embed_one_closure_of_numbas_go_together_wherever_they_are() {
    let project = warm(&[("one/low/k.py", LOWEST), ("two/high/k.py", HIGHEST)], EXTREMES);
    make_old(&project, "k.highest");
    assert!(removed(&project, "gc --max-age 30d .").0.is_empty());
    // An empty file no longer says what it embedded.
    let project = warm(&[("one/low/k.py", LOWEST), ("one/high/k.py", HIGHEST)], EXTREMES);
    project.scratch.run("gc --max-age 1m one/high").exits(0).says("outside the given paths");
    project.scratch.write("one/high/__pycache__/k.highest-3.py311.1.nbc", "");
    project.scratch.age_all(HOUR);
    assert_eq!(removed(&project, "gc --broken .").0, ["k.lowest-3 tied", "k.highest-3 broken"]);
    works_twice(&project, EXTREMES);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn copies_of_a_project_are_not_tied_to_each_other() {
    let files = [
        ("one/low/k.py", LOWEST),
        ("one/high/k.py", HIGHEST),
        ("one/lib/par.py", PARALLEL),
        ("one/app.py", CALLER),
    ];
    let project = warm(&files, &format!("{EXTREMES}; {CALL}"));
    copy_tree(&project.scratch.path("one"), &project.scratch.path("copy"));
    make_old(&project, "copy/");
    assert_eq!(removed(&project, "gc --max-age 30d .").0.len(), 4);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn an_entry_whose_source_was_edited_has_no_ties() {
    let project = caller_and_callee();
    project.scratch.write("app.py", "# The caller is gone.");
    assert_eq!(removed(&project, "gc --stale .").0, ["app.outer-3 stale"]);

    // Up to 0.67, a new time is as good as an edit.
    let project = Project::warm("0.60");
    project.scratch.write("project/other.py", "import numba\nnumba.njit(cache=True)(lambda: 1)()");
    run(project.python().arg("project/other.py")).exits(0);
    make_old(&project, "project/other.py");
    assert_eq!(removed(&project, "gc --stale --keep-recent 0 .").0, ["other.lambda-2 stale"]);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn the_caches_of_two_users_are_not_tied() {
    let project = Project::of(&[("site-packages/stats.py", HIGHEST)]);
    for user in ["ann", "bob"] {
        let cache = project.scratch.path(format!("homes/{user}/.cache/numba"));
        let mut python = project.python();
        python.env("NUMBA_CACHE_DIR", cache).env("PYTHONPATH", "site-packages");
        run(python.args(["-c", "import stats; stats.highest(stats.np.ones(2))"])).exits(0);
    }
    make_old(&project, "homes/ann");
    assert_eq!(removed(&project, "gc --max-age 30d homes").0, ["stats.highest-3 max-age"]);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn unrelated_programs_in_one_cache_go_one_by_one() {
    let plain = "import utils\n@njit(cache=True)\ndef f(x): return utils.g(x)\nf(1)";
    let utils = "@njit(cache=True)\ndef g(x): return x";
    let project = Project::of(&[
        ("idle/main.py", plain),
        ("idle/utils.py", utils),
        ("busy/main.py", plain),
        ("busy/utils.py", utils),
    ]);
    for script in ["idle/main.py", "busy/main.py"] {
        run(project.python().env("NUMBA_CACHE_DIR", project.scratch.path("cache")).arg(script))
            .exits(0);
    }
    make_old(&project, "cache/");
    project.scratch.command("sh").args(["-c", "touch cache/busy_*/main*"]).status().unwrap();
    let (gone, outcome) = removed(&project, "gc --max-age 30d cache");
    assert!(gone.len() == 2 && outcome["removed"][0]["dir"].as_str().unwrap().contains("idle_"));
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_callee_that_cannot_be_found_keeps_its_caller() {
    let program = format!("import sys; sys.path += ['far/away', 'project']; {CALL}");
    let project = warm(&[("far/away/lib/par.py", PARALLEL), ("project/app.py", CALLER)], &program);
    project
        .scratch
        .run("gc --max-age 1m project")
        .exits(0)
        .says("any entry of the module lib")
        .says("Nothing removed");
    assert_eq!(removed(&project, "gc --max-age 1m project far").0.len(), 2);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_program_has_what_it_imports_through_any_package_but_not_the_whole_virtualenv() {
    let plain = "@njit(cache=True)\ndef f(x): return x";
    let installed = ["used", "unused", "between"]
        .map(|it| format!("venv/lib/python3.11/site-packages/{it}/__init__.py"));
    let files = [
        ("venv/pyvenv.cfg", ""),
        ("kernel.py", plain),
        ("script.py", "import between"),
        (&installed[0], plain),
        (&installed[1], plain),
        (&installed[2], "import used"),
    ];
    let program = "import sys; sys.path.append('venv/lib/python3.11/site-packages')
import kernel, used, unused; print(kernel.f(0), used.f(1), unused.f(1))";
    let project = warm(&files, program);
    project.scratch.run("clear --where package=used venv").exits(1).says("kernel.f");
    make_old(&project, "site-packages");
    let (gone, outcome) = removed(&project, "gc --max-age 30d .");
    assert!(gone.len() == 1 && outcome["removed"][0]["dir"].as_str().unwrap().contains("unused"));
}

/// Each layout has a caller `outer` of a parallel `inner`.
#[test]
#[ignore = "needs Numba 0.68"]
fn a_callee_is_found_in_every_layout() {
    let caller = |import: &str| {
        format!("{import}\n@njit(cache=True)\ndef outer(n): return inner(n)\nouter(4)")
    };
    let as_main = |module: &str| {
        format!("import runpy; runpy.run_module('{module}', run_name='__main__', alter_sys=True)")
    };
    let goes_along = |project: &Project| {
        let (gone, _) = removed(project, "clear --where function=outer .");
        assert!(gone.iter().any(|entry| entry.contains("inner-2 tied")), "{gone:?}");
    };
    let files = [
        ("foo/__init__.py", ""),
        ("foo/foo.py", PARALLEL),
        ("foo/cli.py", &caller("from .foo import inner")),
    ];
    goes_along(&warm(&files, &as_main("foo.cli")));

    // The callee was cached as a part of a script, and the caller imports that.
    let script = format!("{PARALLEL}\ninner(4)");
    let project = warm(
        &[
            ("pkg/__init__.py", ""),
            ("pkg/lib.py", &script),
            ("app.py", &caller("from pkg.lib import inner")),
        ],
        &as_main("pkg.lib"),
    );
    project.exec("import app").exits(0);
    goes_along(&project);

    // An edit can be undone, and then the callee's entry is valid again.
    let project = caller_and_callee();
    project.scratch.write("lib/par.py", "# Another branch.");
    goes_along(&project);

    // The entries of a deleted `app.bak.py` say nothing about those of `app.py`.
    let project = caller_and_callee();
    project
        .scratch
        .write("app.bak.py", "import numba\n@numba.njit(cache=True)\ndef f(): return 1\nf()");
    run(project.python().arg("app.bak.py")).exits(0);
    std::fs::remove_file(project.scratch.path("app.bak.py")).unwrap();
    goes_along(&project);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_library_in_the_projects_virtualenv_is_looked_at_but_not_touched() {
    let packages = "project/.venv/lib/python3.11/site-packages";
    let plain = format!("{packages}/plain.py");
    let (low, init) = (format!("{packages}/low/k.py"), format!("{packages}/low/__init__.py"));
    let (high, user) = (
        format!("import low.k\n{HIGHEST}"),
        "import plain\n@njit(cache=True)\ndef user(): return plain.f()",
    );
    let files = [
        ("project/.venv/pyvenv.cfg", ""),
        (&plain, "@njit\ndef f(): return 1"),
        (&init, ""),
        (&low, LOWEST),
        ("project/high/k.py", &high),
        ("project/high/user.py", user),
    ];
    let program = format!(
        "import sys; sys.path += ['project', '{packages}']; {EXTREMES}; import high.user; high.user.user()"
    );
    let project = warm(&files, &program);
    let (gone, outcome) = removed(&project, "gc --max-age 1m project/high");
    assert!(
        gone.is_empty() && outcome["paths_to_add"][0].as_str().unwrap().ends_with("/low"),
        "{outcome}"
    );
}

#[test]
#[ignore = "needs Numba 0.68 and script from util-linux"]
fn each_screen_says_what_goes_along_and_why() {
    let project = caller_and_callee();
    let scratch = &project.scratch;
    let id = scratch.json("inspect --where function=outer .")["entries"][0]["id"].clone();
    let short = &id.as_str().unwrap()[..8];
    scratch
        .run(&format!("inspect --entry {short} ."))
        .exits(0)
        .says("of one program (app, lib)")
        .says("par.inner-2");
    let words = format!("clear --entry {short} .");
    assert_eq!(scratch.json(&format!("{words} --dry-run"))["removed"][0]["tied_to"], id);
    scratch
        .run(&format!("{words} --dry-run --debug"))
        .says(&format!("tied to {short}"))
        .says("chosen for its tie to");
    let on_a_terminal = format!(r#"echo n | script -qec "$0 {words}" /dev/null"#);
    run(scratch.command("sh").args(["-c", &on_a_terminal, env!("CARGO_BIN_EXE_cachectl")]))
        .exits(1)
        .says("  par.inner-2")
        .says("entries go together")
        .says("Remove 2 entries");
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
    oracle.args(["0-9"]);
    let tally = run(&mut oracle).exits(0).json();
    for count in ["evictions", "entries removed", "removed as tied", "kept as tied"] {
        assert!(tally[count].as_u64() > Some(0), "{tally}");
    }
}
