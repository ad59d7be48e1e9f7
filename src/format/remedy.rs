//! The commands that findings suggest. Each is whole, so that it works when it is pasted.
//!
//! A command stands between backticks, and ends with the given path under which the entry was found.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::entry::{Finding, KEEP_RECENT};
use crate::text;
use crate::units::Nanos;

pub(crate) fn command(words: &str, root: &Path) -> String {
    format!("`cachectl {words} {}`", text::quote_path(root))
}

/// Adds paths to the command in a finding's remedy, after `root`.
pub(crate) fn add_paths(finding: &mut Finding, root: &Path, paths: &BTreeSet<PathBuf>) {
    let root = text::quote_path(root);
    let more: String = paths.iter().map(|path| format!(" {}", text::quote_path(path))).collect();
    if let Some(remedy) = &finding.remedy {
        finding.advise(remedy.replace(&format!(" {root}`"), &format!(" {root}{more}`")));
    }
}

/// By default, `gc` would keep an entry that was written just now.
pub(crate) fn gc(flags: &str, root: &Path, last_written: Nanos) -> String {
    let is_recent = Nanos::now().since(last_written) < KEEP_RECENT;
    command(&format!("gc {flags}{}", if is_recent { " --keep-recent 0" } else { "" }), root)
}

/// For a broken or suspect entry.
pub(crate) fn remove(root: &Path, last_written: Nanos) -> String {
    format!("Remove it with {}", gc("--broken", root, last_written))
}

/// `cure` says what to change so that the fault does not come back.
pub(crate) fn remove_and_cure(root: &Path, last_written: Nanos, cure: &str) -> String {
    format!("{}; {cure}", remove(root, last_written))
}
