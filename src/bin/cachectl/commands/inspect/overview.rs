//! The table of entries, and what follows it. Only the rows that may be shown are kept.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use cachectl::units::format_size;
use cachectl::{Entry, Status, Summary, Totals};

use crate::cleanup::Cleanup;
use crate::selection::Selection;
use crate::ui::{self, Cell, Column, Output, Table};

const IDLE_AFTER: Duration = Duration::from_secs(30 * 86_400);

/// From this width on, the table has room for all its columns.
const WIDE_SCREEN: usize = 100;

/// How much an entry or a finding needs attention. The greatest comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    None,
    Note,
    Debris,
    Stale,
    Unchecked,
    Suspect,
    Broken,
}

impl Urgency {
    fn of(status: Status, has_finding: bool) -> Self {
        match status {
            Status::Broken => Self::Broken,
            Status::Suspect => Self::Suspect,
            Status::Stale => Self::Stale,
            Status::Debris => Self::Debris,
            Status::Ok if has_finding => Self::Note,
            Status::Ok => Self::None,
            _ => Self::Unchecked,
        }
    }
}

#[derive(Default)]
pub struct Overview {
    limit: usize,
    is_worst_first: bool,
    /// Up to `limit` entries of each urgency, in the order in which they came.
    rows: BTreeMap<Reverse<Urgency>, Vec<Entry>>,
    formats: BTreeSet<&'static str>,
    /// The id of the first entry of the greatest urgency.
    worst: Option<(Urgency, String)>,
    /// The id of the first `ok` entry with a finding, which no removal that we suggest would cure.
    noted: Option<String>,
    /// How many entries have each finding.
    findings: BTreeMap<(Reverse<Urgency>, &'static str, Status), u64>,
    cleanup: Cleanup,
    idle_bytes: Option<u64>,
}

impl Overview {
    pub fn new(limit: usize, is_worst_first: bool) -> Self {
        Self { limit, is_worst_first, ..Self::default() }
    }

    pub fn add(&mut self, entry: Entry) {
        self.formats.insert(entry.format);
        let urgency = Urgency::of(entry.status, !entry.findings.is_empty());
        if self.worst.as_ref().is_none_or(|(worst, _)| urgency > *worst) {
            self.worst = Some((urgency, entry.id.clone()));
        }
        if urgency == Urgency::Note {
            self.noted.get_or_insert_with(|| entry.id.clone());
        }
        for (code, status) in
            BTreeSet::from_iter(entry.findings.iter().map(|it| (it.code.as_str(), it.status)))
        {
            *self
                .findings
                .entry((Reverse(Urgency::of(status, true)), code, status))
                .or_default() += 1;
        }
        if !self.cleanup.add(&entry) && entry.last_used.elapsed().is_ok_and(|age| age > IDLE_AFTER)
        {
            *self.idle_bytes.get_or_insert(0) += entry.disk_bytes;
        }
        let rank = if self.is_worst_first { urgency } else { Urgency::None };
        let rows = self.rows.entry(Reverse(rank)).or_default();
        if rows.len() < self.limit {
            rows.push(entry);
        }
    }

    pub fn shown(&self) -> Vec<&Entry> {
        self.rows.values().flatten().take(self.limit).collect()
    }

    pub fn print(&self, out: &mut Output, summary: &Summary, total: Totals, selection: &Selection) {
        let shown = self.shown();
        self.print_table(out, &shown);
        if summary.entries > shown.len() as u64 {
            let how = format!("--limit {} shows all", summary.entries);
            out.more(summary.entries - shown.len() as u64, &how);
            self.print_counts(out);
        }
        writeln!(out, "\n{}", ui::tally(summary));
        let (size, on_disk) = (format_size(total.bytes), format_size(total.disk_bytes));
        writeln!(out, "{size} in {}, {on_disk} on disk", ui::count(total.files, "file"));
        let details = |id| selection.suggest(&format!("inspect --entry {id}"));
        match &self.worst {
            Some((Urgency::None, id)) => out.hint("Details", &details(id)),
            Some((Urgency::Note, _)) | None => {}
            Some((_, id)) => out.hint("See why", &details(id)),
        }
        if let Some(id) = &self.noted {
            out.hint("An ok entry has a finding. Read it", &details(id));
        }
        self.print_savings(out, selection);
    }

    fn print_table(&self, out: &mut Output, shown: &[&Entry]) {
        use Column::{Elastic, Left, Note, Right};
        let has_format = self.formats.len() > 1;
        // Beside a finding, a narrow screen would cut the function out of the name.
        let has_age = out.width() >= WIDE_SCREEN || shown.iter().all(|it| it.findings.is_empty());
        let columns = [
            Some(Left("ID")),
            has_format.then_some(Left("FORMAT")),
            Some(Left("STATUS")),
            Some(Right("SIZE")),
            has_age.then_some(Right("USED")),
            Some(Elastic("NAME")),
            Some(Note("FINDING")),
        ];
        let mut table = Table::new(Vec::from_iter(columns.into_iter().flatten()));
        for (entry, name) in shown.iter().zip(ui::distinct_titles(shown)) {
            let cells = [
                Some(ui::short_id(entry)),
                has_format.then(|| entry.format.into()),
                Some(ui::status_cell(entry.status)),
                Some(format_size(entry.bytes).into()),
                has_age.then(|| ui::age(entry.last_used).into()),
                Some(name.into()),
                Some(entry.findings.first().map_or("", |finding| finding.code.as_str()).into()),
            ];
            table.row(Vec::from_iter(cells.into_iter().flatten()));
        }
        table.print(out);
    }

    /// Each finding once, so that none hides among the rows that were left out.
    fn print_counts(&self, out: &mut Output) {
        use Column::{Left, Right};
        if self.findings.is_empty() {
            return;
        }
        let mut table = Table::new([Left("FINDING"), Left("STATUS"), Right("ENTRIES")]);
        for (&(_, code, status), &entries) in &self.findings {
            table.row([Cell::from(code), ui::status_cell(status), ui::number(entries).into()]);
        }
        writeln!(out);
        table.print(out);
    }

    /// What `gc` could free, and the command for it.
    fn print_savings(&self, out: &mut Output, selection: &Selection) {
        if let Some(idle) = self.idle_bytes {
            writeln!(out, "gc could free {} that went unused for 30 days.", format_size(idle));
            selection.hint_removal(out, "Trim", "gc --max-age 30d", &[]);
        } else if self.worst.as_ref().is_none_or(|(urgency, _)| *urgency <= Urgency::Note) {
            writeln!(out, "Nothing for gc to free: no entry is broken, stale or idle for 30 days.");
        }
        if let Some(words) = self.cleanup.command() {
            let bytes = format_size(self.cleanup.disk_bytes);
            writeln!(out, "gc could free {bytes} that is of no use.");
            selection.hint_removal(out, "Clean up", &words, &[]);
        }
    }
}
