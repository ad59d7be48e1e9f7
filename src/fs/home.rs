//! The directories that the user's environment names.

use std::path::PathBuf;

/// The value of an environment variable that holds a path, unless it is unset or empty.
pub(crate) fn path_from_env(variable: &str) -> Option<PathBuf> {
    std::env::var_os(variable).filter(|value| !value.is_empty()).map(PathBuf::from)
}

pub(crate) fn in_home(path: &str) -> Option<PathBuf> {
    Some(std::env::home_dir()?.join(path))
}

pub(crate) fn cache_home() -> Option<PathBuf> {
    path_from_env("XDG_CACHE_HOME").or_else(|| in_home(".cache"))
}
