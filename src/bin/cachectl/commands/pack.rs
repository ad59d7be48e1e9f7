use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use cachectl::{Error, OutputFile, Pack, Result, Status, text};
use clap::ValueHint;

use crate::selection::{self, Selection};
use crate::shipping::{self, Words};
use crate::ui::{self, Exit, Output, Progress};

/// Write a cache's sound entries to an archive that `unpack` can install elsewhere
///
/// Entries that the selected ones need go in too. An entry that is not sound, or whose key does not
/// make it safe elsewhere, is left out with the reason. The archive records this machine's CPU, so
/// pack a cache where it was built. The same entries always give the same bytes. Exits 1 if an entry
/// that works here was left out, or if there is none to pack; an empty archive is never written.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl pack /opt/cache --output cache.tar.zst
  cachectl pack --all --python .venv/bin/python --output cache.tar.zst
  cachectl pack --used used.json . --output - | ssh host cachectl unpack - app")]
pub struct Args {
    /// The archive to write, or - for standard output
    #[arg(long, short, value_name = "FILE", value_hint = ValueHint::FilePath)]
    output: PathBuf,

    /// Pack the places where producers keep their caches by default, in place of a PATH
    #[arg(long, conflicts_with = "paths")]
    all: bool,

    /// Pack Numba's own cache and graphs with custom operators too. They give what a second start
    /// here would, even where a global or an operator differs
    #[arg(long)]
    as_is: bool,

    /// zstd's level of compression, from 1 to 19
    #[arg(long, value_name = "N", default_value = "3", value_parser = clap::value_parser!(i32).range(1..=19))]
    level: i32,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    selection: Selection,
}

pub fn run(args: Args, out: &mut Output) -> Result<Exit> {
    if !args.all && args.selection.paths.len() != 1 {
        return Err(Error::invalid(
            "tell",
            "what to pack",
            "give one PATH, or --all for the producers' default places",
        ));
    }
    let to_stdout = args.output == Path::new("-") || is_standard_output(&args.output);
    if to_stdout && io::stdout().is_terminal() {
        return Err(Error::invalid(
            "write",
            "an archive to the terminal",
            "give a file, or a pipe",
        ));
    }
    let file = (!to_stdout).then(|| OutputFile::create(&args.output)).transpose()?;
    let progress = Progress::new();
    let catalog = selection::list(
        args.selection.survey(&args.selection.paths, args.all, &progress)?.without_foreign_sizes(),
    )?;
    args.selection.note_likely_mistakes(&catalog, args.all);
    let mut pack = Pack::default();
    (pack.level, pack.as_is, pack.lists_entries) = (args.level, args.as_is, args.json);
    // The system's temporary directory is often small, or in memory.
    pack.temporary_dir = file.as_ref().and_then(OutputFile::dir).map(Into::into);
    let packed = match file {
        Some(mut file) => {
            file.add_sources(&catalog);
            let packed = pack.run(catalog, &mut file)?;
            if packed.total().entries > 0 {
                file.finish()?;
            }
            packed
        }
        None => pack.run(catalog, io::stdout().lock())?,
    };
    progress.clear();
    let is_empty = packed.total().entries == 0;
    if is_empty && !to_stdout {
        ui::note(&format!(
            "there is no entry to pack, so {} was not written",
            text::path(&args.output)
        ));
    }
    let is_incomplete = packed.skipped.iter().any(|it| it.entry.status == Status::Ok);
    let words = Words { done: "Packed", skipped: "Left out", field: "packed", is_dry_run: false };
    let out = if to_stdout { &mut Output::on_stderr() } else { out };
    Ok(match shipping::report(out, packed, &words, args.json) {
        Exit::Done if is_empty || is_incomplete => Exit::No,
        exit => exit,
    })
}

/// As /dev/stdout is. The report must not end up in the archive.
fn is_standard_output(path: &Path) -> bool {
    let both = rustix::fs::stat(path).and_then(|file| Ok([file, rustix::fs::fstat(io::stdout())?]));
    let is_device =
        |it: &rustix::fs::Stat| rustix::fs::FileType::from_raw_mode(it.st_mode).is_char_device();
    both.is_ok_and(|[a, b]| {
        (a.st_dev, a.st_ino) == (b.st_dev, b.st_ino)
            && (!is_device(&a) || io::stdout().is_terminal())
    })
}
