//! NebulaStream's cache key and file stem, byte for byte.

mod seed;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt::Write;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

pub use self::seed::{seed_from_file, seed_from_json};
use crate::catalog::{Catalog, Survey};
use crate::entry::{Code, Entry, Finding};
use crate::error::{Error, Result};
use crate::format::Depth;
use crate::producer::nautilus;
use crate::text;

/// FNV-1a's usual prime, but not its usual basis: upstream's lacks the last digit.
const FNV_BASIS: u64 = 1_469_598_103_934_665_603;
const FNV_PRIME: u64 = 0x100_0000_01b3;

/// libstdc++ counts file times from the year 2174.
const LIBSTDCXX_EPOCH_SECONDS: i128 = 6_437_664_000;

/// What goes into the key of one pipeline.
///
/// ```
/// let mut pipeline = cachectl::key::nes::Pipeline::default();
/// pipeline.seed = "SELECT 1".into();
/// pipeline.handlers.extend([(10, "Join".into()), (2, "Window".into())]);
/// assert_eq!(pipeline.key(), "nes:auto:q=SELECT 1:o=0:h=h[2=Window;10=Join;]");
/// assert_eq!(pipeline.stem().len(), 16);
/// assert!(pipeline.look_up("samples/healthy/nautilus")?.is_empty());
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Pipeline {
    /// The whole key as text, for builds that spell it otherwise. The next four are then unused.
    pub whole_key: Option<String>,
    /// The query seed, given or from [`seed_from_json`]. Empty for none.
    pub seed: String,
    /// The pipeline's number within its query.
    pub ordinal: u64,
    /// Each operator handler's C++ type name, by id.
    pub handlers: BTreeMap<u64, String>,
    /// From [`binary_fingerprint`], for builds that put it into the key.
    pub binary: Option<String>,
    /// The C++ type name of the compiled function's wrapper. Only the stem depends on it.
    pub fn_type: String,
    /// The back end's `mt` option; on by default.
    pub multithreading: bool,
    /// The back end's `intr` option; on by default.
    pub intrinsics: bool,
    /// The back end's `inline` option; off by default.
    pub inlining: bool,
}

impl Default for Pipeline {
    fn default() -> Self {
        Self {
            whole_key: None,
            seed: String::new(),
            ordinal: 0,
            handlers: BTreeMap::new(),
            binary: None,
            fn_type: String::new(),
            multithreading: true,
            intrinsics: true,
            inlining: false,
        }
    }
}

impl Pipeline {
    /// The key, which layouts 2 and 3 record in the manifest.
    pub fn key(&self) -> String {
        if let Some(key) = &self.whole_key {
            return key.clone();
        }
        let mut key = String::from("nes:auto");
        if let Some(binary) = &self.binary {
            let _ = write!(key, "|binary={binary}");
        }
        if !self.seed.is_empty() {
            let _ = write!(key, ":q={}", self.seed);
        }
        let handlers: String =
            self.handlers.iter().map(|(id, name)| format!("{id}={name};")).collect();
        format!("{key}:o={}:h=h[{handlers}]", self.ordinal)
    }

    /// The 16 hex digits that name the files in layout 1.
    pub fn stem(&self) -> String {
        let [mt, intr, inline] =
            [self.multithreading, self.intrinsics, self.inlining].map(u8::from);
        let hashed = format!(
            "nautilus.mlirbc.cache.v5.explicit\nmlir\nmt={mt}\nintr={intr}\ninline={inline}\n{}\nfn_type={}",
            self.key(),
            self.fn_type
        );
        format!(
            "{:016x}",
            hashed
                .bytes()
                .fold(FNV_BASIS, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(FNV_PRIME))
        )
    }

    /// Whether NebulaStream would use an entry from [`Pipeline::look_up`].
    ///
    /// One with a single damaged payload is `broken` and still a hit. A blob without its sidecars
    /// is `ok` and a miss, and has a finding that says so.
    pub fn is_hit(entry: &Entry) -> bool {
        nautilus::would_hit(entry).is_ok()
    }

