//! `seal`, and `verify --sealed`.

use std::fs;
use std::os::unix::fs::symlink;

use crate::support::caches::{self, change, findings};
use crate::support::{Scratch, copy_tree, files_under, repo, run, strings};

fn sealed() -> Scratch {
    let scratch = Scratch::with_sample("machine");
    scratch.write("project/unknown/blob", "of no format that we know");
    symlink("blob", scratch.path("project/unknown/link")).unwrap();
    scratch.run("relocate --dry-run project");
    scratch.run("verify --sealed project").exits(1).says("no seal for project");
    scratch.run("seal project").exits(0).says("Sealed 12 entries");
    scratch
}

fn differences(scratch: &Scratch, path: &str) -> Vec<String> {
    let report = scratch.json(&format!("verify --sealed {path}"));
    let changes = strings(&report["seal"]["differences"], "change");
    assert_eq!(report["passed"], changes.is_empty(), "{report}");
    changes.into_iter().map(Into::into).collect()
}

#[test]
fn every_changed_lost_and_added_file_is_seen() {
    let scratch = sealed();
    assert_eq!(scratch.json("stats project")["foreign_files"], 2, "the seal is not foreign");
    for file in files_under(&scratch.root).iter().filter(|it| !it.ends_with(".cachectl-seal")) {
        let bytes = fs::read(file).unwrap();
        change(file, |bytes| match bytes.len() {
            0 => bytes.push(0),
            length => bytes[length / 2] ^= 1,
        });
        let catalog = || cachectl::Survey::new([scratch.path("project")]).list().unwrap();
        assert_eq!(catalog().check_seals().differences[0].change, "changed", "{file:?}");
        fs::remove_file(file).unwrap();
        assert_eq!(catalog().check_seals().differences[0].change, "lost", "{file:?}");
        fs::write(file, bytes).unwrap();
    }
    assert_eq!(differences(&scratch, "project"), [""; 0]);
    fs::remove_file(scratch.path("project/unknown/link")).unwrap();
    symlink("elsewhere", scratch.path("project/unknown/link")).unwrap();
    scratch.write("project/unknown/new", "");
    assert_eq!(differences(&scratch, "project"), ["changed", "added"]);
    assert_eq!(differences(&scratch, "project/jax"), [""; 0]);
}

#[test]
fn a_changed_byte_is_damage_and_keeps_the_entry_out_of_an_archive() {
    let scratch = sealed();
    change(&caches::file_with(&scratch.path("project/triton"), ".ptx"), |bytes| bytes[99] ^= 1);
    assert_eq!(findings(&scratch, "project"), ["broken seal-mismatch"]);
    let packed = scratch.json("pack --as-is project -o archive");
    assert!(strings(&packed["skipped"], "why")[0].contains(".ptx has changed"));

    // Mending a cache must not hide that it was changed.
    copy_tree(&scratch.path("project"), &scratch.path("copy"));
    copy_tree(&repo("samples/machine/triton"), &scratch.path("copy/triton/planted"));
    scratch.run("relocate copy").exits(1).says("seal-mismatch");
    let mut seen = differences(&scratch, "copy");
    seen.sort();
    seen.dedup();
    assert_eq!(seen, ["added", "changed", "lost"]);
    scratch.run("seal project").exits(0);
    assert!(scratch.json("pack --as-is project -o archive")["skipped"][0].is_null());
}

#[test]
fn a_seal_that_cannot_be_read_never_passes() {
    for (from, to, said) in
        [(":1,", ":2,", "upgrade cachectl"), ("\"files\"", "\"fales\"", "damaged")]
    {
        let scratch = sealed();
        caches::replace(&scratch.path("project/.cachectl-seal"), from, to);
        scratch.run("verify --sealed project").exits(2).says(said);
        scratch.run("relocate project").exits(2).says(said);
        assert_eq!(scratch.json("pack --as-is project -o archive")["files"], 0);
    }
}

#[test]
fn no_seal_is_put_into_an_entry() {
    let scratch = Scratch::with_sample("machine/triton");
    let entry = files_under(&scratch.root)[0].parent().unwrap().to_owned();
    run(scratch.cachectl("seal").arg(entry)).exits(2).says("only a part of this cache");
    caches::vllm(&scratch, "0123456789", &caches::artifact(), "{}");
    scratch
        .run("seal vllm/torch_compile_cache/0123456789/rank_0_0")
        .exits(2)
        .says("inside an entry");
}

#[test]
fn code_for_other_vectors_is_reported_and_skipped() {
    let scratch = Scratch::with_sample("machine");
    let with = |capability, words: &str| {
        run(scratch.cachectl(words).env("ATEN_CPU_CAPABILITY", capability))
    };
    with("avx512", "seal project").exits(0);
    with("avx512", "verify --strict project").exits(0);
    with("avx2", "verify project").exits(1).says("other-cpu").says("its vectors have 512 bits");
    // The seal knows the build better than the machine that packs it.
    with("avx2", "seal project").exits(0);
    with("avx2", "verify project").exits(1);

    with("avx512", "pack --as-is project -o archive").exits(0);
    let unpacked = with("avx2", "unpack archive there --json").exits(1).json();
    let is_left = |format: &&str| strings(&unpacked["skipped"], "format").contains(format);
    assert!(is_left(&"inductor") && !is_left(&"triton"));
    let kinds = strings(&unpacked["installed"], "name");
    assert!(
        !kinds.iter().any(|name| ["graph", "wrapper", "kernel"].iter().any(|it| name.contains(it))),
        "{kinds:?}"
    );

    caches::replace(
        &scratch.path("project/.cachectl-seal"),
        "\"cpu_features\":[",
        "\"cpu_features\":[\"future\",",
    );
    with("avx512", "verify --strict project")
        .exits(1)
        .says("a CPU with future, which this one lacks");
}
