//! Several producers side by side.

use std::fs;

use serde_json::json;

use crate::support::caches::{self, file_with, sample};
use crate::support::{HOUR, Scratch, copy_tree, files_under, items, repo, run, strings};

fn beside_numba() -> Scratch {
    let scratch = Scratch::with_sample("healthy");
    fs::remove_dir_all(scratch.path("project/nautilus")).unwrap();
    sample(&scratch, "machine");
    scratch
}

#[test]
fn a_plain_key_judges_every_entry_that_has_it() {
    let scratch = beside_numba();
    for (words, code) in [
        ("--expect version=0.68.* .", 1),
        ("--expect python=3.11 .", 0),
        ("--expect version=3.9.* .", 1),
        ("--expect triton.version=3.9.* --expect numba.version=0.68.* .", 0),
        ("--expect triton.version=3.4.* .", 1),
        ("--expect triton.version=3.9.* project", 1),
        ("--expect triton.version=3.9.* --allow-empty project", 0),
        ("--expect version=3.9.* --format triton .", 0),
        ("--expect version=0.68.* --format triton --format numba .", 1),
        ("--expect version=3.9.* machine/triton", 0),
        ("--expect version=3.4.* --allow-empty machine/triton", 1),
        ("--expect version=* machine/jax", 1),
        ("--expect num_warps=* .", 0),
        ("--expect num_warps=99 .", 1),
    ] {
        assert_eq!(scratch.run(&format!("verify {words}")).code, Some(code), "{words}");
    }
    fs::remove_dir_all(scratch.path("project/__pycache__")).unwrap();
    scratch.run("verify --expect version=0.68.* --allow-empty .").exits(1);
    assert_eq!(scratch.json("stats --where triton.function=double .")["entries"], 4);
    assert_eq!(scratch.json("stats --format jax --format warp .")["entries"], 3);
}

#[test]
fn files_of_no_known_format_are_pointed_out() {
    let scratch = beside_numba();
    scratch.write("thumbnails/a.png", "");
    scratch.write("thumbnails/small/b.png", "");
    for command in ["inspect", "verify", "gc"] {
        scratch
            .run(&format!("{command} thumbnails project"))
            .exits(0)
            .says("thumbnails has 2 files")
            .says("--format files");
        assert_eq!(scratch.run(&format!("{command} project")).exits(0).stderr, "");
    }
}

#[test]
fn with_no_path_each_cache_gets_a_row() {
    let scratch = Scratch::new();
    for (from, to) in [
        ("triton", ".triton/cache/triton"),
        ("warp", ".cache/warp"),
        ("jax", "jit"),
        ("inductor", "tmp/torchinductor_me"),
    ] {
        copy_tree(&repo("samples/machine").join(from), &scratch.path(to));
    }
    for project in ["a", "b"] {
        copy_tree(
            &repo("samples/healthy/__pycache__"),
            &scratch.path(format!("work/{project}/__pycache__")),
        );
    }
    scratch.age_all(1000 * HOUR);
    let shown = |words: &str| {
        let formats = ["numba", "triton", "warp", "jax", "inductor"]
            .map(|it| format!(" --format {it}"))
            .concat();
        let mut command = scratch.cachectl(&format!("{words}{formats}"));
        command
            .env("TMPDIR", scratch.path("tmp"))
            .env("USER", "me")
            .env("JAX_COMPILATION_CACHE_DIR", scratch.path("jit"));
        run(command.current_dir(scratch.path("work"))).exits(0)
    };
    let table = shown("stats").stdout;
    let rows: Vec<_> = table
        .lines()
        .take(7)
        .map(|row| row.split_whitespace().take(3).collect::<Vec<_>>().join(" "))
        .collect();
    assert_eq!(rows[..2], ["PLACE PRODUCER ENTRIES", "~/tmp/torchinductor_me inductor 5"]);
    for row in [
        "~/.triton/cache/triton triton 4",
        "a/__pycache__ numba 4",
        "b/__pycache__ numba 4",
        "~/.cache/warp/1.20.1 warp 1",
        "~/jit jax 2",
    ] {
        assert!(rows.contains(&row.into()), "{table}");
    }
    assert!(table.lines().all(|line| line.chars().count() <= 80));
    assert_eq!(strings(&shown("stats --json").json()["caches"], "format").len(), 6);
    shown("stats --prometheus")
        .says(&format!("place=\"{}\",format=\"jax\"}} 2\n", scratch.path("jit").display()));
    shown("inspect").says("FORMAT").says("unused for 30 days").says("cachectl gc --max-age 30d");
}

