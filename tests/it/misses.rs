//! `bench run`, and the differences between entries.

use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::caches::{self, Program, sample};
use crate::support::manifest::{LAYOUT_3, write_entry};
use crate::support::project::Project;
use crate::support::{Scratch, copy_tree, files_under, items, run, strings};

fn bench(scratch: &Scratch, flags: &str) -> Command {
    std::fs::create_dir_all(scratch.path("tmp")).unwrap();
    let mut command = scratch.cachectl(&format!("bench run {flags} --"));
    command.env("TMPDIR", scratch.path("tmp"));
    command
}

/// Gives the program `cold` the first time and `warm` the second, and returns the answer together
/// with the pieces that the producer itself says the warm run missed.
fn cold_then_warm(program: &Program, cold: &str, warm: &str) -> (Value, String) {
    let script = format!(r#"if [ -e log ]; then "$@" {warm} >log; else "$@" {cold} >log; fi"#);
    let mut command = bench(&program.scratch, "--json --runs 1");
    command
        .args(["sh", "-c", &script, "sh"])
        .args([&program.python, &program.script])
        .envs(program.variables.iter().cloned());
    let answer = run(&mut command).exits(0).json();
    let log = String::from_utf8(program.scratch.read("log")).unwrap();
    caches::remove(&program.scratch.path("log"));
    assert!(
        !program.scratch.path("cache").exists()
            && files_under(&program.scratch.path("tmp")).is_empty()
    );
    (
        answer,
        log.lines().filter_map(|line| line.strip_suffix(" miss")).collect::<Vec<_>>().join(" "),
    )
}

#[track_caller]
fn assert_missed(answer: &Value, expected: &[(&str, &str)]) {
    let missed = items(&answer["missed"]);
    assert_eq!(missed.len(), expected.len(), "{answer}");
    for (name, why) in expected {
        let fits = |it: &Value| {
            it["name"].as_str().unwrap().contains(name) && it["why"].as_str().unwrap().contains(why)
        };
        assert!(
            missed.iter().any(fits),
            "no {name} for '{why}' in {:#?}",
            strings(&answer["missed"], "why")
        );
    }
}

#[test]
#[ignore = "needs Numba 0.68"]
fn numbas_misses() {
    let source = "import os, sys\n\
        @njit(cache=True)\ndef sound(x): return x\n\
        @njit(cache=True)\ndef retyped(x): return x\n\
        def make(n):\n @njit(cache=True)\n def inner(x): return x + n\n return inner\n\
        sound(1), make(os.getpid())(1), retyped(1.5 if os.path.exists('ran') else 1), open('ran', 'w')";
    let project = Project::of(&[("app.py", source), ("plain.py", "njit(lambda: 1)()")]);
    let mut command = bench(&project.scratch, "--json --runs 1 --expect-warm --show-output");
    let ran =
        run(command.arg(&project.python).arg("app.py").env("NUMBA_DEBUG_CACHE", "1")).exits(1);
    assert_eq!(ran.stderr.matches("data saved").count(), 3 + 2);
    assert_missed(
        &ran.json(),
        &[("inner", "in closure ("), ("retyped", "signature ((float64), not (int64))")],
    );
    assert!(!project.scratch.path("__pycache__").exists());
    run(bench(&project.scratch, "--runs 1 --expect-warm").arg(&project.python).arg("plain.py"))
        .exits(1)
        .says("cache=True");

    let project = Project::warm("0.68");
    let in_place = || {
        run(bench(&project.scratch, "--json --runs 1 --expect-warm --in project")
            .arg(&project.python)
            .arg("project/kernels.py"))
    };
    assert_eq!(strings(&in_place().exits(0).json()["phases"], "name"), ["warm"]);
    project.edit("a + b", "b + a");
    assert_missed(
        &in_place().exits(1).json(),
        &["add", "discount", "total", "shift"].map(|name| (name, "source-changed")),
    );
}

#[test]
#[ignore = "needs Triton 3.9"]
fn tritons_misses() {
    let program = Program::new("triton-3.9", "triton_kernels.py", "TRITON_CACHE_DIR");
    let (answer, missed) = cold_then_warm(&program, "cuda host tune", "cuda host tune");
    assert_eq!(
        (items(&answer["written"]).len(), items(&answer["missed"]).len(), &*missed),
        (3, 0, "")
    );
    let (answer, missed) = cold_then_warm(&program, "cuda", "cuda cuda:8 n7");
    assert_eq!(missed, "cuda:8 n7");
    assert_missed(&answer, &[("double", "num_warps (8, not 4)"), ("double", "1.070000e+02")]);

    // With a path in its groups that is absolute, and one that is relative.
    for (before, after) in [(program.scratch.path("a"), "b"), ("c".into(), "d")] {
        let mut fill = program.scratch.command(&program.python);
        run(fill.arg(&program.script).arg("cuda").env("TRITON_CACHE_DIR", &before)).exits(0);
        std::fs::rename(program.scratch.path(before), program.scratch.path(after)).unwrap();
        let mut command = bench(&program.scratch, &format!("--json --runs 1 --in {after}"));
        command.args([&program.python, &program.script]).args(["cuda", "cuda:8"]);
        let answer = run(command.env("TRITON_CACHE_DIR", after)).exits(0).json();
        assert_missed(&answer, &[("double", "moved"), ("double", "num_warps (8, not 4)")]);
    }
}

#[test]
#[ignore = "needs JAX 0.4.30 and 0.10, and Warp"]
fn jaxs_and_warps_misses() {
    for (virtualenv, script, variable) in [
        ("jax-0.4", "jax_functions.py", "JAX_COMPILATION_CACHE_DIR"),
        ("jax-0.10", "jax_functions.py", "JAX_COMPILATION_CACHE_DIR"),
        ("warp-1.20", "warp_kernels.py", "WARP_CACHE_PATH"),
    ] {
        let program = Program::new(virtualenv, script, variable);
        assert_missed(&cold_then_warm(&program, "one two", "one two").0, &[]);
        let (answer, missed) = cold_then_warm(&program, "one", "one two");
        assert_eq!(missed, "two");
        assert_missed(&answer, &[("two", "no entry of this function")]);
    }
}

#[test]
#[ignore = "needs PyTorch"]
fn inductors_misses_with_torch() {
    let program = Program::new("torch-2.16", "torch_graphs.py", "TORCHINDUCTOR_CACHE_DIR");
    let (answer, missed) = cold_then_warm(&program, "relu sine", "sine relu relu:max_autotune");
    assert_eq!(missed, "relu:max_autotune");
    assert!(strings(&answer["written"], "name").iter().any(|name| name.starts_with("header")));
    let why = "inductor_config[max_autotune] (True, not False)";
    assert_missed(
        &answer,
        &[("relu.graph", why), ("relu.autograd", why), ("relu.wrapper", "along with")],
    );
}

#[test]
#[cfg(feature = "query")]
fn our_own_engine_as_the_command() {
    let scratch = Scratch::new();
    scratch.write("t.csv", "a\n1\n");
    scratch.age_all(crate::support::HOUR);
    let mut command = bench(&scratch, "--json --expect-warm");
    command.args([
        env!("CARGO_BIN_EXE_cachectl"),
        "query",
        "--store={cache}",
        "t.csv",
        "-c",
        "SELECT sum(a) FROM t",
    ]);
    let answer = run(&mut command).exits(0).json();
    assert_eq!(
        (strings(&answer["written"], "format"), strings(&answer["phases"], "name")),
        (vec!["native"], vec!["cold", "warm"])
    );
    assert!(answer["speedup"].is_f64() && items(&answer["phases"][1]["samples_ms"]).len() == 3);
}

#[test]
fn a_broken_entry_in_a_watched_cache_is_warned_of() {
    let scratch = Scratch::new();
    scratch.write(format!("cache/jit_f-{}-cache", "0".repeat(64)), "");
    scratch.age_all(crate::support::HOUR);
    run(bench(&scratch, "--runs 1 --in cache").arg("true")).exits(0).says("calls broken");
}

#[test]
fn arguments_go_as_they_are_and_a_failure_is_told() {
    let scratch = Scratch::new();
    let script = r#"printf %s "$1" >said; cat; echo hidden"#;
    let ran = run(bench(&scratch, "--runs 1").args(["sh", "-c", script, "sh", "$HOME; *"]))
        .exits(0)
        .says("page cache");
    assert!(
        !ran.says("Nothing was cached").stdout.contains("hidden")
            && scratch.read("said") == b"$HOME; *"
    );
    run(bench(&scratch, "").arg("no-such-program"))
        .exits(2)
        .says("cannot run no-such-program: No such file");
    let ran = run(bench(&scratch, "").args(["sh", "-c", "seq 100; exit 3"]))
        .exits(2)
        .says("exit status 3")
        .says("100");
    assert!(!ran.stderr.contains("output: 80"));
    run(bench(&scratch, "--in nowhere").arg("true")).exits(2).says("cannot open nowhere");
    assert_eq!(std::fs::read_dir(scratch.path("tmp")).unwrap().count(), 0);
}

#[test]
#[ignore = "needs setsid from util-linux"]
fn ctrl_c_leaves_no_child_and_no_scratch_directory() {
    let scratch = Scratch::new();
    let script =
        "setsid sleep 600 & escaped=$!; sleep 600 & echo $$ $! $escaped >new; mv new ids; wait";
    let child =
        bench(&scratch, "").args(["sh", "-c", script]).stderr(Stdio::piped()).spawn().unwrap();
    while !scratch.path("ids").exists() {
        std::thread::sleep(Duration::from_millis(10));
    }
    rustix::process::kill_process(
        rustix::process::Pid::from_child(&child),
        rustix::process::Signal::INT,
    )
    .unwrap();
    let ended = child.wait_with_output().unwrap();
    assert!(
        ended.status.code() == Some(2)
            && String::from_utf8(ended.stderr).unwrap().contains("interrupted")
    );
    for id in String::from_utf8(scratch.read("ids")).unwrap().split_whitespace() {
        assert!(!std::path::Path::new("/proc").join(id).exists());
    }
    assert_eq!(std::fs::read_dir(scratch.path("tmp")).unwrap().count(), 0);
}

/// The shell hands its jobs on across `exec`. One of them leaves an orphan while the command runs.
#[test]
#[ignore = "needs setsid from util-linux"]
fn only_what_the_command_started_is_killed() {
    let scratch = Scratch::new();
    let script = r#"wait_for() { until [ -e "$1" ]; do sleep 0.01; done; }
        (wait_for ended; echo job) &
        (wait_for started; (wait_for ended; echo orphan) & : >orphaned) &
        exec "$0" bench run --in . --runs 1 -- sh -c '
            setsid sleep 600 & echo $! >started; until [ -e orphaned ]; do sleep 0.01; done; sleep 0.1'"#;
    let mut shell = scratch.command("sh");
    shell.args(["-c", script, env!("CARGO_BIN_EXE_cachectl")]).stdout(Stdio::piped());
    let mut shell = shell.spawn().unwrap();
    assert!(shell.wait().unwrap().success());
    let daemon = String::from_utf8(scratch.read("started")).unwrap();
    assert!(!std::path::Path::new("/proc").join(daemon.trim()).exists());
    scratch.write("ended", "");
    let said = std::io::read_to_string(shell.stdout.take().unwrap()).unwrap();
    assert!(said.contains("job\n") && said.contains("orphan\n"), "{said}");
}

fn id_of(scratch: &Scratch, filter: &str) -> String {
    scratch.json(&format!("inspect --where {filter} ."))["entries"][0]["id"]
        .as_str()
        .unwrap()
        .into()
}

fn differences(scratch: &Scratch, this: &str, other: &str) -> Value {
    let (this, other) = (id_of(scratch, this), id_of(scratch, other));
    scratch.json(&format!("inspect --entry {this} --against {other} ."))["differences"].clone()
}

#[test]
fn differences_in_each_producers_terms() {
    let scratch = Scratch::with_sample("healthy");
    sample(&scratch, "machine/triton");
    let warps = json!([{"key": "num_warps", "this": "8", "other": "4"}]);
    assert_eq!(
        scratch.json(&format!("inspect --entry {} .", id_of(&scratch, "num_warps=8")))["differences"],
        warps
    );
    assert!(strings(&differences(&scratch, "backend=hip", "num_warps=8"), "key").contains(&"arch"));
    assert!(
        strings(&differences(&scratch, "function=add", "function=total"), "key")
            .contains(&"signature")
    );
    assert_eq!(
        scratch.json(&format!("inspect --entry {} .", id_of(&scratch, "function=add")))["differences"],
        Value::Null
    );

    let long = "x".repeat(5000);
    ["a", "b"]
        .into_iter()
        .for_each(|part| _ = write_entry(&scratch, LAYOUT_3, &format!("{long}:o={part}:{long}")));
    let found = differences(&scratch, "key=*o=a*", "key=*o=b*");
    assert!(
        items(&found).len() == 1
            && found[0]["this"].as_str().is_some_and(|it| it.contains(":o=a:") && it.len() < 120),
        "{found}"
    );

    caches::vllm(
        &scratch,
        "0000000000",
        &caches::artifact(),
        r#"{"env": {"VLLM_X": 1}, "compiler": "a"}"#,
    );
    caches::vllm(
        &scratch,
        "1111111111",
        &caches::artifact(),
        r#"{"env": {"VLLM_X": 0}, "compiler": "a"}"#,
    );
    assert_eq!(
        differences(&scratch, "name=0000000000", "name=1111111111"),
        json!([{"key": "env.VLLM_X", "this": "1", "other": "0"}])
    );

    scratch.write("blob", "");
    scratch.run("put store k1 blob --attr team=a").exits(0);
    scratch.run("put store k2 blob").exits(0);
    assert_eq!(
        differences(&scratch, "name=k1", "name=k2")[1],
        json!({"key": "team", "this": "a", "other": null})
    );

    let (kernel, function) = (id_of(&scratch, "backend=hip"), id_of(&scratch, "function=add"));
    scratch
        .run(&format!("inspect --entry {kernel} --against {function} ."))
        .exits(2)
        .says("one is of triton");
    copy_tree(&scratch.path("triton"), &scratch.path("again/triton"));
    scratch
        .run(&format!("inspect --entry {kernel} ."))
        .exits(0)
        .says("record the same inputs")
        .says("ptxas");
}
