//! Inductor's cache and vLLM's. Tests that need PyTorch have `with_torch` in their names.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use serde_json::json;

use crate::support::caches::{self, *};
use crate::support::{HOUR, Scratch, copy_tree, files_under, items, run, strings};

const HEADERS: &str = "tmp/torchinductor_tester/precompiled_headers";

fn program() -> Program {
    let mut program = Program::new("torch-2.16", "torch_graphs.py", "TORCHINDUCTOR_CACHE_DIR");
    program.variables.push(("USER", "tester".into()));
    program
}

fn with_sample() -> Scratch {
    let scratch = Scratch::new();
    sample(&scratch, "machine/inductor");
    scratch
}

/// One test, since the first compilation takes most of a minute.
#[test]
#[ignore = "needs PyTorch"]
fn damage_eviction_and_artifacts_with_torch() {
    let program = program();
    let scratch = &program.scratch;
    program.misses("relu");
    let of_relu =
        ["fxgraph", "aotautograd", ".py$", ".main.cpp", ".main.so"].map(|part| program.file(part));
    let [graph, autograd, wrapper, source, library] = &of_relu;
    assert_eq!(program.misses("relu sine"), "sine");
    scratch.run("verify --strict cache tmp").exits(0);
    let entry =
        &scratch.json("inspect --where kind=graph --where function=*relu cache")["entries"][0];
    assert!(
        entry["cost_seconds"].as_f64() > Some(0.1) && entry["attrs"]["device"] == json!(["cpu"]),
        "{entry}"
    );

    let restore = program.snapshot();
    let other = files_under(&scratch.path("cache"))
        .into_iter()
        .find(|it| it.to_str().unwrap().ends_with(".main.so") && it != library);
    let probe = program.file(".load_ok").with_extension("");
    let rows: [(&dyn Fn(), &str, bool); 7] = [
        (&|| replace(wrapper, "(2.0)", "(3.0)"), "broken hash-mismatch", true),
        (&|| empty(wrapper), "broken hash-mismatch", true),
        (&|| empty(library), "broken bad-library", true),
        (&|| change(library, |bytes| bytes.truncate(5000)), "broken bad-library", true),
        (&|| _ = fs::copy(other.as_ref().unwrap(), library).unwrap(), "broken wrong-library", true),
        (
            &|| [graph, autograd].into_iter().for_each(|it| halve(it)),
            "broken hash-mismatchbroken hash-mismatch",
            false,
        ),
        (
            &|| [source, &probe].into_iter().for_each(|it| empty(it)),
            "broken bad-librarybroken bad-source",
            false,
        ),
    ];
    for (damage, verdict, fails) in rows {
        restore();
        damage();
        assert_eq!(findings(scratch, "cache").concat(), verdict);
        assert!(!fails || !program.works("relu"), "{verdict}");
        scratch.run("gc --broken --keep-recent 0 cache").exits(0);
        assert_eq!(
            program.misses("relu sine relu"),
            if verdict.matches("hash").count() == 2 { "relu" } else { "" }
        );
    }

    let header = file_with(&scratch.path(HEADERS), ".gch");
    fs::File::options().write(true).open(&header).unwrap().set_len(50 << 20).unwrap();
    assert_eq!(findings(scratch, "tmp"), ["broken bad-header"]);
    assert!(!program.works("n7"));
    scratch.run("gc --broken --keep-recent 0 tmp").exits(0);
    assert!(!header.exists() && header.with_extension("").exists());

    scratch.age_all(2 * HOUR);
    assert!(
        program.beside_gc("--max-entries 0", || _ = program.misses("relu n1 n2 sine n3 n1 n7"))
            > 10
    );
    assert_eq!(program.misses("n3 n7"), "");

    let save = "import torch; from torch._inductor import standalone_compile as c; x = torch.ones(4); \
        c(torch.fx.symbolic_trace(lambda x: (x + 1,)), [x], dynamic_shapes='from_example_inputs').save(path='artifact')";
    run(scratch
        .command(&program.python)
        .args(["-c", save])
        .envs(program.variables.iter().cloned()))
    .exits(0);
    caches::vllm(scratch, "0123456789", &scratch.read("artifact"), "{}");
    assert!(findings(scratch, "vllm").is_empty());
    halve(&file_with(&scratch.path("vllm"), "artifact_"));
    assert_eq!(findings(scratch, "vllm"), ["broken bad-artifact"]);
}

