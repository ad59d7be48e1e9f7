//! What `unpack` asks of the machine and the directory, on sample caches.

use std::fs;

use crate::shipping::{add_source, every_format};
use crate::support::caches::{self, findings};
use crate::support::{Ran, Scratch, chmod, run};

fn with(scratch: &Scratch, variables: &[(&str, &str)], words: &str) -> Ran {
    run(scratch.cachectl(words).envs(variables.iter().copied()))
}

#[test]
fn the_width_of_vectors_is_the_codes_and_not_the_packers() {
    let (scratch, narrow) =
        (Scratch::with_sample("machine/inductor"), [("ATEN_CPU_CAPABILITY", "avx2")]);
    with(&scratch, &narrow, "pack project -o archive").exits(0);
    with(&scratch, &narrow, "unpack archive there").exits(1).says("its vectors have 512 bits");
    assert_eq!(scratch.verdicts("there"), ["probe-c65txj ok"]);
    scratch.run("unpack archive there").exits(0);

    // What was installed for wide vectors must not go on hitting once it is skipped.
    with(&scratch, &narrow, "unpack archive there").exits(1).says("Old entries removed: 4");
    with(&scratch, &narrow, "verify --sealed there").exits(0);
}

#[test]
fn threads_and_the_compiler_must_be_those_of_the_build() {
    let scratch = Scratch::with_sample("machine/inductor");
    let compiler = |release: &str| {
        chmod(&scratch.write("c++", format!("#!/bin/sh\necho 'c++ {release}'")), 0o755);
    };
    compiler("1.0");
    with(&scratch, &[("CXX", "./c++")], "pack project -o archive").exits(0);
    let unpack = |threads| {
        with(&scratch, &[("CXX", "./c++"), ("OMP_NUM_THREADS", threads)], "unpack -n archive there")
    };
    unpack("2").exits(0);
    unpack("64").exits(1).says("its key has 2 threads, and PyTorch uses 64");
    compiler("1.1");
    unpack("2").exits(1).says("its compiler was c++ 1.0, and is c++ 1.1 here");
}

#[test]
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn a_library_for_a_newer_system_is_skipped() {
    let scratch = Scratch::with_sample("machine/inductor");
    let library = caches::file_with(&scratch.path("project"), ".main.so");
    caches::replace(&library, "GLIBCXX_3.4.21", "GLIBCXX_3.4.99");
    scratch.run("pack project -o archive").exits(0);
    scratch.run("unpack archive there").exits(1).says("GLIBCXX_3.4.99 of libstdc++.so.6");
    scratch.run("seal project").exits(0);
    assert_eq!(findings(&scratch, "project"), ["suspect other-library"]);
}

#[test]
fn only_settings_that_numba_reads_are_recorded() {
    let scratch = every_format();
    add_source(&scratch, "there");
    let secret = [("NUMBA_CHANNEL_TOKEN", "hunter2"), ("NUMBA_OPT", "2")];
    with(&scratch, &secret, "pack --as-is all --format numba -o archive").exits(0);
    let inflated = zstd::decode_all(&*scratch.read("archive")).unwrap();
    assert!(memchr::memmem::find(&inflated, b"hunter2").is_none());
    scratch.run("unpack archive there").exits(1).says("NUMBA_OPT was 2");
    let variables = [("NUMBA_API_SERVICE_HOST", "10.0.0.1"), ("NUMBA_OPT", "2")];
    let mut on_the_host = scratch.cachectl("unpack archive there");
    run(on_the_host.envs(variables).env_remove("NUMBA_CPU_NAME"))
        .exits(1)
        .says("the CPU 'generic'");
    with(&scratch, &variables, "unpack archive there").exits(0);
}

