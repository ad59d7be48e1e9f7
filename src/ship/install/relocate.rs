//! The cache itself as the source of entries, after it was copied or moved.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use foldhash::{HashMap, HashSet};

use super::Install;
use super::destination::Destinations;
use super::plan::{Plan, Verdict};
use super::step::{Action, Step, place};
use crate::catalog::{Catalog, EntryIndex, Survey, seal_of};
use crate::entry::{Code, Cure, Finding, Skip, Status};
use crate::error::{Error, Result};
use crate::format::shipping::{Arrival, Packing, Placement, Refusal, Target, read};
use crate::format::{Context, Examined, libraries};
use crate::fs::Dir;
use crate::manifest::{Digest, ManifestEntry, Seal, joined};
use crate::python::Interpreter;
use crate::ship::export::{directories, record_of};
use crate::ship::{Producer, Shipped};
use crate::text;

impl Install {
    /// Rewrites the entries under `path` that hold an old path or time. Numba's need
    /// [`Install::as_is`], and a [seal](crate::Catalog::seal) from before the move, which alone proves their sources unchanged.
    ///
    /// ```
    /// let mut install = cachectl::Install::default();
    /// (install.dry_run, install.mounted_at) = (true, Some("/opt/cache".into()));
    /// assert_eq!(install.relocate("samples/machine/triton")?.total().entries, 3);
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn relocate(&self, path: impl AsRef<Path>) -> Result<Shipped> {
        let (catalog, target) = (
            Survey::new([path.as_ref()]).without_foreign_sizes().list()?,
            self.target(Some(path.as_ref()))?,
        );
        let ([root], Some(seen_as)) = (&catalog.roots[..], &target.seen_as) else {
            return Err(Error::invalid(
                "relocate",
                text::path(path.as_ref()),
                "it is no directory",
            ));
        };
        directories(&catalog, true)?;
        // Each seal describes the caches under it, so each is a job of its own.
        let mut caches = BTreeMap::<PathBuf, Vec<PathBuf>>::new();
        for (_, shelf) in catalog.directories().filter(|it| it.1.len() > 0) {
            let place = &shelf.place;
            let sealed = seal_of(place, &catalog.context).transpose()?.map(|seal| seal.dir.clone());
            if let Some(above) = sealed.as_ref().filter(|dir| !dir.starts_with(&root.path)) {
                let cause = format!(
                    "it is a part of the sealed directory {}; give that",
                    text::path(above)
                );
                return Err(Error::invalid("relocate", text::path(path.as_ref()), cause));
            }
            caches.entry(sealed.unwrap_or(root.path.clone())).or_default().push(place.path.clone());
        }
        let mut all = Shipped {
            errors: catalog.errors().into(),
            warnings: catalog.warnings().into(),
            ..Shipped::default()
        };
        let root = root.path.clone();
        let has = |name: &str| catalog.shelves.iter().any(|it| it.about().name == name);
        let interpreter = self.interpreter_for(has);
        drop(catalog);
        for (dir, caches) in caches {
            let seen_as = seen_as.iter().chain(dir.strip_prefix(&root).unwrap_or(&dir)).collect();
            let target =
                Target { root: Some(dir.clone()), seen_as: Some(seen_as), ..target.clone() };
            all.append(self.relocate_under_seal(&dir, &caches, target, interpreter.clone())?);
        }
        Ok(all.sorted())
    }

