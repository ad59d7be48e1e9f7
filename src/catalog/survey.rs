//! The request: which paths, which formats, which entries.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::filter::Filter;
use super::group::Grouper;
use super::shelf::Shelf;
use super::{Catalog, Progress};
use crate::format::numba::Interpreter;
use crate::format::{Context, FORMATS, Format, TEXERA, is_database_url};
use crate::walk::{Place, walk};
use crate::{Error, Result, text};

/// Says where to look for caches, and which of their entries matter.
///
/// ```
/// let catalog = cachectl::Survey::new(["samples"])
///     .format("numba")
///     .filter("status=broken".parse()?)
///     .list()?;
/// assert!(catalog.stats().total.entries > 0);
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Survey {
    paths: Vec<PathBuf>,
    format: Option<String>,
    filters: Vec<Filter>,
    ids: Vec<String>,
    interpreter: Option<Interpreter>,
    progress: Option<Progress>,
}

impl Survey {
    /// Looks in these cache directories, in any trees with caches in them, or at
    /// `postgres://` URLs.
    pub fn new(paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self { paths: paths.into_iter().map(Into::into).collect(), ..Self::default() }
    }

    /// The directories in which one producer, or all, keep caches by default, as far as they exist.
    ///
    /// ```
    /// assert!(cachectl::Survey::formats().contains(&"native"));
    /// assert!(cachectl::Survey::known_places(Some("native")).is_empty());
    /// ```
    pub fn known_places(format: Option<&str>) -> Vec<PathBuf> {
        let formats = FORMATS.iter().filter(|known| format.is_none_or(|name| name == known.name()));
        let mut places: Vec<_> = formats.flat_map(|format| format.known_places()).collect();
        places.retain(|place| place.is_dir());
        places.dedup();
        places
    }

    /// The names that [`Survey::format`] accepts.
    pub fn formats() -> Vec<&'static str> {
        crate::format::names()
    }

    /// Recognises only this format. `files`, where each file is an entry, must be asked for.
    pub fn format(mut self, name: impl Into<String>) -> Self {
        self.format = Some(name.into());
        self
    }

    /// Keeps only the entries in which some value matches. Several filters must all hold.
    pub fn filter(mut self, filter: Filter) -> Self {
        self.filters.push(filter);
        self
    }

    /// Keeps only the entry with this id or unique prefix, and those of further calls.
    ///
    /// ```
    /// let id = cachectl::Survey::new(["samples"]).list()?.verify().entries.remove(0).id;
    /// let catalog = cachectl::Survey::new(["./samples/"]).entry(&id[..8]).list()?;
    /// assert_eq!(catalog.stats().total.entries, 1);
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn entry(mut self, id: impl Into<String>) -> Self {
        self.ids.push(id.into().to_ascii_lowercase());
        self
    }

    /// Judges Numba entries against this interpreter's versions and CPU.
    pub fn interpreter(mut self, interpreter: Interpreter) -> Self {
        self.interpreter = Some(interpreter);
        self
    }

    /// Calls `report(bytes done, bytes in all)`, from any thread, while contents are read.
    ///
    /// ```
    /// let survey = cachectl::Survey::new(["samples"]).progress(|done, all| eprintln!("{done}/{all}"));
    /// survey.list()?.verify();
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn progress(mut self, report: impl Fn(u64, u64) + Send + Sync + 'static) -> Self {
        self.progress = Some(Arc::new(report));
        self
    }

    /// Lists the entries. Contents are read only if a filter needs them.
    ///
    /// Fails if a path cannot be opened, or a format, key or id is unknown. Trouble further down
    /// is in [`Catalog::errors`].
    pub fn list(self) -> Result<Catalog> {
        let grouper = Grouper::new(self.chosen_formats()?);
        let (urls, dirs): (Vec<_>, Vec<_>) =
            self.paths.iter().partition(|path| is_database_url(path));
        let roots = dirs.into_iter().map(open_root).collect::<Result<Vec<_>>>()?;
        let mut tables = Vec::<Box<dyn Shelf>>::new();
        for url in
            urls.into_iter().filter(|_| self.format.as_ref().is_none_or(|format| format == TEXERA))
        {
            let table = open_table(url)?;
            if tables.iter().all(|other| other.path() != table.path()) {
                tables.push(table);
            }
        }
        let mut remarks = walk(&roots, &grouper);
        remarks.errors.append(&mut grouper.errors.into_inner().unwrap());
        let context = Context { interpreter: self.interpreter, ..Context::default() };
        let mut shelves = grouper.shelves.into_inner().unwrap();
        shelves.append(&mut tables);
        let mut catalog = Catalog::new(shelves, remarks, context, self.progress);
        catalog.foreign_files = grouper.foreign_files.into_inner();
        (catalog.roots, catalog.formats) = (roots, grouper.formats);
        catalog.keep_ids(&self.ids)?;
        catalog.keep_matches(&self.filters)?;
        Ok(catalog)
    }

    fn chosen_formats(&self) -> Result<Vec<&'static dyn Format>> {
        let Some(name) = &self.format else {
            return Ok(FORMATS.iter().copied().filter(|format| format.is_guessed()).collect());
        };
        if !Self::formats().contains(&name.as_str()) {
            let cause = format!("the formats are {}", Self::formats().join(", "));
            return Err(Error::invalid("use the format", format_args!("'{name}'"), cause));
        }
        Ok(FORMATS.iter().copied().filter(|format| format.name() == name).collect())
    }
}

#[cfg(feature = "postgres")]
fn open_table(url: &Path) -> Result<Box<dyn Shelf>> {
    Ok(Box::new(super::table::TableShelf::list(&url.to_string_lossy())?))
}

#[cfg(not(feature = "postgres"))]
fn open_table(url: &Path) -> Result<Box<dyn Shelf>> {
    Err(crate::format::no_postgres(url))
}

fn open_root(path: &PathBuf) -> Result<Place> {
    Place::root(path).map_err(|cause| {
        if path.is_file() {
            Error::invalid(
                "open",
                text::path(path),
                "it is a file; give the directory that holds it",
            )
        } else {
            Error::io("open", path, cause)
        }
    })
}

impl fmt::Debug for Survey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // A path may be a database URL with a password in it.
        f.debug_struct("Survey").field("filters", &self.filters).finish_non_exhaustive()
    }
}
