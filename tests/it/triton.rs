//! Triton's cache, mostly against the real compiler, which needs no GPU.

use std::fs;
use std::path::Path;

use serde_json::json;

use crate::support::caches::*;
use crate::support::{HOUR, Scratch, copy_tree, files_under, items, repo, run, set_times, strings};

const ALL: &str = "cuda host tune";

fn program(version: &str) -> Program {
    Program::new(&format!("triton-{version}"), "triton_kernels.py", "TRITON_CACHE_DIR")
}

/// The file; what is done to it; the verdict in 3.4 and 3.9; whether each then fails; what it is of.
type Row = (&'static str, fn(&Path), [&'static str; 2], [bool; 2], &'static str);

const DAMAGE: &[Row] = &[
    ("__grp__", remove, ["debris orphaned"; 2], [false; 2], "cuda"),
    ("/double.json", remove, ["ok missing-data"; 2], [false; 2], "cuda"),
    ("__grp__", halve, ["broken bad-group"; 2], [true, false], "cuda"),
    ("__grp__", zero, ["broken bad-group"; 2], [true, false], "cuda"),
    ("__grp__", |file| fs::write(file, "[]").unwrap(), ["broken bad-group"; 2], [true; 2], "cuda"),
    ("/double.json", empty, ["broken bad-metadata"; 2], [true; 2], "cuda"),
    (".cubin", remove, ["broken missing-binary", "ok missing-data"], [true, false], "cuda"),
    (".cubin", zero, ["broken bad-binary"; 2], [true; 2], "cuda"),
    (".ttgir", remove, ["ok missing-data"; 2], [false; 2], "cuda"),
    (".ttgir", zero, [""; 2], [false; 2], "cuda"),
    (
        ".llir",
        |file| change(file, |bytes| bytes[9] = 0xff),
        ["broken bad-stage"; 2],
        [true; 2],
        "cuda",
    ),
    (".so$", empty, ["broken bad-library"; 2], [false; 2], "host"),
    (".so$", halve, ["broken bad-library"; 2], [true; 2], "host"),
    (".autotune", halve, ["broken bad-json"; 2], [true; 2], "tune"),
];

#[test]
#[ignore = "needs Triton 3.4 and 3.9"]
fn each_row_of_the_damage_table() {
    for (at, version) in ["3.4", "3.9"].into_iter().enumerate() {
        let program = program(version);
        assert_eq!(program.misses(ALL), ALL);
        program
            .scratch
            .run(&format!("verify --strict --expect triton.version={version}.* cache"))
            .exits(0)
            .says("3 ok");
        let restore = program.snapshot();
        for (file, damage, verdicts, fails, piece) in DAMAGE {
            let inflict = || {
                restore();
                damage(&program.file(file));
                program.scratch.age_all(HOUR / 2);
            };
            inflict();
            assert_eq!(
                findings(&program.scratch, "cache").concat(),
                verdicts[at],
                "{version}: {file}"
            );
            assert_eq!(program.works(piece), !fails[at], "{version}: {file}: {}", verdicts[at]);
            if fails[at] {
                inflict();
                program.scratch.run("gc --broken cache").exits(0);
                assert_eq!(program.misses(&format!("{ALL} {ALL}")), *piece, "{version}: {file}");
            }
        }
    }
}

#[test]
#[ignore = "needs Triton 3.4 and 3.9"]
fn every_prefix_of_a_removal_is_a_clean_miss() {
    for version in ["3.4", "3.9"] {
        let program = program(version);
        let pieces: Vec<_> = (0..8).map(|number| format!("n{number}")).collect();
        let pieces = pieces.join(" ");
        program.misses(&pieces);
        for (steps, entry) in (1..).zip(items(&program.scratch.json("inspect cache")["entries"])) {
            let files = items(&entry["files"]).iter().take(steps);
            files.for_each(|file| {
                remove(&program.scratch.path("cache").join(file.as_str().unwrap()))
            });
        }
        assert_eq!([program.misses(&pieces), program.misses(&pieces)], [pieces, String::new()]);
    }
}

