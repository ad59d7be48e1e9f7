//! Numba's caches on the move. Whatever is installed, the program must give the right result.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::Value;

use crate::shipping_live::kill_at_each_step;
use crate::support::project::{Project, RIGHT_ANSWER};
use crate::support::{
    HOUR, Scratch, caches, copy_tree, files_under, items, path_with, python, repo, run, strings,
};

type Variables<'a> = &'a [(&'a str, &'a str)];

/// What a start prints, and how many data files Numba itself says that it saved.
fn start(project: &Project, script: &str, variables: Variables) -> (String, usize) {
    let mut command = project.python();
    command.args(script.split(' ')).envs(variables.iter().copied()).env("NUMBA_DEBUG_CACHE", "1");
    let said = run(&mut command).exits(0).stdout;
    let answer =
        said.lines().filter(|line| !line.starts_with("[cache]")).map(|it| format!("{it}\n"));
    (answer.collect(), said.matches("data saved").count())
}

/// A project for Numba 0.67, which stamps by time, with the same files in `old` and in `new`.
fn twins(files: &[(&str, &str)]) -> Project {
    let project = Project { scratch: Scratch::new(), python: python("numba-0.67") };
    for (name, text) in files {
        let header =
            "import os, sys\nimport numpy as np\nfrom numba import guvectorize, njit, prange\n";
        project.scratch.write(format!("old/{name}"), format!("{header}{text}\n"));
    }
    project.scratch.age_all(HOUR);
    copy_tree(&project.scratch.path("old"), &project.scratch.path("new"));
    project
}

/// Packs `old`, and unpacks it into `new`.
fn ship(project: &Project) -> Value {
    project.scratch.run("pack --as-is old -o archive").exits(0);
    project.scratch.json("unpack archive new")
}

fn reasons(report: &Value) -> String {
    strings(&report["skipped"], "why").join("\n")
}

