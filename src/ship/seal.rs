//! Writes the manifest of a tree into that tree.

use std::sync::Arc;

use super::describe::{Described, Description, Request};
use super::destination::lock;
use super::tree::{self, HashedTree};
use super::{Producer, Shipped, pack};
use crate::catalog::Catalog;
use crate::entry::Sealed;
use crate::error::{Error, Result};
use crate::format::{CacheFile, Role};
use crate::fs::SourceReaders;
use crate::manifest::{Coverage, Manifest, ManifestEntry, Seal, joined};
use crate::producer::recognise;
use crate::text;

impl Catalog {
    /// Writes a seal into the one directory that was surveyed: the digest of every file under it, and
    /// what [`Install::relocate`](crate::Install::relocate) needs to know of each entry. An entry
    /// that could not be shipped is sealed too, and is listed as skipped. `lists_entries` says whether
    /// to fill in [`Shipped::entries`].
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// cachectl::Store::open(dir.path())?.put("key", b"blob")?;
    /// assert_eq!(cachectl::Survey::new([dir.path()]).list()?.seal(false)?.total().entries, 1);
    /// assert!(cachectl::Survey::new([dir.path()]).list()?.check_seals().is_intact());
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn seal(self, lists_entries: bool) -> Result<Shipped> {
        let ([root], false) = (&self.roots[..], self.is_narrowed) else {
            return Err(Error::invalid(
                "seal",
                "a selection",
                "a seal covers all of one directory",
            ));
        };
        let dirs = &pack::directories(&self, true)?;
        if is_in_an_entry(&root.path) {
            let cause =
                "it is inside an entry, whose producer would take the seal for a part of it";
            return Err(Error::invalid("seal", text::path(&root.path), cause));
        }
        let dir = root.open().map_err(|cause| Error::io("open", &root.path, cause))?;
        lock(&dir)?;
        let request = Request {
            catalog: &self,
            dirs,
            root: Some(&root.path),
            lists_entries,
            accepts_changes: true,
        };
        let mut description = Description::of(&request);
        let mut tree = tree::hash(root, &root.path, Coverage::Tree);
        if let Some(error) = self.errors().iter().chain(&tree.errors).next() {
            return Err(error.clone());
        }

        let mut sources = SourceReaders::for_file_in(&root.path);
        for (file, meta) in &tree.files {
            sources.add(&root.path.join(file.name.as_path()), Some(meta.mode));
        }
        let mut is_in_entry = vec![false; tree.files.len()];
        description
            .all
            .iter_mut()
            .for_each(|it| fill_in_digests(it, &self, &tree, &mut is_in_entry));
        description.spread_doubt();
        let (mut manifest, mut shipped) = (Manifest::new(Coverage::Tree), Shipped::default());
        let first_old_tie =
            description.all.iter().flat_map(|it| &it.record.member_in).max().map_or(0, |it| it + 1);
        for mut described in description.all.into_iter().filter(|it| !it.record.files.is_empty()) {
            if let Some(producer) = Producer::of(&described.record) {
                shipped.count(producer.name(), &described.record);
            }
            shipped.entries.extend(described.entry.as_deref().filter(|_| lists_entries).cloned());
            let Some(why) = described.record.doubt.clone() else {
                described.add_to(&mut manifest);
                continue;
            };
            let entry = described.take_entry(&self);
            match entry
                .as_ref()
                .and_then(|it| still_true(it.sealed.as_deref()?, &described, root.path.as_ref()))
            {
                Some((seal, at)) => {
                    let (old, ties) = (&seal.manifest.entries[at], |all: &[u32]| {
                        all.iter().map(|it| it.saturating_add(first_old_tie)).collect()
                    });
                    let record = ManifestEntry {
                        dependent_in: ties(&old.dependent_in),
                        member_in: ties(&old.member_in),
                        ..old.clone()
                    };
                    manifest.add(
                        record,
                        seal.manifest.build_of(old),
                        seal.manifest.packages_of(old),
                    );
                }
                None => described.add_to(&mut manifest),
            }
            entry.into_iter().for_each(|entry| shipped.skip(entry, why.clone()));
        }
        let files = std::mem::take(&mut tree.files).into_iter().zip(is_in_entry);
        manifest.other_files = files.filter(|it| !it.1).map(|((file, _), _)| file).collect();
        Seal::write(&dir, &manifest, sources.readers)?;
        shipped.other_files = manifest.other_files.len() as u64;
        shipped.warnings = tree.warnings;
        Ok(shipped.sorted())
    }
}

/// Whether a directory is below an entry's own. That one is refused as a part of its cache.
fn is_in_an_entry(dir: &std::path::Path) -> bool {
    let path = [dir.as_os_str().as_encoded_bytes(), b"/"].concat();
    recognise(&path).is_some_and(|it| {
        it.claim.role == Role::DIRECTORY && it.name != [it.entry_name(), b"/"].concat()
    })
}

fn fill_in_digests(
    described: &mut Described,
    catalog: &Catalog,
    tree: &HashedTree,
    is_in_entry: &mut [bool],
) {
    let listed = described.index.map_or(&[][..], |index| catalog.item_at(index).files);
    let (record, mut has_changed) = (&mut described.record, false);
    record.files.retain_mut(|file| {
        let path = joined(&record.dir, &file.name);
        let Ok(at) = tree.files.binary_search_by(|(it, _)| (*it.name).cmp(&path)) else {
            has_changed = true;
            return false;
        };
        let (hashed, meta) = &tree.files[at];
        let is_listed_one = |it: &CacheFile| *it.name == *file.name && it.meta.inode == meta.inode;
        has_changed |=
            file.bytes != hashed.bytes || (file.bytes > 0 && !listed.iter().any(is_listed_one));
        (file.bytes, file.sha256, is_in_entry[at]) = (hashed.bytes, hashed.sha256, true);
        true
    });
    if has_changed {
        record.doubt = Some("it changed while the cache was sealed".into());
    }
}

/// The earlier seal's record of an entry that has not changed. That entry may be stale only because
/// the cache was moved, and then the record is all that knows its sources.
fn still_true(
    sealed: &Sealed,
    described: &Described,
    dir: &std::path::Path,
) -> Option<(Arc<Seal>, usize)> {
    let (old, new) = (&sealed.record()?.files, &described.record.files);
    let is_same = old.len() == new.len()
        && old
            .iter()
            .all(|old| new.iter().any(|new| new.name == old.name && old.has_digest(new.sha256)));
    (is_same && sealed.seal.dir == dir).then_some((sealed.seal.clone(), sealed.record?))
}
