//! Where Numba would cache a source file, and the stamp that it would write.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::entry::serialize_path;
use crate::error::{Error, Result};
use crate::fs::path_from_env;
use crate::producer::numba::locator::{
    IN_TREE, can_write_in, ipython_dirs, subdirectory, user_wide_root,
};
use crate::producer::numba::source::Source;
use crate::{fs, text};

const CLASSES_VARIABLE: &str = "NUMBA_CACHE_LOCATOR_CLASSES";
const DEFAULT_CLASSES: &str = "UserProvidedCacheLocator,InTreeCacheLocator,UserWideCacheLocator,IPythonCacheLocator,ZipCacheLocator";

/// What Numba would do with a source file, for this user and environment.
///
/// ```
/// let key = cachectl::key::numba::NumbaKey::of("samples/healthy/kernels.py")?;
/// assert!(key.locations.iter().chain(&key.unwritable).any(|place| place.locator == "in-tree"));
/// assert_eq!(key.stamp.sha256.len(), 64);
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct NumbaKey {
    /// The directories that Numba could use, in its order. It takes the first.
    pub locations: Vec<Location>,
    /// The directories that it would try and pass over.
    pub unwritable: Vec<Location>,
    /// What it would write into each index.
    pub stamp: Stamp,
}

/// A cache directory. See [`NumbaKey`] for an example.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Location {
    /// `user-provided`, `in-tree`, `user-wide`, `ipython` or `zip`.
    pub locator: &'static str,
    /// An absolute path, which need not exist yet.
    #[serde(serialize_with = "serialize_path")]
    pub dir: PathBuf,
}

/// A source's stamp in both of its shapes. See [`NumbaKey`] for an example.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Stamp {
    /// Of the source, as Numba 0.68 writes it.
    pub sha256: String,
    /// Seconds since 1970, which older releases write with the size. For a zipped source, the zip's.
    pub mtime: f64,
    /// In bytes.
    pub size: u64,
}

impl NumbaKey {
    /// Honours `NUMBA_CACHE_DIR`, `NUMBA_CACHE_LOCATOR_CLASSES` and `XDG_CACHE_HOME`, and creates
    /// nothing. The source may be inside a zip, as in `app.zip/kernels.py`.
    pub fn of(source: impl AsRef<Path>) -> Result<Self> {
        let given = source.as_ref();
        let failed = |cause| Error::io("read", given, cause);
        let (source, path) =
            (Source::read(given).map_err(failed)?, absolute(given).map_err(failed)?);
        let source_dir = path.parent().unwrap_or(&path);
        let sub = subdirectory(source_dir);
        let in_kernel = sub.as_bytes().starts_with(b"ipykernel_");
        // Numba takes an empty XDG_CACHE_HOME for the current directory.
        let xdg_is_empty = std::env::var_os("XDG_CACHE_HOME").is_some_and(|value| value.is_empty());
        let user_wide = if xdg_is_empty { Some("numba".into()) } else { user_wide_root() }
            .map(|root| root.join(&sub));

        let (mut locations, mut unwritable, mut floored) = (Vec::new(), Vec::new(), false);
        let classes = std::env::var(CLASSES_VARIABLE).ok().filter(|classes| !classes.is_empty());
        for class in classes.as_deref().unwrap_or(DEFAULT_CLASSES).split(',').map(str::trim) {
            let (locator, dir) = match class.strip_prefix("numba.core.caching.").unwrap_or(class) {
                "UserProvidedCacheLocator" => {
                    ("user-provided", path_from_env("NUMBA_CACHE_DIR").map(|root| root.join(&sub)))
                }
                "InTreeCacheLocator" | "InTreeCacheLocatorFsAgnostic" => {
                    ("in-tree", Some(source_dir.join(IN_TREE)))
                }
                "UserWideCacheLocator" => ("user-wide", user_wide.clone()),
                "IPythonCacheLocator" => ("ipython", ipython_dirs().next().filter(|_| in_kernel)),
                "ZipCacheLocator" => ("zip", user_wide.clone()),
                _ => {
                    let cause = format!(
                        "'{class}' is not one of Numba's own locators, so only Python can tell what it does"
                    );
                    return Err(Error::invalid("follow", CLASSES_VARIABLE, cause));
                }
            };
            let Some(dir) = dir.filter(|_| (locator == "zip") == source.zipped) else { continue };
            let location = Location { locator, dir: absolute(&dir).map_err(failed)? };
            if can_write_in(&location.dir) {
                floored |= locations.is_empty() && class.ends_with("FsAgnostic");
                locations.push(location);
            } else {
                unwritable.push(location);
            }
        }
        if locations.is_empty() && unwritable.is_empty() {
            return Err(Error::invalid(
                "locate the cache of",
                text::path(given),
                "none of the locators applies to it",
            ));
        }
        let (mtime, size) = source.fingerprint.time_and_size(floored);
        Ok(Self {
            locations,
            unwritable,
            stamp: Stamp { sha256: hex::encode(source.fingerprint.sha256), mtime, size },
        })
    }
}

/// As Python's `os.path.abspath`, which drops `..` without resolving symlinks.
fn absolute(path: &Path) -> std::io::Result<PathBuf> {
    std::path::absolute(path).map(|path| fs::normalised(&path))
}
