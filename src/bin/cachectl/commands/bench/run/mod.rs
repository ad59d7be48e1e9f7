mod child;
pub mod supervisor;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use cachectl::units::format_size;
use cachectl::{Activity, Entry, Error, Result, Survey, Written, text};
use clap::ValueHint;
use serde::Serialize;

use self::child::Runner;
use super::phase::{self, Phase};
use super::scratch;
use crate::ui::{self, BOLD, DIM, Exit, GREEN, Output, Progress, RED};

const PLACEHOLDER: &str = "{cache}";
const MISSES_SHOWN: usize = 20;

/// Time any command cold and warm, and explain each entry that a warm run had to write again
///
/// Every producer's cache variable points into a scratch directory, so your own caches are not
/// touched. The command runs with no shell and no input. Exits 2 if it fails.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl bench run -- python app.py
  cachectl bench run -- cachectl query --store '{cache}' sales.csv -c 'SELECT count(*) FROM sales'
  cachectl bench run --in /srv/cache --runs 1 --expect-warm -- python warm_up.py")]
pub struct Args {
    /// How many times to run each phase
    #[arg(long, value_name = "N", default_value = "3", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    runs: u32,

    /// Watch this cache instead, and leave the environment as it is; repeatable
    #[arg(long = "in", value_name = "DIR", value_hint = ValueHint::DirPath)]
    dirs: Vec<PathBuf>,

    /// Exit 1 if a warm run wrote an entry, or if there is no entry at all
    #[arg(long)]
    expect_warm: bool,

    /// Show the command's output, on standard error
    #[arg(long)]
    show_output: bool,