    fn relocate_under_seal(
        &self,
        dir: &Path,
        caches: &[PathBuf],
        target: Target,
        interpreter: Option<Interpreter>,
    ) -> Result<Shipped> {
        let destinations = Destinations::open([dir].into(), self)?;
        let (catalog, context, seal) =
            (&destinations.catalog, Context::new(interpreter), Seal::read(dir)?);
        let is_entry = |&index: &EntryIndex| {
            let cache = catalog.shelf_at(index).path();
            !catalog.item_at(index).shape.is_debris()
                && caches.binary_search_by(|it| it.as_path().cmp(cache)).is_ok()
        };
        let entries = Vec::from_iter((0..catalog.listed_entries() as EntryIndex).filter(is_entry));
        let root = Placement::at(dir.into(), target.seen_as.clone().unwrap_or_default());
        let source = Source {
            catalog,
            target: &target,
            context: &context,
            root,
            lists_entries: self.lists_entries,
        };
        let found = Mutex::new(Vec::new());
        catalog.examine_each(&entries, |index, entry| {
            let position =
                entry.sealed.as_ref().filter(|it| it.is_unchanged).and_then(|it| it.record);
            let outside =
                entry.values("source").into_iter().find(|it| !Path::new(it).starts_with(dir));
            let outside = outside.filter(|_| entry.sealed.is_none()).map(String::from);
            let step = source.step_of(index, entry);
            found.lock().unwrap().extend(step.map(|step| ((position, index), step, outside)));
        });
        let mut found = found.into_inner().unwrap();
        found.sort_unstable_by_key(|it| it.0);

        let mut shipped = Shipped::default();
        let staying = found.iter().filter(|it| matches!(it.1.0.action, Action::Keep));
        shipped.warnings.extend(staying.filter_map(|it| it.2.as_ref()).max().map(|source| {
            format!(
                "entries with no seal stay with their sources, such as {source}. If you copied the \
                 sources too, those entries will miss: seal the cache before it is copied"
            )
        }));
        let intact = found.iter().filter_map(|it| it.0.0).collect();
        let (mut steps, mut verdicts) = (Vec::new(), HashMap::default());
        for ((_, index), (step, verdict), _) in found {
            verdicts.insert(index, verdict);
            steps.push(step);
        }
        seal.iter().for_each(|seal| refuse_incomplete(&mut steps, seal, &intact));
        let mut plan = Plan {
            install: self,
            target,
            context,
            destinations,
            steps,
            verdicts,
            removals: Vec::new(),
            shipped,
        };
        plan.decide();
        plan.make_room()?;
        for step in plan.steps.iter_mut().filter(|step| step.writes()) {
            read_files(step, &plan.destinations.catalog, seal.as_ref())?;
        }
        plan.finish()
    }
}

struct Source<'a> {
    catalog: &'a Catalog,
    target: &'a Target,
    context: &'a Context,
    root: Placement,
    lists_entries: bool,
}

impl Source<'_> {
    fn step_of(&self, index: EntryIndex, entry: Examined) -> Option<(Step, Verdict)> {
        let (producer, cache) =
            (Producer::named(entry.format)?, self.catalog.shelf_at(index).listing()?);
        let (item, dir) = (self.catalog.item_at(index), cache.place.open().ok()?);
        let here = self.root.with_dir(cache.path().strip_prefix(&*self.root.root).ok()?);
        let is_listed = |record: &&ManifestEntry| {
            record.files.iter().all(|file| item.files.iter().any(|it| *it.name == *file.name))
        };
        let sealed = entry.sealed.as_ref().filter(|it| it.is_unchanged).and_then(|it| it.record());
        let mut record = sealed.filter(is_listed).cloned().unwrap_or_else(|| {
            let mut packing = Packing::new(cache, item.files, &entry, self.context);
            if producer.rules().programs.is_none() {
                // What must not be shipped can still be mended where it is.
                let _ = producer.shipping.describe(&mut packing);
            }
            let (format, dir, key) =
                (entry.format.into(), here.dir_name().into(), item.name.into());
            let files = packing.files.into_iter().map(record_of).collect();
            ManifestEntry {
                format,
                dir,
                key,
                files,
                facts: packing.facts,
                ..ManifestEntry::default()
            }
        });
        record.name = (&*entry.name).into();
        record.files.iter_mut().for_each(|file| file.before = None);
        // An entry that was in doubt may still be as right as it ever was.
        record.doubt.take_if(|_| record.origin.sources.is_none());

        let mut step = Step { origin: Some(index), ..Step::new(producer, record, here.clone()) };
        step.stays_unsealed = entry.sealed.as_ref().is_some_and(|it| it.is_added);
        match self.action_of(&mut step, &entry, &dir) {
            Ok(action) => step.action = action,
            Err(refusal) => {
                step.placement = here;
                step.refuse(refusal);
            }
        }
        // The sources that the user points to may clear an entry that its old ones condemn.
        let is_judged = step.is_missing() && step.reason() != Some(Skip::NeedsAsIs);
        let verdict = if is_judged { Verdict::of(&entry) } else { Verdict::Sound };
        step.entry = (self.lists_entries || !step.writes()).then(|| entry.entry.into());
        Some((step, verdict))
    }

    fn action_of(&self, step: &mut Step, entry: &Examined, dir: &Dir) -> Result<Action, Refusal> {
        let Step { producer, record, placement, .. } = step;
        let is_about_sources =
            |it: &Finding| matches!(it.code, Code::SourceChanged | Code::SourceMissing);
        let is_cured = |it: &Finding| {
            let is_judged_anew = is_about_sources(it) || it.code == Code::CalleeChanged;
            it.code.cure() == Cure::Relocation
                || (is_judged_anew && record.origin.sources.is_some())
        };
        if let Some(fault) =
            entry.findings.iter().find(|it| it.status != Status::Ok && !is_cured(it))
        {
            let mut refusal = Refusal::from(fault);
            if is_about_sources(fault) {
                refusal.why += &format!(". {}", why_unproven(entry));
            }
            return Err(refusal);
        }
        if producer.rules().programs.is_some() && record.origin.sources.is_none() {
            let is_mapped = |source: &&str| {
                self.target
                    .maps
                    .iter()
                    .any(|(old, new)| old != new && Path::new(source).starts_with(old))
            };
            return match entry.values("source").iter().any(is_mapped)
                || entry.has(Code::StampUnknown)
            {
                true => Err(format!("its source has moved. {}", why_unproven(entry)).into()),
                false => Ok(Action::Keep),
            };
        }
        let arrival =
            Arrival { entry: record, target: self.target, context: self.context, home: Some(dir) };
        place(*producer, &arrival, placement)?;
        libraries::check(record, dir, self.context)?;
        let action = match placement.cache() == dir.place.path {
            false => Action::Add,
            true => match producer.shipping.rewrite(&arrival, placement, dir)? {
                changes if changes.is_empty() => return Ok(Action::Keep),
                changes => Action::Rewrite(changes),
            },
        };
        producer.as_is_refusal(record).filter(|_| !self.target.takes_as_is).map_or(Ok(action), Err)
    }
}

