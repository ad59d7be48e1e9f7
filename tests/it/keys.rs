//! Key derivation, against real Numba, a C++ program and an independent script.

use std::collections::HashSet;
use std::fs;
use std::path::Path;

use cachectl::key::KeyBuilder;
use serde_json::json;

use crate::support::manifest::{LAYOUT_2, LAYOUT_3, sample_blob, write_entry};
use crate::support::project::Project;
use crate::support::{Scratch, files_under, items, python, repo, run, set_times};

#[test]
fn different_lists_of_parts_give_different_keys() {
    let key = KeyBuilder::new;
    let keys = [
        key(),
        key().text("", ""),
        key().text("a", "bc"),
        key().text("ab", "c"),
        key().bytes("a", b"bc"),
        key().text("a", "b").text("c", ""),
        key().text("c", "").text("a", "b"),
        key().int("a", 1),
        key().flag("a", true),
        key().float("a", 1.0),
        key().file_content("a", repo("Cargo.toml")).unwrap(),
        key().file_stamp("a", repo("Cargo.toml")).unwrap(),
        key().host_cpu().unwrap(),
        key().running_binary().unwrap(),
    ];
    assert_eq!(
        keys.iter().map(|key| key.clone().finish()).collect::<HashSet<_>>().len(),
        keys.len()
    );
}

/// The digest is from Python's hashlib, over the encoding as `docs/keys.md` gives it.
#[test]
fn the_encoding_of_parts_is_fixed() {
    Scratch::new()
        .run("key parts text:a=é int:n=-2")
        .exits(0)
        .says("d979a311b731fe15770b4956e1efda7e5a03e78bb46d0856f0f6bde1b0d3c0da");
}

#[test]
#[ignore = "needs Numba 0.67 and 0.68"]
fn key_numba_names_the_directory_that_numba_writes_to() {
    const CLASSES: &str = "NUMBA_CACHE_LOCATOR_CLASSES";
    let cases: [(_, _, &[_]); 8] = [
        ("in-tree", "project", &[]),
        (
            "in-tree",
            "project",
            &[(CLASSES, "InTreeCacheLocatorFsAgnostic"), ("NUMBA_CACHE_DIR", "unused")],
        ),
        ("in-tree", "project", &[("NUMBA_CACHE_DIR", "app.zip/cannot")]),
        ("user-provided", "link", &[("NUMBA_CACHE_DIR", "relative/dir")]),
        ("user-wide", "blocked", &[]),
        ("user-wide", "blocked", &[("XDG_CACHE_HOME", "")]),
        (
            "user-wide",
            "project",
            &[(CLASSES, "UserWideCacheLocator, InTreeCacheLocator"), ("XDG_CACHE_HOME", "xdg")],
        ),
        ("zip", "app.zip", &[("NUMBA_CACHE_DIR", "unused")]),
    ];
    for ((locator, dir, variables), numba) in
        cases.into_iter().zip(["0.68", "0.67"].into_iter().cycle())
    {
        let project = Project::new(numba);
        let scratch = &project.scratch;
        scratch.write("blocked/kernels.py", scratch.read("project/kernels.py"));
        scratch.write("blocked/__pycache__", "a file where the directory would go");
        std::os::unix::fs::symlink("project", scratch.path("link")).unwrap();
        run(project.python().args(["-m", "zipfile", "-c", "app.zip", "project/kernels.py"]))
            .exits(0);

        let mut ask = scratch.cachectl(&format!("key numba --json ./{dir}/kernels.py"));
        let key = run(ask.envs(variables.iter().copied())).exits(0).json();
        let mut import = project.python();
        run(import
            .args(["-c", "import kernels"])
            .env("PYTHONPATH", scratch.path(dir))
            .envs(variables.iter().copied()))
        .exits(0);
        let index = files_under(&scratch.root)
            .into_iter()
            .find(|file| file.extension().is_some_and(|e| e == "nbi"))
            .unwrap();
        assert_eq!(
            key["locations"][0],
            json!({"locator": locator, "dir": index.parent()}),
            "{variables:?}"
        );

        let print_stamp = "import json, pickle, sys; file = open(sys.argv[1], 'rb'); pickle.load(file); \
            print(json.dumps(pickle.load(file)[0], default=bytes.hex))";
        let written = run(project.python().args(["-c", print_stamp]).arg(index)).json();
        let stamp = &key["stamp"];
        let same_time =
            written[0].as_f64() == stamp["mtime"].as_f64() && written[1] == stamp["size"];
        assert!(
            if numba == "0.68" { written == stamp["sha256"] } else { same_time },
            "{written} {stamp}"
        );
    }
}

