//! Who takes the space, and what `--exclude` leaves alone.

use std::fs;

use serde_json::{Value, json};

use crate::support::{
    HOUR, Scratch, chmod, copy_tree, files_under, items, python, repo, run, strings,
};

/// Two users with a project each.
fn homes() -> Scratch {
    let scratch = Scratch::new();
    for user in ["dev", "ops"] {
        copy_tree(&repo("samples/healthy"), &scratch.path(format!("homes/{user}/app")));
    }
    scratch.age_all(24 * HOUR);
    scratch
}

fn rows(scratch: &Scratch, stats: &Value) -> Vec<String> {
    let numba = items(&stats["caches"]).iter().filter(|cache| cache["format"] == "numba");
    let root = format!("{}/", scratch.root.display());
    let row = |it: &Value| format!("{} {}", it["path"].as_str().unwrap(), it["entries"]);
    let mut rows: Vec<_> = numba.map(|cache| row(cache).replace(&root, "")).collect();
    rows.sort();
    rows
}

#[test]
fn each_cache_root_and_each_package_of_numba_has_a_row() {
    let (scratch, entries) = (Scratch::new(), repo("samples/healthy/__pycache__"));
    let [a, b] = ["a", "b"].map(|digit| digit.repeat(40));
    for dir in [
        format!("dev/numba/app_{a}"),
        format!("dev/numba/lib_{b}"),
        format!("ops/numba/app_{a}"),
        "site/audio/core/__pycache__".into(),
        "site/audio/util/__pycache__".into(),
        "site/graphs/__pycache__".into(),
    ] {
        copy_tree(&entries, &scratch.path(dir));
    }
    for package in ["audio", "audio/core", "audio/util", "graphs"] {
        scratch.write(format!("site/{package}/__init__.py"), "");
    }
    assert_eq!(
        rows(&scratch, &scratch.json("stats .")),
        ["dev/numba 8", "ops/numba 4", "site/audio 8", "site/graphs 4"]
    );
}

#[test]
#[ignore = "needs Numba 0.68"]
fn modules_of_one_name_are_told_apart_by_their_packages() {
    let scratch = Scratch::new();
    let kernel = "from numba import njit\n@njit(cache=True)\ndef f(x): return x\nf(1)\n";
    for package in ["audio", "graphs"] {
        scratch.write(format!("{package}/__init__.py"), "");
        scratch.write(format!("{package}/util/__init__.py"), "");
        scratch.write(format!("{package}/util/utils.py"), kernel);
    }
    scratch.write("main.py", format!("import audio.util.utils, graphs.util.utils\n{kernel}"));
    run(scratch.command(python("numba-0.68")).arg("main.py").env("NUMBA_CACHE_DIR", "cache"))
        .exits(0);
    let by_package = scratch.json("stats --by package cache");
    let mut labels = strings(&by_package["by"]["groups"], "label");
    labels.sort_unstable();
    assert_eq!(labels, ["", "audio", "graphs"]);
    scratch.run("inspect cache").says("audio/utils.f-2").says("graphs/utils.f-2");
}

#[test]
fn an_owner_is_the_files_unless_a_store_has_its_own() {
    let scratch = Scratch::with_sample("healthy");
    let me = run(scratch.command("id").arg("-un")).exits(0).stdout.trim().to_owned();
    scratch.run("put store plain project/kernels.py").exits(0);
    scratch.run("put store owned project/kernels.py --attr owner=sales").exits(0);
    let groups = &scratch.json("stats --by owner .")["by"]["groups"];
    let counts: Vec<_> =
        items(groups).iter().map(|it| json!([it["label"], it["entries"]])).collect();
    assert_eq!(counts, [json!([me, 6]), json!(["sales", 1])]);
    assert_eq!(scratch.json(&format!("stats --where owner={me} project"))["entries"], 5);
    assert_eq!(scratch.json(&format!("clear --where owner={me} store"))["removed"], json!([]));
    assert_eq!(strings(&scratch.json("clear --where owner=sales .")["removed"], "name"), ["owned"]);
}

