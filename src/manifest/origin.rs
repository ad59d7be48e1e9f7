//! The machine and the sources that an entry came from. A manifest lists each of them once.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::{Build, Digest, Manifest, Name};
use crate::fs::spelled_canonically;

#[derive(Debug, Clone, Default)]
pub(crate) struct Origin {
    /// `None` where nobody knows where the entry was made.
    pub build: Option<Arc<Build>>,
    /// Its own package, and the sources of its whole program.
    pub sources: Option<(Arc<Package>, Arc<Program>)>,
}

pub(crate) type Program = Vec<Arc<Package>>;

/// Sources of one top-level Python package or module.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Package {
    /// The package's directory, or the module's file.
    pub name: Name,
    /// The absolute directory that holds it, as Python spelled it.
    pub root: Name,
    /// The same from the manifest's directory, if one of the two is in the other.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub relative_root: Option<Name>,
    /// By their paths from the root.
    pub files: BTreeMap<Name, Digest>,
}

impl Package {
    fn seen_from(&self, dir: &Path) -> Option<Self> {
        let root = spelled_canonically(self.root.as_path());
        let relative = match (root.strip_prefix(dir), dir.strip_prefix(&root)) {
            (Ok(down), _) => down.to_owned(),
            (_, up) => up.ok()?.iter().map(|_| "..").collect(),
        };
        Some(Self { relative_root: Some(Name::from(&*relative)), ..self.clone() })
    }
}

impl Manifest {
    pub fn packages(&self) -> impl Iterator<Item = &Package> {
        self.packages.iter().map(|package| &**package)
    }

    pub(super) fn list_origins(&mut self, dir: Option<&Path>) {
        let Self { entries, builds, packages, programs, .. } = self;
        let (mut known_builds, mut known_packages, mut known_programs) =
            (HashMap::default(), HashMap::default(), HashMap::default());
        let mut position_of = |package: &Arc<Package>| {
            *known_packages.entry(Arc::as_ptr(package)).or_insert_with(|| {
                let dir = dir.filter(|_| package.relative_root.is_none());
                let seen = dir.and_then(|dir| package.seen_from(dir));
                append(packages, seen.map_or_else(|| package.clone(), Arc::new))
            })
        };
        for entry in entries {
            let Origin { build, sources } = &entry.origin;
            entry.build = build.as_ref().map(|build| {
                *known_builds.entry(build.clone()).or_insert_with(|| append(builds, build.clone()))
            });
            entry.packages = Vec::from_iter(sources.iter().map(|(own, _)| position_of(own)));
            entry.program = sources.as_ref().map(|(_, all)| {
                *known_programs
                    .entry(Arc::as_ptr(all))
                    .or_insert_with(|| append(programs, all.iter().map(&mut position_of).collect()))
            });
        }
    }

    /// The positions must be in range.
    pub(super) fn look_up_origins(&mut self) {
        let Self { entries, builds, packages, programs, .. } = self;
        let package = |&at: &u32| packages[at as usize].clone();
        let program = |positions: &Vec<u32>| Arc::new(positions.iter().map(package).collect());
        let listed: Vec<Arc<Program>> = programs.iter().map(program).collect();
        let mut unlisted = HashMap::default();
        for entry in entries {
            let sources = entry.packages.first().map(|own| match entry.program {
                Some(at) => (package(own), listed[at as usize].clone()),
                None => {
                    let all = unlisted.entry(entry.packages.clone()).or_insert_with_key(program);
                    (package(own), all.clone())
                }
            });
            entry.origin =
                Origin { build: entry.build.map(|at| builds[at as usize].clone()), sources };
        }
    }
}

fn append<T>(all: &mut Vec<T>, one: T) -> u32 {
    all.push(one);
    all.len() as u32 - 1
}