/// Refuses the entries that are tied to one which was lost or compiled again since the seal.
fn refuse_incomplete(steps: &mut [Step], seal: &Seal, intact: &HashSet<usize>) {
    let lost = seal.manifest.entries.iter().enumerate().filter(|it| !intact.contains(&it.0));
    let ties: HashMap<_, _> =
        lost.flat_map(|(_, it)| it.dependent_in.iter().map(move |tie| (tie, &it.name))).collect();
    for step in steps.iter_mut().filter(|step| step.writes()) {
        if let Some(name) = step.record.member_in.iter().find_map(|tie| ties.get(tie)) {
            let why =
                format!("it is tied to {name}, which was lost or compiled again since the seal");
            step.refuse(Refusal::new(Skip::Tied, why));
        }
    }
}

/// Stages an entry that goes to another directory, and hashes what the seal does not list.
fn read_files(step: &mut Step, catalog: &Catalog, seal: Option<&Seal>) -> Result<()> {
    let cache = step.origin.and_then(|it| catalog.shelf_at(it).listing());
    let (Some(cache), Some(staged)) = (cache, step.staged.clone()) else { return Ok(()) };
    let [dir, copies] = [&cache.place, &staged.place]
        .map(|it| it.open().map_err(|cause| Error::io("open", &it.path, cause)));
    let (dir, copies, is_copied, record) = (dir?, copies?, step.is_copied(), &mut step.record);
    for file in record.files.iter_mut().filter(|file| is_copied || file.sha256 == Digest::default())
    {
        let bytes = match read(&dir, &file.name) {
            Ok(bytes) => bytes,
            Err(why) => {
                step.refuse(Refusal::new(Skip::Blocked, why));
                return Ok(());
            }
        };
        // A file that differs from the seal keeps the seal's digest, and so still shows.
        let sealed =
            seal.and_then(|it| it.find(&joined(&record.dir, &file.name))).filter(|_| !is_copied);
        file.sha256 = sealed.map_or_else(|| Digest::of_bytes(&bytes), |it| it.0.sha256);
        if is_copied {
            let copied = copies
                .create_file(&file.name, staged.rights)
                .and_then(|mut it| it.write_all(&bytes));
            copied.map_err(|cause| Error::io("write", copies.place.join(&file.name), cause))?;
        }
    }
    Ok(())
}

fn why_unproven(entry: &Examined) -> String {
    match (&entry.sealed, entry.findings.iter().find(|it| it.code == Code::SealMismatch)) {
        (None, _) => "Only a seal can prove that its sources are the same, so seal the cache before it is copied".into(),
        (_, Some(finding)) => format!("The seal cannot vouch for it: {}", finding.cause),
        (Some(sealed), None) => match sealed.record().and_then(|it| it.doubt.as_ref()) {
            Some(doubt) => format!("The seal cannot vouch for it: {doubt}"),
            None => "The seal has no digests of its sources".into(),
        },
    }
}
