use std::io::{self, IsTerminal, Write};

use cachectl::units::format_size;
use cachectl::{Error, Proposal, Result, text};

use crate::removal::{RemovalArgs, Request, print_programs, stop_on_signals};
use crate::ui::{self, Exit, Output, Progress};

const ROWS_SHOWN: usize = 12;

/// Remove all entries, or those that --where and --entry select
///
/// A Numba program's entries go together, so selecting one removes the others too.
/// On a terminal, it first shows how much would go from each cache, and asks. Files that belong to no
/// cache are never touched. Exits 1 if an entry had to stay.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl clear .
  cachectl clear --where callee=solver .   All that calls into solver.py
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
            "all default places",
            "there is no terminal to ask on; add --yes",
        ));
    }
    let (gc, progress) = (args.removal.gc(), Progress::new());
    let catalog = args.removal.list(args.removal.survey(&progress)?)?;
    let agree = |proposal: &Proposal| {
        let agreed = !needs_consent || !can_ask || confirm(proposal)?;
        // Until now Ctrl-C could simply end the process.
        stop_on_signals(&gc).map(|()| agreed)
    };
    match gc.trim_all_if(catalog, agree)? {
        Some(trimmed) => Ok(args.removal.report(out, trimmed, Request::Clear)),
        None => {
            ui::note("nothing was removed");
            Ok(Exit::No)
        }
    }
}

fn confirm(Proposal { total, caches, tied, programs, warnings, .. }: &Proposal) -> Result<bool> {
    if total.entries == 0 {
        return Ok(true);
    }
    ui::warn_all(warnings);
    let out = &mut Output::on_stderr();
    ui::print_caches(out, "TO REMOVE FROM", caches, ROWS_SHOWN, "--dry-run --verbose lists all");
    print_programs(out, programs, ROWS_SHOWN);
    out.flush();
    let mut lines = Vec::new();
    if !tied.is_empty() {
        let count = ui::count(tied.len(), "entry");
        lines.push(format!("The selection is tied to {count} more, which must go with it:"));
        let names = tied.iter().take(ROWS_SHOWN).map(|it| ui::title(&it.entry));
        lines.extend(names.map(|name| format!("  {}", text::printable(&name))));
    }
    if tied.len() > ROWS_SHOWN {
        lines.push(format!(
            "  … and {} more; --dry-run lists all",
            ui::number(tied.len() - ROWS_SHOWN)
        ));
    }
    let (entries, files) = (ui::count(total.entries, "entry"), ui::count(total.files, "file"));
    lines.push(format!(
        "Remove {entries} ({files}, {} on disk)? [y/N] ",
        format_size(total.disk_bytes)
    ));
    let mut answer = String::new();
    write!(io::stderr(), "{}", lines.join("\n"))
        .and_then(|()| io::stdin().read_line(&mut answer))
        .map_err(|cause| Error::io("ask on", "the terminal", cause))?;
    Ok(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}
