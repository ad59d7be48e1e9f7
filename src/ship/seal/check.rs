//! Compares trees with their seals, file by file.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;

use super::tree;
use crate::catalog::{Catalog, seal_of};
use crate::entry::{serialize_path, serialize_paths};
use crate::error::Error;
use crate::format::Listing;
use crate::fs::ListedDir;
use crate::manifest::{Name, Seal, joined};

/// How the surveyed trees differ from their seals. See [`Catalog::seal`] for an example.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct SealCheck {
    /// How many files are as they were sealed.
    pub matching_files: u64,
    /// The others, by path.
    pub differences: Vec<SealDifference>,
    /// The caches, and the given paths without any, that no seal covers.
    #[serde(serialize_with = "serialize_paths")]
    pub unsealed: Vec<PathBuf>,
    /// The seals and files that could not be read.
    pub errors: Vec<Error>,
}

/// A file that is not as its seal has it. See [`Catalog::seal`] for an example.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct SealDifference {
    /// Its canonical path.
    #[serde(serialize_with = "serialize_path")]
    pub path: PathBuf,
    /// `changed`, `lost` or `added`.
    pub change: &'static str,
}

impl SealCheck {
    /// Whether all is sealed, and is as it was.
    pub fn is_intact(&self) -> bool {
        self.differences.is_empty() && self.unsealed.is_empty() && self.errors.is_empty()
    }

    fn compare(&mut self, seal: &Seal, root: &ListedDir) {
        let mut tree = tree::hash(root, &seal.dir, seal.manifest.covers);
        let mut differs = |name: &Path, change| {
            self.differences.push(SealDifference { path: seal.dir.join(name), change });
        };
        for (file, _) in &tree.files {
            match seal.find(&file.name) {
                Some((sealed, _)) if sealed.has_digest(file.sha256) => self.matching_files += 1,
                Some(_) => differs(file.name.as_path(), "changed"),
                None => differs(file.name.as_path(), "added"),
            }
        }
        let in_entries = seal
            .manifest
            .entries
            .iter()
            .flat_map(|it| it.files.iter().map(|file| joined(&it.dir, &file.name)));
        for name in in_entries
            .map(Name::from)
            .chain(seal.manifest.other_files.iter().map(|it| it.name.clone()))
        {
            let is_hashed = tree.files.binary_search_by(|(file, _)| file.name.cmp(&name)).is_ok();
            if !is_hashed
                && seal.dir.join(name.as_path()).starts_with(&root.path)
                && tree.errors.is_empty()
            {
                differs(name.as_path(), "lost");
            }
        }
        self.errors.append(&mut tree.errors);
    }
}

impl Catalog {
    /// Compares every file under the surveyed paths with the seals, whatever entries are selected.
    pub fn check_seals(&self) -> SealCheck {
        let (mut check, mut to_compare) =
            (SealCheck::default(), BTreeMap::<_, (Arc<Seal>, ListedDir)>::new());
        let mut find =
            |place: &ListedDir, check: &mut SealCheck| match seal_of(place, &self.context) {
                None => false,
                Some(Err(error)) => {
                    check.errors.push(error);
                    true
                }
                Some(Ok(seal)) => {
                    // A seal above the given path is compared only as far as that path goes.
                    let top = place.root_path().max(&seal.dir).to_owned();
                    match ListedDir::root(&top) {
                        Ok(root) => _ = to_compare.insert(top, (seal, root)),
                        Err(cause) => check.errors.push(Error::io("open", top, cause)),
                    }
                    true
                }
            };
        let mut sealed_roots = Vec::new();
        for shelf in &self.shelves {
            match shelf.listing() {
                Some(Listing { place, .. }) if find(place, &mut check) => {
                    sealed_roots.push(place.root_path())
                }
                _ if shelf.len() > 0 => check.unsealed.push(shelf.path().into()),
                _ => {}
            }
        }
        for root in &self.roots {
            let has_verdict = sealed_roots.contains(&&*root.path)
                || check.unsealed.iter().any(|it| it.starts_with(&root.path));
            if !find(root, &mut check) && !has_verdict {
                check.unsealed.push(root.path.clone());
            }
        }
        to_compare.values().for_each(|(seal, root)| check.compare(seal, root));
        check.differences.sort_by(|a, b| a.path.cmp(&b.path));
        check.differences.dedup_by(|a, b| a.path == b.path);
        check.unsealed.dedup();
        check.errors.dedup();
        check
    }
}
