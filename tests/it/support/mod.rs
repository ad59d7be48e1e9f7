//! Scratch directories, the binary, and the real tools.

pub mod caches;
pub mod manifest;
#[cfg(feature = "postgres")]
pub mod postgres;
pub mod project;
#[cfg(feature = "query")]
pub mod transcript;

use std::ffi::OsStr;
use std::fs::{self, FileTimes};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, SystemTime};

use proptest::test_runner::{Config, RngSeed};
use serde_json::Value;

pub const HOUR: Duration = Duration::from_secs(3600);

pub fn repo(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The interpreter of a virtualenv that `scripts/install-tools.sh` made.
pub fn python(virtualenv: &str) -> PathBuf {
    let tools =
        std::env::var_os("CACHECTL_TEST_TOOLS").map_or_else(|| repo("target/tools"), PathBuf::from);
    let python = tools.join(virtualenv).join("bin/python");
    assert!(python.exists(), "{} is missing; run scripts/install-tools.sh", python.display());
    python
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() }
}

/// A directory that is also the home and working directory of every command run in it.
pub struct Scratch {
    pub root: PathBuf,
    pub variables: Vec<(&'static str, &'static str)>,
    _guard: tempfile::TempDir,
}

impl Scratch {
    pub fn new() -> Self {
        Self::inside(std::env::temp_dir())
    }

    pub fn inside(dir: impl AsRef<Path>) -> Self {
        let guard = tempfile::tempdir_in(dir).unwrap();
        Self { root: guard.path().canonicalize().unwrap(), variables: Vec::new(), _guard: guard }
    }

    /// With the settings that the samples were built with, so that they hit on any x86 machine.
    pub fn like_the_samples() -> Self {
        let variables = vec![("NUMBA_CPU_NAME", "generic"), ("ATEN_CPU_CAPABILITY", "avx512")];
        Self { variables, ..Self::new() }
    }

    /// With a copy of a sample in `project/`, last used a day ago.
    pub fn with_sample(name: &str) -> Self {
        let scratch = Self::like_the_samples();
        copy_tree(&repo("samples").join(name), &scratch.path("project"));
        scratch.age_all(24 * HOUR);
        scratch
    }

    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.root.join(path)
    }

    pub fn write(&self, path: impl AsRef<Path>, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        path
    }

    pub fn read(&self, path: impl AsRef<Path>) -> Vec<u8> {
        fs::read(self.path(path)).unwrap()
    }

    pub fn age_all(&self, age: Duration) {
        let time = SystemTime::now() - age;
        files_under(&self.root).iter().for_each(|file| set_times(file, time, time));
    }

    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.env_clear().env("PATH", std::env::var_os("PATH").unwrap_or_default());
        command.env("HOME", &self.root).env("PYTHONDONTWRITEBYTECODE", "1").current_dir(&self.root);
        // PyTorch's default place is in there.
        command.env("TMPDIR", &self.root).envs(self.variables.iter().copied());
        command
    }

    pub fn cachectl(&self, words: &str) -> Command {
        let mut command = self.command(env!("CARGO_BIN_EXE_cachectl"));
        command.args(words.split_whitespace());
        command
    }

    /// A command that file permissions apply to, even if the tests run as root.
    pub fn cachectl_unprivileged(&self, words: &str) -> Command {
        if !rustix::process::geteuid().is_root() {
            return self.cachectl(words);
        }
        let mut command = self.command("setpriv");
        command.args(["--bounding-set=-all", "--inh-caps=-all", env!("CARGO_BIN_EXE_cachectl")]);
        command.args(words.split_whitespace());
        command
    }

    /// A shell script with cachectl as `$0`, whose mounts are its own and end with it.
    pub fn in_mount_namespace(&self, script: &str) -> Command {
        let mut command = self.command("unshare");
        command.args([
            "--map-root-user",
            "--mount",
            "sh",
            "-c",
            script,
            env!("CARGO_BIN_EXE_cachectl"),
        ]);
        command
    }

    /// cachectl with a fault in `unlinkat`. It gets one thread, so that strace counts calls in order.
    pub fn with_injection(&self, injection: &str, words: &str) -> Command {
        self.with_fault("unlinkat", injection, words)
    }

    pub fn with_fault(&self, call: &str, injection: &str, words: &str) -> Command {
        let mut command = self.command("strace");
        command.args(["-f", "-o", "/dev/null", "-e", &format!("inject={call}:{injection}")]);
        command.arg(env!("CARGO_BIN_EXE_cachectl")).args(words.split(' '));
        command.env("RAYON_NUM_THREADS", "1");
        command
    }

    /// A shell script with cachectl as `$0`, run by the real root, who may mount images and chown.
    pub fn as_root(&self, script: &str) -> Command {
        let mut command =
            self.command(if rustix::process::geteuid().is_root() { "env" } else { "sudo" });
        command.args(["unshare", "--mount", "sh", "-ec", script, env!("CARGO_BIN_EXE_cachectl")]);
        command
    }

    /// Runs cachectl with arguments that hold no spaces.
    pub fn run(&self, words: &str) -> Ran {
        run(&mut self.cachectl(words))
    }

    #[track_caller]
    pub fn json(&self, words: &str) -> Value {
        self.run(&format!("{words} --json")).json()
    }

    /// Each entry's status and finding codes, as "name status code…".
    pub fn verdicts(&self, words: &str) -> Vec<String> {
        items(&self.json(&format!("inspect --sort name {words}"))["entries"])
            .iter()
            .map(verdict)
            .collect()
    }
}

