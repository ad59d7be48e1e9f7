//! The table of entries, and what follows it. Only the rows that are shown are kept.

use std::collections::BTreeSet;
use std::time::Duration;

use cachectl::units::format_size;
use cachectl::{Entry, Status, Summary, Totals};

use crate::selection::Selection;
use crate::ui::{self, Cell, Column, DIM, Output, Table};

const IDLE_AFTER: Duration = Duration::from_secs(30 * 86_400);

#[derive(Default)]
pub struct Overview {
    pub shown: Vec<Entry>,
    limit: usize,
    formats: BTreeSet<&'static str>,
    /// The first entry of the worst status, preferably with a finding.
    worst: Option<((Status, bool), String)>,
    /// The flags with which `gc` would remove what is of no use.
    flags: BTreeSet<&'static str>,
    useless_bytes: u64,
    idle_bytes: Option<u64>,
}

impl Overview {
    pub fn new(limit: usize) -> Self {
        Self { limit, ..Self::default() }
    }

    pub fn add(&mut self, entry: Entry) {
        self.formats.insert(entry.format);
        let badness = (entry.status, !entry.findings.is_empty());
        if self.worst.as_ref().is_none_or(|(worst, _)| badness > *worst) {
            self.worst = Some((badness, entry.id.clone()));
        }
        let flag = match entry.status {
            Status::Broken | Status::Suspect => Some(" --broken"),
            Status::Stale if entry.stale_hold().is_none() => Some(" --stale"),
            Status::Debris => Some(""),
            _ => None,
        };
        if let Some(flag) = flag {
            self.flags.insert(flag);
            self.useless_bytes += entry.disk_bytes;
        } else if entry.last_used.elapsed().is_ok_and(|age| age > IDLE_AFTER) {
            *self.idle_bytes.get_or_insert(0) += entry.disk_bytes;
        }
        if self.shown.len() < self.limit {
            self.shown.push(entry);
        }
    }

    pub fn print(&self, out: &mut Output, summary: &Summary, total: Totals, selection: &Selection) {
        self.print_table(out);
        if summary.entries > self.shown.len() as u64 {
            let more = ui::number(summary.entries - self.shown.len() as u64);
            writeln!(out, "{DIM}… and {more} more; --limit {} shows all{DIM:#}", summary.entries);
        }
        writeln!(out, "\n{}", ui::tally(summary));
        let (size, on_disk) = (format_size(total.bytes), format_size(total.disk_bytes));
        writeln!(out, "{size} in {}, {on_disk} on disk", ui::count(total.files, "file"));
        if let Some(((status, _), id)) = &self.worst {
            let purpose = if *status == Status::Ok { "Details" } else { "See why" };
            out.hint(purpose, &selection.suggest(&format!("inspect --entry {id}")));
        }
        self.print_savings(out, selection);
    }

    fn print_table(&self, out: &mut Output) {
        use Column::{Elastic, Left, Note, Right};
        let mut columns = vec![
            Left("ID"),
            Left("STATUS"),
            Right("SIZE"),
            Right("USED"),
            Elastic("NAME"),
            Note("NOTE"),
        ];
        let has_several_formats = self.formats.len() > 1;
        if has_several_formats {
            columns.insert(1, Left("FORMAT"));
        }
        let (mut table, shown) = (Table::new(columns), Vec::from_iter(&self.shown));
        for (entry, name) in shown.iter().zip(ui::distinct_names(&shown)) {
            let mut cells = vec![
                ui::short_id(entry),
                Cell::styled(entry.status.as_str(), ui::status_style(entry.status)),
                format_size(entry.bytes).into(),
                ui::age(entry.last_used).into(),
                name.into(),
                entry.findings.first().map_or("", |finding| finding.code).into(),
            ];
            if has_several_formats {
                cells.insert(1, entry.format.into());
            }
            table.row(cells);
        }
        table.print(out);
    }

    /// What `gc` could free, and the command for it.
    fn print_savings(&self, out: &mut Output, selection: &Selection) {
        if let Some(idle) = self.idle_bytes {
            writeln!(out, "gc could free {} that went unused for 30 days.", format_size(idle));
            out.hint("Trim", &selection.suggest_removal("gc --max-age 30d"));
        } else if self.flags.is_empty() {
            writeln!(out, "Nothing for gc to free: no entry is broken, stale or idle for 30 days.");
        }
        if !self.flags.is_empty() {
            writeln!(out, "gc could free {} that is of no use.", format_size(self.useless_bytes));
            let flags = String::from_iter(self.flags.iter().copied());
            out.hint("Clean up", &selection.suggest_removal(&format!("gc{flags}")));
        }
    }
}
