//! What every format that lives in directories must hold to. A new one gets a line at the end.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use cachectl::{Entry, Status, Store, Survey};
use serde_json::Value;

use crate::support::caches::{self, sample};
use crate::support::manifest::{LAYOUT_2, LAYOUT_3, write_entry};
use crate::support::{HOUR, Scratch, copy_tree, files_under, items, run, unnoticed};

const FOREIGN_CONTENTS: [&[u8]; 2] = [b"my notes\n", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"];

struct Subject {
    format: &'static str,
    /// Writes a sound cache.
    fill: fn(&Scratch),
    /// Paths from each directory with entries, with `#` for 32 hex digits. None is the cache's.
    look_alikes: &'static [&'static str],
    /// Parts of the paths of files that show any cut, with `$` for the end.
    checkable: &'static [&'static str],
}

impl Subject {
    fn scratch(&self) -> Scratch {
        let scratch = Scratch::new();
        (self.fill)(&scratch);
        scratch.age_all(48 * HOUR);
        scratch
    }

    fn entries(&self, root: &Path) -> Vec<Entry> {
        let report = Survey::new([root]).format(self.format).list().unwrap().verify();
        assert!(report.is_complete(), "{report:?}");
        report.entries
    }

    /// `--force` is for plain files, which have no tag here.
    fn removal(&self, scratch: &Scratch, words: &str) -> Value {
        scratch.run(&format!("{words} --format {} --force --json", self.format)).exits(0).json()
    }

    fn paths(&self, root: &Path) -> Vec<PathBuf> {
        self.entries(root)
            .iter()
            .flat_map(|entry| entry.files.iter().map(|file| entry.dir.join(file)))
            .collect()
    }

    fn is_sound(&self) {
        let entries = self.entries(&self.scratch().root);
        assert!(
            !entries.is_empty() && entries.iter().all(|entry| entry.findings.is_empty()),
            "{entries:#?}"
        );
    }

    fn no_foreign_byte_changes(&self) {
        let (scratch, outside) = (self.scratch(), Scratch::new());
        let (entries, ours) = (self.entries(&scratch.root), self.paths(&scratch.root));
        copy_tree(&scratch.root, &outside.root);
        symlink(&outside.root, scratch.path("link")).unwrap();
        for (number, file) in ours.iter().filter(|it| it.is_file()).enumerate() {
            let path = file.strip_prefix(&scratch.root).unwrap();
            let mirrored = scratch.path("mirror").join(path);
            fs::create_dir_all(mirrored.parent().unwrap()).unwrap();
            symlink(outside.path(path), mirrored).unwrap();
            fs::hard_link(file, outside.path(format!("hard-{number}"))).unwrap();
        }
        for entry in entries.iter().filter(|_| self.format != "files") {
            for path in self.look_alikes {
                scratch.write(entry.dir.join(path.replace('#', &"e".repeat(32))), "mine");
            }
            let file = entry.dir.join(&entry.files[0]);
            for other in [file.with_added_extension("bak"), file.with_file_name("notes.txt")] {
                scratch.write(other, "mine");
            }
        }
        let contents = || -> BTreeMap<_, _> {
            let files = [&scratch, &outside].map(|it| files_under(&it.root)).concat();
            files.into_iter().map(|file| (file.clone(), fs::read(file).unwrap())).collect()
        };
        let mut expected = contents();
        expected.retain(|file, _| !ours.contains(file));
        assert_eq!(items(&self.removal(&scratch, "clear .")["removed"]).len(), entries.len());
        assert!(
            contents() == expected,
            "{:#?} are left, and not {:#?}",
            contents().keys(),
            expected.keys()
        );
        let links =
            run(scratch.command("find").args(["mirror", "link", "-type", "l"])).exits(0).stdout;
        assert_eq!(
            links.lines().count(),
            1 + files_under(&outside.root)
                .iter()
                .filter(|it| it.to_str().unwrap().contains("hard-"))
                .count()
        );
    }

