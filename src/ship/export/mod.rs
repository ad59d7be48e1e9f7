//! Writes the sound entries of a catalog to an archive.

mod bundles;
mod describe;

use std::collections::BTreeSet;
use std::io::Write;
use std::path::PathBuf;

pub(super) use self::describe::{Described, Description, Request, record_of};
use super::archive::Frames;
use super::{Producer, Shipped};
use crate::catalog::{Catalog, Shelf, Survey};
use crate::entry::Status;
use crate::error::{Error, ErrorKind, Result};
use crate::format::Context;
use crate::fs::ListedDir;
use crate::manifest::{Coverage, Manifest, Name};
use crate::producer::{FORMATS, own};
use crate::python::Interpreter;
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
    /// Whether to pack the entries whose keys leave inputs out: those of Numba's own cache, and graphs
    /// with custom operators. They then give what a second start on this machine would.
    pub as_is: bool,
    /// Whether to fill in [`Shipped::entries`], which takes a few KiB for each.
    pub lists_entries: bool,
}

impl Default for Pack {
    fn default() -> Self {
        Self { level: 3, temporary_dir: None, as_is: false, lists_entries: false }
    }
}

impl Pack {
    /// Packs the selected entries that are sound, with all that they need. An entry that changes
    /// meanwhile is skipped. Without an interpreter, the active Python says how they were built.
    pub fn run(&self, mut catalog: Catalog, to: impl Write) -> Result<Shipped> {
        if !(1..=19).contains(&self.level) {
            return Err(Error::invalid("use the level", self.level, "the levels are 1 to 19"));
        }
        ask_active_python(&mut catalog, self.as_is);
        let root = match &catalog.roots[..] {
            [only] if !catalog.has_known_places => Some(&*only.path),
            _ => None,
        };
        let dirs = &directories(&catalog, root.is_some())?;
        let request = Request {
            catalog: &catalog,
            dirs,
            as_is: self.as_is,
            lists_entries: self.lists_entries,
            accepts_changes: false,
        };
        let mut description = Description::of(&request);
        description.add_housekeeping(&request);

        let companions = companions(&description, &catalog)?;
        let labels = companions
            .iter()
            .flat_map(|it| &it.shelves)
            .map(|it| format!("{}-default", it.about().name));
        let dirs = &Vec::from_iter(labels.map(|it| Name::from(it.into_bytes())));
        if let Some(catalog) = &companions {
            let request = Request { catalog, dirs, ..request };
            let mut needed = Description::of(&request);
            needed.add_housekeeping(&request);
            description.put_first(needed.all);
        }

        let temporary_dir = self.temporary_dir.clone().unwrap_or_else(std::env::temp_dir);
        let frames =
            Frames::of(&mut description, catalog.progress.as_ref(), self.level, &temporary_dir)?;
        let (mut records, mut shipped) = (Vec::new(), Shipped::default());
        for mut described in description.all {
            let format = described.cache.format.about().name;
            let Some(refusal) = described.refusal.take() else {
                if !described.record.is_housekeeping {
                    shipped.count(format, &described.record);
                }
                shipped.entries.extend(described.entry.map(|it| it.entry));
                records.push(described.record);
                continue;
            };
            let Some(entry) = described.take_entry() else { continue };
            if let (Status::Unchecked, [finding, ..]) = (entry.status, &entry.findings[..]) {
                let path = entry.dir.join(&entry.name);
                shipped.errors.push(Error::new(
                    ErrorKind::Io,
                    "check",
                    text::path(&path),
                    &finding.cause,
                ));
            }
            shipped.skip(entry, refusal);
        }
        shipped.errors.extend(catalog.errors().iter().cloned());
        let mut manifest = Manifest::new(Coverage::Tree, records, root);
        manifest.as_is = self.as_is;
        frames.write_after(&manifest, to)?;
        Ok(shipped.sorted())
    }
}

/// Gives a catalog that has no interpreter the active one.
pub(super) fn ask_active_python(catalog: &mut Catalog, as_is: bool) {
    let is_shipped = |name: &str| {
        Producer::named(name).is_some_and(|it| as_is || it.rules().programs.is_none())
            && catalog.shelves.iter().any(|shelf| shelf.about().name == name && shelf.len() > 0)
    };
    if catalog.context.interpreter.is_none() {
        catalog.context = Context::new(Interpreter::active(is_shipped));
    }
}

/// The entries that the described ones need, and that their producer keeps outside the given paths.
fn companions(description: &Description, catalog: &Catalog) -> Result<Option<Catalog>> {
    let shipped = description.all.iter().filter(|it| it.refusal.is_none());
    let mut dirs: BTreeSet<_> = shipped.filter_map(|it| it.needs_directory.as_deref()).collect();
    // Anyone could have made a link or a directory in a public place.
    let is_own = |dir: &std::path::Path| {
        let owner = rustix::process::geteuid().as_raw();
        dir.symlink_metadata()
            .is_ok_and(|it| it.is_dir() && std::os::unix::fs::MetadataExt::uid(&it) == owner)
    };
    dirs.retain(|dir| {
        dir.ancestors().take(2).all(is_own)
            && dir.canonicalize().is_ok_and(|dir| catalog.root_of(&dir).is_none())
    });
    if dirs.is_empty() {
        return Ok(None);
    }
    let mut companions = Survey::new(dirs).without_foreign_sizes().list()?;
    companions.context = Context::new(catalog.context.interpreter.clone());
    Ok(Some(companions))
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
    let dir_of = |shelf: &Shelf| {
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
    catalog.shelves.iter().map(dir_of).collect()
}

fn label_of(root: &ListedDir) -> String {
    let mut all = FORMATS.iter().map(|format| format.about());
    match all.find(|about| about.location.is_known_place(&root.path)) {
        Some(about) => about.name.into(),
        None => "cache".into(),
    }
}
