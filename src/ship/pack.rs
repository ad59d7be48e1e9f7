//! Writes the sound entries of a catalog to an archive.

use std::io::Write;
use std::path::PathBuf;

use super::compress::Frames;
use super::describe::{Description, Request};
use super::{Producer, Shipped};
use crate::catalog::Catalog;
use crate::entry::Status;
use crate::error::{Error, ErrorKind, Result};
use crate::format::shelf::Shelf;
use crate::fs::ListedDir;
use crate::manifest::{Coverage, Manifest, Name};
use crate::producer::{FORMATS, own};
use crate::text;

/// Writes an archive: a tar file, compressed with zstd, whose first member is the manifest. The same
/// entries always give the same bytes. See [`Install`](crate::Install) for an example.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Pack {
    /// zstd's level, from 1 to 19. The default is 3.
    pub level: i32,
    /// Where the compressed entries wait until the manifest is known. The default is the system's
    /// temporary directory.
    pub temporary_dir: Option<PathBuf>,
    /// Whether to fill in [`Shipped::entries`], which takes a few KiB for each.
    pub lists_entries: bool,
}

impl Default for Pack {
    fn default() -> Self {
        Self { level: 3, temporary_dir: None, lists_entries: false }
    }
}

impl Pack {
    /// Packs the selected entries that are sound, with all that they are tied to. An entry that
    /// changes meanwhile is skipped.
    pub fn run(&self, catalog: Catalog, to: impl Write) -> Result<Shipped> {
        if !(1..=19).contains(&self.level) {
            return Err(Error::invalid("use the level", self.level, "the levels are 1 to 19"));
        }
        let root = match &catalog.roots[..] {
            [only] if !catalog.has_known_places => Some(&*only.path),
            _ => None,
        };
        let dirs = &directories(&catalog, root.is_some())?;
        let request = Request {
            catalog: &catalog,
            dirs,
            root,
            lists_entries: self.lists_entries,
            accepts_changes: false,
        };
        let mut description = Description::of(&request);
        description.add_housekeeping(&request);
        let temporary_dir = self.temporary_dir.clone().unwrap_or_else(std::env::temp_dir);
        let frames = Frames::of(&catalog, &mut description, self.level, &temporary_dir)?;

        let (mut manifest, mut shipped) = (Manifest::new(Coverage::Tree), Shipped::default());
        for mut described in description.all {
            if let Some(why) = described.record.doubt.take() {
                let Some(entry) = described.take_entry(&catalog) else { continue };
                if entry.status == Status::Unchecked && !entry.findings.is_empty() {
                    let path = entry.dir.join(&entry.name);
                    shipped.errors.push(Error::new(
                        ErrorKind::Io,
                        "check",
                        text::path(&path),
                        &entry.findings[0].cause,
                    ));
                }
                shipped.skip(entry, why);
                continue;
            }
            if let Some(producer) =
                Producer::of(&described.record).filter(|_| described.index.is_some())
            {
                shipped.count(producer.name(), &described.record);
                shipped.entries.extend(described.entry.take().map(|entry| *entry));
            }
            described.add_to(&mut manifest);
        }
        shipped.errors.extend(catalog.errors().iter().cloned());
        drop(catalog);
        frames.write_after(&manifest, to)?;
        Ok(shipped.sorted())
    }
}

/// Each shelf's directory in the archive. Of several trees, each gets one that is named for it.
pub(super) fn directories(catalog: &Catalog, is_one_tree: bool) -> Result<Vec<Name>> {
    let mut labels = Vec::<PathBuf>::new();
    for root in &catalog.roots {
        let label = if is_one_tree { String::new() } else { label_of(root) };
        let numbered = (2..).map(|number| format!("{label}-{number}"));
        let mut free = [label.clone()].into_iter().chain(numbered).map(PathBuf::from);
        labels.extend(free.find(|it| !labels.contains(it)));
    }
    let dir_of = |shelf: &dyn Shelf| {
        let (name, path) = (shelf.about().name, shelf.path());
        let refuse = |cause: String| Error::invalid("ship", text::path(path), cause);
        if Producer::named(name).is_none() && name != own::NAME {
            return Err(refuse(format!("entries of the format {name} cannot be shipped")));
        }
        let at = catalog.roots.iter().rposition(|root| path.starts_with(&root.path));
        let at = at.ok_or_else(|| {
            refuse(
                "only a part of this cache was given; give all of it, and select with --where"
                    .into(),
            )
        })?;
        let below = path.strip_prefix(&catalog.roots[at].path).unwrap_or(path);
        Ok(Name::from(&*labels[at].iter().chain(below).collect::<PathBuf>()))
    };
    catalog.shelves.iter().map(|shelf| dir_of(&**shelf)).collect()
}

fn label_of(root: &ListedDir) -> String {
    let mut all = FORMATS.iter().map(|format| format.about());
    match all.find(|about| about.location.is_known_place(&root.path)) {
        Some(about) => about.name.into(),
        None => "cache".into(),
    }
}