#[test]
#[ignore = "needs Triton 3.4 and 3.9"]
fn a_cache_that_was_copied_or_moved_and_another_release() {
    let mut program = program("3.9");
    program.misses("cuda hip");
    let older = crate::support::python("triton-3.4");
    assert_eq!(
        findings(&program.scratch, &format!("--python {} cache", older.display())),
        ["stale other-version"; 2]
    );
    assert!(
        findings(&program.scratch, &format!("--python {} cache", program.python.display()))
            .is_empty()
    );

    copy_tree(&program.scratch.path("cache"), &program.scratch.path("copy"));
    program.variables[0].1 = program.scratch.path("copy");
    assert_eq!(
        (findings(&program.scratch, "copy"), program.misses("cuda hip")),
        (vec!["stale copied".into(); 2], "".into())
    );
    fs::remove_dir_all(program.scratch.path("cache")).unwrap();
    assert_eq!(findings(&program.scratch, "copy"), ["stale moved"; 2]);
    assert_eq!(program.misses("cuda hip"), "cuda hip");
    assert!(findings(&program.scratch, "copy").is_empty());
}

#[test]
#[ignore = "needs Triton 3.4 and 3.9"]
fn compiling_beside_gc() {
    for version in ["3.4", "3.9"] {
        let program = program(version);
        let pieces = ["n1 n2 n3 n4 n5 n6 n7 n8 host tune"; 4].join(" ");
        program.misses("n1 n2 n3 n4 n20 n21");
        program.scratch.age_all(2 * HOUR);
        assert!(program.beside_gc("--max-entries 0", || _ = program.misses(&pieces)) >= 2);
        let failing = || (0..3).for_each(|_| _ = program.works(&pieces));
        assert!(program.beside_gc("--max-entries 0 --keep-recent 0 --grace 0", failing) > 0);
        program.misses(&pieces);
        assert_eq!(program.misses(&pieces), "");
    }
}

fn with_sample() -> Scratch {
    let scratch = Scratch::new();
    sample(&scratch, "machine/triton");
    scratch
}

#[test]
fn attributes_and_the_three_spellings() {
    let scratch = with_sample();
    let amd = &scratch.json("inspect --where backend=hip .")["entries"][0]["attrs"];
    for (key, value) in
        [("function", "double"), ("version", "3.9.0"), ("arch", "gfx942"), ("num_warps", "4")]
    {
        assert_eq!(amd[key], json!([value]));
    }
    assert_eq!(scratch.json("stats --where option=debug=false --where arch=80 .")["entries"], 2);

    let dir = file_with(&scratch.root, ".hsaco").parent().unwrap().to_owned();
    let key = dir.file_name().unwrap().to_str().unwrap();
    let hash = data_encoding::BASE32_NOPAD.decode(key.as_bytes()).unwrap();
    for spelled in [hex::encode(&hash), data_encoding::BASE64URL_NOPAD.encode(&hash)] {
        let old = scratch.path("old/triton").join(&spelled);
        copy_tree(&dir, &old);
        change(&old.join("__grp__double.json"), |it| {
            *it = str::from_utf8(it).unwrap().replace(key, &spelled).into()
        });
        replace(&old.join("double.json"), "triton_version", "other");
    }
    let versions = &scratch.json("stats --by version old")["by"]["groups"];
    assert_eq!(strings(versions, "label"), ["3.1", "3.2"]);
    scratch.run("verify --strict old").exits(0).says("2 ok");
}

#[test]
fn hand_edited_files_never_go() {
    let scratch = with_sample();
    let stage = file_with(&scratch.path("triton"), ".ttir");
    let key = stage.parent().unwrap().file_name().unwrap().to_str().unwrap();
    for dir in ["override", "dump", "mine", "beside-a-copy", "moved"] {
        scratch.write(format!("edits/{dir}/{}/k.ttir", "A".repeat(52)), "edited");
    }
    for dir in ["override", "moved", "beside-a-copy"] {
        copy_tree(stage.parent().unwrap(), &scratch.path(format!("edits/{dir}/{key}")));
    }
    let mut kept = files_under(&scratch.path("edits"));
    kept.retain(|file| !file.starts_with(scratch.path(format!("edits/beside-a-copy/{key}"))));
    run(scratch.cachectl("clear .").env("TRITON_OVERRIDE_DIR", scratch.path("edits/moved")))
        .exits(0);
    assert_eq!(files_under(&scratch.root), kept);
}

