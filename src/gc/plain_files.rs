//! With the format `files`, any file is an entry. This refuses the places where that is known to be wrong.

use std::path::Path;

use crate::catalog::{Catalog, Shelf, Survey};
use crate::error::{Error, Result};
use crate::fs::ListedDir;
use crate::producer::{files, native, own, tag};
use crate::text;

/// What marks a virtualenv, and a conda environment.
const ENVIRONMENT_MARKS: [&str; 2] = ["pyvenv.cfg", "conda-meta"];

pub(super) fn check(catalog: &Catalog) -> Result<()> {
    if catalog.formats.iter().all(|format| format.about().name != files::NAME) {
        return Ok(());
    }
    for root in &catalog.roots {
        let below = catalog.shelves_under(&root.path).map(Shelf::path);
        let objection = lack_of_tag(root)
            .or_else(|| root.path.ancestors().chain(below).find_map(other_owner))
            .or_else(|| known_cache_in(&root.path));
        if let Some(objection) = objection {
            let cause = format!("{objection}. If any single file in it may go, use --force");
            return Err(Error::invalid("remove plain files from", text::path(&root.path), cause));
        }
    }
    Ok(())
}

fn lack_of_tag(root: &ListedDir) -> Option<String> {
    let (name, signature) = (tag::NAME, tag::SIGNATURE);
    match root.open().and_then(|dir| dir.read(name, 1 << 20)).as_deref() {
        Ok(tag) if tag.starts_with(signature.as_bytes()) => None,
        Ok(tag) if text::how_marked(tag).is_some() => {
            Some(format!("its {name} starts with a byte-order mark, not with the signature"))
        }
        Ok(_) => Some(format!("its {name} does not start with '{signature}'")),
        Err(_) => Some(format!("it has no readable {name} that marks it as a cache")),
    }
}

/// A tag says that a directory can go as a whole. The tool that wrote one may not survive the loss
/// of single files. Tools name themselves in the tag, or put a `.gitignore` beside it.
fn other_owner(dir: &Path) -> Option<String> {
    let shown = text::path(dir);
    if dir.ends_with("conda-meta") || ENVIRONMENT_MARKS.iter().any(|mark| dir.join(mark).exists()) {
        return Some(format!(
            "{shown} is a Python environment, whose packages need all their files"
        ));
    }
    let read_tag = || ListedDir::root(dir)?.open()?.read(tag::NAME, 1 << 20);
    let tag = dir.join(tag::NAME).exists().then(read_tag)?.ok()?.to_ascii_lowercase();
    let names_a_tool = [&b"created by"[..], b"automatically created"]
        .iter()
        .any(|words| memchr::memmem::find(&tag, words).is_some());
    (names_a_tool || dir.join(".gitignore").exists()).then(|| {
        format!("{shown} is the cache of another tool, which may break if single files go")
    })
}

fn known_cache_in(root: &Path) -> Option<String> {
    let catalog = Survey::new([root]).without_foreign_sizes().list().ok()?;
    // A store's entries are single files.
    let needs_its_format = |shelf: &&Shelf| {
        shelf.len() > 0 && ![native::NAME, own::NAME].contains(&shelf.about().name)
    };
    let shelf = catalog.shelves.iter().find(needs_its_format)?;
    let (shown, format) = (text::path(shelf.path()), shelf.about().name);
    Some(format!("{shown} is a cache of {format}, whose entries go whole without --format files"))
}
