use std::io::{self, IsTerminal, Write};

use cachectl::units::format_size;
use cachectl::{Error, Result, Totals};

use crate::removal::{RemovalArgs, stop_on_signals};
use crate::ui::{self, Exit, Output, Progress};

/// Remove all entries, or those that --where and --entry select
///
/// Entries that those are tied to go with them. On a terminal, shows the total and asks first.
/// Files that belong to no cache are never touched.
/// Exits 1 if an entry had to stay because it is in use.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl clear .
  cachectl clear --where callee=solver .   After editing solver.py: all that calls into it
  cachectl clear --all --yes")]
pub struct Args {
    /// Do not ask; --all needs this where there is no terminal
    #[arg(long, short)]
    yes: bool,

    #[command(flatten)]
    removal: RemovalArgs,
}

pub fn run(args: Args, out: &mut Output) -> Result<Exit> {
    let needs_consent = !args.yes && !args.removal.dry_run;
    let can_ask = io::stdin().is_terminal();
    if needs_consent && args.removal.all && !can_ask {
        return Err(Error::invalid(
            "clear",
            "all known places",
            "there is no terminal to ask on; add --yes",
        ));
    }
    let (gc, progress) = (args.removal.gc(), Progress::new());
    let catalog = args.removal.list(&progress)?;
    gc.check(&catalog)?;
    if needs_consent && can_ask && !confirm(catalog.stats().total)? {
        ui::note("nothing was removed");
        return Ok(Exit::No);
    }
    stop_on_signals(&gc)?;
    Ok(args.removal.report(out, gc.trim_all(catalog)?))
}

fn confirm(total: Totals) -> Result<bool> {
    if total.entries == 0 {
        return Ok(true);
    }
    let (entries, files) = (ui::count(total.entries, "entry"), ui::count(total.files, "file"));
    let mut answer = String::new();
    write!(
        io::stderr(),
        "Remove {entries} ({files}, {} on disk)? [y/N] ",
        format_size(total.disk_bytes)
    )
    .and_then(|()| io::stdin().read_line(&mut answer))
    .map_err(|cause| Error::io("ask on", "the terminal", cause))?;
    Ok(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}