    /// One entry at a time, beside sound ones; then one file at a time, with the rest of its entry
    /// gone; then all at once.
    fn a_name_alone_removes_nothing(&self) {
        // Nothing but the store's marker, or the user's word, can tell these two.
        if matches!(self.format, "native" | "files") {
            return self.only_the_place_proves();
        }
        let files_of = |root: &Path| -> Vec<Vec<PathBuf>> {
            let paths = |entry: Entry| entry.files.iter().map(|it| entry.dir.join(it)).collect();
            self.entries(root).into_iter().map(paths).collect()
        };
        let check = |choose: &dyn Fn(Vec<Vec<PathBuf>>) -> Vec<PathBuf>| {
            for contents in FOREIGN_CONTENTS {
                let scratch = self.scratch();
                let mut mine = choose(files_of(&scratch.root));
                mine.retain(|file| file.is_file());
                mine.iter().for_each(|file| fs::write(file, contents).unwrap());
                scratch.age_all(48 * HOUR);
                self.removal(&scratch, "gc --broken --stale --max-age 1d .");
                // An entry that is not proven keeps the rest of its program, which `clear` reports.
                let cleared = scratch.run(&format!("clear . --format {}", self.format));
                assert!(matches!(cleared.code, Some(0 | 1)), "{cleared:?}");
                mine.retain(|file| !file.exists());
                assert!(mine.is_empty(), "{mine:?} held {}", contents.escape_ascii());
            }
        };
        check(&|entries| entries.concat());
        for (at, files) in files_of(&self.scratch().root).iter().enumerate() {
            check(&|entries| entries[at].clone());
            for kept in 0..files.len().min(10) {
                check(&|mut entries| {
                    let file = entries[at].remove(kept);
                    entries[at].iter().for_each(|other| _ = fs::remove_file(other));
                    vec![file]
                });
            }
        }
    }

    fn only_the_place_proves(&self) {
        let scratch = self.scratch();
        fs::remove_file(scratch.path("store/cachectl-store")).ok();
        let before = files_under(&scratch.root);
        scratch.run(&format!("clear --format {} .", self.format)).exits(2);
        assert_eq!(files_under(&scratch.root), before);
    }

    /// The producers' own tests have the real programs say the same.
    fn a_kill_after_any_step_breaks_nothing(&self) {
        let scratch = self.scratch();
        for path in self.paths(&scratch.root) {
            if path.is_dir() { fs::remove_dir(&path) } else { fs::remove_file(&path) }.unwrap();
            let entries = self.entries(&scratch.root);
            assert!(
                entries.iter().all(|it| matches!(it.status, Status::Ok | Status::Debris)),
                "after {path:?}: {entries:#?}"
            );
        }
    }

    fn files_go_in_the_listed_order(&self) {
        let scratch = self.scratch();
        let (entries, log) = (self.entries(&scratch.root), Scratch::new());
        let mut traced = scratch.command("strace");
        traced
            .args(["-f", "-y", "-s999", "-e", "unlinkat", "-o"])
            .arg(log.path("log"))
            .env("RAYON_NUM_THREADS", "1");
        run(traced.args([
            env!("CARGO_BIN_EXE_cachectl"),
            "clear",
            "--force",
            "--format",
            self.format,
            ".",
        ]))
        .exits(0);
        let log = String::from_utf8(log.read("log")).unwrap().replace(">, \"", "/");
        for entry in entries {
            let at = |file: &PathBuf| {
                log.find(&format!("<{}\"", entry.dir.join(file).display())).unwrap()
            };
            assert!(entry.files.iter().map(at).is_sorted(), "{:?} in {log}", entry.files);
        }
    }

    fn the_dry_run_equals_the_real_one(&self) {
        for words in [
            "gc --max-entries 1",
            "gc --max-files 3 --policy cost",
            "gc --max-size 0",
            "gc --max-age 1d",
            "clear",
        ] {
            let scratch = self.scratch();
            let before = files_under(&scratch.root);
            let mut predicted =
                unnoticed(&scratch, || self.removal(&scratch, &format!("{words} --dry-run .")));
            assert_eq!(files_under(&scratch.root), before);
            predicted["dry_run"] = false.into();
            assert_eq!(predicted, self.removal(&scratch, &format!("{words} .")));
            let stats = scratch.json(&format!("stats --format {} .", self.format));
            for key in ["entries", "files", "disk_bytes"] {
                assert_eq!(
                    stats[key],
                    predicted[format!("remaining_{key}")],
                    "{key} after {words}"
                );
            }
        }
    }

    fn two_runs_at_once_end_cleanly(&self) {
        let (one, scratch) = (self.scratch(), Scratch::new());
        (0..25).for_each(|copy| copy_tree(&one.root, &scratch.path(copy.to_string())));
        let words = format!(
            "gc --max-entries 0 --keep-recent 0 --grace 0 --force --json --format {} .",
            self.format
        );
        std::thread::scope(|scope| {
            for _ in 0..2 {
                scope.spawn(|| {
                    assert_eq!(scratch.run(&words).json()["errors"], Value::Array(Vec::new()))
                });
            }
        });
        assert!(self.entries(&scratch.root).is_empty());
    }

    fn sizes_are_those_of_du(&self) {
        let scratch = self.scratch();
        let paths = self.paths(&scratch.root);
        let stats = scratch.json(&format!("stats --format {} .", self.format));
        // Outer directories first, or du would count their files twice.
        let du =
            run(scratch.command("du").args(["-csB1"]).args(paths.iter().rev())).exits(0).stdout;
        assert_eq!(du.lines().last().unwrap(), format!("{}\ttotal", stats["disk_bytes"]));
        assert_eq!(stats["files"], paths.len());
    }

