mod child;
pub mod supervisor;

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use cachectl::units::{format_size, parse_duration};
use cachectl::{Activity, Entry, Error, Record, Result, Status, Summary, Survey, Written, text};
use clap::ValueHint;
use rustix::fs::{Access, access};
use serde::Serialize;

use self::child::Runner;
use super::phase::{self, Phase};
use super::{page_cache, scratch};
use crate::ui::{self, BOLD, Exit, GREEN, Output, Progress, RED};
use crate::watch::Watch;
use crate::{exact, flags};

const PLACEHOLDER: &str = "{cache}";

/// Time any command cold and warm, and explain each entry that a warm run missed
///
/// Every producer's cache variable points into a scratch directory, so your own caches are not
/// touched. The command runs with no shell and no input. Exits 2 if it fails; if it fails only
/// warm, the cache is verified and kept.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl bench run -- python app.py
  cachectl bench run -- ./build.sh --cache-dir '{cache}'
  cachectl bench run --evict trips.parquet -- duckdb -f report.sql
  cachectl bench run --in /srv/cache --runs 1 --expect-warm -- python app.py")]
pub struct Args {
    /// How many times to run each phase
    #[arg(long, value_name = "N", default_value = "3", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    runs: u32,

    /// Watch this cache instead, and set no variable: you point the command at it; repeatable
    #[arg(long = "in", value_name = "DIR", value_hint = ValueHint::DirPath)]
    dirs: Vec<PathBuf>,

    /// Give Numba the exact cache, as `cachectl run --exact` does; with --in, the first is its store
    #[arg(long)]
    exact: bool,

    /// Drop this file or directory from the page cache before each cold run; repeatable
    #[arg(long, value_name = "PATH", conflicts_with = "dirs", value_hint = ValueHint::AnyPath)]
    evict: Vec<PathBuf>,

    /// Stop, and exit 2, if one run takes longer than this
    #[arg(long, value_name = "DURATION", value_parser = flags::parser(parse_duration))]
    timeout: Option<Duration>,

    /// Exit 1 if a warm run missed an entry or could store none, or if there is no entry at all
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
    hit: Vec<Entry>,
    missed: Vec<Written>,
    cannot_store: BTreeSet<String>,
    /// How many were there after the last run.
    entries: u64,
    /// With `--evict`, whether each cold run started with none of those files in memory.
    page_cache_dropped: Option<bool>,
    /// Whether the command wrote into the directory that `{cache}` stands for.
    #[serde(skip)]
    has_own_cache: bool,
    #[serde(skip)]
    has_run_that_was_not_warm: bool,
}