#[test]
#[ignore = "needs Python, git and g++"]
fn with_each_variable_pointed_at_a_project_only_the_caches_go() {
    let scratch = Scratch::new();
    let project = "python3 -m venv --without-pip .venv; mkdir -p ab cache locks build/CMakeFiles/3.25.1 build/_deps/0123456789
        echo 'int f() { return 1; }' > ab/f.cpp; g++ -shared ab/f.cpp -o build/libf.so; g++ -c ab/f.cpp -o build/CMakeFiles/f.cpp.o
        echo x=1 > ab/main.py; python3 -m compileall -q ab; touch build/CMakeCache.txt locks/a.lock cache/data build/_deps/0123456789/model
        git init -q --object-format=sha256 .; git add .; git -c user.name=n -c user.email=e commit -qm m";
    run(scratch.command("sh").args(["-ec", project])).exits(0);
    let (before, made) = (files_under(&scratch.root), Scratch::new());
    caches::cupy(&made);
    caches::vllm(&made, "0123456789", &caches::artifact(), "{}");
    for producer in ["triton", "jax", "inductor", "warp"] {
        copy_tree(&repo("samples/machine").join(producer), &scratch.root);
    }
    ["cupy", "vllm"]
        .into_iter()
        .for_each(|producer| copy_tree(&made.path(producer), &scratch.root));
    let mut clear = scratch.cachectl("clear --json .");
    for variable in [
        "TRITON_CACHE_DIR",
        "JAX_COMPILATION_CACHE_DIR",
        "TORCHINDUCTOR_CACHE_DIR",
        "WARP_CACHE_PATH",
        "CUPY_CACHE_DIR",
        "VLLM_CACHE_ROOT",
    ] {
        clear.env(variable, &scratch.root);
    }
    let outcome = run(&mut clear).exits(0).json();
    assert_eq!((items(&outcome["removed"]).len(), &outcome["remaining_entries"]), (16, &json!(0)));
    let mut after = files_under(&scratch.root);
    after.retain(|file| before.contains(file) || !file.to_str().unwrap().contains("lock"));
    assert_eq!(after, before);
}

#[test]
fn what_users_keep_under_look_alike_names_stays_and_hides_nothing() {
    let scratch = Scratch::new();
    let hash = "a".repeat(64);
    for name in [
        "2024061512/rank_0/artifact_0.npy",
        "2024061512/rank_0/artifact_x/w.pt",
        "2024061512/rank_1/model",
        &format!("data-{hash}-cache"),
    ] {
        scratch.write(name, "my own");
    }
    copy_tree(&repo("samples/machine/triton"), &scratch.path("my_overrides"));
    caches::remove(&caches::file_with(&scratch.path("my_overrides"), "__grp__"));
    scratch.age_all(48 * HOUR);
    let before = files_under(&scratch.root);
    scratch.run("clear .").exits(0);
    assert_eq!(files_under(&scratch.root), before);

    copy_tree(&repo("samples/machine/jax"), &scratch.path("2024061512/rank_0/jax"));
    caches::empty(&caches::file_with(&scratch.path("2024061512"), "-cache"));
    scratch.run("verify .").exits(1).says("bad-executable");
}

