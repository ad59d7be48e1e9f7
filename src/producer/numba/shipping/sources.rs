//! Finds and hashes the sources that a program's entries may depend on.
//!
//! `from settings import SCALE` leaves no trace in compiled code. So all counts that their sources
//! import within the same project, directly or not.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::describe;
use crate::format::shipping::Packing;
use crate::format::with_role;
use crate::fs::{normalised, open_path, read_whole};
use crate::manifest::{Digest, Name, Package, Program};
use crate::producer::numba::data::Function;
use crate::producer::numba::modules::{self, is_standard, likely_sources, top_level, top_level_of};
use crate::producer::numba::names::KERNEL_DATA;
use crate::producer::numba::source::MAX_SOURCE_BYTES;
use crate::producer::numba::ties::package_around;
use crate::python::outline::{Import, Outline};
use crate::text;

const MAX_SOURCES: usize = 100_000;

pub struct Module {
    pub digest: Digest,
    pub imports: Vec<Import>,
    /// The sources of its own project that importing it runs.
    pub imported: Vec<PathBuf>,
}

/// Reads some sources, and all that they import.
pub fn read_with_imports(
    start: impl IntoIterator<Item = PathBuf>,
) -> BTreeMap<PathBuf, io::Result<Module>> {
    let (mut modules, mut to_read) = (BTreeMap::new(), Vec::from_iter(start));
    while let Some(path) = to_read.pop() {
        if modules.contains_key(&path) {
            continue;
        }
        let read = match modules.len() {
            ..MAX_SOURCES => read(&path),
            _ => Err(io::Error::other(format!("its program has over {MAX_SOURCES} sources"))),
        };
        to_read.extend(read.iter().flat_map(|module| module.imported.iter().cloned()));
        modules.insert(path, read);
    }
    modules
}

fn read(path: &Path) -> io::Result<Module> {
    let bytes = read_whole(open_path(path)?, MAX_SOURCE_BYTES)?;
    let imports = Outline::new(
        String::from_utf8_lossy(&bytes).replace("\r\n", "\n").trim_start_matches('\u{feff}'),
    )
    .imports;
    let imported = imports.iter().flat_map(|import| modules::imported(path, import));
    let imported = imported.chain(package_around(path)).collect();
    Ok(Module { digest: Digest::of_bytes(&bytes), imports, imported })
}

pub fn digests(start: BTreeSet<PathBuf>) -> Result<Program, String> {
    let mut packages = BTreeMap::<_, BTreeMap<Name, Digest>>::new();
    for (path, module) in read_with_imports(start) {
        let module = module
            .map_err(|cause| format!("cannot read {}: {}", text::path(&path), describe(&cause)))?;
        let (root, name) = top_level_of(&path);
        let file = path.strip_prefix(&root).unwrap_or(&path).into();
        packages.entry((root, name)).or_default().insert(file, module.digest);
    }
    let package = |((root, name), files): ((PathBuf, PathBuf), _)| {
        Arc::new(Package {
            name: (&*name).into(),
            root: (&*root).into(),
            relative_root: None,
            files,
        })
    };
    Ok(packages.into_iter().map(package).collect())
}

/// The sources of the other functions that an entry contains.
pub fn linked(packing: &Packing, own: &Path) -> Result<Vec<PathBuf>, String> {
    let (root, mut sources) = (top_level_of(own).0, Vec::new());
    for module in packing.entry.values("callee") {
        let mut found = likely_sources(module, Some(&root), packing.context);
        if found.is_empty() {
            found = likely_sources(top_level(module), Some(&root), packing.context);
        }
        if found.is_empty() && !modules::has_standard_name(module) {
            found.push(as_listed(packing, module).ok_or_else(|| {
                format!("it uses the module {module}, whose source was not found; give --python or PYTHONPATH")
            })?);
        }
        sources.extend(
            found.iter().filter(|it| !is_standard(&it.to_string_lossy())).map(|it| normalised(it)),
        );
    }
    Ok(sources)
}

/// Where the entry's own listing says that a module was.
fn as_listed(packing: &Packing, module: &str) -> Option<PathBuf> {
    with_role(packing.listed, KERNEL_DATA).find_map(|file| {
        let bytes = packing.read(&file.name).ok()?;
        let listing = Function::skim(&bytes)?.listing?;
        let mut modules = listing.globals().filter_map(|(_, module)| module);
        let (_, path) = modules.find(|(name, _)| top_level(name) == top_level(module))?;
        Some(PathBuf::from(path)).filter(|path| path.is_absolute() && path.is_file())
    })
}
