//! Runs the `console` blocks of a page in a terminal of 80 columns, and compares their output.
//!
//! A line with only `…` stands for any lines. With `CACHECTL_UPDATE_MANUAL` set, output that differs
//! is written into the page.

use std::fs;
use std::sync::LazyLock;

use regex::Regex;

use super::{Scratch, path_with, python, repo, run};

/// Stands for the scratch directory in a page.
const SHOWN_HOME: &str = "/home/dev";

/// Times, ratios, sizes, ages, ids, digests and patch releases differ from run to run.
static VARYING: LazyLock<Regex> = LazyLock::new(|| {
    let patterns = [
        r"[\d,.]+ ?((ns|µs|ms|s|B|KiB|MiB|times)\b|×)",
        r"\b\d+[smhd]\b",
        r"\d{4}-\d\d-\d\dT[\d:]+Z",
        r"[0-9a-f]{8,}…?",
        r"0\.68\.\d+",
        "[█▏]+",
    ];
    Regex::new(&patterns.join("|")).unwrap()
});

static ENTRY_ID: LazyLock<Regex> = LazyLock::new(|| Regex::new("--entry [0-9a-f]{12}").unwrap());

pub struct Terminal<'a> {
    scratch: &'a Scratch,
    as_root: bool,
    /// What each command starts with: the environment, and the page's own `export` lines.
    prelude: String,
    /// The latest `--entry ID` that cachectl suggested. It replaces the id in a later command.
    entry: Option<String>,
}

impl<'a> Terminal<'a> {
    /// A terminal in the directory `dir` of a scratch home, with cachectl and Numba on its `PATH`.
    pub fn new(scratch: &'a Scratch, dir: &str) -> Self {
        // A page may trim all default places, and no variable moves this one.
        assert!(!fs::exists("/tmp/nes-compilation-cache").unwrap(), "a real cache is in the way");
        fs::create_dir_all(scratch.path("tmp")).unwrap();
        let (home, path) = (scratch.root.display(), path_with(&[&python("numba-0.68")]));
        let prelude = format!(
            "stty cols 80 rows 24; cd '{home}/{dir}' || exit 9; export HOME='{home}' TMPDIR='{home}/tmp' USER=dev \
             PATH='{path}' NO_COLOR=1 TERM=dumb PYTHONDONTWRITEBYTECODE=1"
        );
        Self { scratch, as_root: false, prelude, entry: None }
    }

    pub fn of_root(self) -> Self {
        Self { as_root: true, ..self }
    }

    /// Returns what the terminal shows. Only cachectl's "no" may be the exit code, if it is not 0.
    #[track_caller]
    pub fn type_in(&mut self, command: &str) -> String {
        let file = self.scratch.write("tmp/command.sh", format!("{}\n{command}", self.prelude));
        let script = format!("script -qec 'bash {}' /dev/null", file.display());
        let mut shell = self.scratch.command("sh");
        shell.args(["-c", &script]);
        let ran = run(&mut if self.as_root { self.scratch.as_root(&script) } else { shell });
        fs::remove_file(file).unwrap();
        assert!(matches!(ran.code, Some(0 | 1)), "{command}: {ran:?}");
        if command.starts_with("export ") {
            self.prelude += &format!("\n{command}");
        }
        if let Some(entry) = ENTRY_ID.find(&ran.stdout) {
            self.entry = Some(entry.as_str().into());
        }
        ran.stdout.replace('\r', "").replace(self.scratch.root.to_str().unwrap(), SHOWN_HOME)
    }

    #[track_caller]
    pub fn check_page(&mut self, page: &str) {
        let text = fs::read_to_string(repo(page)).unwrap();
        let mut parts: Vec<String> = text.split("```").map(String::from).collect();
        let blocks = parts.iter_mut().filter(|part| part.starts_with("console\n$ "));
        let count = blocks.map(|block| *block = self.check_block(page, block)).count();
        assert!(count > 0, "{page} has no transcript");
        if parts.join("```") != text {
            fs::write(repo(page), parts.join("```")).unwrap();
        }
    }

    /// Returns the block as the page should have it.
    #[track_caller]
    fn check_block(&mut self, page: &str, block: &str) -> String {
        let mut checked = String::from("console\n");
        for step in block.trim_end().split("\n$ ").skip(1).map(|step| format!("{step}\n")) {
            let continued = step.split_inclusive('\n').take_while(|line| line.ends_with("\\\n"));
            let start: usize = continued.map(str::len).sum();
            let (command, shown) = step.split_at(start + step[start..].find('\n').unwrap() + 1);
            let entry = self.entry.clone().unwrap_or_default();
            let typed = ENTRY_ID.replace(command, entry);
            let printed = self.type_in(&typed);
            if matches(shown, &printed) {
                checked += &format!("$ {step}");
            } else {
                let may_update = std::env::var_os("CACHECTL_UPDATE_MANUAL").is_some();
                assert!(may_update, "{page} has:\n$ {step}\nbut the command prints:\n{printed}");
                checked += &format!("$ {typed}{printed}");
            }
        }
        checked
    }
}

/// Lines break at other places when a size or a path is longer, so white space does not count.
fn matches(shown: &str, printed: &str) -> bool {
    let stable = |text: &str| {
        let words = Vec::from_iter(text.split_whitespace()).join(" ");
        VARYING.replace_all(&words, "").replace(' ', "")
    };
    let shown = format!("\n{shown}");
    let pieces: Vec<_> = shown.split("\n…\n").map(|it| regex::escape(&stable(it))).collect();
    Regex::new(&format!("^{}$", pieces.join(".*"))).unwrap().is_match(&stable(printed))
}
