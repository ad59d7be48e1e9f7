//! What `gc` and `clear` share: their common flags, Ctrl-C, and the report.

use cachectl::units::format_size;
use cachectl::{
    Catalog, Error, Foreign, FreeSpace, Gc, Hold, Kept, Outcome, Reason, Result, Survey, Trimmed,
    Unmet,
};
use serde::{Serialize, Serializer};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::selection::{self, Selection};
use crate::ui::{self, Column, DIM, Exit, Output, Progress, RED, Table};

/// As many rows as leave room for the summary on a screen.
const DEFAULT_ROWS: usize = 20;

#[derive(clap::Args)]
pub struct RemovalArgs {
    /// Include the places where producers keep their caches by default
    #[arg(long)]
    pub all: bool,

    /// Show what would go, and remove nothing
    #[arg(long, short = 'n')]
    pub dry_run: bool,

    /// With --format files, remove even where there is no CACHEDIR.TAG
    #[arg(long, conflicts_with = "all")]
    force: bool,

    /// List every removed entry, not only the first 20
    #[arg(long, short)]
    verbose: bool,

    /// Print nothing unless a budget is not met or something fails
    #[arg(long, short, conflicts_with_all = ["verbose", "json"])]
    quiet: bool,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    selection: Selection,
}

impl RemovalArgs {
    pub fn gc(&self) -> Gc {
        let mut gc = Gc::default();
        (gc.dry_run, gc.force) = (self.dry_run, self.force);
        gc
    }

    pub fn survey(&self, progress: &Progress) -> Result<Survey> {
        let paths = &self.selection.paths;
        if !self.all && paths.is_empty() {
            return Err(Error::invalid(
                "tell",
                "which caches to trim",
                "give a PATH, or --all for the producers' default places",
            ));
        }
        if self.all && self.selection.formats.iter().any(|format| format == "files") {
            return Err(Error::invalid(
                "use",
                "--all with --format files",
                "plain files have no default place; give a PATH",
            ));
        }
        self.selection.survey(paths, self.all, progress)
    }

    pub fn list(&self, survey: Survey) -> Result<Catalog> {
        let catalog = selection::list(survey)?;
        if !self.quiet {
            self.selection.not_understood(&catalog).iter().for_each(|it| ui::note(it));
        }
        Ok(catalog)
    }

    /// `foreign` is what stays in caches that the user expects to be empty.
    pub fn report(&self, out: &mut Output, trimmed: Trimmed, foreign: Option<Foreign>) -> Exit {
        let outcome = &trimmed.outcome;
        ui::warn_all(&outcome.warnings);
        let exit =
            match (outcome.errors.is_empty() && !outcome.interrupted, outcome.unmet.is_empty()) {
                (false, _) => Exit::Trouble,
                (true, false) => Exit::No,
                (true, true) => Exit::Done,
            };
        if self.json {
            print_json(out, &trimmed, foreign.as_ref());
        } else if !self.quiet || exit != Exit::Done {
            let limit = if self.verbose { usize::MAX } else { DEFAULT_ROWS };
            print_removed(out, &trimmed, limit);
            print_summary(out, &trimmed, &self.selection, limit);
            if let Some(foreign) =
                foreign.filter(|it| it.files > 0 && !self.selection.is_narrowed())
            {
                let left = self.selection.describe_foreign(&foreign);
                out.wrapped("", 2, &format!("Also left in these caches: {left}."));
            }
        }
        out.flush();
        ui::error_all(&outcome.errors);
        ui::abandon(trimmed);
        exit
    }
}

/// The first signal stops the run between entries. A second one ends the process, which is safe too.
pub fn stop_on_signals(gc: &Gc) -> Result<()> {
    [SIGINT, SIGTERM].into_iter().try_for_each(|signal| ui::flag_signal(signal, &gc.stop))
}

