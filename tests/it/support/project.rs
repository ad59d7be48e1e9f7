//! A Python project whose cache real Numba writes and reads.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use super::{Ran, Scratch, files_under, python, repo, run};

/// What `kernels.py` prints when all is well.
pub const RIGHT_ANSWER: &str = "3 3.0 4.0 3.0 6.0\n";

pub struct Project {
    pub scratch: Scratch,
    pub python: PathBuf,
}

impl Project {
    /// The sample's kernels in `project/`, not yet run.
    pub fn new(numba: &str) -> Self {
        let scratch = Scratch::new();
        scratch.write("project/kernels.py", fs::read(repo("samples/healthy/kernels.py")).unwrap());
        Self { scratch, python: python(&format!("numba-{numba}")) }
    }

    pub fn warm(numba: &str) -> Self {
        let project = Self::new(numba);
        assert_eq!(project.answer(), RIGHT_ANSWER);
        project
    }

    /// With these files in the scratch directory instead, for Numba 0.68.
    pub fn of(files: &[(&str, &str)]) -> Self {
        let project = Self { scratch: Scratch::new(), python: python("numba-0.68") };
        for (name, text) in files {
            project.scratch.write(name, format!("from numba import njit, prange\n{text}\n"));
        }
        project
    }

    /// Runs `python -c`.
    pub fn exec(&self, code: &str) -> Ran {
        run(self.python().args(["-c", code]))
    }

    pub fn python(&self) -> Command {
        self.scratch.command(&self.python)
    }

    pub fn program(&self) -> Command {
        let mut command = self.python();
        command.arg("project/kernels.py");
        command
    }

    #[track_caller]
    pub fn answer(&self) -> String {
        run(&mut self.program()).exits(0).stdout
    }

    pub fn edit(&self, from: &str, to: &str) {
        let source = String::from_utf8(self.scratch.read("project/kernels.py")).unwrap();
        assert!(source.contains(from));
        self.scratch.write("project/kernels.py", source.replace(from, to));
    }

    /// The cache files whose names start and end so, sorted.
    pub fn files(&self, start: &str, end: &str) -> Vec<PathBuf> {
        let mut files = files_under(&self.scratch.path("project/__pycache__"));
        files.retain(|file| {
            let name = file.file_name().unwrap().to_str().unwrap();
            name.starts_with(start) && name.ends_with(end)
        });
        assert!(!files.is_empty(), "no file {start}*{end}");
        files
    }

    pub fn rewrite(&self, start: &str, end: &str, change: impl FnOnce(&mut Vec<u8>)) {
        let file = &self.files(start, end)[0];
        let mut bytes = fs::read(file).unwrap();
        change(&mut bytes);
        fs::write(file, bytes).unwrap();
    }

    pub fn remove(&self, start: &str, end: &str) {
        self.files(start, end).iter().for_each(|file| fs::remove_file(file).unwrap());
    }

    /// The functions that have findings, as "function status code…".
    pub fn complaints(&self, flags: &str) -> Vec<String> {
        let shorten = |verdict: &String| {
            let (name, rest) = verdict.split_once(' ').unwrap();
            format!("{} {rest}", name.split(['.', '-']).nth(1).unwrap())
        };
        let verdicts = self.scratch.verdicts(&format!("{flags} ."));
        verdicts.iter().filter(|verdict| !verdict.ends_with(" ok")).map(shorten).collect()
    }
}

/// One way to damage a warm project, and the verdict that it must get.
pub struct Damage {
    pub verdict: &'static str,
    pub inflict: fn(&Project),
}

pub const DAMAGE_TABLE: &[Damage] = &[
    Damage {
        verdict: "add broken bad-index",
        inflict: |p| p.rewrite("kernels.add", ".nbi", Vec::clear),
    },
    Damage {
        verdict: "add broken bad-index",
        inflict: |p| p.rewrite("kernels.add", ".nbi", |bytes| bytes.truncate(300)),
    },
    Damage {
        verdict: "add broken bad-data",
        inflict: |p| p.rewrite("kernels.add", ".nbc", |bytes| bytes.truncate(3000)),
    },
    Damage {
        verdict: "add broken bad-data",
        inflict: |p| p.rewrite("kernels.add", ".nbc", |b| b.fill(0)),
    },
    Damage {
        verdict: "add broken bad-code",
        inflict: |p| {
            p.rewrite("kernels.add", ".nbc", |bytes| {
                let elf = memchr::memmem::find(bytes, b"\x7fELF").unwrap();
                bytes[elf + 64..elf + 128].fill(0);
            });
        },
    },
    Damage {
        verdict: "add broken signature-mismatch",
        inflict: |p| {
            let [int, float] = &p.files("kernels.add", ".nbc")[..] else { panic!("two overloads") };
            fs::copy(float, int).unwrap();
        },
    },
    Damage {
        verdict: "discount broken old-code",
        inflict: |p| {
            p.edit("* 0.5", "* 0.25");
            p.answer();
            let old = fs::read(&p.files("kernels.discount", ".nbc")[0]).unwrap();
            p.edit("* 0.25", "* 0.5");
            p.answer();
            p.rewrite("kernels.discount", ".nbc", |bytes| *bytes = old);
            assert_eq!(p.answer(), "3 3.0 2.0 3.0 6.0\n", "Numba runs the old code");
        },
    },
    Damage { verdict: "shift broken lone-wrapper", inflict: |p| p.remove("kernels.shift", "") },
    Damage {
        verdict: "shift broken wrapper-mismatch",
        inflict: |p| {
            // A kernel's mangled name holds a count of the functions compiled before it.
            p.remove("kernels.shift", "");
            let code = "import numba, runpy; numba.njit(lambda: 1)(); \
                runpy.run_path(__import__('os').path.abspath('project/kernels.py'), run_name='__main__')";
            run(p.python().args(["-c", code]));
            assert_ne!(run(&mut p.program()).code, Some(0), "Numba crashes");
        },
    },
    Damage { verdict: "add ok missing-data", inflict: |p| p.remove("kernels.add", ".1.nbc") },
    Damage { verdict: "add debris orphaned", inflict: |p| p.remove("kernels.add", ".nbi") },
];
