//! Brings a cache's seal up to date with the entries that are installed.

use std::path::Path;

use foldhash::HashSet;

use super::destination::Destination;
use super::plan::Plan;
use super::step::Step;
use crate::catalog::EntryIndex;
use crate::error::Result;
use crate::fs::{Readers, SourceReaders};
use crate::manifest::{
    Coverage, FileRecord, Manifest, ManifestEntry, Name, SEAL_NAME, Seal, joined, unused_tie,
};
use crate::ship::seal::tree;

/// Paths from a seal's directory.
type Paths = HashSet<Vec<u8>>;

/// A destination's seal as we found it.
pub struct OldSeal {
    pub destination: usize,
    manifest: Manifest,
    readers: Readers,
}

impl OldSeal {
    /// Without a seal, what is there now is sealed along with what we add.
    pub fn read(position: usize, Destination { root, dir, .. }: &Destination) -> Result<Self> {
        if let Some(Seal { manifest, .. }) = Seal::read(root)? {
            return Ok(Self {
                destination: position,
                manifest,
                readers: Readers::of(&root.join(SEAL_NAME)),
            });
        }
        let tree = dir
            .as_ref()
            .map(|dir| tree::hash(&dir.place, root, Coverage::Caches))
            .unwrap_or_default();
        let covers = if tree.has_other_files { Coverage::Caches } else { Coverage::Tree };
        let mut manifest = Manifest::new(covers, Vec::new(), None);
        let mut sources = SourceReaders::for_file_in(root);
        tree.files
            .iter()
            .for_each(|(file, meta)| sources.add(&root.join(file.name.as_path()), Some(meta.mode)));
        manifest.other_files = tree.files.into_iter().map(|(file, _)| file).collect();
        Ok(Self { destination: position, manifest, readers: sources.readers })
    }

    /// An entry that loses a file is dropped, and its remaining files are listed singly.
    fn without(&self, outdated: &Paths, root: &Path) -> (Vec<ManifestEntry>, Vec<FileRecord>) {
        let others =
            self.manifest.other_files.iter().filter(|file| !outdated.contains(&*file.name));
        let (mut entries, mut others) = (Vec::new(), Vec::from_iter(others.cloned()));
        for entry in &self.manifest.entries {
            let path = |file: &FileRecord| joined(&entry.dir, &file.name);
            if entry.files.iter().all(|file| !outdated.contains(&path(file))) {
                entries.push(entry.clone());
                continue;
            }
            let singly =
                entry.files.iter().map(|it| FileRecord { name: path(it).into(), ..it.clone() });
            let remains = |it: &FileRecord| {
                !outdated.contains(&*it.name) && root.join(it.name.as_path()).exists()
            };
            others.extend(singly.filter(remains));
        }
        (entries, others)
    }
}

impl Plan<'_> {
    /// Writes the old seal without the entries that are `gone`, and with those of the steps. Its other
    /// records stay, so a file that had changed still shows as changed.
    pub(super) fn write_seal(
        &mut self,
        old: &OldSeal,
        gone: &[EntryIndex],
        is_final: bool,
    ) -> Result<()> {
        let Destination { root, dir: Some(dir), .. } = &self.destinations.all[old.destination]
        else {
            return Ok(());
        };
        let is_sealed = |step: &&mut Step| {
            step.destination == Some(old.destination) && step.writes() && !step.stays_unsealed
        };
        let mut steps: Vec<_> = self.steps.iter_mut().filter(is_sealed).collect();

        let mut outdated = Paths::default();
        if !old.manifest.entries.is_empty() || !old.manifest.other_files.is_empty() {
            for Step { record, placement, .. } in steps.iter().map(|step| &**step) {
                outdated.extend(
                    record.files.iter().map(|file| joined(placement.dir_name(), &file.name)),
                );
            }
            for &entry in gone {
                let catalog = &self.destinations.catalog;
                let Ok(cache) = catalog.shelf_at(entry).path().strip_prefix(root) else { continue };
                outdated.extend(
                    catalog
                        .item_at(entry)
                        .files
                        .iter()
                        .map(|it| joined(&Name::from(cache), &it.name)),
                );
            }
        }
        let (mut entries, other_files) = old.without(&outdated, root);
        let (first_new_entry, first_tie) = (entries.len(), unused_tie(entries.iter()));
        for step in &mut steps {
            // The files are lent and not copied, since they are most of our memory.
            let mut files = std::mem::take(&mut step.record.files);
            files.iter_mut().filter(|_| is_final).for_each(|file| file.before = None);
            let mut entry = ManifestEntry {
                dir: step.placement.dir_name().into(),
                files,
                ..step.record.clone()
            };
            entry.origin.sources =
                step.placement.sources.as_ref().map(|it| (it.package.clone(), it.program.clone()));
            // An entry that stays where it is keeps its ties to others in the old seal.
            entry.shift_ties(if step.is_copied() { first_tie } else { 0 });
            entries.push(entry);
        }
        let mut seal = Manifest::new(old.manifest.covers, entries, Some(root));
        seal.other_files = other_files;
        let is_private = steps.iter().any(|step| step.producer.rules().is_private);
        let written =
            Seal::write(dir, &seal, if is_private { Readers::Owner } else { old.readers });
        for (step, entry) in steps.into_iter().zip(seal.entries.drain(first_new_entry..)) {
            step.record.files = entry.files;
        }
        written
    }
}
