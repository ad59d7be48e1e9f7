//! Installs the entries of an archive.

use std::cell::Cell;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;

use super::destination::Destination;
use super::extract::{self, Sink};
use super::install::Installation;
use super::report::bytes_of;
use super::task::{State, Task};
use super::{Install, Producer, Shipped};
use crate::error::{Error, Result};
use crate::format::shipping::{Placement, Refusal, Target};
use crate::fs::spelled_canonically;
use crate::manifest::{Manifest, ManifestEntry, is_plain_path};
use crate::text;

impl Install {
    /// Installs an archive's entries under `dir`, or with `None` in the producers' known places.
    /// `name` stands for the archive in an error.
    ///
    /// All of the archive is checked first, so after an error nothing is installed. An entry that is
    /// there already stays as it is. See [`Install`] for an example.
    pub fn unpack(&self, archive: impl Read, name: &str, dir: Option<&Path>) -> Result<Shipped> {
        if dir.is_none() && self.mounted_at.is_some() {
            return Err(Error::invalid(
                "unpack",
                name,
                "the default places cannot be mounted at one directory",
            ));
        }
        let target = self.target(dir)?;
        let mut installation = extract::read(archive, name, |manifest, members| {
            let mut installation = Installation::new(self, manifest, target);
            installation.context.is_unpacking = true;
            let root = installation.target.root.clone();
            installation
                .destinations
                .extend(root.map(|root| Destination::open(&root, self)).transpose()?);
            installation
                .shipped
                .warnings
                .extend(idle_maps(&installation.manifest, &installation.target));
            place_all(&mut installation)?;
            installation.judge_entries_in_the_way();
            installation.stage_all()?;

            let sinks = installation.tasks.iter().map(|task| {
                let sink = task
                    .staged
                    .as_deref()
                    .map(|dir| Sink { dir, rights: installation.rights_of(task) });
                (&task.record, sink)
            });
            let total = installation
                .tasks
                .iter()
                .fold(0, |sum, it| bytes_of(&it.record).saturating_add(sum));
            let done = Cell::new(0);
            members.extract(&sinks.collect::<Vec<_>>(), &|bytes| {
                done.set(done.get() + bytes);
                self.progress.iter().for_each(|report| report(done.get(), total));
            })?;
            Ok(installation)
        })?;
        installation.prepare_all()?;
        installation.check_and_publish()?;
        Ok(installation.report())
    }
}

/// A warning for each map whose old directory holds none of the archive's sources.
fn idle_maps(manifest: &Manifest, target: &Target) -> Vec<String> {
    let packages = manifest.packages.iter().map(|it| it.root.as_path().join(it.name.as_path()));
    let sources = Vec::from_iter(packages);
    let is_idle = |old: &&PathBuf| {
        let canonical = spelled_canonically(old);
        !sources.iter().any(|it| it.starts_with(old) || it.starts_with(&canonical))
    };
    let example =
        sources.first().map(|it| format!("; one is {}", text::path(it))).unwrap_or_default();
    let idle = target.maps.iter().map(|(old, _)| old).filter(is_idle);
    idle.map(|old| format!("none of the archive's sources was under {}{example}", text::path(old)))
        .collect()
}

fn place_all(installation: &mut Installation) -> Result<()> {
    let records = std::mem::take(&mut installation.manifest.entries);
    let (mut roots, target) = (HashMap::default(), &installation.target);
    let tasks: Vec<_> =
        records.into_iter().filter_map(|it| task_of(it, target, &mut roots)).collect();
    installation.tasks =
        tasks.into_par_iter().map(|task| installation.placed(task, false)).collect();

    let mut taken = HashSet::default();
    for task in installation.tasks.iter_mut().filter(|task| task.is_pending()) {
        let Placement { root, dir, .. } = &task.placement;
        if !dir.as_os_str().is_empty() && !is_plain_path(task.placement.dir_name()) {
            task.refuse(format!("'{}' is no plain path inside the cache", text::path(dir)));
        } else if !taken.insert((
            root.clone(),
            dir.clone(),
            task.producer.name(),
            task.record.key.clone(),
        )) {
            task.refuse("another entry of the archive goes into the same place".to_owned());
        } else {
            let known =
                installation.destinations.iter().position(|destination| destination.root == **root);
            task.destination = known.unwrap_or(installation.destinations.len());
            if known.is_none() {
                installation.destinations.push(Destination::open(root, installation.install)?);
            }
            task.in_the_way = installation.destinations[task.destination].find(
                dir,
                task.producer.name(),
                &task.record.key,
            );
        }
    }
    Ok(())
}

/// An entry, sent to the place that the user gave. `roots` keeps each one once, in both spellings.
fn task_of(
    record: ManifestEntry,
    target: &Target,
    roots: &mut HashMap<PathBuf, (Arc<PathBuf>, Arc<PathBuf>)>,
) -> Option<Task> {
    let producer = Producer::of(&record)?;
    let place = match &target.seen_as {
        Some(root) => Some((root.clone(), record.dir.as_path().to_owned())),
        None => producer.shipping.known_place(producer.format, &record),
    };
    let location = &producer.format.about().location;
    let Some((root, dir)) = place
        .filter(|it| !(target.root.is_none() && location.is_public(&it.0) && it.0.is_symlink()))
    else {
        let variable = location.variable.filter(|_| location.known_places().next().is_none());
        let how = variable.map_or("give a directory".into(), |name| format!("set {name}"));
        let why = format!("{} has no known place here; {how}", producer.name());
        return Some(Task {
            state: State::Refused(Refusal::from(why).into()),
            ..Task::new(producer, record, Placement::default())
        });
    };
    let (root, root_seen_as) = roots
        .entry(root)
        .or_insert_with_key(|root| {
            let canonical = target.root.clone().unwrap_or_else(|| spelled_canonically(root));
            (canonical.into(), std::path::absolute(root).unwrap_or(root.clone()).into())
        })
        .clone();
    Some(Task::new(producer, record, Placement { root, root_seen_as, dir, sources: None }))
}
