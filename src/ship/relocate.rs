//! Mends a cache that was copied or moved, where it is.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use super::describe::{as_reason, record_of};
use super::destination::Destination;
use super::install::Installation;
use super::task::{State, Task};
use super::{Install, Producer, Shipped};
use crate::catalog::{EntryIndex, SEAL_MISMATCH, Survey, seal_of};
use crate::entry::{Entry, Status};
use crate::error::{Error, Result};
use crate::format::shelf::{RemovalOptions, Stage};
use crate::format::shipping::{Change, Packing, Placement, Target, read};
use crate::format::ties::Towards;
use crate::manifest::{Coverage, Digest, Manifest, ManifestEntry, Seal, joined};
use crate::text;

impl Install {
    /// Rewrites the entries under `path` that hold an old path or time. Numba's need a
    /// [seal](crate::Catalog::seal) from before the move, which alone proves their sources unchanged.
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
        super::pack::directories(&catalog, true)?;
        // Each seal describes the caches under it, so each is a job of its own.
        let mut caches = BTreeMap::<PathBuf, Vec<PathBuf>>::new();
        for (place, _) in catalog
            .shelves
            .iter()
            .filter(|shelf| shelf.len() > 0)
            .filter_map(|shelf| shelf.listing())
        {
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
        drop(catalog);
        for (dir, caches) in caches {
            let seen_as = seen_as.iter().chain(dir.strip_prefix(&root).unwrap_or(&dir)).collect();
            let target =
                Target { root: Some(dir.clone()), seen_as: Some(seen_as), ..target.clone() };
            all.append(self.relocate_under_seal(&dir, &caches, target)?);
        }
        Ok(all.sorted())
    }

    fn relocate_under_seal(
        &self,
        dir: &Path,
        caches: &[PathBuf],
        target: Target,
    ) -> Result<Shipped> {
        let destination = Destination::open(dir, self)?;
        let manifest = Seal::read(dir)?.map_or(Manifest::new(Coverage::Tree), |seal| seal.manifest);
        let (root, root_seen_as) =
            (Arc::new(dir.to_owned()), Arc::new(target.seen_as.clone().unwrap_or_default()));
        let mut installation = Installation::new(self, manifest, target);
        installation.destinations.push(destination);
        let catalog = &installation.destinations[0].catalog;
        let is_entry = |&index: &EntryIndex| {
            !catalog.item_at(index).shape.is_debris()
                && caches
                    .binary_search_by(|cache| cache.as_path().cmp(catalog.shelf_at(index).path()))
                    .is_ok()
        };
        let (entries, tasks): (Vec<_>, _) = (
            (0..catalog.listed_entries() as EntryIndex).filter(is_entry).collect(),
            Mutex::new(Vec::new()),
        );
        let source_outside = Mutex::new(None::<String>);
        catalog.examine_each(&entries, |index, entry| {
            let below = entry.dir.strip_prefix(dir).unwrap_or(&entry.dir).into();
            let placement = Placement {
                root: root.clone(),
                root_seen_as: root_seen_as.clone(),
                dir: below,
                sources: None,
            };
            let position = entry.sealed.as_ref().and_then(|sealed| sealed.record);
            let outside =
                entry.values("source").into_iter().find(|it| !Path::new(it).starts_with(dir));
            let outside = outside.filter(|_| entry.sealed.is_none()).map(String::from);
            let task = installation.task_of(index, entry, placement);
            if outside.is_some()
                && task.as_ref().is_some_and(|it| matches!(it.state, State::Unchanged))
            {
                let mut example = source_outside.lock().unwrap();
                *example = example.take().max(outside);
            }
            tasks.lock().unwrap().extend(task.map(|task| ((position, index), task)));
        });
        installation.shipped.warnings.extend(source_outside.into_inner().unwrap().map(|source| {
            format!(
                "entries with no seal stay with their sources, such as {source}. If you copied the \
                 sources too, those entries will miss: seal the cache before it is copied"
            )
        }));
        let mut tasks = tasks.into_inner().unwrap();
        tasks.sort_unstable_by_key(|(order, _)| *order);
        installation.tasks = tasks.into_iter().map(|(_, task)| task).collect();
        installation.judge_entries_in_the_way();

        let mut tasks = std::mem::take(&mut installation.tasks);
        for task in tasks.iter_mut().filter(|task| task.is_pending()) {
            installation.stage_changes(task)?;
        }
        installation.tasks = tasks;
        installation.check_and_publish()?;
        Ok(installation.report())
    }
}

