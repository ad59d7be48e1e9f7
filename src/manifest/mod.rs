//! The manifest: an archive's first member, and as a file in a cache, its *seal*.
//!
//! `docs/shipping.md` describes the format. Every later release must read what this one writes, so
//! a field can be added, but none can change its meaning without a new [`VERSION`].

mod build;
mod origin;
mod seal;
mod values;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub(crate) use self::build::Build;
pub(crate) use self::origin::{Origin, Package, Program};
pub(crate) use self::seal::{SEAL_NAME, Seal};
pub(crate) use self::values::{Digest, Name, is_plain_path, joined};
use crate::error::ErrorKind;
use crate::fs::check_size;
use crate::text;

const VERSION: u32 = 1;
const START: &[u8] = b"{\"cachectl_manifest\":";

/// Entries may have four ties each, and so many more in all.
const SPARE_TIES: usize = 1 << 18;

/// Enough for about a million files.
pub(crate) const MAX_MANIFEST_BYTES: u64 = 128 << 20;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Manifest {
    cachectl_manifest: u32,
    pub covers: Coverage,
    /// Whether its packer accepted entries whose keys leave inputs out.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub as_is: bool,
    builds: Vec<Arc<Build>>,
    packages: Vec<Arc<Package>>,
    /// The positions in `packages` of each program's sources.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    programs: Vec<Vec<u32>>,
    /// In an order in which they are safe to install.
    pub entries: Vec<ManifestEntry>,
    /// A seal's files that are in no entry, by their paths from its directory.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub other_files: Vec<FileRecord>,
}

/// Which files count as added, if a seal does not list them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Coverage {
    Tree,
    /// Only those with names that a format claims. A project's own files may then change.
    Caches,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct ManifestEntry {
    pub format: Box<str>,
    /// The cache's directory, from the manifest's own.
    pub dir: Name,
    /// The entry's path in the cache.
    pub key: Name,
    /// Its name for people.
    pub name: Box<str>,
    /// By their paths in the cache, in an order in which they are safe to install.
    pub files: Vec<FileRecord>,
    /// A position in `builds`; `None` where nobody knows where the entry was made.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub build: Option<u32>,
    /// What its format needs to know in order to install it.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub facts: BTreeMap<String, String>,
    /// The positions in `packages` of its own package and, if it has no `program`, of all its others.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub packages: Vec<u32>,
    /// A position in `programs`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub program: Option<u32>,
    /// What those positions stand for. They are written from this, and this is read from them.
    #[serde(skip)]
    pub origin: Origin,
    /// Its own source, as a file of the first of those.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<Name>,
    /// The numbers of its ties. A tie's members are installed only if all its dependents are there.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub dependent_in: Vec<u32>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub member_in: Vec<u32>,
    /// Why it must not be shipped. Only a seal has such entries.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub doubt: Option<String>,
    /// Whether it is no entry, but a file that the cache's entries need.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_housekeeping: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct FileRecord {
    pub name: Name,
    pub bytes: u64,
    pub sha256: Digest,
    /// While a file is being rewritten, its earlier digest holds too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub before: Option<Box<Digest>>,
}

impl ManifestEntry {
    pub fn fact(&self, name: &str) -> Option<&str> {
        self.facts.get(name).map(String::as_str)
    }

    pub fn bytes(&self) -> u64 {
        self.files.iter().fold(0, |sum, file| file.bytes.saturating_add(sum))
    }

    pub fn shift_ties(&mut self, by: u32) {
        let ties = self.dependent_in.iter_mut().chain(&mut self.member_in);
        ties.for_each(|tie| *tie = tie.saturating_add(by));
    }
}

impl FileRecord {
    pub fn has_digest(&self, digest: Digest) -> bool {
        self.sha256 == digest || self.before.as_deref() == Some(&digest)
    }
}

impl Manifest {
    /// `dir` is the manifest's canonical directory, unless it holds several trees.
    pub fn new(covers: Coverage, entries: Vec<ManifestEntry>, dir: Option<&Path>) -> Self {
        let (builds, packages, programs, other_files) = Default::default();
        let (cachectl_manifest, as_is) = (VERSION, false);
        let mut manifest = Self {
            cachectl_manifest,
            covers,
            as_is,
            builds,
            packages,
            programs,
            entries,
            other_files,
        };
        manifest.list_origins(dir);
        manifest
    }

