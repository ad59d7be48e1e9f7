//! What `seal`, `pack`, `unpack` and `relocate` share: the flags of the last two, and the report.

use std::collections::BTreeMap;
use std::path::PathBuf;

use cachectl::units::format_size;
use cachectl::{Entry, Error, Install, Interpreter, Result, Shipped, Skip, Skipped, text};
use clap::ValueHint;
use serde::Serialize;

use crate::flags;
use crate::ui::{self, DIM, Exit, Output, YELLOW};

const REASONS_SHOWN: usize = 10;

#[derive(clap::Args)]
pub struct InstallArgs {
    /// Sources that were under OLD are now under NEW; repeatable
    #[arg(long = "map", value_name = "OLD=NEW", value_parser = flags::pair::<PathBuf, PathBuf>)]
    maps: Vec<(PathBuf, PathBuf)>,

    /// Judge entries by this interpreter, and find packages with it [default: the active Python]
    #[arg(long, value_name = "EXE", value_hint = ValueHint::CommandName)]
    python: Option<PathBuf>,

    /// Write paths for a cache that will later be mounted at this directory
    #[arg(long = "as", value_name = "DIR", value_hint = ValueHint::DirPath)]
    mounted_at: Option<PathBuf>,

    /// Take Numba's own cache and graphs with custom operators too, if `pack` did not record that
    #[arg(long)]
    as_is: bool,

    /// Check everything and show what would be done, but change nothing
    #[arg(long, short = 'n')]
    pub dry_run: bool,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// How a command speaks of what it did.
pub struct Words {
    /// Such as "Packed".
    pub done: &'static str,
    /// Such as "Left out".
    pub skipped: &'static str,
    /// The field of JSON that lists the entries.
    pub field: &'static str,
    /// Whether it only says what would be done.
    pub is_dry_run: bool,
}

impl InstallArgs {
    pub fn install(&self) -> Result<Install> {
        if let Some((old, new)) = self.maps.iter().find(|(old, new)| old == "" || new == "") {
            let map = format!("'{}={}'", text::path(old), text::path(new));
            return Err(Error::invalid("use the map", map, "give a directory on each side"));
        }
        let mut install = Install::default();
        install.maps.clone_from(&self.maps);
        install.mounted_at.clone_from(&self.mounted_at);
        install.interpreter = self.python.as_ref().map(Interpreter::probe).transpose()?;
        (install.dry_run, install.lists_entries) = (self.dry_run, self.json);
        install.as_is = self.as_is;
        Ok(install)
    }

    pub fn report(&self, out: &mut Output, shipped: Shipped, words: &Words) -> Exit {
        let will_hit = shipped.will_hit();
        match report(out, shipped, words, self.json) {
            Exit::Done if !will_hit => Exit::No,
            exit => exit,
        }
    }
}

pub fn report(out: &mut Output, shipped: Shipped, words: &Words, json: bool) -> Exit {
    ui::warn_all(&shipped.warnings);
    if json {
        print_json(out, &shipped, words);
    } else {
        print_skipped(out, &shipped.skipped);
        print_summary(out, &shipped, words);
    }
    out.flush();
    ui::error_all(&shipped.errors);
    let exit = if shipped.errors.is_empty() { Exit::Done } else { Exit::Trouble };
    ui::abandon(shipped);
    exit
}

fn print_json(out: &mut Output, shipped: &Shipped, words: &Words) {
    #[derive(Serialize)]
    struct WithFlag<'a> {
        #[serde(flatten)]
        skipped: &'a Skipped,
        is_there: bool,
    }
    #[derive(Serialize)]
    struct Answer<'a> {
        #[serde(flatten)]
        listed: BTreeMap<&'static str, &'a [Entry]>,
        skipped: Vec<WithFlag<'a>>,
        files: u64,
        bytes: u64,
        unchanged: u64,
        removed: u64,
        dry_run: bool,
        warnings: &'a [String],
        errors: &'a [Error],
    }
    let Shipped { entries, skipped, unchanged, warnings, errors, .. } = shipped;
    let (total, listed) = (shipped.total(), BTreeMap::from([(words.field, &entries[..])]));
    let (files, bytes) = (total.files + shipped.other_files, total.bytes);
    out.json(&Answer {
        listed,
        skipped: skipped
            .iter()
            .map(|it| WithFlag { skipped: it, is_there: is_there(it) })
            .collect(),
        files,
        bytes,
        unchanged: *unchanged,
        removed: shipped.removed,
        dry_run: words.is_dry_run,
        warnings,
        errors,
    });
}