pub fn run(args: Args, json: bool, out: &mut Output) -> Result<Exit> {
    let answer = if args.dirs.is_empty() { cold_and_warm(&args)? } else { in_place(&args)? };
    ui::warn_all(&Vec::from_iter(&answer.cannot_store));
    if json {
        out.json(&answer);
    } else {
        print(out, &args, &answer);
    }
    Ok(if args.expect_warm && answer.has_run_that_was_not_warm { Exit::No } else { Exit::Done })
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
    let (runner, mut staying) = (args.runner(&flagged)?, BTreeMap::new());
    let progress = Progress::counting(2 * args.runs, !args.show_output);
    let (mut answer, mut cold, mut warm) = (Answer::default(), Vec::new(), Vec::new());
    for _ in 0..args.runs {
        std::fs::create_dir_all(&flagged).map_err(|cause| Error::io("make", &flagged, cause))?;
        let variables = Activity::redirect(&root)?;
        // Each is given by itself, since only that shows some producers' directories to be caches.
        let caches = root.read_dir().map_err(|cause| Error::io("list", &root, cause))?;
        let caches: Vec<_> = caches.flatten().map(|cache| cache.path()).collect();
        let store = root.join("native");
        let watch = args.watch(&caches, &store)?;
        for path in &args.evict {
            staying.extend(Some((path, page_cache::evict(path)?)).filter(|it| it.1 > 0));
        }
        cold.push(runner.time("cold", &watch.variables(&variables), &progress)?);
        answer.written = watch.finish()?.missed.into_iter().map(|miss| miss.entry).collect();
        let watch = args.watch(&caches, &store)?;
        match runner.time("warm", &watch.variables(&variables), &progress) {
            Ok(time) => warm.push(time),
            Err(error) if runner.is_stopped() => return Err(error),
            Err(error) => {
                let _ = scratch.keep();
                return Err(blame_the_cache(&args.command[0], &root, &caches, &error));
            }
        }
        answer.add(watch.finish()?);
        answer.entries = verify(&caches).map(|summary| summary.entries - summary.debris)?;
        answer.has_own_cache |= flagged.read_dir().is_ok_and(|mut files| files.next().is_some());
        std::fs::remove_dir_all(&root).map_err(|cause| Error::io("empty", &root, cause))?;
    }
    let (cold, warm) = (Phase::new("cold", cold), Phase::new("warm", warm));
    progress.clear();
    for (path, &bytes) in &staying {
        let (size, path, why) = (format_size(bytes), text::path(path), page_cache::WHY_PAGES_STAY);
        ui::warn_all(&[format!("{size} of {path} stayed in the page cache. {why}")]);
    }
    let page_cache_dropped = (!args.evict.is_empty()).then_some(staying.is_empty());
    // With nothing cached or evicted, the two phases did the same work.
    let speedup = (answer.entries > 0 || answer.has_own_cache || page_cache_dropped == Some(true))
        .then_some(cold.median_ms / warm.median_ms);
    Ok(Answer { speedup, page_cache_dropped, phases: vec![cold, warm], ..answer })
}

impl Args {
    fn watch(&self, caches: &[PathBuf], store: &Path) -> Result<Watch> {
        let exact = self.exact.then(|| exact::prepare(Some(store))).transpose()?;
        Ok(Watch { activity: Activity::watch(caches)?, exact })
    }

    fn runner(&self, cache: &Path) -> Result<Runner> {
        let words = self.command.iter().map(|word| fill_in(word, cache)).collect();
        Runner::new(words, self.show_output, self.timeout)
    }
}

/// Prints what is wrong with a cache on which the command failed, after it had filled that cache.
fn blame_the_cache(program: &OsStr, root: &Path, caches: &[PathBuf], failure: &Error) -> Error {
    let out = &mut Output::on_stderr();
    let mut entries = Survey::new(caches).list().map_or(Vec::new(), |it| it.verify().entries);
    entries.retain(|entry| matches!(entry.status, Status::Broken | Status::Suspect));
    for entry in &entries {
        let (style, name) = (ui::status_style(entry.status), ui::brief(out, &entry.name));
        writeln!(out, "{style}{}{style:#} {name}", entry.status);
        ui::print_findings(out, entry);
    }
    out.flush();
    let verdict = match entries.len() {
        0 => "no fault".into(),
        faulty => format!("a fault in {}", ui::count(faulty, "entry")),
    };
    let cause = format!(
        "it worked cold, but warm {}. `cachectl verify` finds {verdict} in the cache that it wrote, \
         which is kept in {}",
        failure.cause(),
        text::path(root)
    );
    Error::new(failure.kind(), "time", text::path(program.as_ref()), cause)
}

fn verify(dirs: impl IntoIterator<Item = impl Into<PathBuf>>) -> Result<Summary> {
    Ok(Survey::new(dirs).list()?.verify_for_findings().summary)
}

