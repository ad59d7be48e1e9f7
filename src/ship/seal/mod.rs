//! Writes the manifest of a tree into that tree.

mod check;
pub(super) mod tree;

use std::path::Path;

pub use self::check::{SealCheck, SealDifference};
use self::tree::HashedTree;
use super::Shipped;
use super::export::{Described, Description, Request, ask_active_python, directories};
use super::install::lock;
use crate::catalog::Catalog;
use crate::entry::Skip;
use crate::error::{Error, Result};
use crate::format::shipping::Refusal;
use crate::format::{CacheFile, Role};
use crate::fs::SourceReaders;
use crate::manifest::{Coverage, Manifest, ManifestEntry, Seal, joined, unused_tie};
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
    pub fn seal(mut self, lists_entries: bool) -> Result<Shipped> {
        ask_active_python(&mut self, true);
        let ([root], false) = (&self.roots[..], self.is_narrowed) else {
            return Err(Error::invalid(
                "seal",
                "a selection",
                "a seal covers all of one directory",
            ));
        };
        let dirs = &directories(&self, true)?;
        if is_in_an_entry(&root.path) {
            let cause =
                "it is inside an entry, whose producer would take the seal for a part of it";
            return Err(Error::invalid("seal", text::path(&root.path), cause));
        }
        let dir = root.open().map_err(|cause| Error::io("open", &root.path, cause))?;
        lock(&dir)?;
        let request =
            Request { catalog: &self, dirs, as_is: true, lists_entries, accepts_changes: true };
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
        description.all.iter_mut().for_each(|it| fill_in_digests(it, &tree, &mut is_in_entry));
        description.spread_refusals();
        let (mut records, mut shipped) = (Vec::new(), Shipped::default());
        let first_old_tie = unused_tie(description.all.iter().map(|it| &it.record));
        for mut described in description.all.into_iter().filter(|it| !it.record.files.is_empty()) {
            shipped.count(described.cache.format.about().name, &described.record);
            shipped.entries.extend(
                described.entry.as_ref().filter(|_| lists_entries).map(|it| it.entry.clone()),
            );
            if let Some(refusal) = described.refusal.take() {
                described.record.doubt = Some(refusal.why.clone());
                if let Some(old) = still_true(&described, &root.path) {
                    described.record = old.clone();
                    described.record.shift_ties(first_old_tie);
                }
                described.take_entry().into_iter().for_each(|it| shipped.skip(it, refusal.clone()));
            }
            records.push(described.record);
        }
        let mut manifest = Manifest::new(Coverage::Tree, records, Some(&root.path));
        let files = std::mem::take(&mut tree.files).into_iter().zip(is_in_entry);
        manifest.other_files = files.filter(|it| !it.1).map(|((file, _), _)| file).collect();
        Seal::write(&dir, &manifest, sources.readers)?;
        shipped.other_files = manifest.other_files.len() as u64;
        shipped.warnings = tree.warnings;
        Ok(shipped.sorted())
    }
}

/// Whether a directory is below an entry's own. That one is refused as a part of its cache.
fn is_in_an_entry(dir: &Path) -> bool {
    let path = [dir.as_os_str().as_encoded_bytes(), b"/"].concat();
    recognise(&path).is_some_and(|it| {
        it.claim.role == Role::DIRECTORY && it.name != [it.entry_name(), b"/"].concat()
    })
}

fn fill_in_digests(described: &mut Described, tree: &HashedTree, is_in_entry: &mut [bool]) {
    let listed = &described.files;
    let (record, mut has_changed) = (&mut described.record, false);
    record.files.retain_mut(|file| {
        let path = joined(&record.dir, &file.name);
        let Ok(at) = tree.files.binary_search_by(|(it, _)| (*it.name).cmp(&path)) else {
            has_changed = true;
            return false;
        };
        let (hashed, meta) = &tree.files[at];
        let is_listed_one = |it: &&CacheFile| *it.name == *file.name && it.meta.inode == meta.inode;
        has_changed |=
            file.bytes != hashed.bytes || (file.bytes > 0 && !listed.iter().any(is_listed_one));
        (file.bytes, file.sha256, is_in_entry[at]) = (hashed.bytes, hashed.sha256, true);
        true
    });
    if has_changed {
        described.refusal =
            Some(Refusal::new(Skip::Blocked, "it changed while the cache was sealed"));
    }
}

/// The earlier seal's record of an entry that has not changed. That entry may be stale only because
/// the cache was moved, and then the record is all that knows its sources.
fn still_true<'a>(described: &'a Described, dir: &Path) -> Option<&'a ManifestEntry> {
    let sealed = described.entry.as_ref()?.sealed.as_ref()?;
    let (old, new) = (&sealed.record()?.files, &described.record.files);
    let is_same = old.len() == new.len()
        && old
            .iter()
            .all(|old| new.iter().any(|new| new.name == old.name && old.has_digest(new.sha256)));
    sealed.record().filter(|_| is_same && sealed.seal.dir == dir)
}