/// The removed entries are described one at a time.
fn print_json(out: &mut Output, trimmed: &Trimmed, foreign: Option<&Foreign>) {
    #[derive(Serialize)]
    struct Answer<'a> {
        #[serde(serialize_with = "removed")]
        removed: &'a Trimmed,
        #[serde(flatten)]
        rest: serde_json::Value,
    }
    fn removed<S: Serializer>(trimmed: &&Trimmed, to: S) -> Result<S::Ok, S::Error> {
        to.collect_seq(trimmed.removed())
    }
    let mut rest = serde_json::json!(trimmed.outcome);
    rest.as_object_mut().map(|fields| fields.remove("removed"));
    if let Some(foreign) = foreign {
        (rest["foreign_files"], rest["foreign_bytes"]) =
            (foreign.files.into(), foreign.bytes.into());
    }
    out.json(&Answer { removed: trimmed, rest });
}

fn print_removed(out: &mut Output, trimmed: &Trimmed, limit: usize) {
    use Column::{Elastic, Left, Right};
    let first: Vec<_> = trimmed.removed().take(limit).collect();
    if first.is_empty() {
        return;
    }
    let mut table =
        Table::new([Left("ID"), Left("REASON"), Right("ON DISK"), Right("USED"), Elastic("NAME")]);
    let shown: Vec<_> = first.iter().map(|removed| &removed.entry).collect();
    for (removed, name) in first.iter().zip(ui::distinct_names(&shown)) {
        let entry = &removed.entry;
        let reason = match &removed.tied_to {
            Some(id) => format!("tied to {}", &id[..ui::SHORT_ID_DIGITS]),
            None => removed.reason.as_str().into(),
        };
        table.row([
            ui::short_id(entry),
            reason.into(),
            format_size(entry.disk_bytes).into(),
            ui::age(entry.last_used).into(),
            name.into(),
        ]);
    }
    table.print(out);
    print_rest(out, trimmed.removed().len(), limit);
    writeln!(out);
}

fn print_orphans(out: &mut Output, outcome: &Outcome, limit: usize) {
    if outcome.orphaned_uris.is_empty() {
        return;
    }
    let verb = if outcome.dry_run { "would refer" } else { "refers" };
    writeln!(out, "Nothing {verb} to these results any more. They stay where they are:");
    for uri in outcome.orphaned_uris.iter().take(limit) {
        writeln!(out, "  {}", cachectl::text::printable(uri));
    }
    print_rest(out, outcome.orphaned_uris.len(), limit);
}

fn print_rest(out: &mut Output, count: usize, limit: usize) {
    if count > limit {
        writeln!(out, "{DIM}… and {} more; --verbose lists all{DIM:#}", ui::number(count - limit));
    }
}

fn print_summary(out: &mut Output, trimmed: &Trimmed, selection: &Selection, limit: usize) {
    let (outcome, count) = (&trimmed.outcome, trimmed.removed().len());
    let reasons: Vec<_> = trimmed
        .reasons()
        .iter()
        .map(|(reason, n)| format!("{} {}", ui::number(*n), reason.as_str()))
        .collect();
    let (removed, freed) = (ui::count(count, "entry"), format_size(outcome.freed_bytes));
    let sentence = match (reasons.join(", "), outcome.dry_run) {
        (none, _) if none.is_empty() && outcome.swept_files > 0 => "No entry to remove.".into(),
        (none, _) if none.is_empty() => "Nothing to remove.".into(),
        (reasons, true) => format!("Would remove {removed} ({reasons}) and free {freed}."),
        (reasons, false) => format!("Removed {removed} ({reasons}) and freed {freed}."),
    };
    let is_held_up = count == 0 && (outcome.interrupted || !outcome.kept.is_empty());
    out.wrapped("", 2, if is_held_up { "Nothing removed." } else { &sentence });
    if outcome.swept_files > 0 {
        let verb = if outcome.dry_run { "Would remove" } else { "Removed" };
        let files = ui::count(outcome.swept_files, "file");
        out.wrapped(
            "",
            2,
            &format!("{verb} {files} that no entry needs: locks and empty directories."),
        );
    }
    out.wrapped("", 2, &what_is_left(outcome, selection));
    if outcome.housekeeping_files > 0 && outcome.remaining_entries == 0 {
        let files = ui::count(outcome.housekeeping_files, "file");
        out.wrapped(
            "",
            2,
            &format!("Also left: {files} of housekeeping that a running program may need."),
        );
    }
    for Kept { why, entries, disk_bytes, .. } in &outcome.kept {
        let kept = ui::count(*entries, "entry");
        out.wrapped(
            "",
            2,
            &format!("Kept {kept} ({}): {}.", format_size(*disk_bytes), explain(*why)),
        );
    }
    for FreeSpace { path, before_bytes, after_bytes, .. } in &outcome.free_space {
        let [before, after] = [*before_bytes, *after_bytes].map(format_size);
        let when = if outcome.dry_run { "expected" } else { "now" };
        let path = cachectl::text::path(path);
        out.wrapped("", 2, &format!("Available on {path}: {before} before, {after} {when}."));
    }
    print_orphans(out, outcome, limit);
    if outcome.interrupted {
        return writeln!(
            out,
            "{RED}Interrupted:{RED:#} no entry was left in part; run it again to finish."
        );
    }
    for unmet in &outcome.unmet {
        out.wrapped(&format!("{RED}Not met:{RED:#} "), 2, &shortfall(unmet, outcome));
    }
}

