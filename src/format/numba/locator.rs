//! Where Numba puts caches, and which source a cache directory belongs to.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::format::{cache_home, in_home, path_from_env};
use crate::text::is_hex;
use crate::walk::Place;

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
    [path_from_env("NUMBA_CACHE_DIR"), user_wide_root()]
        .into_iter()
        .flatten()
        .chain(ipython_dirs())
        .collect()
}

/// The locator that chose `place`, as far as its path tells.
pub fn of_place(place: &Place) -> &'static str {
    let per_source =
        place.name().rsplit(|&b| b == b'_').next().is_some_and(|hash| is_hex(hash, 40));
    let user_wide = || {
        let parent = place.path.parent().unwrap_or(&place.path);
        parent.ends_with(".cache/numba") || user_wide_root().is_some_and(|root| root == parent)
    };
    match place.name() {
        name if name == IN_TREE.as_bytes() => "in-tree",
        b"numba_cache" => "ipython",
        _ if !per_source => "unknown",
        _ if user_wide() => "user-wide",
        _ => "user-provided",
    }
}

/// The source to judge an entry against.
///
/// An in-tree cache moves with its project, so the source beside it counts and not the recorded
/// path. Elsewhere the recorded path is all there is, and a relative one leads nowhere.
pub fn source_of(place: &Place, module: &[u8], recorded: Option<&Path>) -> Option<PathBuf> {
    if place.name() != IN_TREE.as_bytes() {
        return recorded.filter(|path| path.is_absolute()).map(Path::to_owned);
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
