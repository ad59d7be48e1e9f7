//! All about one entry, and its key beside another's.

use cachectl::units::{format_size, format_time};
use cachectl::{Comparison, Entry, Tie, text};

use crate::ui::{self, BOLD, DIM, Output};

const TIES_SHOWN: usize = 20;

/// A longer list is cut, unless the user asks for all.
const VALUES_SHOWN: usize = 8;

/// Attributes that fill a screen and rarely matter, with what they are lists of.
const FOLDED: [(&str, &str); 2] = [("features", "CPU flag"), ("class", "pickled class")];

pub fn print_entry(out: &mut Output, entry: &Entry, verbose: bool) {
    let (style, name) = (ui::status_style(entry.status), ui::brief(out, &ui::title(entry)));
    writeln!(out, "{BOLD}{name}{BOLD:#}  {style}{}{style:#}", entry.status);
    if entry.findings.is_empty() {
        writeln!(out, "  No fault was found.");
    }
    ui::print_findings(out, entry);
    writeln!(out);
    let fields = fields(entry, out.is_terminal());
    let width = fields.iter().map(|(key, _)| key.chars().count()).max().unwrap_or(0).min(20);
    for (key, values) in fields {
        let values = if verbose { values } else { folded(key, values) };
        for (position, value) in values.iter().enumerate() {
            // A CPU's features are one long word, which could not be wrapped.
            let value = if key == "features" { &value.replace(',', " ") } else { value };
            out.field(if position == 0 { key } else { "" }, width, value);
        }
    }
}

fn fields(entry: &Entry, is_terminal: bool) -> Vec<(&str, Vec<String>)> {
    let size = format!("{}, {} on disk", format_size(entry.bytes), format_size(entry.disk_bytes));
    let when = |time| format!("{} ({} ago)", format_time(time), ui::age(time));
    let dir = if is_terminal { ui::place(&entry.dir) } else { text::path(&entry.dir).into() };
    let mut fields = vec![
        ("id", vec![entry.id.clone()]),
        ("name", Vec::from_iter((ui::title(entry) != entry.name).then(|| entry.name.clone()))),
        ("format", vec![entry.format.into()]),
        ("dir", vec![dir]),
        ("files", entry.files.iter().map(|file| text::path(file).into()).collect()),
        ("size", vec![size]),
        ("created", vec![when(entry.created)]),
        ("last used", vec![when(entry.last_used)]),
        ("cost", entry.cost.iter().map(|cost| format!("{cost:.1?}")).collect()),
    ];
    fields.extend(entry.attrs.iter().map(|(key, values)| (&**key, values.clone())));
    fields.push(("parts", entry.parts.clone()));
    fields
}

fn folded(key: &str, mut values: Vec<String>) -> Vec<String> {
    let items = values.iter().flat_map(|value| value.split(',')).filter(|it| !it.is_empty());
    match (FOLDED.iter().find(|it| it.0 == key), items.count()) {
        (Some(_), 0) => Vec::new(),
        (Some((_, noun)), count @ 2..) => {
            vec![format!("{}; --verbose lists them", ui::count(count, noun))]
        }
        _ if values.len() > VALUES_SHOWN + 1 => {
            let more = ui::number(values.split_off(VALUES_SHOWN).len());
            values.push(format!("… and {more} more; --verbose lists all"));
            values
        }
        _ => values,
    }
}

pub fn print_ties(out: &mut Output, ties: Vec<&Tie>) {
    if ties.is_empty() {
        return;
    }
    writeln!(out, "\nRemoving it also removes {}:", ui::count(ties.len(), "entry"));
    for same_cause in ties[..ties.len().min(TIES_SHOWN)].chunk_by(|a, b| a.why == b.why) {
        out.wrapped("  because ", 4, &same_cause[0].why);
        for Tie { id, name, .. } in same_cause {
            let id = id.as_ref().map_or("outside ", |id| &id[..ui::SHORT_ID_DIGITS]);
            let name = ui::brief(out, name);
            writeln!(out, "    {DIM}{id}{DIM:#}  {name}");
        }
    }
    out.more(ties.len().saturating_sub(TIES_SHOWN), "--json lists all");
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
