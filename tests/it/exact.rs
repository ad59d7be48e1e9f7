//! `run --exact` with the real Numba. `tests/python/exact_*.py` generate the programs.

use std::fs;
use std::process::Command;

use serde_json::Value;

use crate::support::{Ran, Scratch, chmod, files_under, items, python, repo, run, strings};

const APP: &str = "\
import numba, settings
@numba.njit
def taxed(x): return x * settings.RATE + len(settings.TOKEN)
@numba.njit(cache=True)
def total(x): return taxed(x) + 1
if __name__ == '__main__': print(total(10))
";

struct App(Scratch);

impl App {
    fn new() -> Self {
        let app = Self(Scratch::new());
        app.0.write("app/app.py", APP);
        app.set("1", "'hunter2'");
        app
    }

    fn set(&self, rate: &str, token: &str) {
        self.0.write("app/settings.py", format!("RATE = {rate}\nTOKEN = {token}\n"));
    }

    fn command(&self, flags: &str) -> Command {
        let mut command = self.0.cachectl(&format!("run --exact {flags} --"));
        command.arg(python("numba-0.68")).current_dir(self.0.path("app"));
        command
    }

    fn start(&self, flags: &str) -> Ran {
        run(self.command(flags).arg("app.py"))
    }

    fn exec(&self, flags: &str, code: &str) -> Ran {
        run(self.command(flags).args(["-c", code]))
    }

    fn warm() -> Self {
        let app = Self::new();
        assert_eq!(app.start("").exits(0).stdout, "18\n");
        app
    }

    fn entry_files(&self) -> Vec<std::path::PathBuf> {
        let mut files = files_under(&self.0.path(".cache/cachectl/numba"));
        files.retain(|file| file.extension().is_some_and(|it| it == "cachectl"));
        files
    }
}

fn oracle(script: &str, words: &[&str]) -> Value {
    let scratch = Scratch::new();
    let mut oracle = scratch.command(python("numba-0.68"));
    oracle.arg(repo("tests/python").join(script)).arg(env!("CARGO_BIN_EXE_cachectl"));
    run(oracle.args(words)).exits(0).json()
}

#[test]
fn a_command_with_no_python_runs_as_it_would() {
    let scratch = Scratch::new();
    let mut command = scratch.cachectl("run --exact -- sh -c");
    let ran = run(command.arg("echo ${PYTHONPATH#*:}; exit 3").env("PYTHONPATH", "/own"));
    assert_eq!(ran.exits(3).says("Numba compiled nothing").stdout, "/own\n");
    scratch.run("run --exact --expect-warm -- true").exits(1).says("Not warm.");
    assert!(files_under(&scratch.root).is_empty());
}

#[test]
fn a_directory_of_other_things_is_no_store() {
    let scratch = Scratch::new();
    scratch.write("data/notes.txt", "mine");
    scratch.run("run --exact --store data -- touch ran").exits(2).says("is no cachectl store");
    scratch.run("run --store data -- touch ran").exits(2).says("--exact");
    assert!(!scratch.path("ran").exists());
}

