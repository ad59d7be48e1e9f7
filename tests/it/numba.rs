//! Against caches that real Numba writes.

use std::fs;

use serde_json::{Value, json};

use crate::support::project::{DAMAGE_TABLE, Project, RIGHT_ANSWER};
use crate::support::{copy_tree, items, python, repo, run};

/// Nothing is broken or stale, and Python's `pickle` reads the same from each index.
fn assert_agrees_with_pickle(project: &Project, at_least: usize) -> Value {
    let report = project
        .scratch
        .run(&format!("inspect --json --python {} .", project.python.display()))
        .json();
    let expected =
        run(project.python().arg(repo("tests/python/describe.py")).arg(&project.scratch.root))
            .json();
    let entries = items(&report["entries"]);
    assert!(entries.len() >= at_least, "only {} entries", entries.len());
    assert_eq!(entries.len(), expected.as_object().unwrap().len());
    for entry in entries {
        assert_eq!(entry["status"], "ok", "{entry}");
        assert!(entry["attrs"]["source"].is_array(), "{entry}");
        let path =
            format!("{}/{}", entry["dir"].as_str().unwrap(), entry["name"].as_str().unwrap());
        for key in ["version", "signature", "cpu"] {
            assert_eq!(entry["attrs"][key], expected[&path][key], "{path}");
        }
    }
    report
}

fn every_kind_of_function(numba: &str) {
    let project = Project::new(numba);
    project.scratch.write("project/kinds.py", fs::read(repo("tests/python/kinds.py")).unwrap());
    run(project.python().arg("project/kinds.py")).exits(0);
    assert_agrees_with_pickle(&project, 17);
    assert_eq!(
        project.complaints(""),
        ["countdown ok cached-generator", "make_scaler ok closure-variants"]
    );
    let shifted = &project.scratch.json("inspect . --where function=shifted")["entries"][0];
    assert_eq!(items(&shifted["files"]).len(), 6, "two kernels, two wrappers and their indexes");
    assert_eq!(shifted["attrs"]["module"], json!(["kinds"]));
    assert_eq!(shifted["attrs"]["locator"], json!(["in-tree"]));
}

#[test]
#[ignore = "needs Numba 0.60"]
fn every_kind_of_function_in_0_60() {
    every_kind_of_function("0.60");
}

#[test]
#[ignore = "needs Numba 0.67"]
fn every_kind_of_function_in_0_67() {
    every_kind_of_function("0.67");
}

#[test]
#[ignore = "needs Numba 0.68"]
fn every_kind_of_function_in_0_68() {
    every_kind_of_function("0.68");
}

#[test]
#[ignore = "needs Numba 0.68, librosa and quantecon"]
fn two_libraries_from_pypi() {
    let project = Project::new("0.68");
    let cache = project.scratch.path("cache");
    run(project.python().arg(repo("tests/python/libraries.py")).env("NUMBA_CACHE_DIR", cache))
        .exits(0);
    let report = assert_agrees_with_pickle(&project, 20).to_string();
    assert!(!report.contains("callee-changed"));
    assert!(report.contains("/librosa/") && report.contains("/quantecon/"));

    project.scratch.run("verify --strict cache").exits(0);
    let of_librosa = project.scratch.json("stats --where package=librosa cache")["entries"].clone();
    let cleared = project.scratch.json("clear --where function=_localmax cache");
    let program = &cleared["programs"][0];
    assert!(program["name"] == "librosa" && program["entries"] == of_librosa, "{cleared}");
    assert!(cleared["unselected_entries"].as_u64() > Some(10), "QuantEcon's stay: {cleared}");
}

/// Numba 0.60 has no locator for zipped sources, and refuses to cache them.
#[test]
#[ignore = "needs Numba 0.67 and 0.68"]
fn a_zipped_module() {
    for numba in ["0.67", "0.68"] {
        let project = Project::new(numba);
        let zip = || {
            run(project.python().args(["-m", "zipfile", "-c", "app.zip", "project/kernels.py"]))
                .exits(0)
        };
        zip();
        let import = "import kernels; kernels.add(1, 2)";
        run(project
            .python()
            .args(["-c", import])
            .env("PYTHONPATH", project.scratch.path("app.zip")))
        .exits(0);
        let report = assert_agrees_with_pickle(&project, 2);
        assert_eq!(report["entries"][0]["attrs"]["locator"], json!(["zip"]));
        project.edit("a + b", "a + b + 1");
        zip();
        assert_eq!(
            project.complaints(""),
            ["add stale source-changed", "shift stale source-changed"]
        );
    }
}

#[test]
#[ignore = "needs Numba 0.68 and IPython"]
fn a_function_typed_into_ipython() {
    let project = Project::new("0.68");
    let cell = "import numba\n@numba.njit(cache=True)\ndef twice(x):\n    return 2 * x\ntwice(1)";
    run(project.python().args(["-m", "IPython", "-c", cell])).exits(0);
    let elsewhere = project.scratch.path("project");
    let report =
        run(project.scratch.cachectl("inspect --json --format numba").current_dir(elsewhere))
            .json();
    let [entry] = items(&report["entries"]) else { panic!("{report}") };
    assert_eq!((&entry["status"], &entry["findings"]), (&json!("ok"), &json!([])));
    assert_eq!(entry["attrs"]["locator"], json!(["ipython"]));
    assert_eq!(entry["attrs"]["function"], json!(["twice"]));
}

