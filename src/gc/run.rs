//! One run over a catalog: applies plan after plan, and records what became of each entry.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;

use foldhash::HashSet;

use super::kept::KeptEntries;
use super::ledger::Ledger;
use super::plan::{Plan, Step};
use super::remove::{Attempt, remove};
use super::select::Selector;
use super::space::Space;
use super::sweep::Sweep;
use super::trimmed::Gone;
use super::{Accounts, Gc, Program, Proposal};
use crate::catalog::{Catalog, EntryIndex, Shelf, Slot};
use crate::entry::{Entry, Hold, Status};
use crate::error::{Error, ErrorKind, Result};
use crate::format::shelf::{Removal, RemovalOptions, RemovalStatus, Stage};
use crate::text;

pub(super) struct Run<'a> {
    selector: Selector<'a>,
    space: Space,
    record: Record<'a>,
}

/// What has happened so far.
struct Record<'a> {
    gc: &'a Gc,
    catalog: &'a Catalog,
    ledger: Ledger,
    kept: KeptEntries<'a>,
    gone: Vec<Gone>,
    accounts: Accounts,
    /// What formats have to say while they remove.
    warnings: Mutex<Vec<String>>,
}

impl<'a> Run<'a> {
    pub fn new(gc: &'a Gc, catalog: &'a Catalog) -> Result<Self> {
        let (mut ledger, mut errors) = (Ledger::new(catalog), catalog.errors().to_vec());
        let space = Space::new(gc, catalog, &mut ledger.balance, &mut errors)?;
        errors.extend(catalog.slots.iter().filter_map(Slot::entry).filter_map(unreadable));
        let accounts = Accounts {
            errors,
            unselected_entries: (catalog.listed_entries() - catalog.slots.len()) as u64,
            dry_run: gc.dry_run,
            ..Accounts::default()
        };
        let (kept, gone, warnings) = (KeptEntries::new(catalog), Vec::new(), Mutex::default());
        let record = Record { gc, catalog, ledger, kept, gone, accounts, warnings };
        Ok(Self { selector: Selector::new(gc, catalog), space, record })
    }

    pub fn plan_all(&mut self) -> Plan {
        self.selector.plan_all(&mut self.record.kept)
    }

    pub fn proposal(&self, plan: &Plan) -> Proposal {
        let programs = self.programs_of(plan.steps.iter().map(|step| step.entry));
        Proposal::new(self.record.catalog, plan, programs, self.warnings_of_plan(plan))
    }

    fn programs_of(&self, entries: impl Iterator<Item = EntryIndex>) -> Vec<Program> {
        let mut programs = BTreeMap::<_, Program>::new();
        for entry in entries {
            let Some((number, name)) = self.selector.planner.ties.program_of(entry) else {
                continue;
            };
            let new = || Program { name: name.into(), ..Program::default() };
            let program = programs.entry(number).or_insert_with(new);
            program.entries += 1;
            program.disk_bytes += self.record.catalog.item_at(entry).disk_bytes;
        }
        let mut programs: Vec<_> = programs.into_values().filter(|it| it.entries > 1).collect();
        programs.sort_by_key(|program| Reverse(program.disk_bytes));
        programs
    }

    /// Removes the condemned, and then evicts. A refusal or a new measurement of the free space
    /// makes another plan.
    pub fn trim(&mut self) {
        let plan = self.selector.plan_condemned(&mut self.record.kept);
        self.apply(&plan);
        drop(plan);
        self.evict();
        // Which directories must stay is known only once entries have gone, so they count last.
        while let Some(max_files) = self.record.gc.max_files {
            let known = self.record.gone.len();
            self.record.count_housekeeping(max_files);
            self.evict();
            if self.record.gone.len() == known {
                return;
            }
        }
    }

    fn evict(&mut self) {
        loop {
            if let Err(error) = self.space.plan_step(&mut self.record.ledger.balance) {
                return self.record.report(error);
            }
            if self.record.accounts.interrupted {
                return;
            }
            let plan = self.selector.plan_eviction(&self.record.ledger, &mut self.record.kept);
            if plan.steps.is_empty() {
                return;
            }
            self.apply(&plan);
        }
    }

