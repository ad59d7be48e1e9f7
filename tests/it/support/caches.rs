//! A small sound cache of each format, and a program that fills one for real.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use sha1::{Digest, Sha1};

use super::{Scratch, copy_tree, files_under, items, python, repo, run};

/// Copies a part of `samples/` to the same name in the scratch directory.
pub fn sample(scratch: &Scratch, path: &str) {
    let from = repo("samples").join(path);
    copy_tree(&from, &scratch.path(from.file_name().unwrap()));
}

/// The first file under `dir` whose path holds `part`, or ends with it if that ends with `$`.
#[track_caller]
pub fn file_with(dir: &Path, part: &str) -> PathBuf {
    let fits =
        |file: &PathBuf| format!("{}$", file.strip_prefix(dir).unwrap().display()).contains(part);
    files_under(dir).into_iter().find(fits).unwrap_or_else(|| panic!("no {part} in {dir:?}"))
}

pub fn change(file: &Path, how: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(file).unwrap();
    how(&mut bytes);
    fs::write(file, bytes).unwrap();
}

pub fn halve(file: &Path) {
    change(file, |bytes| bytes.truncate(bytes.len() / 2));
}

pub fn empty(file: &Path) {
    change(file, Vec::clear);
}

pub fn zero(file: &Path) {
    change(file, |bytes| bytes.fill(0));
}

pub fn remove(file: &Path) {
    fs::remove_file(file).unwrap();
}

pub fn replace(file: &Path, from: &str, to: &str) {
    change(file, |bytes| {
        let at = memchr::memmem::find(bytes, from.as_bytes()).unwrap();
        bytes.splice(at..at + from.len(), to.bytes());
    });
}

/// The status and codes of each entry that has a finding, sorted.
pub fn findings(scratch: &Scratch, words: &str) -> Vec<String> {
    let report = scratch.json(&format!("verify {words}"));
    let verdict = |entry| super::verdict(entry).split_once(' ').unwrap().1.to_owned();
    let mut all: Vec<_> = items(&report["entries"]).iter().map(verdict).collect();
    all.sort();
    all
}

/// CuPy needs a GPU, so these are its files as its source describes them, around Triton's binaries.
pub fn cupy(scratch: &Scratch) {
    let cubin = fs::read(file_with(&repo("samples/machine/triton"), ".cubin$")).unwrap();
    let with_names = [&b"\x93CUPYNE\0\x01\0\0\0\x03\0\0\0f<>"[..], &cubin].concat();
    for (digit, rest) in [("a", &cubin), ("b", &with_names)] {
        scratch.write(
            format!("cupy/{}.cubin", digit.repeat(40)),
            [hex::encode(Sha1::digest(rest)).as_bytes(), rest].concat(),
        );
    }
    scratch.write(format!("cupy/{}.cubin.cu", "a".repeat(40)), "__global__ void f() {}");
    scratch.write(
        format!("cupy/{}_2.cubin", "c".repeat(32)),
        [hex::encode(md5::Md5::digest(&cubin)).as_bytes(), &cubin].concat(),
    );
}

/// vLLM needs a GPU, so this is its tree as its source describes it, around what PyTorch wrote.
pub fn vllm(scratch: &Scratch, hash: &str, artifact: &[u8], factors: &str) {
    let rank = format!("vllm/torch_compile_cache/{hash}/rank_0_0");
    let file =
        scratch.write(format!("{rank}/backbone/artifact_compile_range_1_8_subgraph_0"), artifact);
    let index = format!(
        "{{   ((1, 8), 0, 'inductor_standalone'): ('{}',\n    '{}')}}",
        file.file_name().unwrap().display(),
        file.display()
    );
    scratch.write(format!("{rank}/backbone/vllm_compile_cache.py"), index);
    scratch.write(format!("{rank}/backbone/cache_key_factors.json"), factors);
    scratch.write(format!("{rank}/backbone/computation_graph.py"), "class GraphModule: ...");
    copy_tree(&repo("samples/machine/inductor"), &scratch.path(format!("{rank}/inductor_cache")));
    copy_tree(&repo("samples/machine/triton"), &scratch.path(format!("{rank}/triton_cache")));
}

/// The envelope that PyTorch saves a compiled graph in.
pub fn artifact() -> Vec<u8> {
    let rest = [&21u64.to_be_bytes()[..], b"CacheCompiledArtifact", &[7; 100]].concat();
    [&crc32fast::hash(&rest).to_be_bytes()[..], &rest].concat()
}

/// A script of `tests/python` that prints "hit" or "miss" for each argument, with its cache in `cache/`.
pub struct Program {
    pub scratch: Scratch,
    pub python: PathBuf,
    pub script: PathBuf,
    pub variables: Vec<(&'static str, PathBuf)>,
}

impl Program {
    pub fn new(virtualenv: &str, script: &str, variable: &'static str) -> Self {
        let scratch = Scratch::new();
        fs::create_dir(scratch.path("tmp")).unwrap();
        let variables = vec![(variable, scratch.path("cache")), ("TMPDIR", scratch.path("tmp"))];
        Self {
            python: python(virtualenv),
            script: repo("tests/python").join(script),
            variables,
            scratch,
        }
    }

    pub fn command(&self, pieces: &str) -> Command {
        let mut command = self.scratch.command(&self.python);
        command.arg(&self.script).args(pieces.split(' ')).envs(self.variables.iter().cloned());
        command
    }

    /// The pieces that missed.
    #[track_caller]
    pub fn misses(&self, pieces: &str) -> String {
        let said = run(&mut self.command(pieces)).exits(0).stdout;
        assert_eq!(
            said.lines().filter(|it| it.ends_with(" hit") || it.ends_with(" miss")).count(),
            pieces.split(' ').count()
        );
        said.lines().filter_map(|line| line.strip_suffix(" miss")).collect::<Vec<_>>().join(" ")
    }

    pub fn works(&self, pieces: &str) -> bool {
        run(&mut self.command(pieces)).code == Some(0)
    }

    pub fn file(&self, part: &str) -> PathBuf {
        file_with(&self.scratch.path("cache"), part)
    }

    /// Saves the cache, and returns a way to put it back.
    pub fn snapshot(&self) -> impl Fn() {
        copy_tree(&self.scratch.path("cache"), &self.scratch.path("saved"));
        || {
            fs::remove_dir_all(self.scratch.path("cache")).unwrap();
            copy_tree(&self.scratch.path("saved"), &self.scratch.path("cache"));
        }
    }

    /// Runs `work` while `gc` runs again and again, and returns how many entries that removed.
    pub fn beside_gc(&self, flags: &str, work: impl FnOnce() + Send) -> usize {
        std::thread::scope(|scope| {
            let (worker, mut removed) = (scope.spawn(work), 0);
            while !worker.is_finished() {
                let outcome = self.scratch.json(&format!("gc {flags} cache tmp"));
                assert!(items(&outcome["errors"]).is_empty(), "{outcome}");
                removed += items(&outcome["removed"]).len();
                std::thread::sleep(std::time::Duration::from_millis(20));
            }
            removed
        })
    }
}