/// The figures are of the selection alone, so the sentence says what else there is.
fn what_is_left(outcome: &Outcome, selection: &Selection) -> String {
    let entries = ui::count(outcome.remaining_entries, "entry");
    let size = format_size(outcome.remaining_disk_bytes);
    match outcome.unselected_entries {
        0 if selection.formats.is_empty() => format!("Left: {entries}, {size} on disk."),
        0 => format!("Left: {entries} of {}, {size} on disk.", selection.formats.join(" or ")),
        others => format!(
            "Left of the selection: {entries}, {size} on disk. Not selected: {}.",
            ui::count(others, "entry")
        ),
    }
}

fn explain(hold: Hold) -> &'static str {
    match hold {
        Hold::Recent => "written just now; a shorter --keep-recent lets such entries go",
        Hold::Grace => "unfinished, so a writer may still need it; a shorter --grace lets it go",
        Hold::Locked => "locked by the producer; try again later",
        Hold::InUse => "read or changed during this run; try again later",
        Hold::HardLinked => "hard-linked from elsewhere, so removal would free nothing",
        Hold::UnknownVersion => {
            "newer than this cachectl knows; `cachectl clear --entry ID` removes one"
        }
        Hold::Mendable => "stale only for its directory; `cachectl verify` says how to mend that",
        Hold::Tied => "tied to an entry that stays; removed alone, it could break the program",
        Hold::Unproven => "named like a cache's, but its contents do not prove that it is one",
        _ => "removal failed, as the errors say",
    }
}

fn shortfall(&Unmet { budget, excess, .. }: &Unmet, outcome: &Outcome) -> String {
    let flag = budget.as_str();
    match budget {
        Reason::MaxSize => format!("--{flag} is exceeded by {}.", format_size(excess)),
        Reason::MaxFiles if outcome.housekeeping_files > 0 => format!(
            "--{flag} is exceeded by {}. It counts {} of housekeeping, such as shared directories.",
            ui::count(excess, "file"),
            ui::number(outcome.housekeeping_files)
        ),
        Reason::MaxFiles => format!("--{flag} is exceeded by {}.", ui::count(excess, "file")),
        Reason::MinFree if outcome.free_space.iter().any(|space| space.stalled) => format!(
            "--{flag} is {} short. Removing entries freed nothing, so the rest stay: a snapshot, an \
             image's layer or another program holds the space.",
            format_size(excess)
        ),
        Reason::MinFree => format!(
            "--{flag} is {} short. Files that are no cache entries hold the rest; add paths, or lower it.",
            format_size(excess)
        ),
        Reason::Clear => format!("{} could not be cleared.", ui::count(excess, "entry")),
        _ => format!("--{flag} is exceeded by {}.", ui::count(excess, "entry")),
    }
}