    pub fn apply(&mut self, plan: &Plan) {
        let warnings = self.warnings_of_plan(plan);
        let record = &mut self.record;
        record.accounts.warnings.extend(warnings);
        let known = record.gone.len();
        record.gone.reserve(plan.steps.len());
        plan.apply(&mut self.selector.planner, |batch, stage| record.attempt(plan, batch, stage));
        record.gone[known..].sort_unstable_by_key(|gone| gone.position_in_plan);
    }

    fn warnings_of_plan(&self, plan: &Plan) -> Vec<String> {
        let advice = "Clear that too, or the program may crash or give wrong results";
        self.warnings_of_outside(plan.steps.iter().map(|step| step.entry), advice)
    }

    /// One warning for each thing outside the given paths that some of `entries` are tied to.
    fn warnings_of_outside(
        &self,
        entries: impl Iterator<Item = EntryIndex>,
        advice: &str,
    ) -> Vec<String> {
        let mut named = HashSet::default();
        let warning = |entry| {
            let outside =
                &self.selector.planner.outside(entry).filter(|it| named.insert(&it.what))?.what;
            let own = self.record.catalog.path_at(entry);
            Some(format!("{own} is tied to {outside}, which is outside the given paths. {advice}"))
        };
        entries.filter_map(warning).collect()
    }

    fn count_left_over(&mut self) {
        let left_over = self.selector.left_over();
        let tied = || {
            left_over.iter().filter(|it| it.2 == Hold::Tied && !self.record.gc.force).map(|it| it.0)
        };
        let warnings =
            self.warnings_of_outside(tied(), "It stays until a run is given both, or --force");
        let outside = tied().filter_map(|entry| self.selector.planner.outside(entry));
        let paths: BTreeSet<_> = outside.flat_map(|outside| &outside.paths).collect();
        self.record.accounts.paths_to_add = paths.into_iter().cloned().collect();
        self.record.accounts.warnings.extend(warnings);
        for (entry, reason, hold) in left_over {
            self.record.kept.add(entry, reason, hold);
        }
    }

    pub fn finish(mut self) -> (Accounts, Vec<Gone>) {
        self.record.commit();
        self.record.sweep();
        let (gc, catalog) = (self.record.gc, self.record.catalog);
        if !self.record.accounts.interrupted {
            self.count_left_over();
        }
        self.record.accounts.programs =
            self.programs_of(self.record.gone.iter().map(|it| it.index));
        let Record { mut ledger, kept, gone, mut accounts, warnings, .. } = self.record;
        accounts.free_space = self.space.finish(&mut ledger.balance);
        accounts.warnings.append(&mut warnings.into_inner().unwrap());
        accounts.warnings.extend(catalog.warnings_of_own_reads());
        let mut said = HashSet::default();
        accounts.warnings.retain(|warning| said.insert(warning.clone()));
        let (balance, (kept, mut unmet)) = (ledger.balance, kept.finish());
        unmet.extend(balance.unmet(gc));
        let accounts = Accounts {
            freed_bytes: balance.freed_bytes,
            remaining_entries: balance.entries,
            remaining_files: balance.files,
            housekeeping_files: balance.housekeeping_files,
            remaining_disk_bytes: balance.disk_bytes,
            kept,
            unmet,
            ..accounts
        };
        (accounts, gone)
    }
}