pub fn verdict(entry: &Value) -> String {
    let mut codes = strings(&entry["findings"], "code");
    codes.dedup();
    let start = [&entry["name"], &entry["status"]].map(|text| text.as_str().unwrap());
    start.into_iter().chain(codes).collect::<Vec<_>>().join(" ")
}

#[track_caller]
pub fn items(list: &Value) -> &[Value] {
    list.as_array().unwrap_or_else(|| panic!("not a list: {list}"))
}

#[track_caller]
pub fn strings<'a>(list: &'a Value, field: &str) -> Vec<&'a str> {
    items(list).iter().map(|item| item[field].as_str().unwrap()).collect()
}

#[derive(Debug)]
pub struct Ran {
    /// `None` if a signal killed it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

#[track_caller]
pub fn run(command: &mut Command) -> Ran {
    let output = command.output().unwrap_or_else(|cause| panic!("cannot run {command:?}: {cause}"));
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Ran { code: output.status.code(), stdout, stderr }
}

impl Ran {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}\n{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        let found = self.stdout.contains(text) || self.stderr.contains(text);
        assert!(found, "no {text:?} in:\n{}\n{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|cause| panic!("{cause}: {self:?}"))
    }
}

/// The regular files of a tree, sorted.
pub fn files_under(dir: &Path) -> Vec<PathBuf> {
    let all = walkdir::WalkDir::new(dir).into_iter().map(Result::unwrap);
    let mut files: Vec<_> =
        all.filter(|it| it.file_type().is_file()).map(|it| it.into_path()).collect();
    files.sort();
    files
}

pub fn copy_tree(from: &Path, to: &Path) {
    for file in files_under(from) {
        let copy = to.join(file.strip_prefix(from).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::write(copy, fs::read(file).unwrap()).unwrap();
    }
}

pub fn set_times(path: &Path, modified: SystemTime, accessed: SystemTime) {
    let times = FileTimes::new().set_modified(modified).set_accessed(accessed);
    fs::File::open(path).unwrap().set_times(times).unwrap();
}

/// Only Linux can read a file and leave its access time alone, so elsewhere this puts those back.
pub fn unnoticed<T>(scratch: &Scratch, read: impl FnOnce() -> T) -> T {
    let files = if cfg!(linux_calls) { Vec::new() } else { files_under(&scratch.root) };
    let before: Vec<_> = files.iter().map(|file| file.metadata().unwrap()).collect();
    let result = read();
    for (file, meta) in files.iter().zip(before).filter(|(file, _)| file.exists()) {
        set_times(file, meta.modified().unwrap(), meta.accessed().unwrap());
    }
    result
}

pub fn chmod(path: &Path, mode: u32) {
    fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
}

/// A `PATH` that finds the cachectl under test first, and then the given programs.
pub fn path_with(programs: &[&Path]) -> String {
    let first =
        [Path::new(env!("CARGO_BIN_EXE_cachectl"))].into_iter().chain(programs.iter().copied());
    let dirs = first.map(|program| program.parent().unwrap().display().to_string());
    Vec::from_iter(dirs.chain([std::env::var("PATH").unwrap()])).join(":")
}
