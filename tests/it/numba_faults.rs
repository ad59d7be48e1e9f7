//! Caches with no damaged byte that still fail their programs, and odd ones that do not.

use std::fs;
use std::time::{Duration, SystemTime};

use serde_json::json;

use crate::support::project::Project;
use crate::support::{HOUR, Scratch, files_under, items, python, run, set_times};

const ADD_ONE: &str = "@njit(cache=True)\ndef f(x): return x + 1";

fn with_python(project: &Project) -> String {
    format!("--python {}", project.python.display())
}

/// The program fails, `verify --strict` says how, and after `gc --broken` it works `then` times.
#[track_caller]
fn assert_diagnosed(
    project: &Project,
    program: &str,
    verdicts: &[&str],
    symptom: &str,
    then: usize,
) {
    assert_ne!(project.exec(program).code, Some(0), "Numba fails");
    let python = with_python(project);
    assert_eq!(project.complaints(&python), verdicts);
    project.scratch.run(&format!("verify --strict {python} .")).exits(1).says(symptom);
    project.scratch.run(&format!("gc --broken --keep-recent 0 {python} .")).exits(0);
    (0..then).for_each(|_| _ = project.exec(program).exits(0));
}

#[track_caller]
fn assert_hits_after_gc(project: &Project, program: &str) {
    let words = format!("gc --broken --stale --keep-recent 0 --grace 0 {} .", with_python(project));
    project.scratch.run(&words).exits(0).says("Nothing to remove");
    let mut python = project.python();
    run(python.args(["-c", program]).env("NUMBA_DEBUG_CACHE", "1")).exits(0).says("data loaded");
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_class_that_is_gone() {
    let class = "import collections; Point = collections.namedtuple('Point', 'x')";
    let project =
        Project::of(&[("k.py", "@njit(cache=True)\ndef f(x): return x[0]"), ("ty.py", class)]);
    project.exec("import k, ty; k.f(ty.Point(1))").exits(0);
    project.scratch.write("ty.py", "open('imported', 'w')\ndef __getattr__(name): ...");
    assert_eq!(project.complaints(&with_python(&project)), ["f ok import-unchecked"]);
    assert!(!project.scratch.path("imported").exists());
    fs::remove_file(project.scratch.path("ty.py")).unwrap();
    assert_eq!(project.complaints(&with_python(&project)), ["f suspect module-gone"]);
    project.scratch.write("ty.py", "# Point was here\n");
    assert_diagnosed(
        &project,
        "import k; k.f((1,))",
        &["f broken class-gone"],
        "AttributeError",
        2,
    );
}

#[test]
#[ignore = "needs Numba 0.68"]
fn modules_that_cannot_be_imported() {
    let (verdict, symptom) = (["f suspect module-gone"], "ModuleNotFoundError");
    let project = Project::of(&[("pkg/k.py", ADD_ONE), ("pkg/__init__.py", "")]);
    project.exec("import pkg.k; pkg.k.f(1)").exits(0);
    fs::rename(project.scratch.path("pkg"), project.scratch.path("renamed")).unwrap();
    assert_eq!(project.complaints(""), verdict);
    assert_diagnosed(&project, "import renamed.k; renamed.k.f(1)", &verdict, symptom, 2);

    let project = Project::of(&[("pkg/k.py", ADD_ONE), ("pkg/__init__.py", "")]);
    project.exec("import sys; sys.path.append('pkg'); import k; k.f(1)").exits(0);
    assert_diagnosed(&project, "import pkg.k; pkg.k.f(1)", &verdict, symptom, 2);

    let caller = "from pkg import g\n@njit(cache=True)\ndef f(x): return g(x)";
    let callee = "@njit\ndef g(x): return x";
    let project = Project::of(&[
        ("k.py", caller),
        ("pkg/__init__.py", "from .old import g"),
        ("pkg/old.py", callee),
    ]);
    project.exec("import k; k.f(1)").exits(0);
    fs::rename(project.scratch.path("pkg/old.py"), project.scratch.path("pkg/new.py")).unwrap();
    project.scratch.write("pkg/__init__.py", "from .new import g");
    assert_diagnosed(
        &project,
        "import k; k.f(1)",
        &["f suspect module-gone callee-changed"],
        symptom,
        2,
    );
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_file_loaded_by_its_path() {
    let load = "import importlib.util as u, sys; s = u.spec_from_file_location('plugin', 'k.py'); m = u.module_from_spec(s)";
    let unregistered = format!("{load}; s.loader.exec_module(m); m.f(1)");
    let project = Project::of(&[("k.py", ADD_ONE)]);
    project.exec(&unregistered).exits(0);
    assert_diagnosed(&project, &unregistered, &["f broken module-gone"], "sys.modules", 0);
    let as_advised = format!("{load}; sys.modules['plugin'] = m; s.loader.exec_module(m); m.f(1)");
    project.exec(&as_advised).exits(0);
    assert_hits_after_gc(&project, &as_advised);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn too_many_functions_as_arguments() {
    let project = Project::of(&[("k.py", "@njit(cache=True)\ndef f(all): return 1")]);
    let program = "import k, numba; k.f(tuple(numba.njit(lambda: 1) for _ in range(64)))";
    for _ in 0..2 {
        project.exec(program).exits(0);
    }
    assert_eq!(project.complaints(""), ["f ok function-argument"]);
    let one_more = "import k, numba; k.f(numba.njit(lambda: 1))";
    project.exec(one_more).exits(0);
    assert_diagnosed(
        &project,
        one_more,
        &["f broken too-many-functions function-argument"],
        "ReferenceError",
        2,
    );
}

#[test]
#[ignore = "needs Numba 0.68"]
fn code_that_needs_threads_and_does_not_start_them() {
    let inner = "@njit(cache=True, parallel=True)\ndef inner(n):\n t = 0\n for i in prange(n): t += i\n return t";
    let outer = "from lib import inner\n@njit(cache=True)\ndef outer(n): return inner(n)";
    let (project, program) =
        (Project::of(&[("lib.py", inner), ("app.py", outer)]), "import app; app.outer(3)");
    project.exec("import lib; lib.inner(3)").exits(0);
    project.exec(program).exits(0);
    project.scratch.run("verify .").exits(1).says("Failed: 1 suspect");
    assert_diagnosed(&project, program, &["outer suspect threads-not-started"], "parallel=True", 2);

    project.scratch.run("clear .").exits(0);
    let as_advised = String::from_utf8(project.scratch.read("app.py"))
        .unwrap()
        .replace("True", "True, parallel=True");
    project.scratch.write("app.py", as_advised);
    for program in ["import lib; lib.inner(3)", program, program] {
        project.exec(program).exits(0);
    }
}

#[test]
#[ignore = "needs Numba 0.68"]
fn recursion_through_another_function() {
    let source = "@njit(cache=True)\ndef even(n):\n if n == 0: return 1\n return odd(n - 1)\n\
        @njit(cache=True)\ndef odd(n):\n if n == 0: return 0\n return even(n - 1)\n\
        @njit(cache=True)\ndef fib(n): return n if n < 2 else fib(n - 1) + fib(n - 2)";
    let (project, program) = (Project::of(&[("k.py", source)]), "import k; k.even(4), k.fib(4)");
    project.exec(program).exits(0);
    let verdicts = ["even broken unresolved-recursion", "odd broken unresolved-recursion"];
    assert_diagnosed(&project, program, &verdicts, "drop cache=True", 1);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn two_functions_under_one_symbol() {
    let source = "a = njit(cache=True)(lambda x: x * 2)\nb = njit(cache=True)(lambda x: x * 3)";
    let caller = "from k import a, b\n@njit(cache=True)\ndef both(x): return a(x), b(x)";
    let project = Project::of(&[("k.py", source), ("app.py", caller)]);
    project.exec("import k; k.a(1)").exits(0);
    project.exec("import k; k.b(1)").exits(0);
    let verdicts = ["lambda suspect symbol-collision"; 2];
    assert_diagnosed(
        &project,
        "import app; assert app.both(10) == (20, 30)",
        &verdicts,
        "wrong results",
        2,
    );
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_cuda_kernel() {
    let program = "import runpy; runpy.run_path('k.py')";
    let project = Project::of(&[("k.py", include_str!("../python/cuda_kernel.py"))]);
    project.exec(program).exits(0);
    let entry = &project.scratch.json("inspect .")["entries"][0];
    assert_eq!((&entry["findings"], &entry["attrs"]["arch"]), (&json!([]), &json!(["90"])));
    assert_hits_after_gc(&project, program);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn stamps_and_names_of_a_programs_own_locator() {
    for (stamp, name) in [("bytes(32)", "2"), ("(1.5, 7)", "2"), ("'f' * 64", "'v1_final'")] {
        let locator = format!(
            "from numba.core import caching\nclass Own(caching.InTreeCacheLocator):\n \
             def get_source_stamp(self): return {stamp}\n def get_disambiguator(self): return {name}\n\
             caching.CacheImpl._locator_classes.insert(0, Own)"
        );
        let (project, program) =
            (Project::of(&[("k.py", ADD_ONE), ("own.py", &locator)]), "import own, k; k.f(1)");
        project.exec(program).exits(0);
        project
            .scratch
            .run("verify --strict .")
            .exits(0)
            .says("1 ok")
            .says("edits were not checked");
        assert_hits_after_gc(&project, program);
    }
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_source_reached_through_a_directory_that_is_gone_or_named_like_a_wrapper() {
    let project = Project::of(&[
        ("src/k.py", ADD_ONE),
        ("tests/t.py", ""),
        ("guf-x.py", &format!("{ADD_ONE}\nf(1)")),
    ]);
    let import = |dir| {
        format!(
            "import os, sys; os.environ['NUMBA_CACHE_DIR'] = 'nc'; sys.path.append(os.getcwd() + '/{dir}'); import k; k.f(1)"
        )
    };
    project.exec(&import("tests/../src")).exits(0);
    fs::remove_dir_all(project.scratch.path("tests")).unwrap();
    run(project.python().arg("guf-x.py")).exits(0);
    assert_eq!(project.scratch.verdicts("."), ["guf-x.f-2.py311 ok", "k.f-2.py311 ok"]);
    assert_hits_after_gc(&project, &import("src"));
}

#[test]
fn a_whole_pickle_of_another_shape_is_not_broken() {
    for pickle in [&b"\x80\x04]."[..], b"\x80\x04}\x8c\x01aNs.", b"(lp0\nI1\naVtext\np1\nag1\na."] {
        for file in ["nbi", "1.nbc"] {
            let scratch = Scratch::with_sample("healthy");
            scratch.write(format!("project/__pycache__/kernels.total-18.py311.{file}"), pickle);
            assert_eq!(
                scratch.verdicts("--where finding=unknown-* ."),
                ["kernels.total-18.py311 ok unknown-layout"]
            );
            scratch.run("verify --strict .").exits(0).says("Passed, but 1 entry went unchecked");
        }
    }
    let scratch = Scratch::new();
    scratch.write("boot.image-x.py311.nbi", "not Numba's");
    assert_eq!(scratch.json("stats .")["foreign_files"], 1);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn an_edited_callee() {
    let caller = "import direct\nfrom .called import g\nfrom .inlined import h\nfrom .settings import K\n\
        @njit(cache=True)\ndef f(x): return g(x) + h(x) + K + direct.L";
    let callees = [
        ("direct.py", "L = 1"),
        ("pkg/called.py", "@njit\ndef g(x): return 1"),
        ("pkg/inlined.py", "@njit(inline='always')\ndef h(x): return 1"),
        ("pkg/settings.py", "K = 1"),
    ];
    let project =
        Project::of(&[&callees[..], &[("pkg/k.py", caller), ("pkg/__init__.py", "")]].concat());
    let answer = || project.exec("import pkg.k; print(pkg.k.f(0))").exits(0).stdout;
    assert_eq!(answer(), "4\n");
    let found =
        &project.scratch.json("inspect --where callee=direct .")["entries"][0]["attrs"]["callee"];
    assert_eq!(found, &json!(["direct", "pkg.called", "pkg.inlined", "pkg.settings"]));

    let copies = "mkdir copy tar; cp -r pkg direct.py copy; tar c pkg direct.py | tar x -C tar
        git init -q tar; git -C tar add .; git -C tar -c user.name=n -c user.email=e commit -qm m; git clone -q tar clone";
    run(project.scratch.command("sh").args(["-ec", copies])).exits(0);
    assert_eq!(project.complaints(""), [""; 0]);
    run(project.scratch.command("rm").args(["-r", "copy", "tar", "clone"])).exits(0);

    for (total, (file, text)) in (4..).zip(callees) {
        std::thread::sleep(Duration::from_millis(20));
        project.scratch.write(file, format!("from numba import njit\n{}", text.replace('1', "2")));
        assert_eq!(answer(), format!("{total}\n"), "Numba runs the old code");
        let said =
            project.scratch.run("verify .").exits(1).says(&format!("{file} was edited")).stdout;
        let cure = said.split('`').nth(1).unwrap().strip_prefix("cachectl ").unwrap();
        project.scratch.run(cure).exits(0);
        assert_eq!(answer(), format!("{}\n", total + 1));
    }
    let later = SystemTime::now() + HOUR;
    let sources =
        files_under(&project.scratch.root).into_iter().filter(|it| it.extension().unwrap() == "py");
    sources.for_each(|source| set_times(&source, later, later));
    assert_eq!(project.complaints(""), [""; 0], "a fresh checkout over a restored cache");
}

#[test]
#[ignore = "needs Numba 0.68"]
fn arguments_that_never_hit() {
    let source = "import enum, numba\n\
        @numba.experimental.jitclass([])\nclass Thing:\n def __init__(self): pass\n\
        class Colour(enum.Enum): RED = 1\n\
        @njit(cache=True)\ndef a(thing): return 1\n\
        @njit(cache=True)\ndef b(colour): return 1\n\
        @njit(cache=True)\ndef c(fill=float('nan')): return 1\n\
        @njit(cache=True)\ndef d(fill=1.5): return 1\n\
        a(Thing()), b(Colour.RED), c(), d()";
    let project = Project::of(&[("k.py", source)]);
    for files in [8, 11] {
        run(project.python().arg("k.py")).exits(0);
        assert_eq!(project.scratch.json("stats .")["files"], files);
        assert_eq!(
            project.complaints(""),
            ["a ok never-hits", "b ok never-hits", "c ok never-hits"]
        );
    }
}

#[test]
#[ignore = "needs PyTensor"]
fn pytensors_cache_in_its_default_place() {
    let (scratch, python) = (Scratch::new(), python("pytensor"));
    let program = "import pytensor, pytensor.tensor as pt; x = pt.vector(); \
        print(pytensor.function([x], (pt.exp(x) * 2).sum(), mode='NUMBA')([0.0, 0.0]))";
    let answer = || run(scratch.command(&python).args(["-c", program])).exits(0).stdout;
    assert_eq!(answer(), "4.0\n");
    let empty = scratch.path("empty");
    fs::create_dir(&empty).unwrap();
    let words = format!("inspect --json --format numba --python {}", python.display());
    let report = run(scratch.cachectl(&words).current_dir(empty)).exits(0).json();
    assert!(items(&report["entries"]).len() >= 3);
    for entry in items(&report["entries"]) {
        assert_eq!(
            (&entry["findings"], &entry["attrs"]["locator"]),
            (&json!([]), &json!(["pytensor"]))
        );
    }
    scratch.run("gc --all --format numba --max-entries 2 --keep-recent 0").exits(0).says("Left: 0");
    assert_eq!([answer(), answer()], ["4.0\n"; 2]);
}

const EXTREMES: [(&str, &str); 2] = [
    ("low/k.py", "import numpy as np\n@njit(cache=True)\ndef lowest(a): return np.nanmin(a)"),
    ("high/k.py", "import numpy as np\n@njit(cache=True)\ndef highest(a): return np.nanmax(a)"),
];

#[test]
#[ignore = "needs Numba 0.68"]
fn two_of_numbas_own_closures_under_one_symbol() {
    let project = Project::of(&EXTREMES);
    let start = "from low.k import *; from high.k import *; a = np.array([3.0, 1.0, 9.0])";
    for call in ["lowest(a)", "highest(a)"] {
        project.exec(&format!("{start}; {call}")).exits(0);
    }
    let one = project.scratch.json("verify --where function=lowest .");
    assert_eq!(one["summary"]["suspect"], 1, "the verdict does not depend on the selection");
    let both = format!("{start}; assert (lowest(a), highest(a)) == (1, 9)");
    let verdicts = ["highest suspect symbol-collision", "lowest suspect symbol-collision"];
    assert_diagnosed(&project, &both, &verdicts, "np.nanmin", 2);
    assert!(project.complaints("").is_empty());
}

/// The first two differ only in a constant, so their machine code is the same. The next two are one
/// closure, and the last two are of projects that never meet.
#[test]
#[ignore = "needs Numba 0.68"]
fn closures_are_told_apart_by_their_data() {
    let body = (1..14).map(|at| format!(" + 999{at} // (x + {at})")).collect::<String>();
    let make = format!("def make(n):\n @njit\n def f(x): return n * x{body}\n return f");
    let caller = |n| {
        format!("from make import make\ng = make({n})\n@njit(cache=True)\ndef f(x): return g(x)")
    };
    for (constants, other_root, suspects) in
        [([2.5, 3.5], "", 2), ([2.5, 2.5], "", 0), ([2.5, 3.5], "far/", 0)]
    {
        let ([a, b], b_path) = (constants.map(caller), format!("{other_root}b.py"));
        let project = Project::of(&[("make.py", &make), ("a.py", &a), (&b_path, &b)]);
        for module in ["a", "b"] {
            project
                .exec(&format!(
                    "import sys; sys.path.append('far'); import {module}; {module}.f(1)"
                ))
                .exits(0);
        }
        assert_eq!(
            project.scratch.json("verify .")["summary"]["suspect"],
            suspects,
            "{constants:?}"
        );
    }
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_cached_generator_gets_a_note() {
    let source = "@njit(cache=True)\ndef steps(): yield 1\n@njit\ndef first():\n for it in steps(): return it";
    let project = Project::of(&[("k.py", source)]);
    project.exec("import k; k.first()").exits(0);
    project.exec("import k; k.first()").exits(1).says("KeyError");
    assert_eq!(project.complaints(""), ["steps ok cached-generator"]);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn code_that_ran_without_a_name() {
    let project = Project::of(&[("k.py", ADD_ONE)]);
    let program = "import os; p, names = os.path.abspath('k.py'), {}; \
        exec(compile(open(p).read(), p, 'exec'), names); names['f'](1)";
    project.exec(program).exits(0);
    assert_diagnosed(&project, program, &["f broken module-gone"], "AttributeError", 1);
}
