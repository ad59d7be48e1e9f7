//! Patterns for the paths that a survey skips.
//!
//! What is excluded is still listed, since an entry elsewhere may be tied to an entry there. It is
//! then dropped from the selection, and no removal takes it along.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use globset::{Glob, GlobBuilder, GlobSet};

use super::filter::MAX_PATTERN_BYTES;
use super::{Catalog, Shelf};
use crate::error::{Error, Result};
use crate::format::Listing;
use crate::format::shelf::Item;
use crate::fs::ListedDir;
use crate::text;

#[derive(Debug, Clone, Default)]
pub(super) struct Exclusions(GlobSet);

impl Exclusions {
    pub fn new(patterns: &[String]) -> Result<Self> {
        let mut globs = Vec::new();
        for pattern in patterns {
            globs.extend(globs_of(pattern).map_err(|cause| refuse(pattern, &cause))?);
        }
        let set = GlobSet::new(globs).map_err(|error| refuse(&patterns.join(" "), error.kind()))?;
        Ok(Self(set))
    }

    /// Whether a pattern matches `path`, or a directory above it up to the given path. `near` is any
    /// directory under that given path.
    pub fn covers(&self, near: &ListedDir, path: &Path) -> bool {
        let (root, as_given) = (near.root_path(), near.given_root());
        let matches = |below: &Path| {
            // Collecting drops the slash that joining an empty path leaves.
            let spelled = |root: &Path| root.iter().chain(below).collect::<std::path::PathBuf>();
            self.0.is_match(spelled(root))
                || (as_given != root && self.0.is_match(spelled(as_given)))
        };
        !self.0.is_empty() && path.strip_prefix(root).is_ok_and(|it| it.ancestors().any(matches))
    }

    fn covers_entry(&self, shelf: &Shelf, item: &Item) -> bool {
        let Some(Listing { place: dir, .. }) = shelf.listing() else { return false };
        item.files.iter().any(|file| self.covers(dir, &dir.join(&file.name)))
    }
}

impl Catalog {
    /// The patterns of [`Survey::exclude`](crate::Survey::exclude) that match no entry.
    ///
    /// ```
    /// let survey = cachectl::Survey::new(["samples/healthy"]).exclude("__pycache__");
    /// assert_eq!(survey.exclude("typo").list()?.idle_exclusions(), ["typo"]);
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn idle_exclusions(&self) -> &[String] {
        &self.idle_exclusions
    }

    pub(super) fn drop_excluded(&mut self, patterns: &[String]) -> Result<()> {
        let mut excluded = foldhash::HashSet::default();
        for pattern in patterns {
            let exclusion = Exclusions::new(std::slice::from_ref(pattern))?;
            let covers = |slot: &&_| exclusion.covers_entry(self.shelf(slot), &self.item(slot));
            let covered =
                Vec::from_iter(self.slots.iter().filter(covers).map(|it| self.index_of(it)));
            if covered.is_empty() {
                self.idle_exclusions.push(pattern.clone());
            }
            excluded.extend(covered);
        }
        if !excluded.is_empty() {
            self.retain_indexes(|entry| !excluded.contains(&entry));
        }
        self.excluded = excluded;
        Ok(())
    }
}

/// A pattern matches the end of a path. It also matches its own text, and the file that this names.
fn globs_of(pattern: &str) -> Result<Vec<Glob>, String> {
    if pattern.len() > MAX_PATTERN_BYTES {
        return Err(format!("it is longer than the limit of {MAX_PATTERN_BYTES} bytes"));
    }
    let plain = pattern.trim_start_matches("./").trim_end_matches('/');
    if plain.is_empty() {
        return Err("it names nothing; write a name or a path, as in --exclude .venv".into());
    }
    let any_start = if plain.starts_with('/') { "" } else { "**/" };
    let mut texts =
        vec![format!("{any_start}{plain}"), format!("{any_start}{}", globset::escape(plain))];
    if let Ok(named) = Path::new(pattern).canonicalize() {
        texts.push(globset::escape(&String::from_utf8_lossy(named.as_os_str().as_bytes())));
    }
    let build = |text: &String| {
        let mut glob = GlobBuilder::new(text);
        glob.literal_separator(true).allow_unclosed_class(true).backslash_escape(false);
        glob.build().map_err(|error| error.kind().to_string())
    };
    texts.iter().map(build).collect()
}

fn refuse(pattern: &str, cause: &impl std::fmt::Display) -> Error {
    Error::invalid("exclude", format_args!("'{}'", text::excerpt(pattern)), cause)
}
