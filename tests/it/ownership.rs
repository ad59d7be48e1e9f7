//! Files that have a producer's names, or even its contents, and are the user's all the same.

use std::fs;

use crate::support::caches::{file_with, sample};
use crate::support::{HOUR, Scratch, copy_tree, files_under, items, repo, set_times};

/// Runs every kind of removal, and returns how many entries went.
fn remove_all(scratch: &Scratch, path: &str) -> usize {
    scratch.age_all(1000 * HOUR);
    let removed = |words| items(&scratch.json(&format!("{words} {path}"))["removed"]).len();
    ["gc --grace 0 --keep-recent 0", "gc --broken --max-age 30d", "clear"].map(removed).iter().sum()
}

#[test]
fn a_users_file_in_a_cache_stays() {
    let scratch = Scratch::new();
    ["machine/inductor", "machine/jax"].iter().for_each(|it| sample(&scratch, it));
    let hash = "ab".repeat(32);
    let mine = [
        (format!("inductor/cache/{hash}"), "my blob"),
        (format!("inductor/ab/{hash}.best_config"), r#"{"mine": 1}"#),
        ("inductor/ab/.1.2.tmp".into(), "my draft"),
        (format!("jax/data-{hash}-atime"), "notes about my data"),
        (format!("jax/jit_f-{hash}-atime"), "my notes"),
    ];
    let mine = mine.map(|(path, contents)| scratch.write(path, contents));
    scratch.run("verify --strict .").exits(0).says("7 entries: 7 ok");
    assert_eq!(remove_all(&scratch, "."), 7);
    assert!(mine.iter().all(|file| file.exists()));
}

#[test]
fn a_garbled_entry_is_reported_and_left_to_the_user() {
    let scratch = Scratch::with_sample("machine/jax");
    let file = scratch.write(file_with(&scratch.root, "-cache$"), "garbage");
    fs::remove_file(file.to_str().unwrap().replace("-cache", "-atime")).unwrap();
    scratch.age_all(HOUR);
    scratch.run("verify .").exits(1).says("remove it by hand");
    let outcome = scratch.run("gc --broken --json .").exits(0).json();
    assert!(outcome["kept"][0]["why"] == "unproven" && file.exists(), "{outcome}");
}

#[test]
fn an_empty_file_goes_only_where_the_place_is_a_cache() {
    let name = format!("jit_f-{}-cache", "ab".repeat(32));
    let scratch = Scratch::with_sample("machine/jax");
    let [beside_entries, alone, among_notes] =
        ["project", "alone", "notes"].map(|dir| scratch.write(format!("{dir}/{name}"), ""));
    scratch.write("notes/todo.txt", "mine");
    remove_all(&scratch, ".");
    assert_eq!([beside_entries, alone, among_notes].map(|it| it.exists()), [false, false, true]);
}

#[test]
fn warps_output_in_a_directory_that_is_named_for_a_version_stays() {
    let scratch = Scratch::new();
    for dir in ["app/releases/2.3.0", "build/warp/1.20.1"] {
        copy_tree(&repo("samples/machine/warp/1.20.1"), &scratch.path(dir));
    }
    assert_eq!(remove_all(&scratch, "."), 1);
    assert_eq!(files_under(&scratch.root), files_under(&scratch.path("app")));
}

#[test]
fn a_kernel_that_was_copied_out_of_a_cache_stays() {
    let scratch = Scratch::new();
    let metadata = file_with(&repo("samples/machine/triton"), "/double.json");
    let entry = metadata.parent().unwrap();
    let copy = scratch.path("kernels").join(entry.file_name().unwrap());
    copy_tree(entry, &copy);
    fs::remove_file(copy.join("__grp__double.json")).unwrap();
    assert_eq!(remove_all(&scratch, "."), 0);
}

#[test]
fn a_dump_beside_a_cache_stays_and_a_killed_compilation_goes() {
    let scratch = Scratch::new();
    sample(&scratch, "machine/triton");
    let [dump, killed] = ["A", "B"].map(|key| format!("triton/{}A", key.repeat(51)));
    for stage in ["ttir", "ttgir"] {
        let contents = fs::read(file_with(&scratch.root, &format!("double.{stage}"))).unwrap();
        for dir in [&dump, &killed] {
            scratch.write(format!("{dir}/f.{stage}"), &contents);
        }
    }
    scratch.write(format!("{killed}/f.source"), "#loc");
    let mut gc = scratch.cachectl("gc --grace 0 --keep-recent 0 triton");
    crate::support::run(gc.env("TRITON_CACHE_DIR", scratch.path("triton"))).exits(0);
    assert_eq!([dump, killed].map(|dir| scratch.path(dir).exists()), [true, false]);
}

/// Each took a second of waiting, for a writer that might still rename it.
#[test]
fn temporaries_from_the_future_are_waited_for_together() {
    let scratch = Scratch::with_sample("healthy");
    let later = std::time::SystemTime::now() + 1000 * HOUR;
    for number in 0..2000 {
        let name = format!("project/__pycache__/k.f-1.py311.nbi.tmp.{number:016x}");
        set_times(&scratch.write(name, ""), later, later);
    }
    assert_eq!(items(&scratch.json("clear .")["removed"]).len(), 2005);
}

#[test]
fn a_flipped_bit_or_a_zeroed_sector_at_the_start_is_still_cured() {
    let damages: [fn(&mut Vec<u8>); 3] = [|it| it[0] ^= 4, |it| it[1] ^= 64, |it| it[..64].fill(0)];
    for (part, damage) in
        ["fxgraph", ".main.so", "-cache$"].into_iter().flat_map(|it| damages.map(|how| (it, how)))
    {
        let scratch = Scratch::with_sample("machine");
        let file = file_with(&scratch.root, part);
        crate::support::caches::change(&file, damage);
        if let Some(key) = file.to_str().unwrap().strip_suffix("-cache") {
            fs::remove_file(format!("{key}-atime")).unwrap();
        }
        scratch.age_all(HOUR);
        scratch.run("gc --broken .").exits(0).says("1 broken");
    }
}

#[test]
fn a_users_files_do_not_vouch_for_each_other() {
    let scratch = Scratch::new();
    scratch.write(format!("objects/{}.mlirbc", "a".repeat(64)), "my notes");
    scratch.write(format!("objects/{}.o", "b".repeat(64)), b"\x7fELF, my own");
    scratch.write("project/app.py", "import warp");
    copy_tree(&repo("samples/machine/warp/1.20.1"), &scratch.path("project"));
    assert_eq!(remove_all(&scratch, "objects project"), 0);
}

#[test]
fn the_given_path_can_be_the_entry_that_goes() {
    let scratch = Scratch::with_sample("machine/triton");
    let entry = file_with(&scratch.root, "__grp__").parent().unwrap().to_owned();
    scratch
        .run(&format!("gc --min-free 100% --force {}", entry.display()))
        .exits(1)
        .says("Removed 1 entry");
}