#[test]
fn an_entry_with_a_link_for_a_part_is_neither_debris_nor_broken() {
    for (format, part) in [
        ("warp", ".cpu"),
        ("warp", ".meta"),
        ("triton", "__grp__"),
        ("vllm", "vllm_compile_cache.py"),
    ] {
        let scratch = Scratch::new();
        match format {
            "vllm" => caches::vllm(&scratch, "0123456789", &caches::artifact(), "{}"),
            _ => sample(&scratch, &format!("machine/{format}")),
        }
        let file = caches::file_with(&scratch.root, part);
        fs::rename(&file, scratch.path("elsewhere")).unwrap();
        scratch.age_all(48 * HOUR);
        std::os::unix::fs::symlink(scratch.path("elsewhere"), file).unwrap();
        assert_eq!(scratch.run("gc --broken --json .").json()["removed"], json!([]), "{part}");
    }
}

#[test]
fn a_renamed_vllm_entry_is_still_one_and_what_is_nested_is_checked() {
    let scratch = Scratch::new();
    caches::vllm(&scratch, "0123456789", &caches::artifact(), "{}");
    fs::rename(scratch.path("vllm/torch_compile_cache/0123456789"), scratch.path("llama")).unwrap();
    let notes = ["backbone/artifact_notes.txt", "triton_cache/NOTES.txt"]
        .map(|it| scratch.write(format!("llama/rank_0_0/{it}"), ""));
    assert_eq!(scratch.verdicts("."), ["llama ok moved"]);
    caches::halve(&caches::file_with(&scratch.root, ".main.so"));
    assert_eq!(scratch.verdicts("."), ["llama broken bad-part moved"]);
    scratch.run("clear .").exits(0);
    assert_eq!(files_under(&scratch.root), notes);
}

#[test]
fn the_verdict_says_how_much_was_checked_and_what_was_not() {
    let scratch = Scratch::new();
    sample(&scratch, "machine");
    scratch.write("machine/triton/notes/big.bin", [1; 3000]);
    scratch.write("machine/README", [1; 50]);
    let size = |part| std::fs::metadata(file_with(&scratch.root, part)).unwrap().len();
    let hashed: u64 = ["fxgraph", "aotautograd", ".py$", "e7c9-cache"].map(size).iter().sum();
    let (verdict, stats) = (scratch.json("verify machine"), scratch.json("stats machine"));
    let bytes = ["hash_bytes", "structure_bytes", "unchecked_bytes"]
        .map(|field| verdict["checked"][field].as_u64().unwrap());
    assert_eq!((bytes[0], stats["bytes"].as_u64()), (hashed, Some(bytes.iter().sum())));
    assert!(bytes[2] >= size("wp_particles_29c4578.cpp") && bytes[1] > size(".main.so"));
    assert_eq!([&verdict["foreign_bytes"], &stats["foreign_bytes"]], [3000, 3050]);
    scratch.run("verify machine").exits(0).says("by structure only").says("notes/big.bin");
    scratch
        .run("clear machine")
        .exits(0)
        .says("Also left in these caches: 1 foreign file (2.9 KiB)");
    for words in ["verify machine", "verify --format files machine"] {
        let said = scratch.run(words).exits(1).says("nothing was checked").stdout.clone();
        assert!(!said.contains("Passed"), "{said}");
    }
}

#[test]
fn plain_files_are_not_advised_for_a_producers_cache() {
    let scratch = Scratch::new();
    sample(&scratch, "machine");
    scratch.write(".cache/warp/1.0.2/bin/wp_main.o", "");
    scratch.write("my-triton-cache/unknown/layout", "");
    scratch.write(format!("dump/{}/kernel.ttir", "a".repeat(64)), "module");
    for words in
        ["--format numba machine/jax", ".cache/warp/1.0.2/bin", ".cache", "my-triton-cache", "dump"]
    {
        let said = scratch.run(&format!("verify {words}")).says("It looks like").stderr.clone();
        assert!(!said.contains("--format files"), "{said}");
    }
}