impl Installation<'_> {
    fn task_of(&self, index: EntryIndex, entry: Entry, placement: Placement) -> Option<Task> {
        let (producer, destination) = (Producer::named(entry.format)?, &self.destinations[0]);
        let (rules, item) = (producer.shipping.rules(), destination.catalog.item_at(index));
        let is_listed = |record: &ManifestEntry| {
            record.files.iter().all(|file| item.files.iter().any(|it| *it.name == *file.name))
        };
        let sealed = entry
            .sealed
            .as_ref()
            .filter(|it| it.is_unchanged)
            .and_then(|it| it.record())
            .filter(|it| is_listed(it));
        let record = match sealed {
            Some(record) => ManifestEntry { name: (&*entry.name).into(), ..record.clone() },
            None => self.describe_unsealed(producer, index, &entry, &placement)?,
        };
        let (has_sources, old_dir) = (record.source.is_some(), placement.dir.clone());
        let is_cured = |code| {
            rules.mends.contains(&code) || (has_sources && rules.mends_if_sealed.contains(&code))
        };
        let fault = entry.findings.iter().find(|it| it.status != Status::Ok && !is_cured(it.code));
        let mut task = Task { origin: Some(index), ..Task::new(producer, record, placement) };
        task.stays_unsealed = entry.sealed.as_ref().is_some_and(|it| it.is_added);
        if let Some(fault) = fault {
            let lacks_proof = rules.mends_if_sealed.contains(&fault.code);
            task.refuse(if lacks_proof {
                format!("{}. {}", as_reason(fault), why_unproven(&entry))
            } else {
                as_reason(fault)
            });
        } else if !has_sources && !rules.mends_if_sealed.is_empty() {
            task.state = State::Unchanged;
            if producer.shipping.needs_seal(&entry, &self.target) {
                task.refuse(format!("its source has moved. {}", why_unproven(&entry)));
            }
        } else {
            // An entry that was in doubt may still be as right as it ever was.
            task.record.doubt.take_if(|_| !has_sources);
            task = self.placed(task, true);
        }
        let has_moved = task.placement.dir != old_dir;
        task.in_the_way = if has_moved {
            destination.find(&task.placement.dir, entry.format, item.name)
        } else {
            Some(index)
        };
        if self.install.lists_entries || !task.is_pending() {
            task.entry = Some(entry.into());
        }
        Some(task)
    }

    /// An entry as far as it can be described without knowing where it was made.
    fn describe_unsealed(
        &self,
        producer: Producer,
        index: EntryIndex,
        entry: &Entry,
        placement: &Placement,
    ) -> Option<ManifestEntry> {
        let catalog = &self.destinations[0].catalog;
        let (item, (place, neighbours)) =
            (catalog.item_at(index), catalog.shelf_at(index).listing()?);
        let mut packing = Packing::new(place, entry, (item.files, neighbours), &self.context);
        if producer.shipping.rules().mends_if_sealed.is_empty() {
            // What must not be shipped can still be mended where it is.
            let _ = producer.shipping.describe(&mut packing);
        }
        Some(ManifestEntry {
            format: entry.format.into(),
            dir: placement.dir_name().into(),
            key: item.name.into(),
            name: (&*entry.name).into(),
            files: packing.files.into_iter().map(record_of).collect(),
            facts: packing.facts,
            ..ManifestEntry::default()
        })
    }

    /// Stages the files that change. An entry that goes to another directory is copied whole.
    fn stage_changes(&mut self, task: &mut Task) -> Result<()> {
        let Some((place, _)) =
            task.origin.and_then(|it| self.destinations[0].catalog.shelf_at(it).listing())
        else {
            return Ok(());
        };
        let dir = place.open().map_err(|cause| Error::io("open", &place.path, cause))?;
        let rewritten = task.producer.shipping.rewrite(
            &self.arrival(&task.record, true),
            &task.placement,
            &dir,
        );
        let changes: Vec<Change> = match rewritten {
            Ok(changes) => changes,
            Err(why) => {
                task.refuse(why);
                return Ok(());
            }
        };
        if changes.is_empty() && task.is_in_place() {
            task.state = State::Unchanged;
            return Ok(());
        }
        let place = task.staged.insert(self.destinations[0].stage(&task.placement.dir)?).clone();
        let (staged, rights) = (
            place.open().map_err(|cause| Error::io("open", &place.path, cause))?,
            self.rights_of(task),
        );
        let (is_in_place, seal) =
            (task.is_in_place(), seal_of(&dir.place, &self.destinations[0].catalog.context));
        let (seal, record) = (seal.and_then(Result::ok), &mut task.record);
        for file in
            record.files.iter_mut().filter(|file| !is_in_place || file.sha256 == Digest::default())
        {
            let bytes = match read(&dir, &file.name) {
                Ok(bytes) => bytes,
                Err(why) => {
                    task.refuse(why);
                    return Ok(());
                }
            };
            // A file that differs from the seal keeps the seal's digest, and so still shows.
            let sealed = seal.as_ref().and_then(|it| it.find(&joined(&record.dir, &file.name)));
            file.sha256 = sealed
                .filter(|_| is_in_place)
                .map_or_else(|| Digest::of_bytes(&bytes), |it| it.0.sha256);
            if !is_in_place {
                let copied = staged
                    .create_file(&file.name, rights)
                    .and_then(|mut copy| copy.write_all(&bytes));
                copied.map_err(|cause: io::Error| {
                    Error::io("write", staged.place.join(&file.name), cause)
                })?;
            }
        }
        record.files.iter_mut().for_each(|file| file.before = None);
        self.apply(task, &staged, changes)
    }

    /// Removes the entries that now have a copy in another directory. Returns whether `relocate` has
    /// published any entry at all.
    pub fn remove_originals(&mut self) -> bool {
        let is_published =
            |task: &Task| task.origin.is_some() && matches!(task.state, State::Published);
        // The old directory may still be in use, so an entry stays there if one that stays needs it.
        let mut stays: Vec<_> = self
            .tasks
            .iter()
            .map(|task| {
                task.is_in_place() || !matches!(task.state, State::Published | State::AlreadyThere)
            })
            .collect();
        self.ties().spread(&mut stays, Towards::Dependents);
        let (stop, warnings) = (&AtomicBool::new(false), &Mutex::default());
        let options = RemovalOptions { dry_run: false, stage: Stage::Finish, stop, warnings };
        for (task, _) in self.tasks.iter().zip(stays).rev().filter(|(_, stays)| !stays) {
            let Some(index) = task.origin else { continue };
            let catalog = &self.destinations[task.destination].catalog;
            let shelf = catalog.shelf_at(index);
            if !shelf.remove(&[catalog.locate(index).1], &options)[0].is_gone() {
                self.shipped.warnings.push(format!(
                    "{} has moved, but its old files could not be removed",
                    catalog.path_at(index)
                ));
            }
            // This fails, as it should, until the directory is empty.
            let _ = std::fs::remove_dir(shelf.path());
        }
        self.tasks.iter().any(is_published)
    }
}

fn why_unproven(entry: &Entry) -> String {
    match (&entry.sealed, entry.findings.iter().find(|it| it.code == SEAL_MISMATCH)) {
        (None, _) => "Only a seal can prove that its sources are the same, so seal the cache before it is copied".into(),
        (_, Some(finding)) => format!("The seal cannot vouch for it: {}", finding.cause),
        (Some(sealed), None) => match sealed.record().and_then(|it| it.doubt.as_ref()) {
            Some(doubt) => format!("The seal cannot vouch for it: {doubt}"),
            None => "The seal has no digests of its sources".into(),
        },
    }
}
