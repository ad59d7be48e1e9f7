use std::fs::{File, Permissions};
use std::io::{self, BufReader, IsTerminal, Read};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use cachectl::{Error, Result, Store, text};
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
        Some(path) => save(&mut reader, &path).map_err(|cause| Error::io("write", path, cause))?,
        None => out.raw(|to| io::copy(&mut reader, to).map(drop)),
    }
    Ok(Exit::Done)
}

fn save(reader: &mut impl Read, path: &Path) -> io::Result<()> {
    let existing = path.metadata().ok();
    // A device or a pipe cannot be replaced, and /dev/stdout must reach the open file.
    if existing.as_ref().is_some_and(|meta| !meta.is_file())
        || path.starts_with("/dev/stdout")
        || path.starts_with("/dev/fd")
    {
        return io::copy(reader, &mut File::options().append(true).open(path)?).map(drop);
    }
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let dir = path.parent().unwrap_or(&path);
    dir.metadata()?;
    let mut temporary =
        tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(dir)?;
    if let Some(meta) = existing {
        // Only root can give a file away, and only root could have taken it from its owner.
        let _ = std::os::unix::fs::fchown(temporary.as_file(), Some(meta.uid()), Some(meta.gid()));
        temporary.as_file().set_permissions(meta.permissions())?;
    }
    io::copy(reader, temporary.as_file_mut())?;
    Ok(temporary.persist(path).map(drop)?)
}