fn is_there(skipped: &Skipped) -> bool {
    skipped.reason == Skip::AlreadyThere
}

/// Each reason once, with the first entry that has it.
fn print_skipped(out: &mut Output, skipped: &[Skipped]) {
    let mut by_reason = BTreeMap::<_, Vec<&Entry>>::new();
    for it in skipped.iter().filter(|it| !is_there(it)) {
        by_reason.entry((it.reason, &*it.why)).or_default().push(&it.entry);
    }
    let mut reasons = Vec::from_iter(by_reason);
    // Entries that merely follow another one come last.
    reasons.sort_by_key(|((reason, _), entries)| {
        (*reason != Skip::NeedsAsIs, *reason == Skip::Tied, std::cmp::Reverse(entries.len()))
    });
    for ((reason, why), entries) in reasons.iter().take(REASONS_SHOWN) {
        let name = ui::brief(out, &ui::title(entries[0]));
        let more = if entries.len() > 1 {
            format!(" and {} more", ui::number(entries.len() - 1))
        } else {
            String::new()
        };
        writeln!(out, "{YELLOW}skipped{YELLOW:#} {name} {DIM}({}){DIM:#}{more}", entries[0].format);
        let advice = match (reason, entries[0].format) {
            (Skip::NeedsAsIs, "numba") => "; use `run --exact`, or add --as-is",
            (Skip::NeedsAsIs, _) => "; to ship it all the same, add --as-is",
            _ => "",
        };
        let why = ui::brief(out, why) + advice;
        out.wrapped("  ", 2, &why);
        writeln!(out);
    }
    if let Some(rest) = reasons.get(REASONS_SHOWN..).filter(|rest| !rest.is_empty()) {
        out.more(rest.iter().map(|(_, entries)| entries.len()).sum::<usize>(), "--json lists all");
        writeln!(out);
    }
}

fn print_summary(out: &mut Output, shipped: &Shipped, words: &Words) {
    let total = shipped.total();
    let formats: Vec<_> = match shipped.by_format.len() {
        1 => shipped.by_format.keys().map(|&format| format.into()).collect(),
        _ => shipped
            .by_format
            .iter()
            .map(|(format, it)| format!("{} {format}", ui::number(it.entries)))
            .collect(),
    };
    let mut sentences = vec![match total.entries {
        0 => format!("{} no entry", words.done),
        entries => format!(
            "{} {} ({}), {}",
            words.done,
            ui::count(entries, "entry"),
            formats.join(", "),
            format_size(total.bytes)
        ),
    }];
    if shipped.other_files > 0 {
        sentences[0] += &format!(", and {}", ui::count(shipped.other_files, "other file"));
    }
    let there = shipped.skipped.iter().filter(|it| is_there(it)).count();
    let counts = [
        ("Already there", there),
        ("In no need of a change", shipped.unchanged as usize),
        (words.skipped, shipped.skipped.len() - there),
        (
            if words.is_dry_run { "Old entries that would go" } else { "Old entries removed" },
            shipped.removed as usize,
        ),
    ];
    sentences.extend(
        counts
            .iter()
            .filter(|it| it.1 > 0)
            .map(|(what, count)| format!("{what}: {}", ui::number(*count))),
    );
    out.wrapped("", 2, &format!("{}.", sentences.join(". ")));
}