#[test]
fn debris_goes_once_it_is_old_and_directories_count() {
    let scratch = with_sample();
    let entry = file_with(&scratch.root, ".cubin").parent().unwrap().to_owned();
    let killed = scratch.path(format!("triton/{}", "A".repeat(52)));
    scratch.write(killed.join("k.source"), "");
    scratch.write(killed.join("tmp.pid_1_a/k.ttir"), "");
    scratch.write(entry.join("tmp.pid_2_b/double.cubin"), "");
    scratch.write(entry.join("double.ptx.tmp.pid_3_c"), "");
    let vacant = scratch.path(format!("triton/{}A", "B".repeat(51)));
    fs::create_dir(&vacant).unwrap();
    scratch.age_all(2 * HOUR);
    assert_eq!(
        items(&scratch.json("gc .")["removed"]).len(),
        1,
        "the others have young directories"
    );
    let then = std::time::SystemTime::now() - 2 * HOUR;
    [&killed, &killed.join("tmp.pid_1_a"), &vacant, &entry.join("tmp.pid_2_b")]
        .into_iter()
        .for_each(|dir| set_times(dir, then, then));
    assert_eq!(strings(&scratch.json("gc .")["removed"], "reason"), ["debris"; 3]);
    let inodes =
        run(scratch.command("find").args(["triton", "-mindepth", "1"])).stdout.lines().count();
    assert_eq!((scratch.json("stats .")["files"].as_u64(), inodes), (Some(29), 29));
    scratch.run("gc --max-files 0 .").exits(0);
    assert_eq!(fs::read_dir(scratch.path("triton")).unwrap().count(), 0);
}

