//! `run`, and the selection by its record.

use std::fs;
use std::process::{Command, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::support::caches::{self, sample};
use crate::support::{HOUR, Ran, Scratch, items, run, strings};

/// Runs a shell script, with cachectl as `$0`, under `cachectl run`.
fn watched(scratch: &Scratch, flags: &str, script: &str) -> Command {
    let mut command = scratch.cachectl(&format!("run --record record.json {flags} -- sh -c"));
    command.args([script, env!("CARGO_BIN_EXE_cachectl")]);
    command
}

fn record(scratch: &Scratch) -> Value {
    serde_json::from_slice(&scratch.read("record.json")).unwrap()
}

fn with_store() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("blob", "contents");
    for key in ["a", "b", "c"] {
        scratch.run(&format!("put store {key} blob")).exits(0);
    }
    scratch
}

#[test]
fn the_command_keeps_its_streams_and_its_code() {
    let scratch = Scratch::new();
    let input = fs::File::open(scratch.write("input", "typed")).unwrap();
    let mut command = watched(&scratch, "--expect-warm", "cat; echo $MARK >&2; exit 7");
    let Ran { stdout, stderr, .. } = run(command.stdin(input).env("MARK", "own")).exits(7);
    assert!(stdout == "typed" && stderr.starts_with("own\nNo cache entry was used"), "{stderr}");
    assert_eq!(record(&scratch)["exit_code"], 7);
    run(&mut watched(&scratch, "", "kill -KILL $$")).exits(137);
    run(&mut watched(&scratch, "--expect-warm", "true")).exits(1).says("Not warm").says("--in DIR");
    scratch.run("run -- no-such-program").exits(127).says("cannot run no-such-program");
    scratch.run("run --record no/such/dir -- touch ran").exits(2).says("cannot write no/such/dir");
    assert!(!scratch.path("ran").exists());
}

#[test]
fn a_signal_is_passed_on() {
    let scratch = Scratch::new();
    let script = "trap 'exit 9' TERM; touch ready; while :; do sleep 0.01; done";
    let mut child = watched(&scratch, "", script).stderr(Stdio::null()).spawn().unwrap();
    while !scratch.path("ready").exists() {
        std::thread::sleep(Duration::from_millis(10));
    }
    std::thread::sleep(Duration::from_millis(200));
    kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(9));
    assert_eq!(record(&scratch)["exit_code"], 9);
}

#[test]
fn a_write_is_a_miss_even_in_a_cache_that_is_new() {
    let scratch = with_store();
    let script = "$0 put store d blob; $0 put new/store e blob";
    run(&mut watched(&scratch, "--in store --in new/store", script)).exits(0).says("0.0%");
    assert_eq!(strings(&record(&scratch)["missed"], "name"), ["e", "d"]);
    run(&mut watched(&scratch, "--in store", "$0 clear --yes store && $0 put store a blob"))
        .exits(0);
    assert_eq!(strings(&record(&scratch)["missed"], "name"), ["a"]);
}

#[test]
#[cfg(linux_calls)]
fn a_record_selects_what_was_used() {
    let scratch = with_store();
    run(&mut watched(&scratch, "--expect-warm", "$0 get store a")).exits(0).says("100.0%");
    run(&mut watched(&scratch, "--in store", "$0 get store a; $0 put store d blob")).exits(0);
    assert_eq!(scratch.verdicts("--used record.json ."), ["a ok", "d ok"]);

    scratch.run("put elsewhere z blob").exits(0);
    let text = String::from_utf8(scratch.read("record.json")).unwrap();
    let utf16 = format!("\u{feff}{text}\r\n");
    scratch.write("utf16.json", Vec::from_iter(utf16.encode_utf16().flat_map(u16::to_le_bytes)));
    scratch.run("clear --yes --unused utf16.json .").exits(0).says("did not watch");
    assert_eq!(scratch.verdicts("."), ["a ok", "d ok", "z ok"]);
}

