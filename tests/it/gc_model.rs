//! `gc` on random trees, against a model that recounts everything after each step.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use cachectl::{Gc, Outcome, Policy, Survey};
use proptest::prelude::*;

use crate::support::{HOUR, Scratch, files_under, seeded, set_times, unnoticed};

const DIRS: [&str; 3] = ["a", "a/deep", "b"];

#[derive(Debug, Clone)]
struct Spec {
    kind: usize,
    dir: usize,
    /// For each file: its size, and the hours since it was written and read.
    files: Vec<(usize, u32, u32)>,
    /// 0: its first file is a hard link to the previous entry's; 1: one is linked from outside.
    link: u8,
}

struct Modelled {
    name: String,
    files: Vec<PathBuf>,
}

fn spec() -> impl Strategy<Value = Spec> {
    let files = prop::collection::vec((0..10_000usize, 2..8u32, 2..8u32), 4);
    (0..4usize, 0..DIRS.len(), files, 0..6u8).prop_map(|(kind, dir, files, link)| Spec {
        kind,
        dir,
        files,
        link,
    })
}

fn build(scratch: &Scratch, specs: &[Spec], now: SystemTime) -> Vec<Modelled> {
    for dir in DIRS {
        for name in
            ["kern.py", "kern.cpython-311.pyc", ".nfs0001", "boot.nbi", "k.f-1.py311.nbi.bak"]
        {
            scratch.write(format!("{dir}/{name}"), name);
        }
    }
    let outside = scratch.write("outside/k.f-1.py311.nbi", "precious");
    symlink(outside.parent().unwrap(), scratch.path("a/link")).unwrap();
    symlink(&outside, scratch.path("b/k.link-1.py311.1.nbc")).unwrap();
    let mut entries = Vec::<Modelled>::new();
    for (number, spec) in specs.iter().enumerate() {
        let (name, templates): (_, &[_]) = match spec.kind {
            0 => (format!("k.f{number}-1.py311"), &["@.nbi", "@.1.nbc", "@.2.nbc"]),
            1 => {
                (format!("k.g{number}-1.py311"), &["@.nbi", "@.1.nbc", "guf-@.nbi", "guf-@.1.nbc"])
            }
            2 => (format!("{number:016x}"), &["@.mlirbc", "@.mlirbc.sym"]),
            _ => (format!("{number:064x}"), &["@.mlirbc", "@.o", "@.manifest"]),
        };
        let write = |(template, &(size, written, read)): (&&str, &(usize, u32, u32))| {
            let file = scratch.write(
                format!("{}/{}", DIRS[spec.dir], template.replace('@', &name)),
                vec![7; size],
            );
            set_times(&file, now - written * HOUR, now - read * HOUR);
            file
        };
        let files: Vec<_> = templates.iter().zip(&spec.files).map(write).collect();
        match (spec.link, entries.last()) {
            (0, Some(previous)) => fs::remove_file(&files[0])
                .and_then(|()| fs::hard_link(&previous.files[0], &files[0])),
            (1, _) => fs::hard_link(&files[1], scratch.path(format!("outside/{number}"))),
            _ => Ok(()),
        }
        .unwrap();
        entries.push(Modelled { name, files });
    }
    entries
}

fn disk_bytes<'a>(files: impl IntoIterator<Item = &'a PathBuf>) -> u64 {
    let inodes = files.into_iter().map(|file| file.metadata().unwrap());
    inodes.map(|meta| (meta.ino(), meta.blocks() * 512)).collect::<BTreeMap<_, _>>().values().sum()
}

