//! What `gc` and `clear` share: their common flags, Ctrl-C, and the report.

mod screen;

pub use self::screen::print_programs;
use cachectl::{Accounts, Catalog, Error, Foreign, Gc, Result, Survey, Trimmed};
use serde::{Serialize, Serializer};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::selection::{self, Selection};
use crate::ui::{self, Exit, Output, Progress};

/// As many rows as leave room for the summary on a screen.
const DEFAULT_ROWS: usize = 20;

/// What the user asked to be removed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Request {
    Clear,
    Trim,
    /// `gc` with no budget, and neither `--broken` nor `--stale`.
    OnlyLeftovers,
}

#[derive(clap::Args)]
pub struct RemovalArgs {
    /// Include the places where producers keep their caches by default. Add . for the current tree
    #[arg(long)]
    pub all: bool,

    /// Show what would go, and remove nothing
    #[arg(long, short = 'n')]
    pub dry_run: bool,

    /// Remove even what is in doubt, such as a part of a Numba program
    ///
    /// That is also an entry whose use or source cannot be seen, what a failed run did not use, all
    /// for a --min-free that cannot be met, and with --format files any file in any directory.
    #[arg(long)]
    force: bool,

    /// List every removed entry and its cache, not only the first 20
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
                "which caches you mean",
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
            self.selection.note_likely_mistakes(&catalog, self.all);
        }
        Ok(catalog)
    }

    pub fn report(&self, out: &mut Output, trimmed: Trimmed, request: Request) -> Exit {
        let accounts = &trimmed.accounts;
        // After `clear`, the user expects the caches to be empty.
        let foreign = (request == Request::Clear).then(|| trimmed.foreign());
        ui::warn_all(&accounts.warnings);
        let exit = match (
            accounts.errors.is_empty() && !accounts.interrupted,
            accounts.unmet.is_empty(),
        ) {
            (false, _) => Exit::Trouble,
            (true, false) => Exit::No,
            (true, true) => Exit::Done,
        };
        if self.json {
            print_json(out, &trimmed, foreign.as_ref());
        } else if !self.quiet || exit != Exit::Done {
            let limit = if self.verbose { usize::MAX } else { DEFAULT_ROWS };
            screen::print_removed(out, &trimmed, limit);
            screen::print_summary(out, &trimmed, &self.selection, limit);
            if request == Request::OnlyLeftovers {
                screen::print_lack_of_budget(out, &self.selection, self.all);
            }
            if let Some(foreign) =
                foreign.filter(|it| it.files > 0 && !self.selection.is_narrowed())
            {
                let left = self.selection.describe_foreign(&foreign);
                out.wrapped("", 2, &format!("Also left in these caches: {left}."));
            }
        }
        out.flush();
        screen::print_paths_to_add(&accounts.paths_to_add);
        ui::error_all(&accounts.errors);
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
        accounts: &'a Accounts,
        #[serde(skip_serializing_if = "Option::is_none")]
        foreign_files: Option<u64>,
        #[serde(skip_serializing_if = "Option::is_none")]
        foreign_bytes: Option<u64>,
    }
    fn removed<S: Serializer>(trimmed: &&Trimmed, to: S) -> Result<S::Ok, S::Error> {
        to.collect_seq(trimmed.removed())
    }
    let (foreign_files, foreign_bytes) = foreign.map(|it| (it.files, it.bytes)).unzip();
    out.json(&Answer {
        removed: trimmed,
        accounts: &trimmed.accounts,
        foreign_files,
        foreign_bytes,
    });
}