fn in_place(args: &Args) -> Result<Answer> {
    let runner = args.runner(&args.dirs[0])?;
    let (mut answer, mut warm) = (Answer::default(), Vec::new());
    let is_read_only = |dir: &&PathBuf| dir.exists() && access(*dir, Access::WRITE_OK).is_err();
    // The exact cache reports a miss that it cannot store.
    for dir in args.dirs.iter().skip(args.exact.into()).filter(is_read_only) {
        let cause =
            "it cannot be written, so a miss would leave no trace in it; run this where it can";
        match args.expect_warm {
            true => return Err(Error::invalid("watch", text::path(dir), cause)),
            false => ui::warn_all(&[format!("{}: {cause}", text::path(dir))]),
        }
    }
    let progress = Progress::counting(args.runs, !args.show_output);
    for _ in 0..args.runs {
        let watch = args.watch(&args.dirs, &args.dirs[0])?;
        warm.push(runner.time("warm", &watch.variables(&[]), &progress)?);
        answer.add(watch.finish()?);
    }
    let summary = verify(&args.dirs)?;
    if summary.broken > 0 {
        let broken = ui::count(summary.broken, "entry");
        ui::warn_all(&[format!("the cache has {broken} that `cachectl verify` calls broken")]);
    }
    let entries = summary.entries - summary.debris;
    Ok(Answer { phases: vec![Phase::new("warm", warm)], entries, ..answer })
}

impl Answer {
    /// An entry that missed in any warm run counts as a miss, and only once.
    fn add(&mut self, record: Record) {
        self.has_run_that_was_not_warm |= !record.is_warm();
        let Record { hit, missed, cannot_store, .. } = record;
        let mut known: HashSet<_> = self.missed.iter().map(|it| it.entry.id.clone()).collect();
        self.missed.extend(missed.into_iter().filter(|it| known.insert(it.entry.id.clone())));
        self.hit.extend(hit);
        self.hit.retain(|entry| known.insert(entry.id.clone()));
        self.cannot_store.extend(cannot_store);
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
    if args.dirs.is_empty() {
        let pages = match answer.page_cache_dropped {
            None => "but not the page cache",
            Some(true) => "and drops the files from the page cache",
            Some(false) => "but files stayed in the page cache",
        };
        writeln!(out, "{runs} of each; cold empties the caches, {pages}\n");
    } else {
        writeln!(out, "{runs}, on a cache of {}\n", ui::count(answer.entries, "entry"));
    }
    phase::print(out, &answer.phases);
    writeln!(out);
    if let Some(speedup) = answer.speedup {
        writeln!(out, "Warm is {BOLD}{speedup:.1} times{BOLD:#} as fast as cold.");
    }
    let mut by_format = BTreeMap::<_, (u64, u64)>::new();
    for entry in &answer.written {
        let (entries, bytes) = by_format.entry(ui::producer(entry)).or_default();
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
    if answer.entries == 0 && (answer.has_own_cache || !args.evict.is_empty() && !args.expect_warm)
    {
        writeln!(out, "The command wrote no cache that cachectl knows.");
    } else if answer.entries == 0 {
        writeln!(out, "{RED}Nothing was cached.{RED:#} The usual causes:");
        let elsewhere = match args.dirs.is_empty() {
            true => {
                "The program chooses its cache's place itself; pass it {cache} if it has a flag for that"
            }
            false => "The program keeps its cache in another place",
        };
        ui::print_causes_of_silence(out, elsewhere);
    } else if !answer.missed.is_empty() {
        writeln!(out, "{RED}Warm runs missed {}:{RED:#}", ui::count(answer.missed.len(), "entry"));
    } else if !answer.cannot_store.is_empty() {
        writeln!(out, "{RED}A warm run could store nothing, so its misses left no trace.{RED:#}");
    } else if answer.hit.is_empty() {
        let doubt = "Does the command use this cache?";
        out.wrapped(
            "",
            2,
            &format!("No warm run missed an entry, but none was seen to hit. {doubt}"),
        );
    } else if answer.has_run_that_was_not_warm {
        let doubt = "No warm run missed an entry, but one hit a suspect entry or was not watched in full. \
            `cachectl run` says which.";
        out.wrapped("", 2, doubt);
    } else {
        let hits = ui::count(answer.hit.len(), "entry");
        writeln!(out, "{GREEN}Warm runs hit {hits}, and missed none.{GREEN:#}");
    }
    ui::print_misses(out, &answer.missed, "--json lists all");
}
