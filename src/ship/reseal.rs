//! Brings a cache's seal up to date with the entries that are installed.

use std::path::Path;

use foldhash::HashSet;

use super::destination::Destination;
use super::install::Installation;
use super::task::{State, Task};
use crate::error::Result;
use crate::fs::Readers;
use crate::manifest::{FileRecord, Manifest, ManifestEntry, Name, SEAL_NAME, Seal, joined};

/// Paths from a seal's directory.
type Paths = HashSet<Vec<u8>>;

impl Installation<'_> {
    /// Writes the old seal with the entries that are published or about to be. Its other records
    /// stay, so a file that had changed still shows as changed.
    pub fn write_seal(&mut self, at: usize) -> Result<()> {
        let destination = &self.destinations[at];
        let Some(dir) = &destination.dir else { return Ok(()) };
        let is_sealed = |task: &Task| {
            task.destination == at
                && !task.stays_unsealed
                && matches!(task.state, State::Pending | State::Published)
        };
        let outdated = outdated_paths(destination, self.tasks.iter().filter(|it| is_sealed(it)));
        let mut seal = without(&destination.old_seal, &outdated, &destination.root);
        // The ties of `relocate` are the old seal's own.
        let is_relocation = self.tasks.iter().any(|task| task.origin.is_some());
        let first_tie = if is_relocation { 0 } else { seal.unused_tie() };
        let renumbered =
            |ties: &[u32]| ties.iter().map(|it| it.saturating_add(first_tie)).collect();

        let mut tasks: Vec<_> = self.tasks.iter_mut().filter(|task| is_sealed(task)).collect();
        let old_file = destination.root.join(SEAL_NAME);
        let readers = match tasks.iter().any(|task| task.producer.shipping.rules().is_private) {
            true => Readers::Owner,
            false if old_file.exists() => Readers::of(&old_file),
            false => Readers::Everyone,
        };
        let first_new_entry = seal.entries.len();
        for task in &mut tasks {
            // The files are lent and not copied, since they are most of our memory.
            let mut files = std::mem::take(&mut task.record.files);
            if matches!(task.state, State::Published) {
                files.iter_mut().for_each(|file| file.before = None);
            }
            let entry = ManifestEntry {
                dir: task.placement.dir_name().into(),
                files,
                dependent_in: renumbered(&task.record.dependent_in),
                member_in: renumbered(&task.record.member_in),
                ..task.record.clone()
            };
            let packages = task.placement.sources.iter().flat_map(|it| &it.packages);
            seal.add(entry, self.manifest.build_of(&task.record), packages.map(|it| &**it));
        }
        let written = Seal::write(dir, &seal, readers);
        for (task, entry) in tasks.into_iter().zip(seal.entries.drain(first_new_entry..)) {
            task.record.files = entry.files;
        }
        written
    }
}

/// The files that the tasks write, and those that they have removed.
fn outdated_paths<'a>(destination: &Destination, tasks: impl Iterator<Item = &'a Task>) -> Paths {
    let mut paths = Paths::default();
    if destination.old_seal.entries.is_empty() && destination.old_seal.other_files.is_empty() {
        return paths;
    }
    for task in tasks {
        let dir = task.placement.dir_name();
        paths.extend(task.record.files.iter().map(|file| joined(dir, &file.name)));
        for old in task.origin.into_iter().chain(task.in_the_way.filter(|_| task.replaces)) {
            for file in destination.catalog.item_at(old).files {
                let path = destination
                    .catalog
                    .shelf_at(old)
                    .path()
                    .join(Name::from(&*file.name).as_path());
                let gone = path.strip_prefix(&destination.root).ok().filter(|_| !path.exists());
                paths.extend(gone.map(|it| Name::from(it).to_vec()));
            }
        }
    }
    paths
}

/// An entry that loses a file is dropped, and its remaining files are listed singly.
fn without(old: &Manifest, outdated: &Paths, root: &Path) -> Manifest {
    let mut seal = Manifest::new(old.covers);
    let others = old.other_files.iter().filter(|file| !outdated.contains(&*file.name));
    seal.other_files.extend(others.cloned());
    for entry in &old.entries {
        let path = |file: &FileRecord| joined(&entry.dir, &file.name);
        if entry.files.iter().all(|file| !outdated.contains(&path(file))) {
            seal.add(entry.clone(), old.build_of(entry), old.packages_of(entry));
            continue;
        }
        let singly =
            entry.files.iter().map(|it| FileRecord { name: path(it).into(), ..it.clone() });
        let remains = |it: &FileRecord| {
            !outdated.contains(&*it.name) && root.join(it.name.as_path()).exists()
        };
        seal.other_files.extend(singly.filter(remains));
    }
    seal
}