#[test]
fn kernels_that_may_have_been_edited_by_hand_need_consent() {
    let scratch = Scratch::with_sample("machine/triton");
    with(&scratch, &[("TRITON_KERNEL_OVERRIDE", "1")], "pack project -o archive")
        .exits(1)
        .says("--as-is");
    scratch.write(".triton/override/KEY/double.ptx", "edited");
    scratch.run("pack project -o archive").exits(1).says("holds edited kernels");
    scratch.run("pack --as-is project -o archive").exits(0);
    scratch.run("unpack archive there").exits(0);
}

#[test]
#[ignore = "needs unshare"]
fn a_noexec_mount_is_named() {
    let scratch = Scratch::with_sample("machine/inductor");
    scratch.run("pack project -o archive").exits(0);
    let script = "mkdir disk && mount -t tmpfs -o noexec none disk && $0 unpack archive disk/there";
    run(&mut scratch.in_mount_namespace(script)).exits(1).says("is mounted noexec");
}

#[test]
#[ignore = "needs strace"]
fn every_file_is_flushed_before_it_gets_its_name() {
    let scratch = Scratch::with_sample("machine/inductor");
    scratch.run("pack project -o archive").exits(0);
    let mut traced = scratch.command("strace");
    traced.args([
        "-f",
        "-y",
        "-o",
        "calls",
        "-e",
        "trace=fsync,renameat2",
        env!("CARGO_BIN_EXE_cachectl"),
    ]);
    run(traced.args(["unpack", "archive", "there"])).exits(0);
    let calls = String::from_utf8(scratch.read("calls")).unwrap();
    let (before, after) = calls.split_once("renameat2(").unwrap();
    for file in crate::support::files_under(&scratch.path("project")) {
        assert!(before.contains(file.file_name().unwrap().to_str().unwrap()), "{file:?}");
    }
    assert!(after.rsplit_once("renameat2(").unwrap().1.contains("fsync("));
}

#[test]
fn a_removal_keeps_clear_of_an_installer() {
    let scratch = every_format();
    scratch.run("pack all --format triton -o archive").exits(0);
    scratch.run("unpack archive there").exits(0);
    let installer = fs::File::open(scratch.path("there")).unwrap();
    installer.lock().unwrap();
    assert_eq!(
        scratch.run("clear --yes --json there/triton").exits(1).json()["removed"][0],
        serde_json::Value::Null
    );
    drop(installer);

    // This listing is from before an installer had finished, so it may hold a part of a program.
    caches::halve(&caches::file_with(&scratch.path("there"), ".cubin"));
    let listed = cachectl::Survey::new([scratch.path("there")]).list().unwrap();
    scratch.run("unpack archive there").exits(0).says("Installed 1 entry");
    let mut gc = cachectl::Gc::default();
    (gc.max_entries, gc.keep_recent) = (Some(0), std::time::Duration::ZERO);
    assert!(gc.run(listed).unwrap().removed.is_empty());
    scratch.run("clear --yes there").exits(0).says("4 entries");
}

#[test]
fn the_nearest_seal_is_the_one_that_is_kept_up() {
    let scratch = every_format();
    scratch.run("pack all/triton -o part").exits(0);
    scratch.run("pack all --format triton -o archive").exits(0);
    scratch.run("unpack part there/triton").exits(0);
    let mount = scratch.path("mounted");
    scratch
        .run(&format!("unpack archive there --as {}", mount.display()))
        .exits(0)
        .says("Installed 4");
    fs::rename(scratch.path("there"), mount).unwrap();
    assert_eq!(findings(&scratch, "--sealed mounted"), [""; 0]);
}

#[test]
fn a_first_seal_shows_no_digest_of_a_private_file() {
    let scratch = every_format();
    scratch.run("pack all/triton -o archive").exits(0);
    scratch.run("put there/store key blob").exits(0);
    chmod(&caches::file_with(&scratch.path("there"), ".cachectl$"), 0o600);
    scratch.run("unpack archive there").exits(0);
    let mode = std::os::unix::fs::MetadataExt::mode(
        &scratch.path("there/.cachectl-seal").metadata().unwrap(),
    );
    assert_eq!(mode & 0o077, 0);
}