impl Record<'_> {
    /// Takes some steps of a plan, as [`Plan::apply`] asks.
    fn attempt(&mut self, plan: &Plan, batch: &[u32], stage: Stage) -> Vec<bool> {
        let steps = || batch.iter().map(|&at| &plan.steps[at as usize]);
        let never = AtomicBool::new(false);
        let options = RemovalOptions {
            installers: Some(&self.catalog.installers),
            dry_run: self.gc.dry_run,
            stage,
            stop: if stage == Stage::Finish { &never } else { &self.gc.stop },
            warnings: &self.warnings,
        };
        let entries: Vec<_> = steps().map(|step| step.entry).collect();
        let attempts = remove(self.catalog, &entries, &options);
        let record = |((step, &position_in_plan), Attempt { removal, entry }): ((&Step, _), _)| {
            let is_gone = removal.is_gone();
            match (stage, &removal.status) {
                (Stage::Check, _) if is_gone => return true,
                (Stage::Check, _) => {}
                (_, RemovalStatus::Removed) => {
                    log::debug!(
                        "{}: chosen for {}",
                        self.catalog.path_at(step.entry),
                        self.explain(step)
                    );
                    self.book(step.entry, &removal);
                    self.gone.push(Gone::new(step, position_in_plan, entry));
                }
                _ => self.book(step.entry, &removal),
            }
            self.record_refusal(step, removal.status);
            is_gone
        };
        steps().zip(batch).zip(attempts).map(record).collect()
    }

    fn explain(&self, step: &Step) -> String {
        match step.tied_to {
            Some(puller) => format!("its tie to {}", self.catalog.path_at(puller)),
            None => step.reason.as_str().into(),
        }
    }

    fn book(&mut self, entry: EntryIndex, removal: &Removal) {
        let item = self.catalog.item_at(entry);
        if self.catalog.is_selected(entry) {
            self.ledger.record(&item, removal);
        } else if removal.is_gone() {
            self.accounts.unselected_entries -= 1;
            self.ledger.admit(&item);
            self.ledger.record(&item, removal);
        }
    }

    fn record_refusal(&mut self, step: &Step, status: RemovalStatus) {
        let path = || self.catalog.path_at(step.entry);
        let hold = match status {
            RemovalStatus::Removed | RemovalStatus::Vanished => return,
            RemovalStatus::Foreign => {
                return log::debug!("{}: its contents are not a cache's", path());
            }
            RemovalStatus::Stopped => return self.accounts.interrupted = true,
            RemovalStatus::Unproven => {
                self.accounts.warnings.push(format!(
                    "left {}: it has an entry's name, but nothing proves that its producer wrote it. \
                     If you are sure that nobody needs it, remove it by hand",
                    path()
                ));
                Hold::Unproven
            }
            RemovalStatus::Locked => Hold::Locked,
            RemovalStatus::Changed => Hold::InUse,
            RemovalStatus::Failed(error) => {
                self.report(*error);
                Hold::Failed
            }
        };
        self.kept.add(step.entry, step.reason, hold);
    }

    /// When a directory or a transaction fails, many entries in a row have the same error.
    fn report(&mut self, error: Error) {
        if self.accounts.errors.last() != Some(&error) {
            self.accounts.errors.push(error);
        }
    }

    /// Each file that goes may empty a directory too. So only half of the excess is booked at a time,
    /// or up to twice as much would go as has to.
    fn count_housekeeping(&mut self, max_files: u64) {
        let needed = Sweep::after(self.gc, self.catalog, &self.gone).needed_files();
        let excess = (self.ledger.balance.files + needed).saturating_sub(max_files);
        self.ledger.balance.housekeeping_files = needed.saturating_sub(excess / 2);
    }

    fn sweep(&mut self) {
        let Gc { dry_run, ref stop, .. } = *self.gc;
        let options = RemovalOptions {
            dry_run,
            stage: Stage::Begin,
            stop,
            warnings: &self.warnings,
            installers: None,
        };
        let sweep = Sweep::after(self.gc, self.catalog, &self.gone);
        self.accounts.swept_files = sweep.apply(&options, &mut self.ledger.balance);
    }

    fn commit(&mut self) {
        for (at, shelf) in self.catalog.shelves.iter().enumerate() {
            let Shelf::Table(table) = shelf else { continue };
            match table.commit(&mut self.accounts.warnings) {
                Ok(mut uris) => self.accounts.orphaned_uris.append(&mut uris),
                Err(error) => {
                    let undone =
                        self.gone.extract_if(.., |it| self.catalog.locate(it.index).0 == at);
                    self.ledger.balance.entries += undone.count() as u64;
                    self.report(error);
                }
            }
        }
    }
}

/// `--broken` cannot vouch for an entry that it could not read, and must say so.
fn unreadable(entry: &Entry) -> Option<Error> {
    let finding = entry.findings.iter().find(|finding| finding.status == Status::Unchecked)?;
    let path = entry.dir.join(&entry.name);
    Some(Error::new(ErrorKind::Io, "judge", text::path(&path), &finding.cause))
}
