use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus};

use cachectl::{Activity, Error, OutputFile, Record, Result, Status};
use clap::ValueHint;
use rustix::process::{Pid, Signal, kill_process};
use serde::Serialize;
use signal_hook::consts::{SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithRawSiginfo;

use crate::ui::{self, Column, Exit, GREEN, Output, RED, Table};
use crate::watch::Watch;
use crate::{child, exact};

/// Run a command, and say which cache entries it hit, which it missed, and why
///
/// The command runs once, with your environment, input, output and signals, and cachectl exits with
/// its code. The report goes to standard error. With no --in, it watches the current tree and
/// wherever the producers keep their caches by default.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl run -- python app.py
  cachectl run --exact -- python app.py
  cachectl run --in /opt/cache --expect-warm -- python warm_up.py
  cachectl run --record used.json -- pytest
  cachectl clear --unused used.json .")]
pub struct Args {
    /// Watch only this cache, or this tree of caches; repeatable
    #[arg(long = "in", value_name = "DIR", value_hint = ValueHint::DirPath)]
    dirs: Vec<PathBuf>,

    /// Give Numba a cache that is never stale, and covers functions without cache=True too
    #[arg(long)]
    exact: bool,

    /// Keep the exact cache here [default: $CACHECTL_EXACT_STORE, or ~/.cache/cachectl/numba]
    #[arg(long, value_name = "DIR", requires = "exact", value_hint = ValueHint::DirPath)]
    store: Option<PathBuf>,

    /// Write the hits and misses to this file as JSON, for --used and --unused
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    record: Option<PathBuf>,

    /// If the command succeeds, exit 1 unless all was seen, something hit, and nothing missed or is suspect
    #[arg(long)]
    expect_warm: bool,

    /// The program and its arguments
    #[arg(value_name = "COMMAND", required = true, last = true, value_hint = ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

#[derive(Serialize)]
struct Saved<'a> {
    #[serde(flatten)]
    record: &'a Record,
    exit_code: u8,
}

pub fn run(args: Args) -> Result<Exit> {
    let record_file = args.record.as_deref().map(OutputFile::create).transpose()?;
    ui::remember_spellings(&args.dirs);
    let exact = args.exact.then(|| exact::prepare(args.store.as_deref())).transpose()?;
    let mut dirs = match args.dirs.is_empty() {
        true => [Activity::likely_places(), vec![".".into()]].concat(),
        false => args.dirs.clone(),
    };
    // The program itself says what it does there.
    dirs.retain(|dir| {
        exact.as_ref().is_none_or(|it| !dir.canonicalize().is_ok_and(|dir| dir == it.store()))
    });
    let watch = Watch { activity: Activity::watch_quickly(dirs)?, exact };
    let program = &args.command[0];
    let mut command = Command::new(program);
    command.args(&args.command[1..]).envs(watch.variables(&[]));
    let status = match child::start(&mut command) {
        Ok(child) => wait_for(child).map_err(|cause| Error::io("wait for", program, cause))?,
        Err(exit) => return Ok(exit),
    };
    let exit_code = child::exit_code(status);

    let report = || {
        let record = watch.finish()?;
        print(&args, &record);
        if let Some(mut file) = record_file {
            for entry in record.hit.iter().chain(record.missed.iter().map(|miss| &miss.entry)) {
                entry.files.iter().take(1).for_each(|name| file.add_source(&entry.dir.join(name)));
            }
            let written = ui::write_json(&mut file, &Saved { record: &record, exit_code });
            written.and_then(|()| writeln!(file)).map_err(|cause| file.failed(cause))?;
            file.finish()?;
        }
        Ok(record.is_warm())
    };
    match report() {
        Err(error) if exit_code == 0 => return Err(error),
        Err(error) => ui::error_all(&[error]),
        Ok(false) if exit_code == 0 && args.expect_warm => return Ok(Exit::No),
        Ok(_) => {}
    }
    Ok(Exit::OfCommand(exit_code))
}

/// Passes on the signals that another process sends us. The terminal sends its own to the command too.
fn wait_for(mut child: Child) -> io::Result<ExitStatus> {
    // Only now, so that the command has inherited a signal that `nohup` told us to ignore.
    let handled = [SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2];
    let mut signals = SignalsInfo::<WithRawSiginfo>::new(handled)?;
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        for info in signals.wait() {
            let is_from_terminal = matches!(info.si_signo, SIGINT | SIGQUIT) && info.si_code > 0;
            let signal = Signal::from_named_raw(info.si_signo).filter(|&it| it != Signal::CHILD);
            if let Some(signal) = signal.filter(|_| !is_from_terminal) {
                // It may have ended just now.
                let _ = kill_process(Pid::from_child(&child), signal);
            }
        }
    }
}

