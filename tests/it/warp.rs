//! Warp's cache against the real thing on the CPU, and CuPy's.

use std::fs;
use std::path::Path;

use serde_json::json;

use crate::support::caches::{self, *};
use crate::support::{HOUR, Scratch, copy_tree, files_under, repo};

fn program() -> Program {
    Program::new("warp-1.20", "warp_kernels.py", "WARP_CACHE_PATH")
}

#[test]
#[ignore = "needs Warp"]
fn each_row_of_the_damage_table() {
    let program = program();
    assert_eq!(program.misses("a sound"), "a sound");
    let python = format!("--python {}", program.python.display());
    program
        .scratch
        .run(&format!("verify --strict {python} --expect function=double cache"))
        .exits(0)
        .says("2 ok");
    let restore = program.snapshot();
    for (part, damage, verdict, fails) in [
        (".o$", halve as fn(&Path), "broken bad-binary", true),
        (".o$", empty, "broken bad-binary", true),
        (".meta", halve, "broken bad-json", true),
        (".meta", remove, "broken missing-meta", false),
        (".o$", remove, "debris orphaned", false),
        (".cpp", empty, "", false),
    ] {
        restore();
        damage(&program.file(part));
        assert_eq!(findings(&program.scratch, "cache").concat(), verdict);
        assert!(!fails || !program.works("a"), "{verdict}");
        program.scratch.run("gc --broken --keep-recent 0 cache").exits(0);
        assert_eq!(program.misses("a sound"), if verdict.is_empty() { "" } else { "a" });
        assert_eq!(program.misses("a"), "");
    }
    copy_tree(&program.scratch.path("cache/1.20.1"), &program.scratch.path("cache/1.19.0"));
    assert_eq!(findings(&program.scratch, &format!("{python} cache")), ["stale other-version"; 2]);
}

#[test]
#[ignore = "needs Warp"]
fn building_beside_gc() {
    let program = program();
    program.misses("old a");
    program.scratch.age_all(2 * HOUR);
    assert!(program.beside_gc("--max-entries 0", || _ = program.misses("a b c d e f g h")) > 0);
    assert_eq!(program.misses("b h"), "");
}

#[test]
fn a_killed_build_is_debris_and_what_was_compiled_ahead_of_time_is_foreign() {
    let scratch = Scratch::new();
    sample(&scratch, "machine/warp");
    copy_tree(&repo("samples/machine/warp/1.20.1"), &scratch.path("project/kernels"));
    for dir in ["wp_a_1234567_p10_t20", "wp_a_1234567_p10"] {
        scratch.write(format!("warp/1.20.1/{dir}/wp_a_1234567.cpp"), "");
    }
    assert_eq!(findings(&scratch, "."), ["debris temporary"; 2]);
    scratch.run("clear .").exits(0).says("Removed 3 entries");
    assert_eq!(
        (
            files_under(&scratch.root).len(),
            fs::read_dir(scratch.path("warp/1.20.1")).unwrap().count()
        ),
        (3, 0)
    );
}

#[test]
fn cupys_files_prove_themselves() {
    let scratch = Scratch::new();
    caches::cupy(&scratch);
    scratch.run("verify --expect arch=80 --expect function=double .").exits(0).says("3 ok");
    let file = file_with(&scratch.root, "b.cubin");
    change(&file, |bytes| bytes[99] ^= 1);
    remove(&file_with(&scratch.root, "a.cubin$"));
    assert_eq!(findings(&scratch, "."), ["broken hash-mismatch", "debris orphaned"]);
    fs::write(&file, b"\x7fELF and another tool's").unwrap();
    assert_eq!(scratch.json("clear .")["remaining_entries"], json!(0));
    assert_eq!(files_under(&scratch.root), [file]);
}

