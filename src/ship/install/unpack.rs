//! An archive as the source of entries.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::io::Read;
use std::path::{Path, PathBuf};

use foldhash::HashMap;
use rayon::prelude::*;

use super::Install;
use super::destination::Destinations;
use super::plan::Plan;
use super::step::{Step, place};
use crate::error::{Error, Result};
use crate::format::Context;
use crate::format::shipping::{Arrival, Placement, Target};
use crate::fs::spelled_canonically;
use crate::manifest::{Manifest, ManifestEntry, SEAL_NAME};
use crate::ship::archive::{self, Sink};
use crate::ship::{Producer, Shipped};
use crate::text;

impl Install {
    /// Installs an archive's entries under `dir`, or with `None` in the producers' known places.
    /// `name` stands for the archive in an error.
    ///
    /// All of the archive is checked first, so after an error nothing is installed. A sound entry that
    /// is there already stays as it is. See [`Install`] for an example.
    pub fn unpack(&self, archive: impl Read, name: &str, dir: Option<&Path>) -> Result<Shipped> {
        if dir.is_none() && self.mounted_at.is_some() {
            return Err(Error::invalid(
                "unpack",
                name,
                "the default places cannot be mounted at one directory",
            ));
        }
        let target = self.target(dir)?;
        let plan = archive::read(archive, name, |manifest, members| {
            let plan = self.plan(manifest, target)?;
            let sinks = plan.steps.iter().map(|step| {
                (
                    &step.record,
                    step.staged.as_deref().map(|it| Sink { dir: &it.place, rights: it.rights }),
                )
            });
            let total = plan.steps.iter().fold(0, |sum, it| it.record.bytes().saturating_add(sum));
            let done = Cell::new(0);
            members.extract(&sinks.collect::<Vec<_>>(), &|bytes| {
                done.set(done.get() + bytes);
                self.progress.iter().for_each(|report| report(done.get(), total));
            })?;
            Ok(plan)
        })?;
        plan.finish()
    }

    /// Has a step for each of the manifest's entries, in its order.
    fn plan(&self, manifest: Manifest, mut target: Target) -> Result<Plan<'_>> {
        target.takes_as_is |= manifest.as_is;
        target.follows_interpreter = true;
        let shipped = Shipped { warnings: idle_maps(&manifest, &target), ..Shipped::default() };
        let formats: BTreeSet<_> = manifest.entries.iter().map(|it| &*it.format).collect();
        let context = Context::new(self.interpreter_for(|name| formats.contains(name)));
        let producers = formats.into_iter().filter_map(Producer::named);
        let usual: HashMap<_, _> =
            producers.map(|it| (it.name(), (it, usual_place(it, &target)))).collect();
        let step_of = |record: ManifestEntry| {
            let (producer, usual) = &usual[&*record.format];
            let dir = if target.root.is_some() { record.dir.as_path() } else { "".as_ref() };
            let mut placement = usual.with_dir(dir);
            let arrival =
                Arrival { entry: &record, target: &target, context: &context, home: None };
            let placed = match producer.as_is_refusal(&record).filter(|_| !target.takes_as_is) {
                Some(refusal) => Err(refusal),
                None => place(*producer, &arrival, &mut placement),
            };
            let mut step = Step::new(*producer, record, placement);
            placed.unwrap_or_else(|refusal| step.refuse(refusal));
            step
        };
        let mut steps: Vec<_> = manifest.entries.into_par_iter().map(step_of).collect();

        let mut is_usable = HashMap::default();
        for step in &mut steps {
            let (location, root) =
                (&step.producer.format.about().location, &step.placement.root_seen_as);
            // Anyone could have made a link in a public place.
            let is_link = || {
                Some(&**root) != target.seen_as.as_ref()
                    && location.is_public(root)
                    && root.is_symlink()
            };
            if *is_usable
                .entry(root.clone())
                .or_insert_with(|| **root != PathBuf::new() && !is_link())
            {
                continue;
            }
            let variable = location.variable.filter(|_| location.known_places().next().is_none());
            let how = variable.map_or("give a directory".into(), |name| format!("set {name}"));
            step.placement = Placement::default();
            if step.writes() {
                step.refuse(format!("{} has no known place here; {how}", step.producer.name()));
            }
        }
        let mut inner_seals = HashMap::default();
        for placement in steps.iter_mut().map(|step| &mut step.placement) {
            let sealed =
                inner_seals.entry(placement.cache()).or_insert_with(|| inner_seal(placement));
            if let Some(inner) = sealed {
                *placement = Placement { sources: placement.sources.take(), ..inner.clone() };
            }
        }
        // A skipped entry's place matters only if it may hold an entry of that name.
        let mut is_written = HashMap::<_, bool>::default();
        for step in &steps {
            *is_written.entry(&*step.placement.root).or_default() |=
                step.writes() && !step.record.is_housekeeping;
        }
        let roots =
            is_written.into_iter().filter(|(root, is_written)| *is_written || root.is_dir());
        let destinations = Destinations::open(roots.map(|it| it.0.as_path()).collect(), self)?;
        let (verdicts, removals) = Default::default();
        let mut plan = Plan {
            install: self,
            target,
            context,
            destinations,
            steps,
            verdicts,
            removals,
            shipped,
        };
        plan.decide();
        plan.make_room()?;
        Ok(plan)
    }
}

/// Where a format's entries go, unless it says otherwise.
fn usual_place(producer: Producer, target: &Target) -> Placement {
    if let (Some(root), Some(seen_as)) = (&target.root, &target.seen_as) {
        return Placement::at(root.clone(), seen_as.clone());
    }
    producer.format.about().location.known_places().next().map(Placement::known).unwrap_or_default()
}

/// The same place under the nearest seal below its root, if there is one. Only the nearest one counts.
fn inner_seal(Placement { root, root_seen_as, dir, .. }: &Placement) -> Option<Placement> {
    let is_sealed = |below: &&Path| {
        let path = root.join(below);
        *below != ""
            && path.join(SEAL_NAME).exists()
            && path.canonicalize().is_ok_and(|it| it == path)
    };
    let sealed = dir.ancestors().find(is_sealed)?;
    Some(
        Placement::at(root.join(sealed), root_seen_as.join(sealed))
            .with_dir(dir.strip_prefix(sealed).ok()?),
    )
}

/// A warning for each map whose old directory holds none of the archive's sources.
fn idle_maps(manifest: &Manifest, target: &Target) -> Vec<String> {
    let sources =
        Vec::from_iter(manifest.packages().map(|it| it.root.as_path().join(it.name.as_path())));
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