#[test]
fn an_unknown_key_lists_the_keys_that_apply() {
    let scratch = Scratch::with_sample("machine");
    let said = scratch.run("stats --by colour project/jax").exits(2).says("compression, ").stderr;
    assert!(said.contains("owner") && !said.contains("num_warps") && !said.contains("attr."));
    // A scheduled job may name a key of a format that is not there today.
    scratch.run("stats --by num_warps project/jax").exits(0);
}

#[test]
fn a_path_is_excluded_however_it_is_spelled() {
    let scratch = homes();
    std::os::unix::fs::symlink("homes", scratch.path("link")).unwrap();
    let absolute = format!("{}/homes/o?s", scratch.root.display());
    for (glob, paths) in [
        ("ops", "homes"),
        ("ops/", "homes/dev homes/ops"),
        ("./homes/ops", "."),
        ("homes/o*/app", "homes"),
        ("link/o*", "link"),
        ("link/../homes/ops", "homes"),
        ("**/ops/**", "homes"),
        (&absolute, "homes"),
    ] {
        let stats = scratch.json(&format!("stats --exclude {glob} {paths}"));
        assert_eq!(rows(&scratch, &stats), ["homes/dev/app/__pycache__ 4"], "{glob}");
        assert!(stats["entries"] == 5 && stats["foreign_files"].as_u64() <= Some(2), "{glob}");
    }
    for (glob, entries) in [("op", 10), ("homes", 0), ("*.add-*.2.nbc", 8), ("h*app", 10)] {
        assert_eq!(scratch.json(&format!("stats --exclude {glob} homes"))["entries"], entries);
    }
    // A directory above the given path is no reason to skip it.
    assert_eq!(scratch.json("stats --exclude homes homes/ops")["entries"], 5);
    let mistyped = scratch.run("gc --dry-run --exclude ops --exclude homes/opz homes").exits(0);
    assert_eq!(mistyped.stderr, "note: --exclude homes/opz matches no entry\n");
    scratch.run("stats --exclude {a homes").exits(2).says("cannot exclude '{a'");
}

#[test]
fn what_is_excluded_is_neither_removed_nor_reported() {
    let scratch = homes();
    let (before, private) =
        (files_under(&scratch.path("homes/ops")), scratch.path("homes/ops/private"));
    fs::create_dir(&private).unwrap();
    chmod(&private, 0);
    let ran = run(&mut scratch.cachectl_unprivileged("clear --exclude ops homes")).exits(0);
    chmod(&private, 0o700);
    assert_eq!(ran.says("Removed 5 entries").stderr, "");
    assert_eq!(files_under(&scratch.path("homes/ops")), before);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn no_tie_takes_an_excluded_entry_along() {
    let scratch = Scratch::new();
    let function = |name, numpy| {
        format!(
            "import numpy as np\nfrom numba import njit\n@njit(cache=True)\ndef {name}(a): return np.{numpy}(a)\n"
        )
    };
    scratch.write("app/low/__init__.py", function("lowest", "nanmin"));
    scratch.write("app/high/__init__.py", function("highest", "nanmax"));
    scratch.write(
        "app/main.py",
        "import numpy as np, low, high\nprint(low.lowest(np.arange(3.)), high.highest(np.arange(3.)))",
    );
    let start = || run(scratch.command(python("numba-0.68")).arg("app/main.py")).says("0.0 2.0");
    start();
    assert_eq!(items(&scratch.json("clear -n --where function=highest app")["removed"]).len(), 2);
    scratch.run("clear --exclude low app").exits(1).says("tied to an entry that stays");
    scratch.run("gc --max-size 0 --keep-recent 0 --exclude low app").exits(1);
    assert_eq!(scratch.json("stats app")["entries"], 2);
    scratch.run("pack --as-is --exclude low app --output app.tar.zst").says("which is excluded");
    start();
}