#[test]
fn nothing_is_removed_on_a_record_that_may_lack_an_event() {
    let scratch = with_store();
    scratch.write("lost.json", r#"{"schema": 1, "complete": false, "hit": [], "missed": []}"#);
    scratch.write("other.json", r#"{"schema": 1, "entries": []}"#);
    scratch.run("clear --yes --unused lost.json store").exits(2).says("not complete");
    scratch.run("gc --max-size 0 --used other.json store").exits(2).says("missing field");
    assert_eq!(scratch.verdicts("store").len(), 3);
}

/// While cachectl is stopped, the kernel's queue overflows.
#[test]
fn lost_events_are_admitted_and_writes_are_still_found() {
    let scratch = with_store();
    let limit = fs::read_to_string("/proc/sys/fs/inotify/max_queued_events").unwrap_or("0".into());
    let script = format!(
        "kill -STOP $PPID; i=0
        while grep -qs '^State:.[RSD]' /proc/$PPID/task/*/status; do :; done
        while [ $i -le {} ]; do : <store/cachectl-store; : <store/CACHEDIR.TAG; i=$((i + 2)); done
        $0 put store late blob; kill -CONT $PPID",
        limit.trim().parse::<u64>().unwrap() + 100
    );
    run(&mut watched(&scratch, "--in store", &script))
        .exits(0)
        .says("hits and misses may have gone unseen");
    let record = record(&scratch);
    assert!(record["complete"] == false && strings(&record["missed"], "name") == ["late"]);
}

#[test]
fn the_same_bytes_again_are_no_miss() {
    let scratch = Scratch::new();
    sample(&scratch, "machine/inductor");
    scratch.age_all(HOUR);
    let rewrite = "for f in inductor/*/*.main.so inductor/aotautograd/*/*; do cp $f new; EDIT mv new $f; done";
    run(&mut watched(&scratch, "--in inductor", &rewrite.replace("EDIT", ""))).exits(0);
    assert!(items(&record(&scratch)["missed"]).is_empty());
    run(&mut watched(&scratch, "--in inductor", &rewrite.replace("EDIT", "echo >>new;"))).exits(0);
    assert_eq!(items(&record(&scratch)["missed"]).len(), 2);
}

#[test]
#[cfg(linux_calls)]
fn an_entry_that_is_opened_in_vain_is_a_miss() {
    let scratch = Scratch::new();
    sample(&scratch, "machine/jax");
    sample(&scratch, "machine/triton");
    let warm = |script| run(&mut watched(&scratch, "--expect-warm", script));
    warm("cat jax/*-cache >/dev/null").exits(0);
    warm("cat jax/*-cache triton/*/__grp__* >/dev/null").exits(1).says("(triton)");

    run(&mut watched(&scratch, "--in new", "mkdir new; cp jax/*-cache new")).exits(0);
    assert!(items(&record(&scratch)["cannot_store"]).is_empty(), "it has no size limit");
    fs::remove_dir_all(scratch.path("new")).unwrap();

    caches::remove(&caches::file_with(&scratch.path("jax"), "-atime"));
    warm("cat jax/.lockfile jax/*-cache >/dev/null").exits(1).says("can store nothing");
    caches::halve(&caches::file_with(&scratch.path("jax"), "-cache"));
    scratch.age_all(HOUR);
    warm("cat jax/*-cache >/dev/null")
        .exits(1)
        .says("it was opened, but is broken (bad-executable)");
}

/// A graph's key, as far as Inductor's pickle records it.
fn write_graph(scratch: &Scratch, dir: &str, inputs: &[(String, String)]) {
    let hash = |bytes: &[u8]| {
        let digest = <sha2::Sha256 as sha2::Digest>::digest(bytes);
        data_encoding::BASE32_NOPAD.encode(&digest)[..51].to_lowercase()
    };
    let text =
        |text: &str| [b"X", &(text.len() as u32).to_le_bytes()[..], text.as_bytes()].concat();
    let lines =
        inputs.iter().map(|(name, value)| format!("[{}] {name}: {value}", hash(value.as_bytes())));
    let list: Vec<u8> = lines.flat_map(|line| text(&line)).collect();
    let field = text("_fx_graph_cache_debug_lines");
    let pickle = [b"\x80\x02cm\nG\n)\x81}", &field[..], b"](", &list, b"esb."].concat();
    let key = hash(&list);
    scratch.write(format!("{dir}/fxgraph/{}/f{key}/{}", &key[..2], hash(&pickle)), pickle);
}

#[test]
fn each_of_many_misses_leads_with_its_likeliest_cause() {
    let scratch = Scratch::new();
    for (dir, release) in [("root", "old"), ("new", "new")] {
        for number in 0..300 {
            let options = (0..20).map(|at| (format!("inductor_config[{at}]"), release.to_owned()));
            let own = [("gm", number.to_string()), ("torch_version", release.into())];
            write_graph(
                &scratch,
                dir,
                &Vec::from_iter(options.chain(own.map(|it| (it.0.into(), it.1)))),
            );
        }
    }
    run(&mut watched(&scratch, "--in root", "cp -r new/fxgraph root")).exits(0);
    let record = record(&scratch);
    let reasons = strings(&record["missed"], "why");
    let is_right = |why: &&str| {
        why.starts_with("another release of PyTorch")
            && why.ends_with("(new, not old) and 20 more inputs")
    };
    assert!(reasons.len() == 300 && reasons.iter().all(is_right), "{:?}", reasons.first());
}

#[test]
fn a_command_that_fails_only_warm_leaves_its_cache() {
    let scratch = Scratch::new();
    let file = format!("$JAX_COMPILATION_CACHE_DIR/jit_f-{}-cache", "0".repeat(64));
    let script = format!("test ! -e {file} && touch -d '1 hour ago' {file}");
    let mut bench = scratch.cachectl("bench run -- sh -c");
    let ran = run(bench.arg(script).env("TMPDIR", &scratch.root)).exits(2);
    ran.says("it worked cold, but warm it failed").says("broken jit_f-").says("is kept in");
    assert_eq!(crate::support::files_under(&scratch.root).len(), 1);
}

#[test]
fn a_benchmark_claims_only_what_it_saw() {
    let scratch = with_store();
    let speedup = |command| scratch.run(&format!("bench run --json --runs 1 -- {command}")).json();
    assert!(speedup("true")["speedup"].is_null());
    assert!(speedup("touch {cache}/own")["speedup"].is_number());
    scratch.run("bench run --runs 1 --in store -- true").exits(0).says("none was seen to hit");
}