fn print(args: &Args, record: &Record) {
    let out = &mut Output::on_stderr();
    if record.hit.is_empty() && record.missed.is_empty() && args.exact {
        out.wrapped(
            "",
            2,
            "Numba compiled nothing, or its Python ignores PYTHONPATH, as with -I and -E.",
        );
    } else if record.hit.is_empty() && record.missed.is_empty() {
        let places = record.watched.iter().map(|dir| match ui::place(dir) {
            here if here == "." => "the current tree".into(),
            place => place,
        });
        let scope = match Vec::from_iter(places).join(", ") {
            none if none.is_empty() => ": no watched directory exists".into(),
            places => format!(" in {places}"),
        };
        out.wrapped("", 2, &format!("No cache entry was used{scope}. The usual causes:"));
        ui::print_causes_of_silence(out, "The cache is in another place; name it with --in DIR");
    } else {
        print_rates(out, record);
    }
    if let Some(seconds) = record.saved_seconds.filter(|&seconds| seconds > 0.0) {
        writeln!(out, "\nThe exact cache saved {seconds:.2} s of compiling.");
    }
    ui::print_misses(out, &record.missed, "--record FILE lists all");
    out.flush();

    let suspects = record.hit.iter().filter(|entry| entry.status == Status::Suspect);
    let suspects =
        suspects.map(|it| format!("{} is suspect: {}", it.name, it.findings[0].message()));
    let gaps = record.gaps.iter().map(|gap| format!("hits and misses may have gone unseen: {gap}"));
    ui::warn_all(&suspects.chain(record.cannot_store.clone()).chain(gaps).collect::<Vec<_>>());
    if args.expect_warm {
        print_verdict(out, record);
    }
}

fn print_verdict(out: &mut Output, record: &Record) {
    let is_doubt_only =
        !record.hit.is_empty() && record.missed.is_empty() && record.cannot_store.is_empty();
    let (style, verdict) = match () {
        () if record.is_warm() => (GREEN, "Warm."),
        () if is_doubt_only && !record.complete => {
            (RED, "Not known to be warm: not all was watched.")
        }
        () if is_doubt_only => (RED, "Not warm: it ran code from a suspect entry."),
        () => (RED, "Not warm."),
    };
    writeln!(out, "\n{style}{verdict}{style:#}");
    if record.is_warm() {
        out.wrapped("", 2, &format!("Not seen: {}.", record.blind_spots().join("; ")));
    }
    out.flush();
}

fn print_rates(out: &mut Output, record: &Record) {
    let mut counts = BTreeMap::<_, (u64, u64)>::new();
    record.hit.iter().for_each(|entry| counts.entry(ui::producer(entry)).or_default().0 += 1);
    record
        .missed
        .iter()
        .for_each(|miss| counts.entry(ui::producer(&miss.entry)).or_default().1 += 1);
    use Column::{Left, Right};
    let mut table =
        Table::new([Left("PRODUCER"), Right("HITS"), Right("MISSES"), Right("HIT RATE")]);
    for (format, (hits, misses)) in counts {
        let rate = ui::percent(hits as f64 / (hits + misses) as f64);
        table.row([format.into(), ui::number(hits).into(), ui::number(misses).into(), rate.into()]);
    }
    table.print(out);
}
