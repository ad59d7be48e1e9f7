use std::io::{self, BufReader, IsTerminal};
use std::path::PathBuf;

use cachectl::{OutputFile, Result, Store, text};
use clap::ValueHint;

use crate::ui::{self, Exit, Output};

/// Write out the blob that a key has in a store
///
/// The whole entry is verified before the first byte is written. A missing or damaged entry is a
/// miss, with exit code 1.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl get ~/.cache/build \"$key\" -o app.o || make app.o
  cachectl get store report --sidecar log | less")]
pub struct Args {
    /// The store's directory
    #[arg(value_hint = ValueHint::DirPath)]
    store: PathBuf,

    /// The key that was given to `put`
    key: String,

    /// Write this sidecar instead of the blob
    #[arg(long, value_name = "NAME")]
    sidecar: Option<String>,

    /// Write to this file, which a miss or a failure leaves as it was
    ///
    /// As with cp, a new file is as private as the store, and one that exists keeps its mode.
    #[arg(long, short, value_name = "FILE", value_hint = ValueHint::FilePath)]
    output: Option<PathBuf>,
}

pub fn run(args: Args, out: &mut Output) -> Result<Exit> {
    let store = Store::open_existing(&args.store)?;
    let found =
        store.as_ref().map(|store| store.stream(&args.key, args.sidecar.as_deref())).transpose()?;
    let Some(reader) = found.flatten() else {
        // A script expects misses, and its log should not fill with them.
        if io::stderr().is_terminal() {
            let sidecar =
                args.sidecar.map(|name| format!(" and the sidecar '{name}'")).unwrap_or_default();
            ui::note(&format!(
                "{} has no sound entry with the key '{}'{sidecar}",
                text::path(&args.store),
                args.key
            ));
        }
        return Ok(Exit::No);
    };
    let mut reader = BufReader::with_capacity(256 << 10, reader);
    match args.output.filter(|path| path != "-") {
        Some(path) => {
            let mut file = OutputFile::create(&path)?;
            if let Some(store) = store.as_ref().filter(|_| !path.exists()) {
                file.add_source(&store.file_of(&args.key)?);
            }
            io::copy(&mut reader, &mut file).map_err(|cause| file.failed(cause))?;
            file.finish()?;
        }
        None => out.raw(|to| io::copy(&mut reader, to).map(drop)),
    }
    Ok(Exit::Done)
}