    /// An error is the kind and the cause.
    pub fn parse(bytes: &[u8]) -> Result<Self, (ErrorKind, String)> {
        let invalid = |cause: &dyn std::fmt::Display| {
            (ErrorKind::Invalid, format!("its manifest is damaged: {cause}"))
        };
        let rest =
            bytes.strip_prefix(START).ok_or_else(|| invalid(&"it does not start like one"))?;
        let digits = rest.iter().take(9).take_while(|byte| byte.is_ascii_digit()).count();
        let version = String::from_utf8_lossy(&rest[..digits]).parse().unwrap_or(0);
        if version > VERSION {
            let cause = format!(
                "its manifest has version {version}, and this cachectl knows version {VERSION}; upgrade cachectl"
            );
            return Err((ErrorKind::Unsupported, cause));
        }
        let mut manifest: Self = serde_json::from_slice(bytes).map_err(|cause| invalid(&cause))?;
        manifest.check().map_err(|cause| invalid(&cause))?;
        manifest.look_up_origins();
        Ok(manifest)
    }

    /// Holds what all readers rely on: no path leads outside, and no position is out of range.
    fn check(&self) -> Result<(), String> {
        let check_path = |path: &Name| match is_plain_path(path) {
            true => Ok(()),
            false => {
                Err(format!("'{}' is no plain path inside the cache", text::excerpt(&path.shown())))
            }
        };
        if self.cachectl_manifest != VERSION {
            return Err(format!("there is no version {}", self.cachectl_manifest));
        }
        let ties: usize =
            self.entries.iter().map(|it| it.dependent_in.len() + it.member_in.len()).sum();
        let most = 4 * self.entries.len() + SPARE_TIES;
        if ties > most {
            return Err(format!("it has {ties} ties, and the limit for its entries is {most}"));
        }
        let is_package = |&at: &u32| (at as usize) < self.packages.len();
        if !self.programs.iter().flatten().all(is_package) {
            return Err("a program refers to what it does not list".into());
        }
        for entry in &self.entries {
            let dir = Some(&entry.dir).filter(|dir| !dir.is_empty());
            let files = entry.files.iter().map(|file| &file.name);
            dir.into_iter()
                .chain([&entry.key])
                .chain(&entry.source)
                .chain(files)
                .try_for_each(check_path)?;
            let is_in_range = entry.build.is_none_or(|at| (at as usize) < self.builds.len())
                && entry.program.is_none_or(|at| (at as usize) < self.programs.len())
                && entry.packages.iter().all(is_package);
            if !is_in_range || entry.files.is_empty() {
                return Err(format!("{} refers to what it does not list", entry.key.shown()));
            }
        }
        for package in &self.packages {
            [&package.name].into_iter().chain(package.files.keys()).try_for_each(check_path)?;
        }
        self.other_files.iter().try_for_each(|file| check_path(&file.name))
    }

    /// How many bytes [`Manifest::write`] gives. Fails past the limit, since nothing could read it.
    pub fn length(&self) -> io::Result<u64> {
        struct Counter(u64);
        impl Write for Counter {
            fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
                self.0 += bytes.len() as u64;
                Ok(bytes.len())
            }
            fn flush(&mut self) -> io::Result<()> {
                Ok(())
            }
        }
        let mut counter = Counter(0);
        self.write(&mut counter)?;
        check_size(counter.0, MAX_MANIFEST_BYTES).map(|()| counter.0)
    }

    pub fn write(&self, to: impl Write) -> io::Result<()> {
        let mut to = io::BufWriter::with_capacity(128 << 10, to);
        serde_json::to_writer(&mut to, self)?;
        to.write_all(b"\n")?;
        to.into_inner().map(drop).map_err(io::IntoInnerError::into_error)
    }
}

/// A number above those of all the entries' ties.
pub(crate) fn unused_tie<'a>(entries: impl Iterator<Item = &'a ManifestEntry>) -> u32 {
    let ties = entries.flat_map(|it| it.dependent_in.iter().chain(&it.member_in));
    ties.max().map_or(0, |last| last.saturating_add(1))
}