#[test]
fn a_source_that_is_cut_anywhere_fails_with_or_without_its_library() {
    let scratch = with_sample();
    let source = file_with(&scratch.path("inductor"), ".main.cpp");
    let whole = std::fs::read(&source).unwrap();
    for _ in 0..2 {
        for length in (0..whole.len() - 1).rev().step_by(97) {
            std::fs::write(&source, &whole[..length]).unwrap();
            scratch.age_all(crate::support::HOUR);
            scratch.run("verify --strict inductor").exits(1).says("bad-source");
        }
        std::fs::write(&source, &whole).unwrap();
        scratch.run("verify --strict inductor").exits(0);
        let _ = std::fs::remove_file(source.with_extension("so"));
    }
}

#[test]
fn names_costs_and_nested_triton() {
    let scratch = with_sample();
    copy_tree(
        &crate::support::repo("samples/machine/triton"),
        &scratch.path("inductor/triton/0/triton"),
    );
    let tuning = scratch
        .write(format!("inductor/ab/{}.best_config", "1".repeat(64)), r#"{"time_taken_ms": 1500}"#);
    let choices = scratch.write(
        format!("inductor/cache/{}", "2".repeat(64)),
        r#"{"system": {}, "cache": {"mm": Infinity}}"#,
    );
    let report = scratch.run("inspect --json --sort name --format inductor .").exits(0).json();
    let names: Vec<_> = strings(&report["entries"], "name")
        .iter()
        .map(|name| name.split('-').next().unwrap())
        .collect();
    assert_eq!(
        names,
        [
            "add_mul_relu.wrapper",
            "kernel",
            "mul_add_relu.autograd",
            "mul_add_relu.graph",
            "probe",
            "tuning",
            "tuning"
        ]
    );
    assert_eq!(report["entries"][5]["cost_seconds"], 1.5);
    scratch.run("verify --strict .").exits(0).says("11 ok");
    halve(&tuning);
    halve(&choices);
    assert_eq!(findings(&scratch, "."), ["broken bad-json"; 2]);
}

#[test]
fn a_name_may_be_salted() {
    let scratch = with_sample();
    let salted = scratch.write(format!("inductor/aa/c{}.py", "a".repeat(51)), "import triton");
    assert_eq!(findings(&scratch, "."), ["ok hash-unchecked"]);
    empty(&salted);
    let wrapper = files_under(&scratch.root)
        .into_iter()
        .find(|it| fs::read(it).unwrap().starts_with(b"# AOT"))
        .unwrap();
    replace(&wrapper, "(2.0)", "(3.0)");
    assert_eq!(findings(&scratch, "."), ["broken hash-mismatch"; 2]);
    remove(&file_with(&scratch.root, "fxgraph"));
    assert_eq!(
        findings(&scratch, "."),
        ["broken hash-mismatch", "debris orphaned", "suspect hash-mismatch"]
    );
}

#[test]
fn a_damaged_pickle_goes_without_its_successor() {
    let scratch = with_sample();
    let graph = file_with(&scratch.root, "fxgraph");
    scratch.write(graph.with_file_name("a".repeat(51)), &fs::read(&graph).unwrap()[..500]);
    assert_eq!(items(&scratch.json("gc --broken --keep-recent 0 .")["removed"]).len(), 1);
    scratch.run("verify .").exits(0).says("5 ok");
}

#[test]
fn a_held_lock_means_a_compiler_at_work() {
    let scratch = with_sample();
    let library = file_with(&scratch.root, ".main.so");
    let key = &library.file_name().unwrap().to_str().unwrap()[..52];
    let lock = fs::File::open(scratch.path(format!("inductor/locks/{key}.lock"))).unwrap();
    empty(&library);
    lock.lock().unwrap();
    assert_eq!(findings(&scratch, "."), ["ok being-built"]);
    scratch.run("clear .").exits(1).says("Kept 1 entry").says("locked");
    lock.unlock().unwrap();
    assert_eq!(findings(&scratch, "."), ["broken bad-library"]);
    scratch.run("clear .").exits(0);
    assert!(files_under(&scratch.root).is_empty());
}

#[test]
fn the_default_place_is_never_a_symlink() {
    let scratch = with_sample();
    let stats = || {
        let mut command = scratch.cachectl("gc --all --dry-run --json --format inductor");
        run(command.env("TMPDIR", &scratch.root).env("USER", "a/b")).exits(0).json()["remaining_entries"].clone()
    };
    symlink("inductor", scratch.path("torchinductor_a_b")).unwrap();
    assert_eq!(stats(), 0);
    remove(&scratch.path("torchinductor_a_b"));
    fs::rename(scratch.path("inductor"), scratch.path("torchinductor_a_b")).unwrap();
    assert_eq!(stats(), 5);
}

#[test]
fn nothing_in_a_vllm_entry_goes_singly() {
    let scratch = Scratch::new();
    caches::vllm(&scratch, "0123456789", &artifact(), "{}");
    let model = format!("vllm/torch_compile_cache/torch_aot_compile/{}", "a".repeat(64));
    scratch.write(format!("{model}/rank_0_0/model"), "model");
    copy_tree(
        &crate::support::repo("samples/machine/inductor"),
        &scratch.path(format!("{model}/inductor_cache")),
    );
    let (before, rank) =
        (files_under(&scratch.root), "vllm/torch_compile_cache/0123456789/rank_0_0");
    for path in [
        rank.into(),
        format!("{rank}/inductor_cache/fxgraph"),
        format!("{rank}/triton_cache"),
        format!("{model}/inductor_cache"),
    ] {
        scratch.run(&format!("clear {path}")).exits(0).says("only a part of the vllm entry");
    }
    scratch.run("clear --format inductor --format triton .").exits(0);
    assert_eq!(files_under(&scratch.root), before);

    let mut all = scratch.cachectl("clear --all --yes --json --format vllm");
    let outcome = run(all.env("VLLM_CACHE_ROOT", scratch.path("vllm"))).exits(0).json();
    let first: Vec<_> = items(&outcome["removed"])
        .iter()
        .map(|it| it["files"][0].as_str().unwrap().rsplit('/').next().unwrap())
        .collect();
    assert_eq!(
        (first, files_under(&scratch.root).len()),
        (vec!["vllm_compile_cache.py", "model"], 0)
    );
}

#[test]
fn damage_to_a_vllm_entry() {
    let flip: fn(&Path) = |file| change(file, |bytes| bytes[50] ^= 1);
    for (part, damage, verdict) in [
        ("artifact_", remove as fn(&Path), "broken missing-artifact"),
        ("artifact_", flip, "broken bad-artifact"),
        ("fxgraph", flip, "broken hash-mismatch"),
        ("vllm_compile_cache.py", remove, "ok missing-data"),
    ] {
        let scratch = Scratch::new();
        caches::vllm(&scratch, "0123456789", &artifact(), "{}");
        damage(&file_with(&scratch.root, part));
        assert_eq!(findings(&scratch, "."), [verdict]);
    }
    let scratch = Scratch::new();
    let unpacked = scratch.path("a/0123456789/rank_0_0/artifact_shape_None_subgraph_0");
    copy_tree(&crate::support::repo("samples/machine/inductor"), &unpacked);
    scratch.write(
        unpacked.with_file_name("vllm_compile_cache.py"),
        format!("{{(None, 0): ('key', '{}')}}", unpacked.display()),
    );
    assert!(findings(&scratch, "a").is_empty());
    copy_tree(&scratch.path("a"), &scratch.path("b"));
    assert_eq!(findings(&scratch, "b"), ["stale moved"]);
    remove(&file_with(&unpacked, "aotautograd"));
    assert_eq!(findings(&scratch, "a"), ["broken missing-artifact"]);
}

/// A model that was compiled ahead of time, with the sample as its Inductor cache.
fn aot_model(scratch: &Scratch) -> std::path::PathBuf {
    let entry = scratch.path(format!("torch_compile_cache/torch_aot_compile/{}", "a".repeat(64)));
    scratch.write(entry.join("rank_0_0_dev0/model"), b"\x80\x04\x8c\x05model.");
    copy_tree(&crate::support::repo("samples/machine/inductor"), &entry.join("inductor_cache"));
    entry
}

#[test]
fn a_cache_in_a_vllm_entry_gets_its_own_formats_checks() {
    for (part, damage, verdict) in [
        (".py$", (|file| replace(file, "import", "impart")) as fn(&Path), "broken hash-mismatch"),
        (".main.so", halve, "broken bad-part"),
        ("aotautograd", halve, "ok hash-mismatch"),
        ("/model", halve, "broken bad-model"),
    ] {
        let scratch = Scratch::new();
        aot_model(&scratch);
        assert!(findings(&scratch, ".").is_empty());
        damage(&file_with(&scratch.root, part));
        assert_eq!(findings(&scratch, "."), [verdict], "{part}");
    }
}

#[test]
fn a_vllm_entry_stays_while_a_kernel_in_it_is_built_and_goes_with_a_killed_save() {
    let scratch = Scratch::new();
    let entry = aot_model(&scratch);
    scratch.write(entry.join("rank_0_0_dev0/tmpab12_d34"), b"\x80\x04");
    let library = file_with(&entry, ".main.so");
    let key = &library.file_name().unwrap().to_str().unwrap()[..52];
    let lock = std::fs::File::open(
        scratch.write(entry.join(format!("inductor_cache/locks/{key}.lock")), ""),
    )
    .unwrap();
    lock.lock().unwrap();
    empty(&library);
    assert_eq!(findings(&scratch, "."), ["ok being-built"]);
    scratch.run("clear .").exits(1).says("locked");
    lock.unlock().unwrap();
    scratch.run("clear .").exits(0);
    assert!(!entry.exists());
}

#[test]
fn other_layouts_of_vllm() {
    let scratch = Scratch::new();
    // Before PyTorch 2.10 an artifact has a key where later ones have a class.
    let rest = [&32u64.to_be_bytes()[..], &[9; 200]].concat();
    caches::vllm(
        &scratch,
        "0123456789",
        &[&crc32fast::hash(&rest).to_be_bytes()[..], &rest].concat(),
        "{}",
    );
    scratch.write(
        "vllm/torch_compile_cache/abcdefabcd/rank_0_0/backbone/cache_key_factors.json",
        "{}",
    );
    assert!(findings(&scratch, ".").is_empty());
    std::fs::rename(scratch.path("vllm"), scratch.path("moved")).unwrap();
    assert_eq!(findings(&scratch, "."), ["ok moved"]);
    halve(&file_with(&scratch.root, "artifact_"));
    assert_eq!(findings(&scratch, "."), ["broken bad-artifact moved"]);
}

#[test]
fn a_zeroed_wrapper_and_a_cut_lone_binary_break_a_vllm_entry() {
    let scratch = Scratch::new();
    let unpacked = aot_model(&scratch).join("rank_0_0_dev0/artifact_shape_None_subgraph_0");
    copy_tree(&crate::support::repo("samples/machine/inductor"), &unpacked);
    change(&file_with(&unpacked, ".py$"), |bytes| bytes.fill(0));
    assert_eq!(findings(&scratch, "."), ["broken hash-mismatch"]);

    let scratch = Scratch::new();
    let binary = file_with(&crate::support::repo("samples/machine/triton"), ".cubin$");
    let lone = format!("inductor_cache/triton/0/{}/double.cubin", "b".repeat(64));
    let lone = scratch.write(aot_model(&scratch).join(lone), std::fs::read(binary).unwrap());
    assert!(findings(&scratch, ".").is_empty());
    halve(&lone);
    assert_eq!(findings(&scratch, "."), ["broken bad-part"]);
}

#[test]
fn what_is_not_understood_in_a_vllm_entry_is_not_broken_and_a_users_file_stays() {
    let scratch = Scratch::new();
    let rank = aot_model(&scratch).join("rank_0_0_dev0");
    let mine = ["notes/tmp_analyse", "tmp_results"].map(|it| scratch.write(rank.join(it), "mine"));
    scratch.write(rank.join("model"), b"PK\x03\x04 and more");
    scratch.age_all(crate::support::HOUR);
    scratch.run("gc --broken .").exits(0);
    assert!(rank.join("model").exists());
    scratch.run("clear .").exits(0);
    assert_eq!(files_under(&scratch.root), mine);
}

/// A path for the key that repeats one letter.
fn keyed(letter: char, suffix: &str) -> String {
    format!("inductor/{letter}{letter}/c{}{suffix}", letter.to_string().repeat(51))
}

#[test]
fn objects_and_measurements_are_checked_and_cleared() {
    let object = fs::read(file_with(&crate::support::repo("samples/machine/warp"), ".o$")).unwrap();
    let source =
        b"#include <x.h>\nvoid kernel() {\n  for (;;) {\n    work(1, 2, 3, 4, 5, 6);\n  }\n}";
    for (suffix, whole, damage, verdict) in [
        (".main.o", &object[..], empty as fn(&Path), "broken bad-object"),
        (".optimized.o", &object, halve, "broken bad-object"),
        (".optimized.cpp", source, halve, "suspect bad-source"),
        (".kernel_perf", b"0.25 1e-3", empty, "broken bad-number"),
        (".picked_kernel", b"1", empty, "broken bad-number"),
        (".best_config", br#"{"num_warps": 4}"#, halve, "broken bad-json"),
    ] {
        let scratch = with_sample();
        let dir = if suffix == ".optimized.o" { "/x5/" } else { "/aa/" };
        let file = scratch.write(keyed('a', suffix).replace("/aa/", dir), whole);
        assert!(findings(&scratch, ".").is_empty(), "{suffix}");
        damage(&file);
        assert_eq!(findings(&scratch, "."), [verdict], "{suffix}");
        scratch.run("clear .").exits(0);
        assert!(!file.exists(), "{suffix}");
    }
}

fn key_of(code: &str) -> String {
    use sha2::Digest;
    let hash = data_encoding::BASE32_NOPAD.encode(&sha2::Sha256::digest(code.trim()));
    format!("c{}", hash[..51].to_lowercase())
}

/// Adds a header, a kernel and its wrapper in the form of PyTorch 2.7, and returns their paths.
fn add_files_of_2_7(scratch: &Scratch) -> [std::path::PathBuf; 3] {
    let write = |code: &str, suffix: &str| {
        let key = key_of(code);
        scratch.write(format!("inductor/{}/{key}{suffix}", &key[1..3]), code)
    };
    let header = write("#pragma once\n#include <cmath>\n#include <limits>\n", ".h");
    let kernel =
        format!("\n#include \"{}\"\nextern \"C\" void kernel() {{}} // won't\n", header.display());
    let library = write(&format!("{kernel}\n// Python bindings\nPyInit_kernel() {{}}"), ".cpp")
        .with_extension("so");
    let mut bytes = fs::read(file_with(&scratch.root, ".load_ok").with_extension("")).unwrap();
    let probe = file_with(&scratch.root, ".load_ok").file_name().unwrap().to_owned();
    for at in memchr::memmem::find_iter(&bytes.clone(), &probe.as_encoded_bytes()[..52]) {
        bytes[at] = b'_';
    }
    fs::write(&library, bytes).unwrap();
    [header, library, write(&format!("# AOT ID: 0\nk = compile([], '''{kernel}''')\n"), ".py")]
}

#[test]
fn a_kernel_whose_header_was_left_behind_goes_only_with_the_wrappers() {
    let removed = |scratch: &Scratch, dir: &str| {
        let outcome = scratch.json(&format!("clear --dry-run --where kind=kernel {dir}"));
        strings(&outcome["removed"], "reason").join(" ")
    };
    let scratch = with_sample();
    let [_, library, _] = add_files_of_2_7(&scratch);
    assert!(findings(&scratch, ".").is_empty());
    assert_eq!(removed(&scratch, "inductor"), "clear clear");

    fs::rename(scratch.path("inductor"), scratch.path("moved")).unwrap();
    assert_eq!(findings(&scratch, "."), ["ok missing-header"]);
    assert_eq!(removed(&scratch, "moved").matches("tied").count(), 1);
    let shard = library.parent().unwrap().file_name().unwrap().display();
    scratch
        .run(&format!("gc -n --keep-recent 0 --max-entries 0 moved/{shard}"))
        .exits(1)
        .says("is tied to");
    remove(&file_with(&scratch.root, library.file_name().unwrap().to_str().unwrap()));
    assert_eq!(findings(&scratch, "."), ["suspect missing-header"]);
}

#[test]
fn a_wrapper_that_got_the_new_path_of_its_header_is_sound() {
    let scratch = with_sample();
    let [header, _, wrapper] = add_files_of_2_7(&scratch);
    let graph = [b"\x80\x04B\xff\0\0\0", &fs::read(&wrapper).unwrap()[..]].concat();
    scratch.write(format!("inductor/fxgraph/aa/f{0}/{0}", "a".repeat(51)), graph);
    let of_wrapper = format!("--where key={} .", wrapper.file_stem().unwrap().display());
    symlink("inductor", scratch.path("new")).unwrap();
    replace(&wrapper, "/inductor/", "/new/");
    assert!(header.exists() && findings(&scratch, &of_wrapper).is_empty());
    replace(&wrapper, "kernel()", "kernal()");
    assert_eq!(findings(&scratch, &of_wrapper), ["suspect hash-mismatch"]);
}

#[test]
fn only_a_damaged_header_is_removed() {
    for damage in [empty, halve, |it: &Path| change(it, |bytes| bytes[1] ^= 1)] {
        let scratch = with_sample();
        let [old, ..] = add_files_of_2_7(&scratch);
        let name = format!("inductor/precompiled_headers/c{}.h", "a".repeat(51));
        let headers = [old, scratch.write(name, "#include <torch/cpp_prefix.h>\n")];
        scratch.run("clear .").exits(0);
        assert!(headers.iter().all(|header| header.exists()));
        headers.iter().for_each(|header| damage(header));
        assert_eq!(findings(&scratch, "."), ["broken bad-header"; 2]);
        scratch.run("clear .").exits(0);
        assert!(!headers.iter().any(|header| header.exists()));
    }
}

fn names_under(dir: &Path) -> usize {
    let inside = |path: &Path| if path.is_dir() { names_under(path) } else { 0 };
    fs::read_dir(dir).unwrap().map(|it| 1 + inside(&it.unwrap().path())).sum()
}

#[test]
fn a_budget_of_files_counts_locks_and_directories_and_a_dry_run_agrees() {
    let scratch = Scratch::new();
    for number in 0..300 {
        let code = format!("x = {number}");
        let key = key_of(&code);
        let source = scratch.write(format!("root/{}/{key}.py", &key[1..3]), code);
        if number % 2 == 0 {
            scratch.write(format!("root/locks/{key}.lock"), "");
        }
        if number % 3 == 0 {
            remove(&source);
        }
    }
    scratch.age_all(2 * HOUR);
    // On other systems than Linux, the dry run's own reads move access times.
    let trim = "gc --clock mtime --keep-recent 0 --max-files 200 root";
    let counts = |flag: &str| {
        let outcome = scratch.json(&format!("{trim} {flag}"));
        ["remaining_files", "housekeeping_files", "swept_files"]
            .map(|field| outcome[field].as_u64().unwrap() as usize)
    };
    let predicted = counts("--dry-run");
    assert_eq!(counts(""), predicted);
    let left = names_under(&scratch.path("root")) - ["locks"].len();
    assert!(left == predicted[0] + predicted[1] && (195..=200).contains(&left), "{left}");
    scratch.run("clear root").exits(0);
    assert_eq!(names_under(&scratch.path("root")), ["locks"].len());
}

#[test]
fn locks_and_directories_stay_if_they_are_in_use_or_may_be_the_users() {
    let scratch = with_sample();
    let lock = |letter: &str, text| {
        scratch.write(format!("inductor/locks/c{}.lock", letter.repeat(51)), text)
    };
    let (free, held, written) = (lock("a", ""), lock("b", ""), lock("c", "mine"));
    let [unused, mine] = ["inductor/aa", "inductor/db"].map(|it| scratch.path(it));
    [&unused, &mine].iter().for_each(|dir| fs::create_dir(dir).unwrap());
    let holder = fs::File::open(&held).unwrap();
    holder.lock().unwrap();
    scratch.run("gc inductor").exits(0).says("Nothing to remove");
    scratch.run("gc --keep-recent 0 --where kind=graph inductor").exits(0).says("Nothing to");
    scratch.run("gc --keep-recent 0 --dry-run inductor/locks").exits(0).says("Nothing to remove");
    scratch.run("gc --keep-recent 0 inductor").exits(0).says("Removed 2 files that no entry needs");
    assert!(!free.exists() && !unused.exists());
    assert!(held.exists() && written.exists() && mine.exists());
}

#[test]
fn a_source_that_waits_for_its_library_has_the_grace_period() {
    let scratch = with_sample();
    remove(&file_with(&scratch.root, ".main.so"));
    scratch.age_all(HOUR / 6);
    scratch.run("gc --max-entries 0 .").exits(1).says("Kept 1 entry").says("--grace");
    scratch.run("gc --max-entries 0 --grace 5m .").exits(0);
}

#[test]
fn a_wrapper_that_waits_for_its_graph_has_the_grace_period() {
    let scratch = with_sample();
    scratch.age_all(HOUR / 6);
    scratch.run("gc --dry-run --max-entries 0 .").exits(0);
    fs::remove_dir_all(scratch.path("inductor/fxgraph")).unwrap();
    scratch.run("gc --max-entries 0 .").exits(1).says("Kept 1 entry").says("--grace");
    assert!(file_with(&scratch.root, ".py$").exists());
    scratch.run("gc --max-entries 0 --grace 5m .").exits(0);
}

#[test]
#[ignore = "needs Python"]
fn a_moved_vllm_entry_is_judged_for_the_interpreters_release() {
    let scratch = Scratch::new();
    caches::vllm(&scratch, "0123456789", &artifact(), "{}");
    fs::rename(scratch.path("vllm"), scratch.path("moved")).unwrap();
    scratch.write("site/vllm/__init__.py", "");
    for (version, code) in [("0.31.0", 1), ("0.32.0+cpu", 0)] {
        scratch.write("site/vllm/_version.py", format!("__version__ = version = '{version}'"));
        let mut verify = scratch.cachectl("verify moved --python");
        verify.arg(crate::support::python("peers")).env("PYTHONPATH", scratch.path("site"));
        run(&mut verify).exits(code);
    }
}