#[test]
fn the_old_layout_and_the_libraries_of_tile_kernels() {
    let scratch = Scratch::new();
    let object = fs::read(file_with(&repo("samples/machine/warp"), ".o$")).unwrap();
    for (hash, object) in [("1234abc", &object[..]), ("5678def", b"")] {
        scratch.write(format!("warp/1.3.3/wp_k_{hash}/module_codegen.o"), object);
        scratch.write(format!("warp/1.3.3/wp_k_{hash}/module_codegen.cpp"), "#define WP_NO_CRT");
    }
    for dir in ["lto", "lto_p1_t2"] {
        scratch
            .write(format!("warp/1.3.3/{dir}/0123456789abcdef.lto"), b"\xed\x43\x4e\x7f and more");
    }
    scratch.write("warp/1.3.3/lto/fedcba9876543210.lto", "");
    assert_eq!(
        findings(&scratch, "."),
        ["broken bad-binary", "broken bad-binary", "debris temporary"]
    );
    scratch.run("clear .").exits(0).says("Removed 5 entries");
    assert!(files_under(&scratch.root).is_empty());
}

#[test]
fn ptx_must_have_each_kernel_and_no_zeroes() {
    let head = ".version 8.0\n.target sm_86\n";
    let whole = format!("{head}.visible .entry f_1_cuda_kernel_forward(\n) {{ ret; }}\n");
    for (ptx, is_sound) in
        [(&*whole, true), (head, false), (&whole.replace("ret", "\0\0\0"), false)]
    {
        let (scratch, stem) = (Scratch::new(), "warp/1.20.1/wp_k_1234abc/wp_k_1234abc");
        scratch.write(format!("{stem}.meta"), r#"{"f_1_cuda_kernel_forward_smem_bytes": 0}"#);
        scratch.write(format!("{stem}.sm86.ptx"), ptx);
        assert_eq!(findings(&scratch, ".").is_empty(), is_sound, "{ptx}");
    }
}

#[test]
#[ignore = "needs Python"]
fn a_local_version_has_the_plain_versions_cache() {
    let scratch = Scratch::with_sample("machine/warp");
    let metadata = "Metadata-Version: 2.1\nName: warp-lang\nVersion: 1.20.1+cu13\n";
    scratch.write("site/warp_lang-1.20.1+cu13.dist-info/METADATA", metadata);
    let mut verify = scratch.cachectl("verify --strict --python python3 project");
    crate::support::run(verify.env("PYTHONPATH", scratch.path("site"))).exits(0).says("1 ok");
}

#[test]
fn cupy_stores_a_cubin_without_its_last_byte() {
    let scratch = Scratch::new();
    let mut cubin = fs::read(file_with(&repo("samples/machine/triton"), ".cubin$")).unwrap();
    cubin.pop();
    let hash = hex::encode(<sha1::Sha1 as sha1::Digest>::digest(&cubin));
    scratch.write(format!("{}.cubin", "a".repeat(40)), [hash.as_bytes(), &cubin].concat());
    scratch.run("verify --expect arch=80 --expect function=double .").exits(0).says("1 ok");
}

#[test]
fn a_librarys_fat_binary_is_checked_and_goes_when_alone() {
    let scratch = Scratch::new();
    scratch.write("warp/1.20.1/lto/0123456789abcdef.lto", b"\xed\x43\x4e\x7f and more");
    for hash in ["0123456789abcdef", "fedcba9876543210"] {
        scratch.write(format!("warp/1.20.1/lto/{hash}_fatbin.lto"), "");
    }
    scratch.age_all(crate::support::HOUR);
    scratch.run("verify .").exits(1).says("_fatbin.lto");
    scratch.run("clear .").exits(0);
    assert!(files_under(&scratch.root).is_empty());
}

#[test]
fn a_module_of_1_5_needs_its_meta() {
    let scratch = Scratch::new();
    let object = fs::read(file_with(&repo("samples/machine/warp"), ".o$")).unwrap();
    scratch.write("warp/wp_k_1234567/module_codegen.o", object);
    scratch.write("warp/wp_k_1234567/module_codegen.cpp", "\n#define WP_TILE_BLOCK_DIM 256\n");
    assert_eq!(findings(&scratch, "warp"), ["broken missing-meta"]);
    scratch.write("warp/wp_k_1234567/module_codegen.meta", "{}");
    assert!(findings(&scratch, "warp").is_empty());
}