    /// Every length at both ends of a file, and every 61st between them.
    fn a_file_cut_anywhere_is_broken(&self) {
        for part in self.checkable {
            let scratch = self.scratch();
            let path = caches::file_with(&scratch.root, part);
            let holds_it =
                |entry: &Entry| entry.files.iter().any(|file| entry.dir.join(file) == path);
            let Entry { id, dir, .. } =
                self.entries(&scratch.root).into_iter().find(holds_it).unwrap();
            let file = fs::File::options().write(true).open(&path).unwrap();
            let whole = file.metadata().unwrap().len();
            let stride = 61.max(whole / 200);
            for length in
                (0..whole).rev().filter(|&it| it < 150 || whole - it < 150 || it % stride == 0)
            {
                file.set_len(length)
                    .and_then(|()| file.set_modified(std::time::UNIX_EPOCH))
                    .unwrap();
                let report = Survey::new([&dir]).entry(&id).list().unwrap().verify();
                assert_eq!(report.summary.broken, 1, "{length} bytes of {path:?}: {report:?}");
            }
        }
    }
}

macro_rules! conformance {
    ($($format:ident: $fill:expr, $look_alikes:expr, $checkable:expr;)*) => {
        $(mod $format {
            use super::*;
            const SUBJECT: Subject =
                Subject { format: stringify!($format), fill: $fill, look_alikes: &$look_alikes, checkable: &$checkable };
            conformance!(@ is_sound, no_foreign_byte_changes, a_name_alone_removes_nothing,
                a_kill_after_any_step_breaks_nothing,
                the_dry_run_equals_the_real_one, two_runs_at_once_end_cleanly, sizes_are_those_of_du);
            #[test]
            #[ignore = "needs strace"]
            fn files_go_in_the_listed_order() {
                SUBJECT.files_go_in_the_listed_order();
            }
        })*

        #[test]
        fn a_file_cut_anywhere_is_broken() {
            $($format::cut();)*
        }

        #[test]
        fn every_format_is_here() {
            let mut formats = Survey::formats();
            formats.retain(|name| ![$(stringify!($format)),*].contains(name));
            assert_eq!(formats, ["cachectl", "texera"], "seals and rows have tests of their own");
        }
    };
    (@ $($check:ident),*) => {
        $(#[test] fn $check() { SUBJECT.$check(); })*
        pub fn cut() { SUBJECT.a_file_cut_anywhere_is_broken(); }
    };
}

fn nautilus_entries(scratch: &Scratch) {
    sample(scratch, "healthy/nautilus");
    write_entry(scratch, LAYOUT_2, "key");
    write_entry(scratch, LAYOUT_3, "key");
}

fn store(scratch: &Scratch) {
    let store = Store::open(scratch.path("store")).unwrap();
    ["a", "b", "c"].into_iter().for_each(|key| _ = store.put(key, b"blob").unwrap());
}

fn two_models(scratch: &Scratch) {
    ["0123456789", "abcdefabcd"]
        .into_iter()
        .for_each(|hash| caches::vllm(scratch, hash, &caches::artifact(), "{}"));
}

conformance! {
    numba: |it| sample(it, "healthy"), ["boot.nbi", "k.f-x.py311.nbi", "k.cpython-311.pyc"], ["total-18.py311.nbi", "total-18.py311.1"];
    nautilus: nautilus_entries, ["#.o", "##.mlirbc.bak"], [".manifest", ".o$"];
    native: store, ["#.cachectl", "##.cachectl.old"], [".cachectl$"];
    files: |it| sample(it, "healthy"), [], [];
    triton: |it| sample(it, "machine/triton"), ["##/model.json", "##/a.ptx", "a/k.ttir"], ["__grp__", "/double.json", ".cubin", ".hsaco", ".autotune"];
    jax: |it| sample(it, "machine/jax"), ["pip-cache", "blob-##", "-##-cache", "xla_gpu_kernel_cache_file"], ["-cache$"];
    inductor: |it| sample(it, "machine/inductor"), ["ab/setup.py", "ab/lib.so", "cache/index", "ab/c#abcdefghijklmnopqrs.py"], ["fxgraph", "aotautograd", ".main.so", ".so$"];
    vllm: two_models, ["0123456789/rank_0_0/mine.py", "9999999999/data.bin"], ["vllm_compile_cache.py", "artifact_"];
    warp: |it| sample(it, "machine/warp"), ["lto/a.lto", "wp_mine/wp_mine.o", "wp_a_1234567/main.cpp"], [".o$", ".meta"];
    cupy: caches::cupy, ["#.cubin", "#12345678.cubin", "tmpab12cd34"], ["a.cubin$", "_2.cubin"];
}
