//! The hazards of shipping the other producers' caches. The matrix ships one of each release.

use std::fs;

use crate::support::caches::Program;
use crate::support::{items, run, strings};

/// Packs the program's cache, deletes it, and points the program at `there`.
fn pack_and_move(program: &mut Program) {
    program.scratch.run("pack cache -o archive").exits(0);
    fs::remove_dir_all(program.scratch.path("cache")).unwrap();
    program.variables[0].1 = program.scratch.path("there");
}

/// Cuts the cache down to what a run of `pieces` uses, and returns how many entries went.
fn keep_only(program: &Program, pieces: &str) -> usize {
    let mut watched = program.scratch.cachectl("run --expect-warm --record record --");
    watched.args([&program.python, &program.script]).args(pieces.split(' '));
    run(watched.envs(program.variables.iter().cloned())).exits(0);
    items(&program.scratch.json("clear --yes --unused record .")["removed"]).len()
}

#[test]
#[ignore = "needs Triton 3.9 and unshare"]
fn triton_hits_on_a_read_only_mount() {
    let mut program = Program::new("triton-3.9", "triton_kernels.py", "TRITON_CACHE_DIR");
    program.misses("cuda hip host tune n1");
    assert_eq!(keep_only(&program, "cuda hip host tune"), 1);
    pack_and_move(&mut program);
    let script = r#"$0 unpack archive image --as $PWD/there && mkdir there && mount --bind -o ro image there &&
        $0 run --in there --expect-warm -- "$@" cuda hip host tune"#;
    let mut mounted = program.scratch.in_mount_namespace(script);
    mounted.args([&program.python, &program.script]).envs(program.variables.iter().cloned());
    assert!(!run(&mut mounted).exits(0).says("Warm.").stdout.contains("miss"));
}

#[test]
#[ignore = "needs JAX 0.10"]
fn jax_moves_only_with_its_setting_or_through_a_link() {
    let mut program = Program::new("jax-0.10", "jax_functions.py", "JAX_COMPILATION_CACHE_DIR");
    program.misses("one two");
    assert_eq!(keep_only(&program, "one"), 1);
    pack_and_move(&mut program);
    program
        .scratch
        .run("unpack archive there")
        .exits(1)
        .says("JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES=none");
    assert_eq!(program.misses("one"), "one");

    fs::remove_dir_all(program.scratch.path("there")).unwrap();
    fs::create_dir(program.scratch.path("there")).unwrap();
    std::os::unix::fs::symlink("there", program.scratch.path("cache")).unwrap();
    program.variables[0].1 = program.scratch.path("cache");
    // Entries from a program with no size limit must not keep one that has a limit from storing.
    program.variables.push(("JAX_COMPILATION_CACHE_MAX_SIZE", "100000000".into()));
    assert_eq!(program.misses("three"), "three");
    program.scratch.run("unpack archive there").exits(0);
    assert_eq!([program.misses("four"), program.misses("four one three")], ["four", ""]);
}

#[test]
#[ignore = "needs Warp"]
fn warp_hits_with_what_it_used() {
    let mut program = Program::new("warp-1.20", "warp_kernels.py", "WARP_CACHE_PATH");
    program.misses("one two");
    assert_eq!(keep_only(&program, "one"), 1);
    pack_and_move(&mut program);
    program.scratch.run("unpack archive there").exits(0);
    assert_eq!(program.misses("one two"), "two");
}

#[test]
#[ignore = "needs PyTorch"]
fn inductor_is_installed_only_for_the_same_vectors_with_torch() {
    let mut program = Program::new("torch-2.16", "torch_graphs.py", "TORCHINDUCTOR_CACHE_DIR");
    let has_avx512 = fs::read_to_string("/proc/cpuinfo").unwrap().contains("avx512vl");
    let [wide, narrow] = if has_avx512 { ["avx512", "avx2"] } else { ["avx2", "default"] };
    program.variables.push(("ATEN_CPU_CAPABILITY", wide.into()));
    program.misses("relu sine");
    assert!(keep_only(&program, "relu") >= 4);
    let cachectl = |program: &Program, words| {
        run(program.scratch.cachectl(words).envs(program.variables.iter().cloned()))
    };
    cachectl(&program, "pack --all -o archive").exits(0);

    let move_to = |program: &mut Program, dir: &str| {
        fs::remove_dir_all(&program.variables[0].1).unwrap();
        fs::remove_dir_all(program.scratch.path("tmp"))
            .and_then(|()| fs::create_dir(program.scratch.path("tmp")))
            .unwrap();
        program.variables[0].1 = program.scratch.path(dir);
    };
    move_to(&mut program, "same");
    cachectl(&program, "unpack archive --all").exits(0);
    assert_eq!(keep_only(&program, "relu"), 0, "even the probes and the precompiled header hit");

    move_to(&mut program, "narrower");
    program.variables[2].1 = narrow.into();
    let unpacked = cachectl(&program, "unpack archive --all --json").exits(1).json();
    assert!(strings(&unpacked["skipped"], "name").iter().any(|name| name.contains("graph")));
    assert_eq!(program.misses("relu"), "relu");
}

#[test]
#[ignore = "needs PyTorch"]
fn a_header_travels_and_a_custom_operator_needs_consent_with_torch() {
    let mut program = Program::new("torch-2.16", "torch_graphs.py", "TORCHINDUCTOR_CACHE_DIR");
    program.misses("relu custom");
    let cachectl = |program: &Program, words| {
        run(program.scratch.cachectl(words).envs(program.variables.iter().cloned()))
    };
    let named = program.scratch.verdicts("--where operator=mine::doubled cache");
    assert_eq!(named.len(), 2, "a graph and its autograd: {named:?}");
    cachectl(&program, "pack cache -o archive").exits(1).says("mine::doubled").says("Left out: 2");

    for (at, dir) in ["there", "other-tmp"].into_iter().enumerate() {
        fs::remove_dir_all(&program.variables[at].1).unwrap();
        program.variables[at].1 = program.scratch.path(dir);
    }
    cachectl(&program, "unpack archive there").exits(0);
    keep_only(&program, "relu");
    assert_eq!(program.scratch.verdicts("--where kind=header other-tmp").len(), 1);
    assert_eq!(program.misses("relu custom"), "custom");
}
