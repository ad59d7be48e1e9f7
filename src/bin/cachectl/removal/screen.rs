//! What a removal did, for people: the entries, their caches, and what stood in the way.

use std::path::{Path, PathBuf};

use cachectl::units::format_size;
use cachectl::{Accounts, FreeSpace, Hold, Kept, Program, Reason, Trimmed, Unmet, text};

use crate::selection::Selection;
use crate::ui::{self, Column, Output, RED, Table};

const HOW_TO_SEE_ALL: &str = "--verbose lists all";

pub fn print_removed(out: &mut Output, trimmed: &Trimmed, limit: usize) {
    use Column::{Elastic, Left, Right};
    let first: Vec<_> = trimmed.removed().take(limit).collect();
    if first.is_empty() {
        return;
    }
    let mut table =
        Table::new([Left("ID"), Left("REASON"), Right("ON DISK"), Right("USED"), Elastic("NAME")]);
    let shown: Vec<_> = first.iter().map(|removed| &removed.entry).collect();
    for (removed, name) in first.iter().zip(ui::distinct_titles(&shown)) {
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
    out.more(trimmed.removed().len().saturating_sub(limit), HOW_TO_SEE_ALL);
    writeln!(out);
    match &trimmed.caches()[..] {
        [only] => out.wrapped("", 2, &format!("From {} ({}).", ui::place(&only.path), only.format)),
        caches => {
            let heading = if trimmed.accounts.dry_run { "TO REMOVE FROM" } else { "REMOVED FROM" };
            ui::print_caches(out, heading, caches, limit, HOW_TO_SEE_ALL);
        }
    }
    print_programs(out, &trimmed.accounts.programs, limit);
}

/// Says why many entries go for one.
pub fn print_programs(out: &mut Output, programs: &[Program], limit: usize) {
    const RULE: &str =
        "A Numba program's entries go together, since a part could change its results";
    let describe = |Program { name, entries, disk_bytes, .. }: &Program| {
        format!("{name} ({}, {})", ui::count(*entries, "entry"), format_size(*disk_bytes))
    };
    match programs {
        [] => {}
        [only] => out.wrapped("", 2, &format!("{RULE}: {}.", describe(only))),
        _ => {
            out.wrapped("", 2, &format!("{RULE}:"));
            programs.iter().take(limit).for_each(|it| out.wrapped("  ", 4, &describe(it)));
            out.more(programs.len().saturating_sub(limit), HOW_TO_SEE_ALL);
        }
    }
}

/// Repeats the user's own command, with the paths that it lacked.
pub fn print_paths_to_add(paths: &[PathBuf]) {
    if paths.is_empty() {
        return;
    }
    let quote = |word: &Path| match word.as_os_str().as_encoded_bytes().starts_with(b"-") {
        true => text::quote(word.as_os_str()),
        false => text::quote_path(word),
    };
    let typed = std::env::args_os().skip(1).map(PathBuf::from);
    let words: Vec<_> = typed.chain(paths.iter().cloned()).map(|word| quote(&word)).collect();
    let out = &mut Output::on_stderr();
    out.hint("With the rest of the program", &format!("cachectl {}", words.join(" ")));
    out.flush();
}

pub fn print_lack_of_budget(out: &mut Output, selection: &Selection, in_known_places: bool) {
    out.wrapped(
        "",
        2,
        "No budget was given, so gc looked only for leftovers of interrupted writes, and for \
         dangerous remains of half-deleted entries. To free space, add --max-size, --max-age or \
         --min-free.",
    );
    let places = if in_known_places { " --all" } else { "" };
    out.hint(
        "For example",
        &selection.suggest_on_selection(&format!("gc --dry-run --max-age 30d{places}")),
    );
}

fn print_orphans(out: &mut Output, accounts: &Accounts, limit: usize) {
    if accounts.orphaned_uris.is_empty() {
        return;
    }
    let verb = if accounts.dry_run { "would refer" } else { "refers" };
    writeln!(out, "Nothing {verb} to these results any more. They stay where they are:");
    for uri in accounts.orphaned_uris.iter().take(limit) {
        writeln!(out, "  {}", text::printable(uri));
    }
    out.more(accounts.orphaned_uris.len().saturating_sub(limit), HOW_TO_SEE_ALL);
}

pub fn print_summary(out: &mut Output, trimmed: &Trimmed, selection: &Selection, limit: usize) {
    let (accounts, count) = (&trimmed.accounts, trimmed.removed().len());
    let reasons: Vec<_> = trimmed
        .reasons()
        .iter()
        .map(|(reason, n)| format!("{} {}", ui::number(*n), reason.as_str()))
        .collect();
    let (removed, freed) = (ui::count(count, "entry"), format_size(accounts.freed_bytes));
    let sentence = match (reasons.join(", "), accounts.dry_run) {
        (none, _) if none.is_empty() && accounts.swept_files > 0 => "No entry to remove.".into(),
        (none, _) if none.is_empty() => "Nothing to remove.".into(),
        (reasons, true) => format!("Would remove {removed} ({reasons}) and free {freed}."),
        (reasons, false) => format!("Removed {removed} ({reasons}) and freed {freed}."),
    };
    let is_held_up = count == 0 && (accounts.interrupted || !accounts.kept.is_empty());
    let nothing = if accounts.dry_run { "Nothing would be removed." } else { "Nothing removed." };
    out.wrapped("", 2, if is_held_up { nothing } else { &sentence });
    if accounts.swept_files > 0 {
        let verb = if accounts.dry_run { "Would remove" } else { "Removed" };
        let files = ui::count(accounts.swept_files, "file");
        out.wrapped(
            "",
            2,
            &format!("{verb} {files} that no entry needs: locks and empty directories."),
        );
    }
    out.wrapped("", 2, &what_is_left(accounts, selection));
    if accounts.housekeeping_files > 0 && accounts.remaining_entries == 0 {
        let files = ui::count(accounts.housekeeping_files, "file");
        out.wrapped(
            "",
            2,
            &format!("Also left: {files} of housekeeping that a running program may need."),
        );
    }
    for Kept { why, entries, disk_bytes, .. } in &accounts.kept {
        let kept = ui::count(*entries, "entry");
        out.wrapped(
            "",
            2,
            &format!("Kept {kept} ({}): {}.", format_size(*disk_bytes), explain(*why)),
        );
    }
    for FreeSpace { path, before_bytes, after_bytes, .. } in &accounts.free_space {
        let [before, after] = [*before_bytes, *after_bytes].map(format_size);
        let when = if accounts.dry_run { "expected" } else { "now" };
        let path = text::path(path);
        out.wrapped("", 2, &format!("Available on {path}: {before} before, {after} {when}."));
    }
    print_orphans(out, accounts, limit);
    if accounts.interrupted {
        let advice = "no entry is half removed; run the command again to finish.";
        return out.wrapped(&format!("{RED}Interrupted:{RED:#} "), 2, advice);
    }
    for unmet in &accounts.unmet {
        out.wrapped(&format!("{RED}Not met:{RED:#} "), 2, &shortfall(unmet, accounts));
    }
}

/// The figures are of the selection alone, so the sentence says what else there is.
fn what_is_left(accounts: &Accounts, selection: &Selection) -> String {
    let entries = ui::count(accounts.remaining_entries, "entry");
    let size = format_size(accounts.remaining_disk_bytes);
    match accounts.unselected_entries {
        0 if selection.formats.is_empty() => format!("Left: {entries}, {size} on disk."),
        0 => format!("Left: {entries} of {}, {size} on disk.", selection.formats.join(" or ")),
        others => format!(
            "Left in the selection: {entries}, {size} on disk. Not selected: {}.",
            ui::count(others, "entry")
        ),
    }
}

fn explain(hold: Hold) -> &'static str {
    match hold {
        Hold::Recent => "written just now; --keep-recent 0 lets such entries go",
        Hold::Grace => "unfinished, so a writer may still need it; a shorter --grace lets it go",
        Hold::Locked => "locked by the producer; try again later",
        Hold::InUse => "read or changed during this run; try again later",
        Hold::HardLinked => "hard-linked from elsewhere, so removal would free nothing",
        Hold::UnknownVersion => {
            "newer than this cachectl knows, so a newer producer may be using it"
        }
        Hold::Mendable => "stale only because of its directory; verify says how to mend that",
        Hold::Tied => "tied to an entry that stays; a program's entries go only together",
        Hold::StillRead => {
            "without a source here, but a program elsewhere may be reading it; --force lets it go"
        }
        Hold::CoarseAccessTime => {
            "maybe used since, as relatime records only one read a day; --clock mtime goes by writes"
        }
        Hold::NoAccessTime => {
            "maybe in use, as no read is recorded under noatime or in a container's image; \
             --clock mtime goes by writes"
        }
        Hold::Unproven => "named like a cache's, but its contents do not prove that it is one",
        _ => "cannot be removed; the errors say why",
    }
}