#[test]
#[ignore = "needs Numba 0.67"]
fn stamps_of_the_other_locators() {
    for (class, locator) in
        [("UserWideCacheLocator", "user-wide"), ("InTreeCacheLocatorFsAgnostic", "in-tree")]
    {
        let project = Project::new("0.67");
        run(project.program().env("NUMBA_CACHE_LOCATOR_CLASSES", class)).exits(0);
        let report = assert_agrees_with_pickle(&project, 4);
        assert_eq!(report["entries"][0]["attrs"]["locator"], json!([locator]));
        fs::remove_file(project.scratch.path("project/kernels.py")).unwrap();
        assert_eq!(project.complaints("--where function=add"), ["add stale source-missing"]);
    }
}

#[test]
#[ignore = "needs Numba 0.60 and 0.68"]
fn each_row_of_the_damage_table() {
    for numba in ["0.60", "0.68"] {
        for damage in DAMAGE_TABLE {
            let project = Project::warm(numba);
            (damage.inflict)(&project);
            assert_eq!(project.complaints(""), [damage.verdict], "Numba {numba}");
            project.scratch.run("verify .").exits(damage.verdict.contains("broken").into());
        }
    }
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_line_added_above_leaves_a_stale_entry() {
    let project = Project::warm("0.68");
    project.edit("    return result\n", "    return result\n\n");
    assert_eq!(project.answer(), RIGHT_ANSWER);
    assert_eq!(project.complaints(""), ["shift stale source-changed"]);
    project.scratch.run("verify .").exits(0).says("has sha256").says("the source has sha256");
    project.scratch.run("verify --strict .").exits(1);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn swaps_that_only_names_or_written_signatures_show() {
    let project = Project::new("0.68");
    project.edit("[\"void(f8[:], f8[:])\"]", "[\"void(f8[:], f8[:])\", \"void(i8[:], i8[:])\"]");
    project.edit("discount(8.0)", "discount(8.0), discount(8)");
    project.answer();
    let copy_over = |from: &str, to: &str| {
        fs::copy(&project.files(from, ".2.nbc")[0], &project.files(to, ".1.nbc")[0]).unwrap();
    };
    copy_over("guf-kernels.shift", "guf-kernels.shift");
    assert_eq!(project.complaints(""), ["shift broken wrapper-mismatch"]);
    copy_over("kernels.shift", "kernels.shift");
    copy_over("kernels.discount", "kernels.total");
    assert_eq!(
        project.complaints(""),
        [
            "shift broken signature-mismatch wrapper-mismatch",
            "total broken signature-mismatch function-mismatch"
        ]
    );
}

#[test]
#[ignore = "needs Numba 0.67 and 0.68"]
fn an_interpreter_says_why_it_would_miss() {
    let project = Project::new("0.68");
    run(project.program().env("NUMBA_CPU_NAME", "generic")).exits(0);
    // The interpreter must not import this instead of the real package.
    project.scratch.write("numba.py", "raise SystemExit('imported from the current directory')");
    let verify = |numba: &str| {
        project.scratch.cachectl(&format!("verify --strict . --python {}", python(numba).display()))
    };
    run(verify("numba-0.68").env("NUMBA_CPU_NAME", "generic")).exits(0);
    run(&mut verify("numba-0.68"))
        .exits(1)
        .says("CPU 'generic' in the cache")
        .says("features only here: +");
    run(&mut verify("numba-0.67"))
        .exits(1)
        .says("is from Numba 0.68.")
        .says("the interpreter has 0.67.");
    run(&mut verify("peers")).exits(2).says("give a Python that can import numba");
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_copied_project_is_judged_against_its_own_source() {
    let project = Project::warm("0.68");
    copy_tree(&project.scratch.path("project"), &project.scratch.path("copy"));
    project.edit("a + b", "a - b");
    project.scratch.run("verify --strict copy").exits(0).says("4 ok");
    project.scratch.run("verify --strict project").exits(1).says("4 stale");
}

#[test]
#[ignore = "needs Numba 0.68"]
fn every_pickle_protocol() {
    let project = Project::warm("0.68");
    for protocol in ["2", "3", "5"] {
        run(project
            .python()
            .arg(repo("tests/python/repickle.py"))
            .args(["project/__pycache__", protocol]))
        .exits(0);
        assert_agrees_with_pickle(&project, 4);
    }
}

#[test]
#[ignore = "needs Numba 0.68"]
fn unusual_but_sound_code_is_not_broken() {
    let project = Project::new("0.68");
    let source = "import functools, numba\n\
        def base(x): return x\n\
        wrapped = numba.njit(cache=True)(functools.wraps(base)(lambda x: x + 1))\n\
        @numba.njit(cache=True)\n\
        def renamed(x): return x\n\
        renamed.py_func.__qualname__ = 'other'\n\
        @numba.njit('f8(f8[::1,::1])', cache=True)\n\
        def both(x): return x[0, 0]\n\
        @numba.njit(cache=True)\n\
        def caller(f): return f(1)\n\
        wrapped(1), renamed(1), caller(numba.njit(base))\n";
    fs::create_dir_all(project.scratch.path("far/__pycache__")).unwrap();
    std::os::unix::fs::symlink("../far/__pycache__", project.scratch.path("project/__pycache__"))
        .unwrap();
    run(project.python().arg(project.scratch.write("project/odd.py", source))).exits(0);
    assert_eq!(project.complaints(""), ["base ok code-unchecked", "caller ok function-argument"]);
}

#[test]
fn a_wrapper_older_than_its_kernel_is_pointed_out() {
    let scratch = crate::support::Scratch::with_sample("healthy");
    let epoch = std::time::UNIX_EPOCH;
    crate::support::set_times(
        &scratch.path("project/__pycache__/guf-kernels.shift-26.py311.1.nbc"),
        epoch,
        epoch,
    );
    assert_eq!(
        scratch.verdicts("--where function=shift ."),
        ["kernels.shift-26.py311 suspect old-wrapper"]
    );
}