/// Splits the entries into those that go, in order, and those that stay.
fn model(mut entries: Vec<Modelled>, gc: &Gc, now: SystemTime) -> (Vec<Modelled>, Vec<Modelled>) {
    let stats = |entry: &Modelled| {
        entry.files.iter().map(|file| file.metadata().unwrap()).collect::<Vec<_>>()
    };
    let written =
        |entry: &Modelled| stats(entry).iter().map(|meta| meta.modified().unwrap()).min().unwrap();
    let used = |entry: &Modelled| {
        stats(entry)
            .iter()
            .map(|meta| meta.modified().unwrap().max(meta.accessed().unwrap()))
            .max()
            .unwrap()
    };
    entries.sort_by_key(|entry| entry.name.clone());
    let (mut gone, mut left): (Vec<_>, Vec<_>) = entries
        .into_iter()
        .partition(|entry| gc.max_age.is_some_and(|age| used(entry) < now - age));
    left.sort_by_key(|entry| if gc.policy == Policy::Fifo { written(entry) } else { used(entry) });
    loop {
        let files: Vec<_> = left.iter().flat_map(|entry| &entry.files).collect();
        let held = [
            (left.len() as u64, gc.max_entries),
            (files.len() as u64, gc.max_files),
            (disk_bytes(files), gc.max_size),
        ];
        if held.iter().all(|(held, limit)| limit.is_none_or(|limit| *held <= limit)) {
            return (gone, left);
        }
        gone.push(left.remove(0));
    }
}

proptest! {
    #![proptest_config(seeded(120))]
    #[test]
    fn gc_agrees_with_the_model(
        specs in prop::collection::vec(spec(), 0..14),
        budgets in (prop::option::of(0..200_000u64), prop::option::of(0..14u64), prop::option::of(0..40u64)),
        max_hours in prop::option::of(2..8u32),
        policy in prop::sample::select(&[Policy::Lru, Policy::Fifo, Policy::Cost][..]),
    ) {
        let (scratch, now) = (Scratch::new(), SystemTime::now());
        let entries = build(&scratch, &specs, now);
        let mut gc = Gc::default();
        (gc.max_size, gc.max_entries, gc.max_files) = budgets;
        (gc.policy, gc.max_age) = (policy, max_hours.map(|hours| hours * HOUR + Duration::from_secs(1800)));
        // The model takes access times as exact.
        gc.force = true;
        let (gone, left) = model(entries, &gc, now);
        let before = files_under(&scratch.root);
        let bytes_before = disk_bytes(&before);

        let mut sweep = |dry_run| {
            gc.dry_run = dry_run;
            gc.run(Survey::new(["a", "b"].map(|dir| scratch.path(dir))).list().unwrap()).unwrap()
        };
        let mut dry = unnoticed(&scratch, || sweep(true));
        prop_assert_eq!(&files_under(&scratch.root), &before);
        let real = sweep(false);
        dry.accounts.dry_run = false;
        let json = |outcome: &Outcome| serde_json::to_string(outcome).unwrap();
        prop_assert_eq!(json(&dry), json(&real));

        prop_assert!(real.removed.iter().map(|r| &r.entry.name).eq(gone.iter().map(|entry| &entry.name)));
        let doomed: BTreeSet<_> = gone.iter().flat_map(|entry| &entry.files).collect();
        let after = files_under(&scratch.root);
        prop_assert!(after.iter().eq(before.iter().filter(|file| !doomed.contains(file))));
        prop_assert!(real.unmet.is_empty() && real.errors.is_empty());
        prop_assert_eq!(real.freed_bytes, bytes_before - disk_bytes(&after));
        prop_assert_eq!(real.remaining_disk_bytes, disk_bytes(left.iter().flat_map(|entry| &entry.files)));
        prop_assert_eq!(scratch.read("b/k.link-1.py311.1.nbc"), b"precious");
        prop_assert_eq!(scratch.read("a/link/k.f-1.py311.nbi"), b"precious");
        for file in &after {
            let bytes = fs::read(file).unwrap();
            let is_as_written = bytes.iter().all(|&byte| byte == 7) || file.ends_with(&*String::from_utf8_lossy(&bytes));
            prop_assert!(is_as_written || bytes == b"precious");
        }
    }
}
