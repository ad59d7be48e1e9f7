//! Finds an entry's sources on this machine, and checks that they are those that it was compiled from.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::sources;
use crate::format::path_from_env;
use crate::format::shipping::{Arrival, PlacedSources, Refusal};
use crate::fs::{normalised, spelled_canonically};
use crate::manifest::Package;
use crate::producer::numba::modules::{Finder, is_installed, likely_sources, top_level_of};
use crate::text;

pub fn sources(arrival: &Arrival) -> Result<PlacedSources, Refusal> {
    let recorded: Vec<_> = arrival.manifest.packages_of(arrival.entry).collect();
    let (Some(own), Some(file)) = (recorded.first(), &arrival.entry.source) else {
        return Err(String::from("nothing records the sources that it was compiled from").into());
    };
    let candidates = roots_of(own, arrival);
    let Some(root) = candidates.iter().find(|root| root.join(file.as_path()).is_file()) else {
        let expected =
            candidates.first().map_or(own.root.as_path(), |root| root).join(file.as_path());
        let flag = if is_installed(own.root.as_path()) { "--python EXE" } else { "--map OLD=NEW" };
        let why = format!(
            "its source {} is not there; say where it is with {flag}",
            text::path(&expected)
        );
        return Err(Refusal { why, lacks_source: true });
    };
    let path = root.join(file.as_path());
    if top_level_of(&path) != (root.clone(), own.name.as_path().into()) {
        return Err(format!("{} is now a module of another name", text::path(&path)).into());
    }

    // What the source imports here counts, wherever a file of that name was before.
    let imported = sources::imported_by(&path, arrival.context);
    let is_new = |name: &Path| recorded.iter().all(|package| package.name.as_path() != name);
    let mut packages = vec![compare(own, root, arrival)?];
    for package in &recorded[1..] {
        let name = package.name.as_path();
        let nearby = imported.iter().filter(|it| it.1 == name).map(|it| it.0.clone());
        let beside = (package.root == own.root).then(|| root.clone());
        let likely = likely_sources(&module_of(package), Some(root), arrival.context);
        let mut roots = nearby
            .chain(beside)
            .chain(roots_of(package, arrival))
            .chain(likely.iter().map(|file| top_level_of(file).0));
        let root = roots.find(|root| root.join(name).exists()).ok_or_else(|| {
            format!(
                "it uses {}, which was not found; say where it is with --python or --map",
                package.name.shown()
            )
        })?;
        packages.push(compare(package, &root, arrival)?);
    }
    if let Some((root, name)) = imported.iter().find(|(_, name)| is_new(name)) {
        return Err(format!("its source now imports {} too", text::path(&root.join(name))).into());
    }
    Ok(PlacedSources { seen_as: seen_as(&path, own, arrival), path, packages })
}

/// Whether a package was in the tree that was packed or sealed.
pub fn was_inside(package: &Package) -> bool {
    package.relative_root.as_ref().is_some_and(|root| !root.starts_with(b".."))
}

fn module_of(package: &Package) -> String {
    package.name.shown().trim_end_matches(".py").into()
}

/// The directories that may hold a package now, the likeliest first. What the user says is final.
fn roots_of(package: &Package, arrival: &Arrival) -> Vec<PathBuf> {
    let (old, target) = (package.root.as_path(), arrival.target);
    if let Some(new) = mapped(package, arrival) {
        return vec![new];
    }
    let of_interpreter = || {
        arrival.context.interpreter.as_ref()?;
        let file = Finder::from_root(None, arrival.context).find(&module_of(package)).source()?;
        Some(top_level_of(&file).0)
    };
    if is_installed(old) && arrival.context.interpreter.is_some() {
        return Vec::from_iter(of_interpreter());
    }
    let relative = target.root.as_ref().zip(package.relative_root.as_ref());
    let relative = relative.map(|(root, below)| normalised(&root.join(below.as_path())));
    let is_cache_root =
        || path_from_env("NUMBA_CACHE_DIR").map(|it| spelled_canonically(&it)) == target.root;
    let moved_along = was_inside(package) || arrival.fact("in_tree").is_some();
    if moved_along && relative.is_some() && !is_cache_root() {
        return Vec::from_iter(relative);
    }
    let mut roots = vec![old.to_owned()];
    if !old.join(package.name.as_path()).exists() {
        roots.extend(of_interpreter().into_iter().chain(relative));
        let active = likely_sources(&module_of(package), target.root.as_deref(), arrival.context);
        roots.extend(active.iter().filter(|_| is_installed(old)).map(|file| top_level_of(file).0));
    }
    roots
}

/// The root that the longest fitting `--map` gives. A map may name the package's own directory.
fn mapped(package: &Package, arrival: &Arrival) -> Option<PathBuf> {
    let path = package.root.as_path().join(package.name.as_path());
    let fitting = arrival.target.maps.iter().filter_map(|(old, new)| {
        let below = path.strip_prefix(old).or(path.strip_prefix(spelled_canonically(old))).ok()?;
        Some((below.as_os_str().len(), new.iter().chain(below).collect::<PathBuf>()))
    });
    fitting.min().and_then(|(_, new)| Some(new.parent()?.into()))
}

/// A source in the target's own tree will be seen where that tree is mounted.
fn seen_as(path: &Path, package: &Package, arrival: &Arrival) -> PathBuf {
    let moved_along = || {
        let (root, seen_as) = arrival.target.root.as_ref().zip(arrival.target.seen_as.as_ref())?;
        Some(seen_as.join(path.strip_prefix(root).ok()?))
    };
    moved_along().filter(|_| mapped(package, arrival).is_none()).unwrap_or(path.into())
}

fn compare(recorded: &Package, root: &Path, arrival: &Arrival) -> Result<Arc<Package>, String> {
    let name = recorded.name.as_path();
    let now = sources::package(root, name, arrival.context)
        .map_err(|cause| format!("cannot read {}: {cause}", text::path(&root.join(name))))?;
    let mut files = recorded.files.keys().chain(now.files.keys());
    let Some(file) = files.find(|&file| recorded.files.get(file) != now.files.get(file)) else {
        return Ok(now);
    };
    let what = match (recorded.files.contains_key(file), now.files.contains_key(file)) {
        (true, true) => "differs from the source that the entry was compiled with",
        (true, false) => "is gone, and was among the sources that the entry was compiled with",
        (false, _) => "is new among the sources that the entry was compiled with",
    };
    Err(format!("{} {what}", text::path(&root.join(file.as_path()))))
}
