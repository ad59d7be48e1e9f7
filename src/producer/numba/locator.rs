//! Where Numba puts caches, and which source a cache directory belongs to.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Access, AtFlags, CWD};
use sha1::{Digest, Sha1};

use crate::fs::{ListedDir, cache_home, in_home, normalised, path_from_env};
use crate::text::is_hex;

pub const IN_TREE: &str = "__pycache__";

pub fn user_wide_root() -> Option<PathBuf> {
    if cfg!(target_os = "macos") {
        return in_home("Library/Caches/numba");
    }
    Some(cache_home()?.join("numba"))
}

/// IPython uses the cache home where that exists, and else its own directory.
pub fn ipython_dirs() -> impl Iterator<Item = PathBuf> {
    let own = path_from_env("IPYTHONDIR").or_else(|| in_home(".ipython"));
    let shared = cache_home().filter(|home| home.is_dir()).map(|home| home.join("ipython"));
    [shared, own].into_iter().flatten().map(|dir| dir.join("numba_cache"))
}

pub fn known_places() -> Vec<PathBuf> {
    user_wide_root().into_iter().chain(ipython_dirs()).chain(pytensor_dir()).collect()
}

/// The variables that move into `dir` the caches that ignore `NUMBA_CACHE_DIR`.
pub fn move_other_caches(dir: &Path) -> io::Result<Vec<(&'static str, OsString)>> {
    Ok(vec![
        ("PYTENSOR_FLAGS", pytensor_flags(dir)),
        ("XDG_CACHE_HOME", cache_home_in(dir)?.into()),
    ])
}

/// The entries of notebook cells and zipped sources go into the cache home. Its stand-in links to
/// all else that the real one holds, or the program would download its models again.
fn cache_home_in(dir: &Path) -> io::Result<PathBuf> {
    let stand_in = dir.join("cache-home");
    std::fs::create_dir_all(&stand_in)?;
    let real = cache_home().and_then(|home| std::path::absolute(home).ok()?.read_dir().ok());
    for kept in real.into_iter().flatten().flatten() {
        let link = stand_in.join(kept.file_name());
        if !link.ends_with("ipython") && !link.ends_with("numba") && !link.is_symlink() {
            std::os::unix::fs::symlink(kept.path(), link)?;
        }
    }
    Ok(stand_in)
}

/// PyTensor has a locator of its own, which comes before Numba's variable. Its last flag counts.
fn pytensor_flags(dir: &Path) -> OsString {
    let mut flags = std::env::var_os("PYTENSOR_FLAGS").unwrap_or_default();
    flags.extend([
        OsStr::new(if flags.is_empty() { "" } else { "," }),
        "base_compiledir=".as_ref(),
        dir.as_ref(),
    ]);
    flags
}

pub fn pytensor_dir() -> Option<PathBuf> {
    let flags = std::env::var("PYTENSOR_FLAGS").unwrap_or_default();
    let base = match flags.rsplit(',').find_map(|flag| flag.trim().strip_prefix("base_compiledir="))
    {
        Some(base) => base.strip_prefix("~/").map_or(Some(base.into()), in_home),
        None => in_home(".pytensor"),
    };
    Some(base?.join("numba"))
}

/// The directory's name under a cache root for the sources in `dir`.
pub fn subdirectory(dir: &Path) -> OsString {
    let mut name = dir.file_name().unwrap_or_default().to_owned();
    name.push(format!("_{}", hex::encode(Sha1::digest(dir.as_os_str().as_bytes()))));
    name
}

/// Whether a directory is named as [`subdirectory`] names them.
pub fn is_per_source(dir: &Path) -> bool {
    let name = dir.file_name().unwrap_or_default().as_bytes();
    name.rsplit(|&b| b == b'_').next().is_some_and(|hash| is_hex(hash, 40))
}

/// What a user would call the cache that `dir` is part of: a cache root, a top-level package, or
/// the `__pycache__` of some scripts.
pub fn cache_of(dir: &Path) -> &Path {
    let (Some(name), Some(parent)) = (dir.file_name(), dir.parent()) else { return dir };
    if name == IN_TREE {
        let packages = parent.ancestors().take_while(|it| it.join("__init__.py").exists());
        packages.last().unwrap_or(dir)
    } else if is_per_source(dir) {
        parent
    } else {
        dir
    }
}

/// Where the entries of the sources in `dir` may be, for a program that has no `NUMBA_CACHE_DIR` and
/// has other entries in `beside`.
pub fn caches_of(dir: &Path, beside: &ListedDir) -> Vec<PathBuf> {
    let own_root = beside.path.parent().filter(|_| is_per_source(&beside.path));
    let user_wide = own_root.map(Path::to_owned).or_else(user_wide_root);
    user_wide
        .map(|root| root.join(subdirectory(dir)))
        .into_iter()
        .chain([dir.join(IN_TREE)])
        .collect()
}

/// Numba creates the directory and a file in it to find out.
pub fn can_write_in(dir: &Path) -> bool {
    dir.ancestors().find(|ancestor| ancestor.symlink_metadata().is_ok()).is_some_and(|nearest| {
        let access = Access::WRITE_OK | Access::EXEC_OK;
        nearest.is_dir() && rustix::fs::accessat(CWD, nearest, access, AtFlags::EACCESS).is_ok()
    })
}

/// Whether this environment names a locator that is not one of Numba's own.
pub fn is_customised() -> bool {
    let classes = std::env::var("NUMBA_CACHE_LOCATOR_CLASSES").unwrap_or_default();
    classes.split(',').any(|class| class.contains('.') && !class.trim().starts_with("numba."))
}

/// The locator that chose `place`, as far as its path tells.
pub fn of_place(place: &ListedDir) -> &'static str {
    let user_wide = || {
        let parent = place.path.parent().unwrap_or(&place.path);
        parent.ends_with(".cache/numba") || user_wide_root().is_some_and(|root| root == parent)
    };
    match place.name() {
        name if name == IN_TREE.as_bytes() => "in-tree",
        b"numba_cache" => "ipython",
        _ if !is_per_source(&place.path) => "unknown",
        _ if user_wide() => "user-wide",
        _ => "user-provided",
    }
}

/// The source to judge an entry against.
///
/// An in-tree cache moves with its project, so the source beside it counts and not the recorded
/// path. Elsewhere the recorded path is all there is, and a relative one leads nowhere.
pub fn source_of(place: &ListedDir, module: &[u8], recorded: Option<&Path>) -> Option<PathBuf> {
    if place.name() != IN_TREE.as_bytes() {
        let source = normalised(recorded.filter(|path| path.is_absolute())?);
        // A directory that was renamed serves sources in another place, which we cannot know.
        let is_its =
            |dir| !is_per_source(&place.path) || subdirectory(dir).as_bytes() == place.name();
        return source.parent().is_some_and(is_its).then_some(source);
    }
    let project = place.path.parent()?;
    let module = OsStr::from_bytes(module);
    if let Some(recorded) = recorded.filter(|path| path.file_stem() == Some(module)) {
        let beside = project.join(recorded.file_name()?);
        // A `__pycache__` may also be a link to a directory far from the source.
        let leads_here =
            || recorded.with_file_name(IN_TREE).canonicalize().is_ok_and(|dir| dir == place.path);
        return Some(if beside != recorded && !beside.exists() && leads_here() {
            recorded.into()
        } else {
            beside
        });
    }
    // Only a guess: a script may have any extension, so a missing file would prove nothing.
    let mut guess = module.to_owned();
    guess.push(".py");
    Some(project.join(guess)).filter(|guess| guess.exists())
}