#[test]
#[ignore = "needs Python"]
fn key_nes_agrees_with_an_independent_script() {
    let scratch = Scratch::new();
    let vectors = run(scratch.command(python("peers")).arg(repo("tests/python/nes_key.py"))).json();
    assert!(vectors.to_string().contains("{ref=w"), "some operators are shared");
    for vector in items(&vectors) {
        scratch.write("plan.json", vector["plan"].to_string());
        let ours = scratch
            .json(&format!("key nes --plan plan.json {}", vector["flags"].as_str().unwrap()));
        assert_eq!((&ours["key"], &ours["stem"]), (&vector["key"], &vector["stem"]));
    }
}

#[test]
#[ignore = "needs g++"]
fn the_binary_fingerprint_agrees_with_cxx() {
    let scratch = Scratch::new();
    let program = r#"
        #include <filesystem>
        #include <iostream>
        int main() {
            namespace fs = std::filesystem;
            auto self = fs::canonical("/proc/self/exe");
            std::cout << self << '|' << fs::file_size(self) << '|'
                      << fs::last_write_time(self).time_since_epoch().count();
        }"#;
    scratch.write("main.cpp", program);
    let binary = scratch.path(r#"nes "worker\1"#);
    run(scratch.command("g++").args(["-std=c++17", "main.cpp", "-o"]).arg(&binary)).exits(0);
    std::os::unix::fs::symlink(&binary, scratch.path("link")).unwrap();
    let fingerprint = run(&mut scratch.command(binary)).exits(0).stdout;
    assert_eq!(
        scratch.json("key nes --binary link")["key"],
        format!("nes:auto|binary={fingerprint}:o=0:h=h[]")
    );
}

#[test]
fn key_nes_hits_in_each_layout() {
    let ask = "key nes --seed q --fn-type F --in nes";
    for version in [None, Some(LAYOUT_2), Some(LAYOUT_3)] {
        let scratch = Scratch::new();
        write_entry(&scratch, LAYOUT_3, "another key");
        let miss = scratch.run(&format!("{ask} --json")).exits(1).json();
        assert_eq!(miss["hit"], false);
        let blob = match version {
            Some(version) => write_entry(&scratch, version, miss["key"].as_str().unwrap())
                .with_extension("mlirbc"),
            None => {
                let blob = format!("nes/{}.mlirbc", miss["stem"].as_str().unwrap());
                scratch.write(&blob, sample_blob());
                for (suffix, header) in [("sym", "sym.v2"), ("constptrmap", "constptr.v1")] {
                    scratch.run(ask).exits(1).says("beside its .sym");
                    scratch
                        .write(format!("{blob}.{suffix}"), format!("nautilus.mlirbc.{header}\n"));
                }
                scratch.path(blob)
            }
        };
        scratch.run(ask).exits(0).says("hit");
        fs::write(&blob, "damaged").unwrap();
        if version.is_some() {
            scratch.run(ask).exits(0).says("(broken)");
            fs::write(blob.with_extension("o"), "damaged").unwrap();
        }
        scratch.run(ask).exits(1).says("(broken)");
    }
}

#[test]
fn key_nes_takes_a_whole_key_and_shows_the_nearest() {
    let (scratch, there) = (Scratch::new(), "nes:auto:q=q:o=1:h=0[]");
    for key in ["nes:auto:q=q:o=2:h=0[]", there, "nes:auto:q=another query:o=1:h=h[]"] {
        write_entry(&scratch, LAYOUT_3, key);
    }
    let ask = "key nes --seed q --ordinal 1 --in nes";
    scratch.run(ask).exits(1).says("from character 20").says(there);
    assert_eq!(scratch.run(&format!("{ask} --json")).json()["nearest"]["key"], there);
    scratch.run(&format!("key nes --key {there} --in nes")).exits(0).says("hit");
}

#[test]
fn a_faulty_nes_plan_names_the_operator_and_a_deep_one_works() {
    let scratch = Scratch::new();
    let ask = |operators: Vec<(String, Vec<String>)>| {
        let operators: Vec<_> = operators
            .iter()
            .map(|(id, children)| json!({"id": id, "op": "", "loc": 0, "children": children}))
            .collect();
        scratch.write(
            "plan.json",
            json!({"sql": "", "mode": 0, "buffer": 0, "roots": ["0"], "operators": operators})
                .to_string(),
        );
        scratch.run("key nes --plan plan.json")
    };
    let chain = |length: usize, last: &[&str]| -> Vec<_> {
        let children = |n| {
            if n + 1 < length {
                vec![format!("{}", n + 1)]
            } else {
                last.iter().map(|&id| id.into()).collect()
            }
        };
        (0..length).map(|n| (n.to_string(), children(n))).collect()
    };
    ask(chain(50_000, &[])).exits(0);
    ask(chain(3, &["1"])).exits(2).says("'1' is its own descendant");
    ask(chain(3, &["x"])).exits(2).says("no operator has the id 'x'");
    ask([chain(1, &[]), chain(1, &[])].concat()).exits(2).says("two operators have the id '0'");
}

#[test]
fn scan_keys_tell_files_and_nanoseconds_apart() {
    let scratch = Scratch::new();
    let time = std::time::UNIX_EPOCH + std::time::Duration::new(86_400, 1);
    let key = |path: &str, time| {
        set_times(&scratch.write(Path::new(path), "a\n1\n"), time, time);
        scratch.json(&format!("key scan {path}"))
    };
    let first = key("a/sales.csv", time);
    assert_eq!(
        json!([first["table"], first["size"], first["mtime"]]),
        json!(["sales", 4, "1970-01-02T00:00:00.000000001Z"])
    );
    assert_eq!(key("a/../a/sales.csv", time), first);
    assert_ne!(key("b/sales.csv", time)["key"], first["key"]);
    assert_ne!(key("a/sales.csv", time + std::time::Duration::from_nanos(1))["key"], first["key"]);
}

#[cfg(feature = "query")]
mod query {
    use cachectl::ErrorKind;
    use cachectl::key::QueryKey;

    #[test]
    fn spelling_does_not_count_and_meaning_does() {
        let same = |a, b| {
            [QueryKey::exact, QueryKey::parameterized].map(|key| key(a).unwrap() == key(b).unwrap())
        };
        for (a, b, exact, parameterized) in [
            (
                "select count(*)from t where a!=1;",
                "SELECT /* all */ COUNT( * )\nFROM t WHERE a <> 1 -- x",
                true,
                true,
            ),
            ("SELECT a FROM t WHERE a > 30", "SELECT a FROM t WHERE a > -40", false, true),
            ("SELECT a FROM t WHERE a > 30", "SELECT a FROM t WHERE a > 30.0", false, false),
            ("SELECT a FROM t WHERE a > 30", "SELECT a FROM t WHERE a > '30'", false, false),
            ("SELECT 'a''b'", "SELECT 'a''''b'", false, true),
            ("SELECT 'a  b'", "SELECT 'a b'", false, true),
            ("SELECT a, b FROM t ORDER BY 1", "SELECT a, b FROM t ORDER BY 2", false, false),
            ("SELECT a, b FROM t GROUP BY 1", "SELECT a, b FROM t GROUP BY 2", false, false),
            ("SELECT (a + b) * c", "SELECT a + b * c", false, false),
        ] {
            assert_eq!(same(a, b), [exact, parameterized], "{a} and {b}");
        }
    }

    #[test]
    fn limits_and_errors() {
        let kind = |sql: &str| QueryKey::parameterized(sql).err().map(|error| error.kind());
        assert_eq!(kind(&format!("SELECT 1{}", "+1".repeat(2047))), None);
        assert_eq!(kind(&format!("SELECT 1{}", "+1".repeat(2048))), Some(ErrorKind::Limit));
        assert_eq!(kind(&format!("SELECT 1{}", " UNION SELECT 1".repeat(1023))), None);
        assert_eq!(
            kind(&format!("SELECT {}1{}", "(".repeat(500), ")".repeat(500))),
            Some(ErrorKind::Limit)
        );
        assert_eq!(kind(&format!("SELECT 1{}", " ".repeat((1 << 20) - 8))), None);
        assert_eq!(kind(&format!("SELECT 1{}", " ".repeat((1 << 20) - 7))), Some(ErrorKind::Limit));
        for sql in ["", "SELECT 1; SELECT 2", "SELEC 1", "SELECT 'open"] {
            assert_eq!(kind(sql), Some(ErrorKind::Invalid), "{sql}");
        }
    }
}