#[test]
#[ignore = "needs Numba 0.60, 0.67 and 0.68"]
fn a_cache_moves_between_the_tree_and_a_cache_root() {
    let floored = ("NUMBA_CACHE_LOCATOR_CLASSES", "InTreeCacheLocatorFsAgnostic");
    for (release, locator) in [("0.60", None), ("0.67", Some(floored)), ("0.68", None)] {
        let project = Project::new(release);
        let (scratch, hit) = (&project.scratch, (RIGHT_ANSWER.to_owned(), 0));
        scratch.age_all(HOUR);
        start(&project, "project/kernels.py", locator.as_slice());
        let ship = |from: &str, sources: [&str; 2], to: &str| {
            scratch
                .run(&format!("pack --as-is {from} -o archive"))
                .exits(0)
                .says("Packed 4 entries");
            scratch.write(
                format!("{}/kernels.py", sources[1]),
                scratch.read(format!("{}/kernels.py", sources[0])),
            );
            [from, sources[0]].iter().for_each(|dir| _ = fs::remove_dir_all(scratch.path(dir)));
            scratch
                .run(&format!("unpack archive {to} --map {}={}", sources[0], sources[1]))
                .exits(0);
            assert_eq!(caches::findings(scratch, &format!("--sealed {to}")), [""; 0]);
        };
        // Numba hashes a source's path as it is spelled, with any link in it.
        fs::create_dir(scratch.path("real")).unwrap();
        std::os::unix::fs::symlink("real", scratch.path("link")).unwrap();
        ship("project", ["project", "link/b"], "root");
        if locator.is_none() {
            assert_eq!(start(&project, "link/b/kernels.py", &[("NUMBA_CACHE_DIR", "root")]), hit);
        }
        ship("root", ["link/b", "c"], "c");
        assert_eq!(start(&project, "c/kernels.py", locator.as_slice()), hit);
    }
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_copy_of_the_sources_that_will_miss_is_named() {
    let project = Project::new("0.68");
    let scratch = &project.scratch;
    start(&project, "project/kernels.py", &[("NUMBA_CACHE_DIR", "project/cache")]);
    copy_tree(&scratch.path("project"), &scratch.path("copy"));
    assert_eq!(scratch.run("relocate --as-is project").exits(0).stderr, "");
    scratch.run("relocate --as-is copy").exits(0).says("seal the cache before it is copied");

    scratch.run("pack --as-is project/cache -o archive").exits(0);
    let mistyped = scratch.run("unpack archive other --map /typo=copy").exits(0);
    mistyped.says("none of the archive's sources was under /typo");
    assert_eq!(scratch.run("unpack archive third --map project=copy").exits(0).stderr, "");

    let mut watched = scratch.cachectl("run --in copy --");
    watched.arg(&project.python).arg("copy/kernels.py").env("NUMBA_CACHE_DIR", "copy/cache");
    run(&mut watched).exits(0).says("project/kernels.py and not for").says("--map OLD=NEW");
}

#[test]
#[ignore = "needs Numba 0.67"]
fn a_copy_is_relocated_only_with_a_seal() {
    let project = Project::new("0.67");
    let (scratch, root) = (&project.scratch, [("NUMBA_CACHE_DIR", "root")]);
    start(&project, "project/kernels.py", &root);
    let touch = || scratch.write("project/kernels.py", scratch.read("project/kernels.py"));
    scratch.run("seal root").exits(0);
    fs::rename(scratch.path("root/.cachectl-seal"), scratch.path("seal")).unwrap();
    touch();
    scratch.run("relocate --as-is root").exits(1).says("Only a seal can prove");
    fs::rename(scratch.path("seal"), scratch.path("root/.cachectl-seal")).unwrap();
    scratch.run("verify root").says("`cachectl relocate ");
    // Sealing a stale cache again must not lose what the seal knew.
    scratch.run("seal root").exits(0);
    scratch.run("relocate --as-is root").exits(0).says("Relocated 4 entries");
    assert_eq!(start(&project, "project/kernels.py", &root), (RIGHT_ANSWER.into(), 0));

    copy_tree(&scratch.path("project"), &scratch.path("moved"));
    fs::remove_dir_all(scratch.path("project")).unwrap();
    scratch.run("relocate --as-is root").exits(1).says("--map OLD=NEW");
    scratch.run("relocate --as-is root --map project=moved").exits(0);
    assert_eq!(caches::findings(scratch, "--sealed root"), [""; 0]);
    scratch.run("verify --strict --sealed root").exits(0);
    assert_eq!(start(&project, "moved/kernels.py", &root), (RIGHT_ANSWER.into(), 0));
    assert_eq!(fs::read_dir(scratch.path("root")).unwrap().count(), 2, "the old directory is gone");
}

#[test]
#[ignore = "needs Numba 0.68 and librosa"]
fn libraries_hit_in_another_virtualenv() {
    let project = Project { scratch: Scratch::new(), python: python("numba-0.68") };
    let (scratch, script) = (&project.scratch, repo("tests/python/libraries.py"));
    let first = run(project
        .python()
        .arg(&script)
        .env("NUMBA_CACHE_DIR", "built")
        .env("NUMBA_DEBUG_CACHE", "1"));
    let packed = scratch.json("pack --as-is built -o archive");
    assert!(
        items(&packed["packed"]).len() > 20 && items(&packed["skipped"]).is_empty(),
        "{}",
        reasons(&packed)
    );

    // The new environment has its own copy of the two libraries, and borrows the rest.
    run(project.python().args(["-m", "venv", "--without-pip", "venv"])).exits(0);
    let site = |python: &std::path::Path| {
        let said = run(scratch
            .command(python)
            .args(["-c", "import site; print(site.getsitepackages()[0])"]));
        std::path::PathBuf::from(said.exits(0).stdout.trim())
    };
    let other = Project { python: scratch.path("venv/bin/python"), scratch: Scratch::new() };
    let (old, new) = (site(&project.python), site(&other.python));
    for library in ["librosa", "quantecon"] {
        copy_tree(&old.join(library), &new.join(library));
    }
    fs::write(new.join("rest.pth"), old.to_str().unwrap()).unwrap();
    scratch.run("unpack archive --all --python venv/bin/python").exits(0);
    let second = run(other.python().arg(&script).env("NUMBA_DEBUG_CACHE", "1")).exits(0).stdout;
    let saved: Vec<_> = second.lines().filter(|line| line.contains("data saved")).collect();
    // That function has an array for a default, and so never hits.
    assert!(saved.iter().all(|line| line.contains("linprog_simplex")), "{saved:?}");
    assert!(
        second.matches("data loaded").count() > 40
            && first.stdout.matches("data saved").count() > 40
    );

    let older = python("numba-0.67");
    run(scratch
        .cachectl("unpack archive elsewhere --map")
        .arg(format!("{0}={0}", old.display()))
        .arg("--python")
        .arg(older))
    .exits(1)
    .says("it was built with numba 0.68");
}

#[test]
#[ignore = "needs Numba 0.67"]
fn no_entry_is_installed_over_other_sources() {
    let app = "from helper import triple\nfrom pkg.k import scaled\n\
        @njit(cache=True)\ndef own(x): return x + 10\n\
        @njit(cache=True)\ndef calls(x): return triple(x)\n\
        print(own(1), calls(1), scaled(1))";
    let files = [
        ("app.py", app),
        ("helper.py", "@njit\ndef triple(x): return x * 3"),
        ("pkg/__init__.py", ""),
        (
            "pkg/k.py",
            "from .settings import SCALE\n@njit(cache=True)\ndef scaled(x): return x * SCALE",
        ),
        ("pkg/settings.py", "from .deep import BASE\nSCALE = BASE"),
        ("pkg/deep.py", "BASE = 5"),
    ];
    let project = twins(&files);
    assert_eq!(start(&project, "old/app.py", &[]).0, "11 3 5\n");
    project.scratch.run("seal old").exits(0);
    for (file, from, to, right) in [
        ("app.py", "+ 10", "+ 20", "21 3 5\n"),
        ("helper.py", "* 3", "* 4", "11 4 5\n"),
        ("pkg/deep.py", "= 5", "= 6", "11 3 6\n"),
    ] {
        for is_copied in [false, true] {
            fs::remove_dir_all(project.scratch.path("new")).unwrap();
            copy_tree(&project.scratch.path("old"), &project.scratch.path("new"));
            caches::replace(&project.scratch.path("new").join(file), from, to);
            let report = if is_copied {
                project.scratch.run("relocate --as-is new --json").exits(1).json()
            } else {
                files_under(&project.scratch.path("new"))
                    .iter()
                    .filter(|it| it.extension().is_none_or(|it| it != "py"))
                    .for_each(|it| caches::remove(it));
                ship(&project)
            };
            assert!(reasons(&report).contains(&format!("{file} differs")), "{}", reasons(&report));
            assert_eq!(start(&project, "new/app.py", &[]).0, right);
        }
    }

    // Here the edit comes before the packing, so the entry is already wrong where it was built.
    caches::replace(&project.scratch.path("old/pkg/deep.py"), "= 5", "= 7");
    project.scratch.run("pack --as-is old -o archive").exits(1).says("deep.py differs");
}

#[test]
#[ignore = "needs Numba 0.67"]
fn the_interpreter_tells_the_settings() {
    let app = "@njit(cache=True)\ndef past_the_end(a): return a[3]\n\
        try: past_the_end(np.zeros(9)[:2])\nexcept IndexError: print('checked')";
    let project = twins(&[("app.py", app)]);
    start(&project, "old/app.py", &[]);
    project.scratch.run("pack --as-is old -o archive").exits(0);
    // A stand-in for PyYAML, through which Numba reads its file.
    project.scratch.write("site/yaml.py", "def safe_load(file): return {'boundscheck': 1}");
    project.scratch.write(".numba_config.yaml", "boundscheck: 1");
    let mut unpack = project.scratch.cachectl("unpack archive new");
    unpack.env("PYTHONPATH", "site").env("PATH", path_with(&[&project.python]));
    run(&mut unpack).exits(1).says("NUMBA_BOUNDSCHECK was unset");
    assert_eq!(start(&project, "new/app.py", &[("PYTHONPATH", "site")]).0, "checked\n");
}

#[test]
#[ignore = "needs Numba 0.67"]
fn only_what_a_kernel_imports_counts() {
    let kernel =
        "try: from . import local\nexcept ImportError: pass\n@njit(cache=True)\ndef f(): return 1";
    let files =
        [("pkg/__init__.py", ""), ("pkg/k.py", kernel), ("pkg/plots.py", ""), ("pkg/local.py", "")];
    let warm_up = ("warm_up.py", "from pkg.k import f\nprint(njit(cache=True)(lambda: 2)() + f())");
    let project = twins(&[&files[..], &[warm_up]].concat());
    let scratch = &project.scratch;
    start(&project, "old/warm_up.py", &[]);
    scratch.write("new/pkg/plots.py", "# Edited.");
    scratch.write("new/pkg/added.py", "");
    caches::remove(&scratch.path("new/warm_up.py"));
    assert_eq!(strings(&ship(&project)["installed"], "name"), ["k.f-6.py311"]);
    caches::remove(&scratch.path("new/pkg/local.py"));
    assert!(reasons(&ship(&project)).contains("local.py is gone"));
    assert!(scratch.verdicts("new").is_empty(), "what is skipped must not go on hitting");
}

#[test]
#[ignore = "needs Numba 0.68"]
fn the_next_release_takes_the_place_of_the_last() {
    let app = "from settings import RATE\n@njit(cache=True)\ndef tax(x): return x * RATE\n\
        print(*(tax(eval(x)) for x in sys.argv[1:]))";
    let project = Project { python: python("numba-0.68"), ..twins(&[("app.py", app)]) };
    let scratch = &project.scratch;
    for (rate, arguments, right) in [(1, "5", "5\n"), (2, "5", "10\n"), (2, "5 0.5", "10 1.0\n")] {
        ["old", "new"].iter().for_each(|dir| {
            _ = scratch.write(format!("{dir}/settings.py"), format!("RATE = {rate}"))
        });
        let _ = fs::remove_dir_all(scratch.path("old/__pycache__"));
        start(&project, &format!("old/app.py {arguments}"), &[]);
        assert_eq!(items(&ship(&project)["installed"]).len(), 1);
        assert_eq!(start(&project, &format!("new/app.py {arguments}"), &[]), (right.into(), 0));
    }
    // What a start adds beside the program is no reason to install it again.
    start(&project, "new/app.py 1j", &[]);
    scratch.run("unpack archive new").exits(0).says("Already there: 1");
    caches::change(&caches::file_with(&scratch.path("new"), ".1.nbc$"), Vec::clear);
    scratch.run("unpack archive new").exits(0).says("Installed 1 entry");
    scratch.run("verify --strict --sealed new").exits(0);

    copy_tree(&scratch.path("new"), &scratch.path("copy"));
    scratch.write("copy/settings.py", "RATE = 3");
    scratch.run("relocate copy").exits(1).says("Old entries removed: 1");
    assert_eq!(start(&project, "copy/app.py 5", &[]).0, "15\n");
}

#[test]
#[ignore = "needs Numba 0.67"]
fn an_archive_is_for_the_tree_that_would_be_imported() {
    let project = twins(&[("svc/__init__.py", "@njit(cache=True)\ndef f(): return 1\nprint(f())")]);
    let (scratch, tree) = (&project.scratch, project.scratch.path("new"));
    start(&project, "-c __import__('svc')", &[("PYTHONPATH", "old"), ("NUMBA_CACHE_DIR", "built")]);
    scratch.run("pack --as-is built -o archive").exits(0);
    let mut watched = scratch.cachectl("run --expect-warm -- sh -c");
    watched.args(["cachectl unpack archive cache && python -c 'import svc'"]);
    watched.env("PATH", path_with(&[&project.python])).env("PYTHONPATH", tree);
    run(watched.env("NUMBA_CACHE_DIR", scratch.path("cache"))).exits(0).says("Warm.");
}

#[test]
#[ignore = "needs Numba 0.67"]
fn code_for_a_named_cpu_is_installed_only_where_it_can_run() {
    let project = twins(&[("app.py", "@njit(cache=True)\ndef f(x): return x + 1\nprint(f(1))")]);
    let generic = [("NUMBA_CPU_NAME", "generic")];
    start(&project, "old/app.py", &generic);
    assert!(reasons(&ship(&project)).contains("the CPU 'generic'"));
    run(project.scratch.cachectl("unpack archive new").envs(generic)).exits(0);
    assert_eq!(start(&project, "new/app.py", &generic), ("2\n".into(), 0));

    start(&project, "old/app.py", &[("NUMBA_CPU_NAME", "x86-64-v4"), ("NUMBA_CPU_FEATURES", "")]);
    let can_run = fs::read_to_string("/proc/cpuinfo").unwrap().contains("avx512f");
    assert_eq!(reasons(&ship(&project)).contains("avx512f, which this one lacks"), !can_run);
}

const EXTREMES: &str = "@njit(cache=True)\ndef lowest(a): return np.nanmin(a)\n\
    @njit(cache=True)\ndef highest(a): return np.nanmax(a)\n\
    @njit(cache=True)\ndef plain(a): return a[0]\n\
    print(*(globals()[name](np.array([1., 2.])) for name in sys.argv[1:]))";

#[test]
#[ignore = "needs Numba 0.67"]
fn two_builds_are_never_merged() {
    let files = [("app.py", EXTREMES), ("other/app.py", "print(njit(cache=True)(lambda: 1)())")];
    let project = twins(&files);
    start(&project, "new/app.py lowest", &[]);
    start(&project, "new/other/app.py", &[]);
    start(&project, "old/app.py highest plain", &[]);
    let report = ship(&project);
    assert!(items(&report["installed"]).len() == 2 && report["removed"] == 1, "{report}");
    let left = ["app.highest-6.py311 ok", "app.lambda-4.py311 ok", "app.plain-8.py311 ok"];
    assert_eq!(project.scratch.verdicts("new"), left, "another program stays");

    let alone = project.scratch.json("pack --as-is old -o archive --where function=plain");
    assert_eq!(items(&alone["packed"]).len(), 2, "an entry is packed with its program");
}

#[test]
#[ignore = "needs Numba 0.67"]
fn a_program_with_a_part_outside_is_not_replaced() {
    let (kernel, app) = ("@njit(cache=True)\ndef f(): return 1\nf()", "import pkg.a, pkg.b.k");
    let project = twins(&[
        ("app.py", app),
        ("pkg/__init__.py", ""),
        ("pkg/a.py", kernel),
        ("pkg/b/__init__.py", ""),
        ("pkg/b/k.py", kernel),
    ]);
    start(&project, "-c __import__('pkg.a')", &[("PYTHONPATH", "old")]);
    start(&project, "new/app.py", &[]);
    caches::remove(&caches::file_with(&project.scratch.path("new"), "a.f-4.py311.nbi"));
    project.scratch.run("pack --as-is old -o archive").exits(0);
    project
        .scratch
        .run("unpack archive --all --map old=new")
        .exits(1)
        .says("outside this directory");
    project.scratch.run("unpack archive new").exits(0).says("Installed 1 entry");
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_seal_speaks_only_for_the_code_that_it_sealed() {
    let app = "from helper import scaled\n@njit(cache=True)\ndef f(x): return scaled(x)\nprint(f(eval(sys.argv[1])))";
    let files = [("app.py", app), ("helper.py", "@njit\ndef scaled(x): return x * 3")];
    let project = Project { python: python("numba-0.68"), ..twins(&files) };
    let scratch = &project.scratch;
    start(&project, "old/app.py 1", &[]);
    ship(&project);
    caches::replace(&scratch.path("new/app.py"), "scaled(x)\n", "scaled(x) + 1\n");
    assert_eq!(start(&project, "new/app.py 1", &[]).0, "4\n");
    scratch.run("unpack archive new").exits(1).says("Installed no entry. Skipped: 1.\n");
    scratch.run("verify new").exits(0);

    scratch.run("seal old").exits(0);
    run(scratch.cachectl("verify old").env("NUMBA_BOUNDSCHECK", "1"))
        .exits(1)
        .says("other-setting");
    caches::replace(&scratch.path("old/helper.py"), "* 3", "* 4");
    start(&project, "old/app.py 0.5", &[]);
    caches::replace(&scratch.path("old/helper.py"), "* 4", "* 3");
    scratch.run("verify old").exits(1).says("callee-changed");
}

#[test]
#[ignore = "needs Numba 0.67 and strace"]
fn a_killed_move_between_directories_is_finished_by_the_next() {
    let project = twins(&[("app.py", EXTREMES)]);
    let (scratch, root) = (&project.scratch, [("NUMBA_CACHE_DIR", "root")]);
    start(&project, "old/app.py lowest highest", &[("NUMBA_CACHE_DIR", "sealed")]);
    // Another build, which the moved one must not meet.
    start(&project, "new/app.py plain", &[("NUMBA_CACHE_DIR", "sealed")]);
    scratch.run("seal sealed").exits(0);
    let reset = || {
        let _ = fs::remove_dir_all(scratch.path("root"));
        copy_tree(&scratch.path("sealed"), &scratch.path("root"));
    };
    let words = "relocate --as-is root --map old=new";
    kill_at_each_step(scratch, words, reset, || {
        scratch.run(words);
        let entries = scratch.json("inspect root --where source=*/new/app.py")["entries"].take();
        let mut names = strings(&entries, "name");
        names.sort_unstable();
        assert_eq!(names, ["app.highest-6.py311", "app.lowest-4.py311"]);
    });
    assert_eq!(start(&project, "new/app.py lowest highest", &root), ("1.0 2.0\n".into(), 0));
}

/// The program stops just before it writes its data file, and goes on after the install.
#[test]
#[ignore = "needs Numba 0.67"]
fn nothing_is_installed_in_the_middle_of_numbas_own_write() {
    let app = "from numba.core.caching import IndexDataCacheFile as File\n\
        def pause(method):\n save = getattr(File, method)\n\
        \x20def paused(*arguments): print('paused', flush=True); input(); setattr(File, method, save); save(*arguments)\n\
        \x20setattr(File, method, paused)\n\
        if sys.argv[2:]: pause(sys.argv[2])\n\
        @njit(cache=True)\ndef add(a, b): return a + b\n\
        if sys.argv[1] == 'float': add(1.5, 2.0)\n\
        @guvectorize(['void(f8[:], f8[:])'], '(n)->(n)', cache=True)\n\
        def copy(a, out): out[0] = a[0]\n\
        print(add(1, 2), copy(np.ones(1)))";
    let project = twins(&[("app.py", app)]);
    start(&project, "old/app.py float", &[]);
    project.scratch.run("pack --as-is old -o archive").exits(0);
    for (first, method) in [("float", "_save_data"), ("float", "_save_index"), ("int", "save")] {
        let _ = fs::remove_dir_all(project.scratch.path("new/__pycache__"));
        let mut command = project.python();
        command.args(["new/app.py", first, method]).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        assert_eq!(lines.next().unwrap(), "paused");
        project.scratch.run("unpack archive new").exits(1).says("may be compiling");
        writeln!(child.stdin.take().unwrap()).unwrap();
        assert!(lines.next().unwrap() == "3 [1.]" && child.wait().unwrap().success());
        assert_eq!(start(&project, "new/app.py float", &[]).0, "3 [1.]\n");
        project.scratch.run("verify --strict new").exits(0);
    }
}

#[test]
#[ignore = "needs Numba 0.67"]
fn an_outdated_entry_makes_way() {
    let project = Project::warm("0.67");
    project.scratch.run("pack --as-is project -o archive").exits(0);
    project.edit("a + b", "a - b");
    project.answer();
    project.edit("a - b", "a + b");
    project.scratch.run("unpack archive project").exits(0).says("Installed 4 entries");
    assert_eq!(caches::findings(&project.scratch, "project"), [""; 0]);
    project.scratch.run("verify --sealed project").exits(0);
    assert_eq!(start(&project, "project/kernels.py", &[]), (RIGHT_ANSWER.into(), 0));
}

#[test]
#[ignore = "needs Numba 0.67 and strace"]
fn a_kill_at_each_step_leaves_a_program_that_works() {
    let callers = "@njit(cache=True, parallel=True)\ndef inner(n):\n t = 0\n for i in prange(n): t += i\n return t\n\
        @njit(cache=True)\ndef outer(a): return inner(4)\n";
    let project = twins(&[("app.py", &format!("{callers}{EXTREMES}"))]);
    let script = |dir| format!("{dir}/app.py lowest highest outer");
    start(&project, &script("old"), &[]);
    project.scratch.run("pack --as-is old -o archive").exits(0).says("Packed 4 entries");
    let reset = || _ = fs::remove_dir_all(project.scratch.path("new/__pycache__"));
    let tried = std::cell::RefCell::new(Vec::new());
    kill_at_each_step(&project.scratch, "unpack archive new", reset, || {
        // Only an index makes a difference to Numba.
        let files = files_under(&project.scratch.path("new"));
        let indexes = files
            .iter()
            .filter(|it| {
                it.parent().unwrap().ends_with("new/__pycache__")
                    && it.extension().unwrap() == "nbi"
            })
            .count();
        if !tried.borrow().contains(&indexes) {
            tried.borrow_mut().push(indexes);
            (0..2).for_each(|_| assert_eq!(start(&project, &script("new"), &[]).0, "1.0 2.0 6\n"));
        }
    });
    assert_eq!(tried.borrow().len(), 5);
}

#[test]
#[ignore = "needs Numba 0.67"]
fn what_a_run_used_is_enough_to_hit_again() {
    let app = "@njit(cache=True)\ndef helper(x): return x\n\
        @njit(cache=True)\ndef main(x): return helper(x)\n\
        @njit(cache=True)\ndef spare(x): return x\n\
        print(main(1)); sys.argv[1:] and spare(1)";
    let project = twins(&[("app.py", app), ("other/app.py", app)]);
    start(&project, "old/app.py all", &[]);
    start(&project, "old/other/app.py", &[]);
    run(project
        .scratch
        .cachectl("run --expect-warm --record record --")
        .arg(&project.python)
        .arg("old/app.py"))
    .exits(0);
    let removed = project.scratch.json("clear --yes --unused record old");
    assert_eq!(strings(&removed["removed"], "name"), ["app.helper-4.py311", "app.main-6.py311"]);
    assert!(strings(&removed["removed"], "dir").iter().all(|dir| dir.contains("other")));
    assert_eq!(start(&project, "old/app.py", &[]), ("1\n".into(), 0));
}
