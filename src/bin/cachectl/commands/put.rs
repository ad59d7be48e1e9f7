use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use cachectl::units::{parse_duration, parse_size};
use cachectl::{Draft, Error, Result, Store};
use clap::ValueHint;
use serde_json::json;

use crate::flags::{self, PolicyName};
use crate::ui::{self, Exit, Output};

/// Store a blob under a key, and print the entry's id
///
/// A missing or empty directory becomes a store that is private to you. The entry appears whole or
/// not at all, in place of any of the same key.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl put ~/.cache/build \"$key\" app.o --cost 40s
  render | cachectl put store report --attr team=sales --sidecar log=render.log")]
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
}

pub fn run(args: Args, out: &mut Output) -> Result<Exit> {
    // Every input is opened first, so that a mistyped name creates no store.
    let blob = Input::open(args.file.as_deref().filter(|file| *file != "-"))?;
    let sidecars =
        args.sidecar.iter().map(|(_, file)| Input::open(Some(file))).collect::<Result<Vec<_>>>()?;
    let mut store = Store::open(&args.store)?.with_sync(args.sync);
    if let Some(max_size) = args.max_size {
        store = store.with_budget(max_size, args.policy.into());
    }
    let mut draft = store.draft(&args.key)?;
    for (name, value) in &args.attr {
        draft.attr(name, value)?;
    }
    if let Some(cost) = args.cost {
        draft.cost(cost);
    }
    blob.copy_to(&mut draft, &args.store)?;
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

struct Input<'a> {
    name: &'a Path,
    reader: Box<dyn Read>,
}

impl<'a> Input<'a> {
    fn open(file: Option<&'a Path>) -> Result<Self> {
        let Some(name) = file else {
            if io::stdin().is_terminal() {
                ui::note("reading the blob from the terminal; end it with Ctrl-D");
            }
            return Ok(Self { name: Path::new("standard input"), reader: Box::new(io::stdin()) });
        };
        let opened =
            if name.is_dir() { Err(io::ErrorKind::IsADirectory.into()) } else { File::open(name) };
        Ok(Self { name, reader: Box::new(opened.map_err(|cause| Error::io("read", name, cause))?) })
    }

    /// `io::copy` would not say which side failed.
    fn copy_to(self, draft: &mut Draft, store: &Path) -> Result<()> {
        let mut reader = BufReader::with_capacity(1 << 20, self.reader);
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
