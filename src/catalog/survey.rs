//! The request: which paths, which formats, which entries.

use std::collections::HashSet;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::exclude::Exclusions;
use super::filter::Filter;
use super::group::Grouper;
use super::{Catalog, DirectoryFilter, Progress, Shelf, Used};
use crate::error::{Error, Result};
use crate::format::installers::Installers;
use crate::format::shelf::Table;
use crate::format::{About, Context, Format};
use crate::fs::{ListedDir, Walker};
use crate::producer::{self, FORMATS, texera};
use crate::python::Interpreter;
use crate::text;
use crate::units::Nanos;

type OpenTables = Arc<dyn Fn(Option<&Interpreter>) -> Result<Vec<Box<dyn Table>>> + Send + Sync>;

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
    pub(crate) tables: Vec<OpenTables>,
    with_known_places: bool,
    skips_foreign_sizes: bool,
    spares_access_times: bool,
    formats: Vec<String>,
    filters: Vec<Filter>,
    ids: Vec<String>,
    excluded: Vec<String>,
    used: Vec<Used>,
    unused: Vec<Used>,
    enters: Option<DirectoryFilter>,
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
    /// assert!(cachectl::Survey::known_places(Some("nautilus")).is_empty());
    /// ```
    pub fn known_places(format: Option<&str>) -> Vec<PathBuf> {
        let known = FORMATS.iter().map(|known| known.about());
        let chosen = known.filter(|known| format.is_none_or(|name| name == known.name));
        let places = chosen.flat_map(|about| about.location.safe_known_places());
        let mut seen = HashSet::new();
        places.filter(|place| place.is_dir() && seen.insert(place.clone())).collect()
    }

    /// The names that [`Survey::format`] accepts.
    pub fn formats() -> Vec<&'static str> {
        producer::names()
    }

    /// Recognises only this format, and those of further calls. `files`, where each file is an entry,
    /// must be asked for.
    ///
    /// ```
    /// let survey = cachectl::Survey::new(["samples/healthy"]).format("numba").format("nautilus");
    /// assert_eq!(survey.list()?.stats().by_format.len(), 2);
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn format(mut self, name: impl Into<String>) -> Self {
        self.formats.push(name.into());
        self
    }

    /// Looks in the chosen formats' [known places](Survey::known_places) too. Unlike a given path,
    /// one in the temporary directory is never followed if it is a symlink.
    ///
    /// ```no_run
    /// let catalog = cachectl::Survey::default().with_known_places().list()?;
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn with_known_places(mut self) -> Self {
        self.with_known_places = true;
        self
    }

    /// Saves a system call for each file that is no cache's. Its size then counts as 0.
    ///
    /// ```
    /// let stats = cachectl::Survey::new(["docs"]).without_foreign_sizes().list()?.stats();
    /// assert!(stats.foreign_files > 0 && stats.foreign_bytes == 0);
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn without_foreign_sizes(mut self) -> Self {
        self.skips_foreign_sizes = true;
        self
    }

    /// Goes by names alone wherever a look at a file would move its access time, as it does for a user
    /// who does not own it. Such a catalog is for counting, and [`Gc`](crate::Gc) refuses it.
    ///
    /// ```
    /// let stats = cachectl::Survey::new(["samples/machine"]).sparing_access_times().list()?.stats();
    /// assert_eq!(stats.total.entries, 12);
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn sparing_access_times(mut self) -> Self {
        self.spares_access_times = true;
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

    /// Skips the paths that match a glob, and all that is below them. The glob matches whole names
    /// at the end of a path, and `*` does not match `/`. An entry with such a file is not selected,
    /// and is never removed.
    ///
    /// ```
    /// let catalog = cachectl::Survey::new(["samples/healthy"]).exclude("__pycache__").list()?;
    /// assert_eq!(catalog.stats().total.entries, 1);
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn exclude(mut self, glob: impl Into<String>) -> Self {
        self.excluded.push(glob.into());
        self
    }

    /// Keeps only the entries that this run, or that of a further call, hit or wrote, and those that
    /// they need in order to hit again. See [`Used`] for an example.
    pub fn used(mut self, run: Used) -> Self {
        self.used.push(run);
        self
    }

    /// Keeps only the entries that [`Survey::used`] would not, among those that a run watched.
    pub fn unused(mut self, run: Used) -> Self {
        self.unused.push(run);
        self
    }

    /// Walks only the directories that `enters` accepts. Entries may then be listed in part, so
    /// nothing must be removed from such a catalog.
    pub(crate) fn entering(
        mut self,
        enters: impl Fn(&Path) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.enters = Some(Arc::new(enters));
        self
    }

    /// Judges entries against this interpreter's versions and CPU.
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
    /// Fails if no path can be opened, or a format, key or id is unknown. Any other trouble is in
    /// [`Catalog::errors`].
    pub fn list(self) -> Result<Catalog> {
        self.check_format_names()?;
        let listed_at = Nanos::now();
        let exclusions = Exclusions::new(&self.excluded)?;
        let is_chosen = |format: &dyn Format| self.wants(format.about());
        let chosen: Vec<_> = FORMATS.iter().copied().filter(|&format| is_chosen(format)).collect();
        let (mut roots, mut shelves) = (Vec::new(), Vec::<Shelf>::new());
        let mut unopened = Vec::new();
        for path in &self.paths {
            let opened = match texera::is_database_url(path) {
                false => open_root(path).map(|root| roots.push(root)),
                true if self.wants(&texera::ABOUT) => texera::list(path).map(|table| {
                    if shelves.iter().all(|other| other.path() != table.path()) {
                        shelves.push(Shelf::Table(table));
                    }
                }),
                true => Ok(()),
            };
            unopened.extend(opened.err());
        }
        let mut tables = Vec::new();
        for open in &self.tables {
            unopened.extend(open(self.interpreter.as_ref()).map(|it| tables.push(it)).err());
        }
        for about in chosen.iter().map(|format| format.about()).filter(|_| self.with_known_places) {
            for path in about.location.known_places().filter(|place| place.is_dir()) {
                unopened
                    .extend(open_known_place(&path, about).map(|root| roots.extend(root)).err());
            }
        }
        if roots.is_empty() && shelves.is_empty() && tables.is_empty() && !unopened.is_empty() {
            return Err(unopened.swap_remove(0));
        }
        let tables = tables.into_iter().flatten().filter(|table| self.wants(table.about()));
        shelves.extend(tables.map(Shelf::Table));
        roots.iter().filter(|_| self.spares_access_times).for_each(ListedDir::spare_access_times);
        // Every format keeps its files from the others, unless the user says that any file will do.
        let takes_any = chosen.iter().any(|format| !format.about().is_auto_detected);
        let claimants = FORMATS.iter().map(|&format| (format, is_chosen(format)));
        let grouper = Grouper::new(
            claimants
                .filter(|(format, wanted)| {
                    *wanted || (format.about().is_auto_detected && !takes_any)
                })
                .collect(),
            !self.skips_foreign_sizes,
            self.enters,
            exclusions,
        );
        let walker = Walker::new(&grouper);
        // Outer paths first, so that a path inside one of them cannot take half an entry.
        roots.sort_by(|a, b| a.path.cmp(&b.path));
        roots.dedup_by(|a, b| a.path == b.path);
        let walk = |root| {
            walker.walk(root).map(|subtree| grouper.finish(root, subtree)).unwrap_or_default()
        };
        let foreign = roots.iter().map(walk).collect();
        let mut diagnostics = walker.finish();
        let mut own = grouper.diagnostics.into_inner().unwrap();
        diagnostics.errors.append(&mut own.errors);
        diagnostics.errors.append(&mut unopened);
        diagnostics.warnings.append(&mut own.warnings);
        shelves.append(&mut grouper.shelves.into_inner().unwrap());
        let mut catalog =
            Catalog::new(shelves, diagnostics, Context::new(self.interpreter), self.progress);
        (catalog.roots, catalog.foreign, catalog.formats) = (roots, foreign, chosen);
        catalog.installers = Installers::since(listed_at);
        catalog.has_known_places = self.with_known_places;
        catalog.are_formats_named = !self.formats.is_empty();
        let selections = [self.ids.len(), self.filters.len(), self.used.len(), self.unused.len()];
        catalog.is_narrowed = selections != [0; 4] || !self.excluded.is_empty();
        catalog.drop_excluded(&self.excluded)?;
        catalog.check_interpreter()?;
        catalog.keep_ids(&self.ids)?;
        catalog.keep_by_use(&self.used, &self.unused);
        catalog.keep_matches(&self.filters)?;
        Ok(catalog)
    }

    fn check_format_names(&self) -> Result<()> {
        if let Some(name) = self.formats.iter().find(|name| producer::named(name).is_none()) {
            let cause = format!("the formats are {}", Self::formats().join(", "));
            return Err(Error::invalid("use the format", format_args!("'{name}'"), cause));
        }
        Ok(())
    }

    fn wants(&self, about: &About) -> bool {
        match &self.formats[..] {
            // A seal is no foreign file, and our own debris belongs to every cache.
            names if about.name == producer::own::NAME && names != [producer::files::NAME] => true,
            [] => about.is_auto_detected,
            names => names.iter().any(|name| name == about.name),
        }
    }
}

/// `None` if it is a link that anyone could have made. Comparing paths after opening leaves no
/// moment in which to swap one in.
fn open_known_place(path: &PathBuf, about: &About) -> Result<Option<ListedDir>> {
    if !about.location.is_public(path) {
        return open_root(path).map(Some);
    }
    let unlinked = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    let place = (!path.is_symlink()).then(|| open_root(path)).transpose()?;
    Ok(place.filter(|place| unlinked().is_some_and(|it| it == place.path)))
}

fn open_root(path: &PathBuf) -> Result<ListedDir> {
    ListedDir::root(path).map_err(|cause| {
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