    /// The program and its arguments, in which {cache} stands for a scratch directory
    #[arg(value_name = "COMMAND", required = true, last = true, value_hint = ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

#[derive(Default, Serialize)]
struct Answer {
    phases: Vec<Phase>,
    speedup: Option<f64>,
    written: Vec<Entry>,
    missed: Vec<Written>,
    /// How many were there after the last run.
    entries: usize,
}

pub fn run(args: Args, json: bool, out: &mut Output) -> Result<Exit> {
    let answer = if args.dirs.is_empty() { cold_and_warm(&args)? } else { in_place(&args)? };
    let is_warm = answer.missed.is_empty() && answer.entries > 0;
    if json {
        out.json(&answer);
    } else {
        print(out, &args, &answer);
    }
    Ok(if args.expect_warm && !is_warm { Exit::No } else { Exit::Done })
}

/// Cold and warm take turns, so that both meet the same noise, and no warm run helps the next.
fn cold_and_warm(args: &Args) -> Result<Answer> {
    let scratch = scratch(None)?;
    // Some keys hold this path, so it is absolute, and the same for every run.
    let root = scratch
        .path()
        .canonicalize()
        .map_err(|cause| Error::io("open", scratch.path(), cause))?
        .join("run");
    let flagged = root.join("cache");
    let runner = Runner::new(
        args.command.iter().map(|word| fill_in(word, &flagged)).collect(),
        args.show_output,
    )?;
    let progress = Progress::counting(2 * args.runs, !args.show_output);
    let (mut answer, mut cold, mut warm) = (Answer::default(), Vec::new(), Vec::new());
    for _ in 0..args.runs {
        std::fs::create_dir_all(&flagged).map_err(|cause| Error::io("make", &flagged, cause))?;
        let (variables, mut activity) = (Activity::redirect(&root)?, Activity::watch([&root])?);
        cold.push(runner.time("cold", &variables, &progress)?);
        answer.written = activity.written()?.into_iter().map(|written| written.entry).collect();
        warm.push(runner.time("warm", &variables, &progress)?);
        answer.add_misses(&mut activity)?;
        std::fs::remove_dir_all(&root).map_err(|cause| Error::io("empty", &root, cause))?;
    }
    let (cold, warm) = (Phase::new("cold", cold), Phase::new("warm", warm));
    Ok(Answer {
        speedup: Some(cold.median_ms / warm.median_ms),
        phases: vec![cold, warm],
        ..answer
    })
}

fn in_place(args: &Args) -> Result<Answer> {
    let runner = Runner::new(
        args.command.iter().map(|word| fill_in(word, &args.dirs[0])).collect(),
        args.show_output,
    )?;
    let (mut answer, mut warm, mut activity) =
        (Answer::default(), Vec::new(), Activity::watch(&args.dirs)?);
    for dir in args
        .dirs
        .iter()
        .filter(|dir| rustix::fs::access(*dir, rustix::fs::Access::WRITE_OK).is_err())
    {
        let cause =
            "it cannot be written, so a miss would leave no trace in it; run this where it can";
        match args.expect_warm {
            true => return Err(Error::invalid("watch", text::path(dir), cause)),
            false => ui::warn_all(&[format!("{}: {cause}", text::path(dir))]),
        }
    }
    let progress = Progress::counting(args.runs, !args.show_output);
    for _ in 0..args.runs {
        warm.push(runner.time("warm", &[], &progress)?);
        answer.add_misses(&mut activity)?;
    }
    if let broken @ 1.. = Survey::new(&args.dirs).list()?.verify_for_findings().summary.broken {
        ui::warn_all(&[format!(
            "the cache has {} that `cachectl verify` calls broken. A program may compile such an \
             entry on every start and write nothing, which would not show as a miss",
            ui::count(broken, "entry")
        )]);
    }
    Ok(Answer { phases: vec![Phase::new("warm", warm)], ..answer })
}

impl Answer {
    fn add_misses(&mut self, activity: &mut Activity) -> Result<()> {
        let mut missed = activity.written()?;
        missed.retain(|new| self.missed.iter().all(|known| known.entry.id != new.entry.id));
        self.missed.append(&mut missed);
        self.entries = activity.entries();
        Ok(())
    }
}

fn fill_in(word: &OsString, dir: &Path) -> OsString {
    let (word, mut filled, mut done) = (word.as_bytes(), Vec::new(), 0);
    for at in memchr::memmem::find_iter(word, PLACEHOLDER) {
        filled.extend([&word[done..at], dir.as_os_str().as_bytes()].concat());
        done = at + PLACEHOLDER.len();
    }
    OsString::from_vec([&filled, &word[done..]].concat())
}

fn print(out: &mut Output, args: &Args, answer: &Answer) {
    let runs = ui::count(args.runs, "run");
    match answer.speedup {
        Some(_) => {
            writeln!(out, "{runs} of each; cold empties the caches, but not the page cache\n")
        }
        None => writeln!(out, "{runs} beside {}\n", ui::count(answer.entries, "entry")),
    }
    phase::print(out, &answer.phases);
    writeln!(out);
    if let Some(speedup) = answer.speedup {
        writeln!(out, "Warm is {BOLD}{speedup:.1} times{BOLD:#} as fast as cold.");
    }
    let mut by_format = BTreeMap::<_, (u64, u64)>::new();
    for entry in &answer.written {
        let (entries, bytes) = by_format.entry(entry.format).or_default();
        (*entries, *bytes) = (*entries + 1, *bytes + entry.bytes);
    }
    for (format, (entries, bytes)) in by_format {
        writeln!(
            out,
            "A cold run wrote {} of {format}, {}.",
            ui::count(entries, "entry"),
            format_size(bytes)
        );
    }
    if answer.entries == 0 {
        writeln!(out, "{RED}Nothing was cached.{RED:#} The usual causes:");
        let elsewhere = match args.dirs.is_empty() {
            true => {
                "The program chooses its cache's place itself; pass it {cache} if it has a flag for that"
            }
            false => "The program keeps its cache in another place",
        };
        for cause in Activity::causes_of_silence().into_iter().chain([elsewhere]) {
            out.wrapped("  - ", 4, &format!("{cause}."));
        }
    } else if answer.missed.is_empty() {
        writeln!(out, "{GREEN}No warm run had to write anything.{GREEN:#}");
    } else {
        writeln!(out, "{RED}Warm runs missed {}:{RED:#}", ui::count(answer.missed.len(), "entry"));
    }
    for Written { entry, why, .. } in answer.missed.iter().take(MISSES_SHOWN) {
        let name = ui::brief(out, &entry.name);
        writeln!(out, "\n{name} {DIM}({}){DIM:#}", entry.format);
        let why = ui::brief(out, why);
        out.wrapped("  ", 2, &why);
    }
    if answer.missed.len() > MISSES_SHOWN {
        writeln!(
            out,
            "\n{DIM}… and {} more; --json lists all{DIM:#}",
            ui::number(answer.missed.len() - MISSES_SHOWN)
        );
    }
}