#[test]
#[ignore = "needs Numba 0.68"]
fn drawn_changes_never_give_an_old_answer() {
    assert_eq!(oracle("exact_oracle.py", &["test:12"])["right"], 12);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn the_report_names_the_input_and_keeps_secrets() {
    let app = App::warm();
    app.start("--expect-warm").exits(0).says("The exact cache saved").says("Warm.");
    app.set("2", "'hunter2'");
    app.start("--expect-warm").exits(1).says("`settings.RATE` was 1 and is 2").says("28\n");
    app.set("123456789012", "'swordfish'");
    let ran = app.start("--record ../record.json").exits(0).says("`settings.TOKEN` has changed");
    let record = String::from_utf8(app.0.read("record.json")).unwrap();
    let shown = [ran.stderr, record.clone(), app.0.run("inspect --json").stdout].concat();
    assert!(["hunter2", "swordfish", "123456789012"].iter().all(|it| !shown.contains(it)));
    let record: Value = serde_json::from_str(&record).unwrap();
    assert_eq!((items(&record["missed"]).len(), &record["saved_seconds"]), (2, &0.0.into()));
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_signature_shows_no_text_of_the_program() {
    let app = App::new();
    let code = "import numba\nsize = numba.njit(lambda table: len(table))\n\
        print(numba.njit(lambda: size({'hunter2': 1}))())";
    let shown = app.exec("", code).exits(0).stderr + &app.0.run("inspect --json").stdout;
    assert!(shown.contains("DictType") && !shown.contains("hunter2"), "{shown}");
}

#[test]
#[ignore = "needs Numba 0.68"]
fn what_cannot_be_stored_is_never_warm() {
    let app = App::warm();
    let code = "import app, numba; app.total(10); numba.jit(forceobj=True)(lambda: 1)()";
    app.exec("", code).exits(0);
    app.exec("--expect-warm", code).exits(1).says("it runs in object mode");
}

#[test]
#[ignore = "needs Numba 0.68"]
fn entries_are_inspected_trimmed_and_shipped_one_by_one() {
    let app = App::warm();
    let listed = app.0.json("inspect --sort name --where module=app");
    let attributes = &listed["entries"][0]["attrs"];
    assert_eq!(
        (&attributes["function"][0], &attributes["signature"][0]),
        (&"taxed".into(), &"(int64)".into())
    );
    assert!(listed["entries"][0]["cost_seconds"].as_f64() > Some(0.0));
    app.0.run("verify --expect version=0.68.* .cache/cachectl/numba").exits(0).says("2 ok");

    app.start("--record ../used.json").exits(0);
    let cleared = app.0.json("clear --unused used.json .cache/cachectl/numba");
    assert!(
        matches!(strings(&cleared["removed"], "name")[..], [it] if it.starts_with("app.taxed-"))
    );
    app.0.run("pack --all --output exact.tar.zst").exits(0).says("Packed 1 entry");

    let elsewhere = App::new();
    run(elsewhere.0.cachectl("unpack --all").arg(app.0.path("exact.tar.zst"))).exits(0);
    elsewhere.start("--expect-warm").exits(0).says("18\n");
    assert!(!elsewhere.0.path("app/__pycache__").exists());
}

/// A process that only loads never prepares the compiler, which a missing loop then needs.
#[test]
#[ignore = "needs Numba 0.68"]
fn each_kind_of_ufunc_hits_and_builds_a_missing_loop() {
    let app = App::new();
    for (ufunc, answer) in [
        ("vectorize(['f8(f8)'])(lambda x: x + 1)", "[2. 2.]\n"),
        ("vectorize(lambda x: x + 2)", "[3. 3.]\n"),
        ("vectorize(['f8(f8)'], target='parallel')(lambda x: x + 3)", "[4. 4.]\n"),
        ("guvectorize(['f8[:], f8[:]'], '(n)->(n)')(lambda a, b: b.fill(5))", "[5. 5.]\n"),
    ] {
        let code = format!("import numba, numpy; print(numba.{ufunc}(numpy.ones(2)))");
        for flags in ["", "--expect-warm"] {
            assert_eq!(app.exec(flags, &code).exits(0).stdout, answer);
        }
        let before = app.entry_files().len();
        app.0.run("clear --yes --where kind=wrapper .cache/cachectl/numba").exits(0);
        assert_eq!(app.entry_files().len(), before - 1, "{ufunc}");
        assert_eq!(app.exec("", &code).exits(0).stdout, answer);
        app.0.run("clear --yes .cache/cachectl/numba").exits(0);
    }
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_damaged_entry_is_a_miss_and_is_replaced() {
    let app = App::warm();
    for file in app.entry_files() {
        let mut bytes = fs::read(&file).unwrap();
        bytes[1000] ^= 1;
        fs::write(file, bytes).unwrap();
    }
    app.start("--expect-warm").exits(1).says("18\n");
    app.start("--expect-warm").exits(0).says("18\n");
}

#[test]
#[ignore = "needs Numba 0.68 and unshare"]
fn a_store_that_is_read_only_or_full_hits_and_breaks_nothing() {
    let app = App::warm();
    let start =
        format!("$0 run --exact --expect-warm -- {} app/app.py", python("numba-0.68").display());
    let read_only = format!("mount --bind -o ro .cache .cache && {start}");
    run(&mut app.0.in_mount_namespace(&read_only)).exits(0).says("18\n");
    app.set("2", "''");
    run(&mut app.0.in_mount_namespace(&read_only))
        .exits(1)
        .says("21\n")
        .says("Read-only")
        .says("RATE");
    let full = format!("mount -t tmpfs -o size=12k none .cache && {start}");
    run(&mut app.0.in_mount_namespace(&full)).exits(1).says("21\n").says("No space left");
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_dead_or_missing_cachectl_is_a_miss() {
    let app = App::warm();
    let kill = "
import app, glob, os, signal
app.total(10)
for process in glob.glob('/proc/[0-9]*'):
    try: is_ours = os.environ['CACHECTL_EXACT_LOG'].encode() in open(process + '/environ', 'rb').read()
    except OSError: continue
    if is_ours and b'exact-store' in open(process + '/cmdline', 'rb').read()[:20]:
        os.kill(int(process[6:]), signal.SIGKILL)
print(app.total(1.5))";
    app.exec("--expect-warm", kill).exits(1).says("9.5\n").says("cachectl does not answer");
    let missing = "import os; os.environ['CACHECTL_EXACT_BINARY'] = '/no/such'; import app; print(app.total(10))";
    app.exec("--expect-warm", missing).exits(1).says("18\n").says("cachectl does not answer");
}

#[test]
#[ignore = "needs Numba 0.68"]
fn workers_and_threads_share_the_store() {
    let app = App::new();
    let workers = "
import app, multiprocessing.pool, numpy as np, os
def work(x): return app.total(x)
if __name__ == '__main__':
    print(work(1))
    for at, method in enumerate(('fork', 'spawn', 'forkserver')):
        with multiprocessing.get_context(method).Pool(2) as pool:
            print(pool.map(work, [1, 1.5, [np.int8, np.int16, np.int32][at](2), np.float32(at)], 1))
    print(multiprocessing.pool.ThreadPool(4).map(work, [1j, np.uint8(1), 1.5, True], 1))";
    app.0.write("app/workers.py", workers);
    let right =
        "9\n[9, 9.5, 10, 8.0]\n[9, 9.5, 10, 9.0]\n[9, 9.5, 10, 10.0]\n[(8+1j), 9, 9.5, 9]\n";
    for flags in ["", "--expect-warm"] {
        assert_eq!(run(app.command(flags).arg("workers.py")).exits(0).stdout, right);
    }
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_program_meets_no_child_and_keeps_its_own_sitecustomize() {
    let app = App::new();
    app.0.write("own/sitecustomize.py", "print('own')");
    let code = "
import os, sys
assert 'numba' not in sys.modules and not any('cachectl' in it for it in sys.path)
import app
app.total(10)
try: os.wait()
except ChildProcessError: print('alone')";
    let ran = run(app.command("").args(["-c", code]).env("PYTHONPATH", app.0.path("own")));
    assert_eq!(ran.exits(0).says("numba-exact").stdout, "own\nalone\n");
}

#[test]
#[ignore = "needs Numba 0.68 and IPython"]
fn zips_and_notebooks_hit() {
    let app = App::warm();
    let zip = "import shutil; shutil.make_archive('../app', 'zip', '.')";
    app.exec("", zip).exits(0);
    let zipped =
        "import sys; sys.path[0] = '../app.zip'; import app; print(app.total(10), app.__file__)";
    app.exec("", zipped).exits(0);
    app.exec("--expect-warm", zipped).exits(0).says("18 ../app.zip/app.py");
    let cell =
        "import numba\nRATE = 3\n@numba.njit(cache=True)\ndef f(x): return x * RATE\nprint(f(2))";
    for flags in ["", "--expect-warm"] {
        run(app.command(flags).args(["-m", "IPython", "-c", cell])).exits(0).says("6\n");
    }
}

#[test]
#[ignore = "needs Numba 0.68"]
fn a_numba_that_lacks_a_seam_is_left_alone() {
    let app = App::new();
    app.0.write("app/numba/__init__.py", "__version__ = '9'");
    let ran = app.exec("--expect-warm", "import numba; print('ran')").exits(1).says("ran\n");
    assert_eq!(ran.stderr.matches("does not fit Numba 9").count(), 1);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn the_wheels_files_do_nothing_without_their_variable() {
    let app = App::new();
    let installed = app.0.path("site");
    for file in files_under(&repo("src/exact")) {
        let name = file.strip_prefix(repo("src/exact")).unwrap();
        if let Ok(contents) = fs::read(repo("wheel/purelib").join(name)) {
            app.0.write(installed.join(name), contents);
        }
    }
    chmod(
        &app.0.write("site/bin/cachectl", fs::read(env!("CARGO_BIN_EXE_cachectl")).unwrap()),
        0o755,
    );
    let start = |variable: &str| {
        let code = "import site; site.addsitedir('../site'); import app; print(app.total(10))";
        let mut python = app.0.command(python("numba-0.68"));
        run(python
            .args(["-c", code])
            .current_dir(app.0.path("app"))
            .env("CACHECTL_EXACT", variable))
    };
    assert_eq!(start("").stdout, "18\n");
    assert!(!app.0.path(".cache").exists());
    app.set("2", "''");
    assert_eq!((start("").stdout, start("1").stdout), ("18\n".into(), "21\n".into()));
    assert_eq!(app.entry_files().len(), 2);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn bench_run_takes_it_too() {
    let app = App::new();
    let mut bench = app.0.cachectl("bench run --exact --runs 1 --expect-warm --json --");
    let answer = run(bench.arg(python("numba-0.68")).arg("app/app.py")).exits(0).json();
    assert_eq!((items(&answer["written"]).len(), items(&answer["hit"]).len()), (2, 1));
    assert!(!app.0.path(".cache").exists());
}