fn shortfall(&Unmet { budget, excess, .. }: &Unmet, accounts: &Accounts) -> String {
    let flag = budget.as_str();
    match budget {
        Reason::MaxSize => format!("--{flag} is exceeded by {}.", format_size(excess)),
        Reason::MaxFiles if accounts.housekeeping_files > 0 => format!(
            "--{flag} is exceeded by {}. It counts {} of housekeeping, such as shared directories.",
            ui::count(excess, "file"),
            ui::number(accounts.housekeeping_files)
        ),
        Reason::MaxFiles => format!("--{flag} is exceeded by {}.", ui::count(excess, "file")),
        Reason::MinFree if accounts.free_space.iter().any(|space| space.stalled) => format!(
            "--{flag} is {} short. Removing entries freed nothing, so the rest stay: a snapshot, an \
             image's layer or another program holds the space.",
            format_size(excess)
        ),
        Reason::MinFree if accounts.free_space.iter().any(|space| space.out_of_reach) => format!(
            "--{flag} is {} short. Removing all entries would not be enough, so they stay; add \
             paths, lower it, or use --force.",
            format_size(excess)
        ),
        Reason::MinFree if accounts.kept.iter().any(|kept| kept.why == Hold::NoAccessTime) => {
            format!("--{flag} is {} short.", format_size(excess))
        }
        Reason::MinFree => format!(
            "--{flag} is {} short. Other files use the rest of the disk; add paths, or lower it.",
            format_size(excess)
        ),
        Reason::Broken => format!("{} for --broken had to stay.", ui::count(excess, "entry")),
        Reason::Clear => format!("{} could not be cleared.", ui::count(excess, "entry")),
        _ => format!("--{flag} is exceeded by {}.", ui::count(excess, "entry")),
    }
}