    /// The entry of a cache whose recorded key is most like this one's without being it.
    ///
    /// ```
    /// // Layout 1 records no keys.
    /// assert!(cachectl::key::nes::Pipeline::default().nearest("samples/healthy/nautilus")?.is_none());
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn nearest(&self, cache: impl AsRef<Path>) -> Result<Option<Entry>> {
        let key = self.key();
        let likeness = |entry: &Entry| {
            let other = *entry.values("key").first().filter(|other| **other != key)?;
            let start = key.bytes().zip(other.bytes()).take_while(|(a, b)| a == b).count();
            let ends = key.bytes().skip(start).rev().zip(other.bytes().skip(start).rev());
            let same = start + ends.take_while(|(a, b)| a == b).count();
            Some(Reverse(key.len() + other.len() - 2 * same))
        };
        let entries = listed(cache.as_ref(), |name| name.len() == 64)?.verify().entries;
        let ranked = entries.into_iter().filter_map(|entry| Some((likeness(&entry)?, entry)));
        Ok(ranked.max_by_key(|(likeness, _)| *likeness).map(|(_, entry)| entry))
    }

    /// This pipeline's entries in a cache of any layout, verified.
    pub fn look_up(&self, cache: impl AsRef<Path>) -> Result<Vec<Entry>> {
        let (key, stem) = (self.key(), self.stem());
        let mut catalog = listed(cache.as_ref(), |name| name == stem || name.len() == 64)?;
        catalog
            .retain(Depth::Attributes, |entry| entry.name == stem || entry.values("key") == [&key]);
        let mut report = catalog.verify();
        for entry in &mut report.entries {
            if let Err(Some(cause)) = nautilus::would_hit(entry) {
                entry.findings.push(Finding::new(Code::MissingSidecar, cause));
            }
        }
        report.errors.into_iter().next().map_or(Ok(report.entries), Err)
    }
}

/// The entries with a wanted name in the directory itself, since Nautilus looks no deeper.
fn listed(cache: &Path, is_wanted: impl Fn(&str) -> bool + Sync) -> Result<Catalog> {
    let mut catalog = Survey::new([cache]).format("nautilus").list()?;
    let root = catalog.roots.first().map(|root| root.path.clone());
    catalog
        .retain(Depth::Names, |entry| Some(&entry.dir) == root.as_ref() && is_wanted(&entry.name));
    Ok(catalog)
}

/// The C++ library that the engine was built with, which decides how it writes a file's time.
/// See [`binary_fingerprint`] for an example.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum CxxLibrary {
    /// GCC's, and the default on Linux.
    #[default]
    Libstdcxx,
    /// LLVM's.
    Libcxx,
}

/// `"<canonical path>"|<size>|<mtime in nanoseconds>`, as the engine writes it of its own binary.
///
/// ```
/// use cachectl::key::nes::{CxxLibrary, binary_fingerprint};
/// assert!(binary_fingerprint("Cargo.toml", CxxLibrary::Libstdcxx)?.contains("Cargo.toml\"|"));
/// # Ok::<(), cachectl::Error>(())
/// ```
pub fn binary_fingerprint(binary: impl AsRef<Path>, library: CxxLibrary) -> Result<String> {
    let binary = binary.as_ref();
    let found = binary.canonicalize().and_then(|path| Ok((path.metadata()?, path)));
    let (meta, path) = found.map_err(|cause| Error::io("read", binary, cause))?;
    let Some(path) = path.to_str().filter(|_| meta.is_file()) else {
        return Err(Error::invalid(
            "fingerprint",
            text::path(binary),
            "it must be a file with a UTF-8 path",
        ));
    };
    let epoch = if library == CxxLibrary::Libstdcxx { LIBSTDCXX_EPOCH_SECONDS } else { 0 };
    let nanos = (i128::from(meta.mtime()) - epoch) * 1_000_000_000 + i128::from(meta.mtime_nsec());
    Ok(format!("\"{}\"|{}|{nanos}", path.replace('\\', r"\\").replace('"', "\\\""), meta.len()))
}
