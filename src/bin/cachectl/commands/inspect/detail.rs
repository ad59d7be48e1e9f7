//! All about one entry, and its key beside another's.

use cachectl::units::{format_size, format_time};
use cachectl::{Comparison, Entry, Tie, text};

use crate::ui::{self, BOLD, DIM, Output};

const TIES_SHOWN: usize = 20;

pub fn print_entry(out: &mut Output, entry: &Entry) {
    let style = ui::status_style(entry.status);
    writeln!(
        out,
        "{BOLD}{}{BOLD:#}  {style}{}{style:#}",
        text::printable(&entry.name),
        entry.status
    );
    ui::findings(out, entry);
    writeln!(out);
    let size = format!("{}, {} on disk", format_size(entry.bytes), format_size(entry.disk_bytes));
    let when = |time| format!("{} ({} ago)", format_time(time), ui::age(time));
    let mut fields = vec![
        ("id", vec![entry.id.clone()]),
        ("format", vec![entry.format.into()]),
        (
            "dir",
            vec![if out.is_terminal() {
                ui::place(&entry.dir)
            } else {
                text::path(&entry.dir).into()
            }],
        ),
        ("files", entry.files.iter().map(|file| text::path(file).into()).collect()),
        ("size", vec![size]),
        ("created", vec![when(entry.created)]),
        ("last used", vec![when(entry.last_used)]),
        ("cost", entry.cost.iter().map(|cost| format!("{cost:.1?}")).collect()),
    ];
    for (key, values) in &entry.attrs {
        // A CPU's features are one long word, which could not be wrapped.
        let spaced = |value: &String| {
            if key == "features" { value.replace(',', " ") } else { value.clone() }
        };
        fields.push((key, values.iter().map(spaced).collect()));
    }
    fields.push(("parts", entry.parts.clone()));
    let width = fields.iter().map(|(key, _)| key.chars().count()).max().unwrap_or(0).min(20);
    for (key, values) in fields {
        for (position, value) in values.iter().enumerate() {
            out.field(if position == 0 { key } else { "" }, width, value);
        }
    }
}

pub fn print_ties(out: &mut Output, ties: Vec<&Tie>) {
    if ties.is_empty() {
        return;
    }
    writeln!(out, "\nIt goes only together with {}:", ui::count(ties.len(), "entry"));
    for same_cause in ties[..ties.len().min(TIES_SHOWN)].chunk_by(|a, b| a.why == b.why) {
        out.wrapped("  because ", 4, &same_cause[0].why);
        for Tie { id, name, .. } in same_cause {
            let id = id.as_ref().map_or("outside ", |id| &id[..ui::SHORT_ID_DIGITS]);
            let name = ui::brief(out, name);
            writeln!(out, "    {DIM}{id}{DIM:#}  {name}");
        }
    }
    if ties.len() > TIES_SHOWN {
        writeln!(
            out,
            "  {DIM}… and {} more; --json lists all{DIM:#}",
            ui::number(ties.len() - TIES_SHOWN)
        );
    }
}

pub fn print_comparison(out: &mut Output, name: &str, comparison: &Comparison) {
    let Comparison { against, against_name, differences, unrecorded, .. } = comparison;
    if differences.is_empty() {
        let rest = match *unrecorded {
            "" => String::new(),
            _ => format!(" A key also covers what an entry does not record: {unrecorded}."),
        };
        return out.wrapped(
            "",
            0,
            &format!("{name} and {against_name} ({against}) record the same inputs.{rest}"),
        );
    }
    let count = ui::count(differences.len(), "input");
    out.wrapped("", 2, &format!("{name} differs from {against_name} ({against}) in {count}:"));
    let room = out.width() - "  other  ".len();
    for difference in differences {
        let [this, other] = [&difference.this, &difference.other]
            .map(|it| text::printable(it.as_deref().unwrap_or("(none)")));
        writeln!(out, "{BOLD}{}{BOLD:#}", text::printable(&difference.key));
        out.field("  this", 7, &text::where_it_differs(&this, &other, room));
        out.field("  other", 7, &text::where_it_differs(&other, &this, room));
    }
}
