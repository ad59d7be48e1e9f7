use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Read, Write};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use cachectl::units::{parse_duration, parse_size};
use cachectl::{Draft, Error, Result, Store, text};
use clap::ValueHint;
use serde_json::json;

use crate::child;
use crate::flags::{self, PolicyName};
use crate::ui::{self, Exit, Output};

/// Store a blob under a key, and print the entry's id
///
/// A missing or empty directory becomes a store that is private to you. The entry appears whole or
/// not at all, in place of any of the same key. A pipe does not show whether its writer failed, so
/// prefer to give the command: its output and its time are then stored only if it succeeds.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl put ~/.cache/build \"$key\" app.o --cost 40s
  cachectl put store report --attr team=sales -- render --pdf")]
pub struct Args {
    /// The store's directory
    #[arg(value_hint = ValueHint::DirPath)]
    store: PathBuf,

    /// Any text; it never becomes a path
    key: String,

    /// The blob [default: standard input]
    #[arg(value_hint = ValueHint::FilePath)]
    file: Option<PathBuf>,

    /// Store this file too, under a name; repeatable
    #[arg(long, value_name = "NAME=FILE", value_parser = flags::pair::<String, PathBuf>)]
    sidecar: Vec<(String, PathBuf)>,

    /// An attribute for --where and --by; repeatable
    #[arg(long, value_name = "KEY=VALUE", value_parser = flags::pair::<String, String>)]
    attr: Vec<(String, String)>,

    /// How long the blob takes to recompute, for --policy cost
    #[arg(long, value_name = "DURATION", value_parser = flags::parser(parse_duration))]
    cost: Option<Duration>,

    /// Then evict entries, as gc would, to keep the store within this size
    #[arg(long, value_name = "SIZE", value_parser = flags::parser(parse_size))]
    max_size: Option<u64>,

    /// Which entries go first
    #[arg(long, value_enum, default_value = "lru", requires = "max_size")]
    policy: PolicyName,

    /// Wait until the entry is on the disk
    #[arg(long)]
    sync: bool,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    /// Accept an empty standard input, which usually comes from a command that failed
    #[arg(long)]
    allow_empty: bool,

    /// Run this, and store its output if it succeeds. If it fails, exit with its code
    #[arg(value_name = "COMMAND", last = true, conflicts_with = "file", value_hint = ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

pub fn run(args: Args, out: &mut Output) -> Result<Exit> {
    let open_sidecars = || -> Result<Vec<_>> {
        args.sidecar.iter().map(|(_, file)| Input::open(Some(file))).collect()
    };
    // Without a command, every input is opened first, so that a mistyped name creates no store.
    let inputs = match args.command[..] {
        [] => Some((open_blob(&args)?, open_sidecars()?)),
        _ => None,
    };
    let mut store = Store::open(&args.store)?.with_sync(args.sync);
    if let Some(max_size) = args.max_size {
        store = store.with_budget(max_size, args.policy.into());
    }
    let mut draft = store.draft(&args.key)?;
    for (name, value) in &args.attr {
        draft.attr(name, value)?;
    }
    let sidecars = match inputs {
        Some((blob, sidecars)) => blob.copy_to(&mut draft, &args.store).map(|()| sidecars)?,
        None => match store_output(&args, &mut draft)? {
            Exit::Done => open_sidecars()?,
            failure => return Ok(failure),
        },
    };
    if let Some(cost) = args.cost {
        draft.cost(cost);
    }
    for ((name, _), input) in args.sidecar.iter().zip(sidecars) {
        input.copy_to(draft.sidecar(name)?, &args.store)?;
    }
    let id = draft.commit()?;
    if args.json {
        out.json(&json!({"id": id}));
    } else {
        writeln!(out, "{id}");
    }
    Ok(Exit::Done)
}

fn open_blob(args: &Args) -> Result<Input<'_>> {
    let file = args.file.as_deref().filter(|file| *file != "-");
    let is_pipe = file.is_none_or(|file| file.metadata().is_ok_and(|it| it.file_type().is_fifo()));
    let mut blob = Input::open(file)?;
    let start = blob.reader.fill_buf().map_err(|cause| Error::io("read", blob.name, cause))?;
    if start.is_empty() && is_pipe && !args.allow_empty {
        let cause = "it is empty, as after a command that failed. Have put run the command, \
            as in `cachectl put STORE KEY -- COMMAND`, or use --allow-empty";
        return Err(Error::invalid("store", text::path(blob.name), cause));
    }
    Ok(blob)
}

fn store_output(args: &Args, draft: &mut Draft) -> Result<Exit> {
    let (program, start) = (Path::new(&args.command[0]), Instant::now());
    let started =
        child::start(Command::new(program).args(&args.command[1..]).stdout(Stdio::piped()));
    let mut child = match started {
        Ok(child) => child,
        Err(exit) => return Ok(exit),
    };
    let output = child.stdout.take().expect("its output is piped");
    let copied = Input::new(program, output).copy_to(draft, &args.store);
    let status = child.wait().map_err(|cause| Error::io("wait for", program, cause))?;
    copied?;
    if !status.success() {
        ui::note(&format!("{} failed, so nothing was stored", text::path(program)));
        return Ok(Exit::OfCommand(child::exit_code(status)));
    }
    draft.cost(start.elapsed());
    Ok(Exit::Done)
}

struct Input<'a> {
    name: &'a Path,
    reader: BufReader<Box<dyn Read>>,
}

impl<'a> Input<'a> {
    fn new(name: &'a Path, reader: impl Read + 'static) -> Self {
        Self { name, reader: BufReader::with_capacity(1 << 20, Box::new(reader)) }
    }

    fn open(file: Option<&'a Path>) -> Result<Self> {
        let Some(name) = file else {
            if io::stdin().is_terminal() {
                ui::note("reading the blob from the terminal; end it with Ctrl-D");
            }
            return Ok(Self::new(Path::new("standard input"), io::stdin()));
        };
        let opened =
            if name.is_dir() { Err(io::ErrorKind::IsADirectory.into()) } else { File::open(name) };
        Ok(Self::new(name, opened.map_err(|cause| Error::io("read", name, cause))?))
    }

    /// `io::copy` would not say which side failed.
    fn copy_to(self, draft: &mut Draft, store: &Path) -> Result<()> {
        let mut reader = self.reader;
        loop {
            let chunk = reader.fill_buf().map_err(|cause| Error::io("read", self.name, cause))?;
            draft
                .write_all(chunk)
                .map_err(|cause| Error::io("write to the store", store, cause))?;
            match chunk.len() {
                0 => return Ok(()),
                length => reader.consume(length),
            }
        }
    }
}