#[test]
fn a_directory_is_proven_by_its_contents_before_it_goes() {
    let scratch = with_sample();
    let other = format!("triton/{}", "ab".repeat(32));
    for (name, text) in [
        ("__grp__k.json", r#"{"members": []}"#),
        ("k.json", r#"{"hash": "0", "target": 1}"#),
        ("k.ttir", ""),
    ] {
        scratch.write(format!("{other}/{name}"), text);
    }
    scratch.write(format!("triton/{}/cuda_utils.so", "cd".repeat(32)), "INPUT(libcuda.so)");
    scratch.run("verify .").exits(0).says("4 entries: 4 ok");
    scratch.run("clear .").exits(0).says("Removed 4 entries");
    assert_eq!(files_under(&scratch.root).len(), 4);
}

#[test]
#[ignore = "needs strace"]
fn a_kernel_that_comes_back_during_its_removal_stays() {
    let scratch = with_sample();
    let group = file_with(&scratch.root, ".hsaco").with_file_name("__grp__double.json");
    let (contents, before) = (fs::read(&group).unwrap(), files_under(&scratch.root));
    let mut clear = scratch.with_injection("delay_exit=1s:when=1", "clear --where backend=hip .");
    let mut cleaner = clear.stdout(std::process::Stdio::null()).spawn().unwrap();
    while group.exists() {
        assert!(cleaner.try_wait().unwrap().is_none());
    }
    fs::write(&group, contents).unwrap();
    assert_eq!((cleaner.wait().unwrap().code(), files_under(&scratch.root)), (Some(1), before));
}

/// A copy of the sample's NVIDIA kernel under another key, with these two files.
fn old_entry(scratch: &Scratch, key: &str, metadata: &str, group: &str) {
    let sample = file_with(&repo("samples/machine/triton"), ".cubin$");
    copy_tree(sample.parent().unwrap(), &scratch.path(format!("old/{key}")));
    scratch.write(format!("old/{key}/double.json"), metadata);
    scratch.write(format!("old/{key}/__grp__double.json"), group);
    scratch.age_all(HOUR);
}

#[test]
fn the_layout_up_to_2_3() {
    let (scratch, metadata) = (Scratch::new(), r#"{"target": ["cuda", 80], "num_warps": 4}"#);
    old_entry(
        &scratch,
        &"a".repeat(32),
        metadata,
        r#"{"child_paths": ["double.cubin", "double.json"]}"#,
    );
    scratch.run("verify --strict --expect arch=80 --expect backend=cuda .").exits(0).says("1 ok");
    old_entry(&scratch, &"b".repeat(32), metadata, "");
    assert_eq!(findings(&scratch, "."), ["broken bad-group"]);
    old_entry(&scratch, &"c".repeat(32), &metadata[..20], r#"{"child_paths": ["dou"#);
    scratch.run("gc --broken .").exits(0).says("Removed 2 entries").says("Left: 1 entry");
}

#[test]
fn what_only_its_contents_show_to_be_foreign_is_counted_as_foreign() {
    let (scratch, group) = (Scratch::new(), r#"{"child_paths": ["double.cubin", "double.json"]}"#);
    old_entry(&scratch, &"a".repeat(32), r#"{"target": ["cuda", 80], "num_warps": 4}"#, group);
    old_entry(&scratch, &"b".repeat(32), "my notes", "my notes");
    let files = files_under(&scratch.path("old").join("b".repeat(32))).len();
    for command in ["verify", "clear"] {
        assert_eq!(scratch.json(&format!("{command} old"))["foreign_files"], files, "{command}");
    }
    assert_eq!(files_under(&scratch.root).len(), files);
}

#[test]
fn a_group_from_windows_is_moved_and_one_without_a_binary_is_broken() {
    let key = "ab".repeat(32);
    let metadata = json!({"hash": key, "target": {"backend": "cuda"}}).to_string();
    let on_windows = |name| format!(r"C:\Users\me\.triton\cache\{key}\{name}");
    for (paths, verdict) in [
        (
            json!({"double.json": on_windows("double.json"), "double.cubin": on_windows("double.cubin")}),
            "stale moved",
        ),
        (json!({"double.json": format!("old/{key}/double.json")}), "broken missing-binary"),
        // A CPU back end's binary is listed, and gone.
        (
            json!({"double.json": format!("old/{key}/double.json"), "double.so": format!("old/{key}/double.so")}),
            "broken missing-binary",
        ),
    ] {
        let scratch = Scratch::new();
        old_entry(&scratch, &key, &metadata, &json!({"child_paths": paths}).to_string());
        assert_eq!(findings(&scratch, "."), [verdict]);
    }
}

#[test]
#[ignore = "needs Python"]
fn a_version_that_cannot_be_told_is_not_stale() {
    let (scratch, key) = (Scratch::new(), "ab".repeat(32));
    let paths = ["double.json", "double.cubin"].map(|it| (it, format!("old/{key}/{it}")));
    let group = json!({"child_paths": std::collections::BTreeMap::from(paths)});
    old_entry(&scratch, &key, &json!({"hash": key, "target": {}}).to_string(), &group.to_string());
    for (version, code) in [("3.0.0", 0), ("3.1.0", 0), ("3.2.0", 1)] {
        scratch.write("site/triton/__init__.py", format!("__version__ = '{version}'"));
        let mut verify = scratch.cachectl("verify --strict --python python3 old");
        run(verify.env("PYTHONPATH", scratch.path("site"))).exits(code);
    }
}

#[test]
fn a_host_module_is_known_by_its_form_but_proves_no_cache() {
    let scratch = with_sample();
    let library = fs::read(file_with(&repo("samples/machine/inductor"), ".main.so")).unwrap();
    let [module, other_name, alone] =
        [("triton", "a", "kernel"), ("triton", "b", "mine"), ("builds", "c", "kernel")].map(
            |(dir, digit, name)| {
                scratch.write(format!("{dir}/{}/{name}.abi3.so", digit.repeat(64)), &library)
            },
        );
    halve(&module);
    assert_eq!(findings(&scratch, "."), ["broken bad-library"]);
    scratch.run("clear .").exits(0);
    assert_eq!([module, other_name, alone].map(|it| it.exists()), [false, true, true]);
}

#[test]
fn old_metadata_needs_no_target() {
    let scratch = Scratch::new();
    let group = r#"{"child_paths": ["double.cubin", "double.json"]}"#;
    old_entry(&scratch, &"a".repeat(32), r#"{"num_warps": 4, "arch": 80}"#, group);
    scratch.run("verify --strict .").exits(0).says("1 ok");
}

#[test]
fn an_empty_launcher_of_any_name_is_broken_and_goes() {
    let scratch = Scratch::new();
    sample(&scratch, "machine/triton");
    let launcher = scratch.write(format!("triton/{}/double.so", "a".repeat(32)), "");
    assert_eq!(findings(&scratch, "--where kind=host-module ."), ["broken bad-library"]);
    scratch.run("clear .").exits(0);
    assert!(!launcher.exists());
}

#[test]
fn a_stray_file_neither_hides_a_host_module_nor_goes_with_it() {
    let scratch = with_sample();
    let library = fs::read(file_with(&repo("samples/machine/inductor"), ".main.so")).unwrap();
    let write = |key: String, name: &str, contents: &[u8]| {
        scratch.write(format!("triton/{key}/{name}"), contents)
    };
    halve(&write("a".repeat(64), "cuda_utils.so", &library));
    let strays = [
        write("a".repeat(64), "aaa.so", b"mine"),
        write("a".repeat(64), "notes.json", b"{}"),
        write("b".repeat(32), "libmine.so", b""),
        write("c".repeat(32), "params.json", br#"{"num_warps": 4, "target": "x"}"#),
    ];
    scratch.age_all(48 * HOUR);
    assert_eq!(findings(&scratch, "."), ["broken bad-library"]);
    scratch.run("clear .").exits(0);
    assert_eq!(files_under(&scratch.root), strays);
}
