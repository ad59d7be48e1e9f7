//! Finds and hashes the sources that an entry may depend on.
//!
//! `from settings import SCALE` leaves no trace in compiled code. So the unit is a whole top-level
//! package: the entry's own, each one of its project that it imports, and each other one that its
//! code draws on.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::globals;
use crate::error::describe;
use crate::format::shipping::Packing;
use crate::format::{ByPath, Context, with_role};
use crate::fs::{check_size, open_path, spelled_canonically};
use crate::manifest::{Digest, Name, Package};
use crate::producer::numba::data::Function;
use crate::producer::numba::examine::was_edited_after;
use crate::producer::numba::modules::{
    self, is_installed, is_standard, likely_sources, top_level, top_level_of,
};
use crate::producer::numba::names::KERNEL_DATA;
use crate::producer::numba::source::{MAX_SOURCE_BYTES, Source};
use crate::producer::numba::ties::visit_imported;
use crate::text;

const MAX_PACKAGE_FILES: usize = 100_000;

/// The entry's own source as a file of its package, and all packages with that one first.
pub fn of_entry(
    packing: &Packing,
    path: &Path,
    source: &Source,
    line: Option<usize>,
) -> Result<(Name, Vec<Arc<Package>>), String> {
    let context = packing.context;
    let reached = globals::reached_from(path, line.unwrap_or(0), context);
    if let Some(input) = &reached.outside_input {
        return Err(format!(
            "{input}. The compiled code has the value that it had on this machine"
        ));
    }
    let compiled = with_role(packing.listed, KERNEL_DATA).map(|file| file.meta.modified).min();
    let is_edited = |file: &&PathBuf| {
        compiled.is_some_and(|compiled| {
            was_edited_after(file, source.fingerprint.meta.modified, compiled, false)
        })
    };
    let is_proven = packing.entry.sealed.as_ref().is_some_and(|it| it.has_sources());
    if let Some(file) = reached.files.iter().filter(|it| *it != path && !is_proven).find(is_edited)
    {
        return Err(format!(
            "it uses {}, which was edited after the entry was compiled",
            text::path(file)
        ));
    }

    let (root, own) = top_level_of(path);
    let mut others = BTreeSet::from_iter(imported_by(path, context).iter().cloned());
    let linked = packing.entry.values("callee");
    for module in linked.into_iter().chain(reached.other_modules.iter().map(String::as_str)) {
        let mut found = likely_sources(module, Some(&root), context);
        if found.is_empty() {
            found = likely_sources(top_level(module), Some(&root), context);
        }
        if found.is_empty() && !modules::has_standard_name(module) {
            found.push(as_listed(packing, module).ok_or_else(|| {
                format!("it uses the module {module}, whose source was not found; give --python or PYTHONPATH")
            })?);
        }
        let found = found.iter().filter(|file| !is_standard(&file.to_string_lossy()));
        others.extend(found.map(|file| top_level_of(file)));
    }
    others.remove(&(root.clone(), own.clone()));

    let file = Name::from(path.strip_prefix(&root).unwrap_or(path));
    let packages = [(root, own)].into_iter().chain(others).map(|(root, name)| {
        package(&root, &name, context)
            .map_err(|cause| format!("cannot read {}: {cause}", text::path(&root.join(name))))
    });
    let packages: Vec<_> = packages.collect::<Result<_, _>>()?;
    if packages[0].files.get(&file) != Some(&Digest(source.fingerprint.sha256)) {
        return Err(format!(
            "{} changed while it was read, or is no plain file of its package",
            text::path(path)
        ));
    }
    Ok((file, relative_to(packages, packing.root, context)))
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

/// The top-level packages and modules of its own project that a source imports, directly or not.
pub fn imported_by(source: &Path, context: &Context) -> Arc<BTreeSet<(PathBuf, PathBuf)>> {
    #[derive(Clone)]
    struct Imported(Arc<BTreeSet<(PathBuf, PathBuf)>>);
    let find = || {
        let mut found = BTreeSet::from([top_level_of(source)]);
        // An installed package is a project by itself.
        if !source.ancestors().any(is_installed) {
            visit_imported(source, |path, _| _ = found.insert(top_level_of(path)));
        }
        Imported(found.into())
    };
    context.memo::<ByPath<Imported>>().get(source, find).0
}

/// The digests of a package's sources, or why they cannot be read.
pub fn package(root: &Path, name: &Path, context: &Context) -> Result<Arc<Package>, String> {
    let read = || {
        let files = digests(root, name).map_err(|cause| describe(&cause))?;
        Ok(Arc::new(Package { name: name.into(), root: root.into(), relative_root: None, files }))
    };
    context.memo::<ByPath<Result<Arc<Package>, String>>>().get(&root.join(name), read)
}

fn digests(root: &Path, name: &Path) -> io::Result<BTreeMap<Name, Digest>> {
    let (mut files, mut to_read, mut seen) =
        (BTreeMap::new(), vec![name.to_owned()], BTreeSet::new());
    let mut names_seen = 0;
    while let Some(below) = to_read.pop() {
        let path = root.join(&below);
        if !path.is_dir() {
            let (file, meta) = open_path(&path)?;
            check_size(meta.bytes, MAX_SOURCE_BYTES)?;
            files.insert(below.as_path().into(), Digest::of(file)?);
            continue;
        }
        // Links are followed, as an import follows them, and can form a circle.
        if !seen.insert(path.canonicalize()?) {
            continue;
        }
        for found in path.read_dir()? {
            let (name, path) = found.map(|found| (found.file_name(), found.path()))?;
            let is_importable = |name: &str| name != "__pycache__" && modules::is_module_name(name);
            let is_source = path.extension().is_some_and(|it| it == "py") && path.is_file();
            if is_source || (name.to_str().is_some_and(is_importable) && path.is_dir()) {
                to_read.push(below.join(name));
            }
            names_seen += 1;
            if names_seen > MAX_PACKAGE_FILES {
                return Err(io::Error::other(format!(
                    "it has more than the limit of {MAX_PACKAGE_FILES} files"
                )));
            }
        }
    }
    Ok(files)
}

/// The packages, with their roots also given from the canonical directory `dir`.
pub fn relative_to(
    packages: Vec<Arc<Package>>,
    dir: Option<&Path>,
    context: &Context,
) -> Vec<Arc<Package>> {
    #[derive(Clone)]
    struct Relative(Arc<Package>);
    let Some(dir) = dir else { return packages };
    let with_relative_root = |package: Arc<Package>| {
        let make = || {
            let root = spelled_canonically(package.root.as_path());
            let relative = match (root.strip_prefix(dir), dir.strip_prefix(&root)) {
                (Ok(down), _) => Some(down.to_owned()),
                (_, Ok(up)) => Some(up.iter().map(|_| "..").collect()),
                _ => None,
            };
            let relative_root = relative.as_deref().map(Name::from);
            Relative(Arc::new(Package { relative_root, ..(*package).clone() }))
        };
        // A NUL cannot be in a path, so it separates the two paths of this key.
        let key: PathBuf = dir
            .iter()
            .chain(["\0".as_ref()])
            .chain(package.root.as_path().iter().skip(1))
            .collect();
        context.memo::<ByPath<Relative>>().get(&key.join(package.name.as_path()), make).0
    };
    packages.into_iter().map(with_relative_root).collect()
}
