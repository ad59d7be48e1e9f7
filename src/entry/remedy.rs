//! What to do about a finding.

use std::fmt;
use std::path::{Path, PathBuf};

use super::KEEP_RECENT;
use crate::text;
use crate::units::Nanos;

/// What to do about a finding. As text, it has a command that works when it is pasted.
///
/// ```
/// let entries = cachectl::Survey::new(["samples/damaged"]).list()?.verify().entries;
/// let mut remedies = entries.iter().flat_map(|it| &it.findings).flat_map(|it| &it.remedy);
/// let remedy = remedies.find(|it| it.action == cachectl::Action::RemoveBroken).unwrap();
/// assert!(remedy.to_string().contains("gc --broken"));
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Remedy {
    /// What cachectl can do.
    pub action: Action,
    /// The paths to do it on: the given one, and any that hold the rest of the entry's program.
    pub paths: Vec<PathBuf>,
    /// Whether the entry is so new that [`Gc::keep_recent`](crate::Gc::keep_recent) would keep it.
    pub is_recent: bool,
    /// What the user has to do, beside the action or in its place.
    pub advice: Option<String>,
}

/// What cachectl can do about a finding. See [`Remedy`] for an example.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// `gc --broken`.
    RemoveBroken,
    /// The same, run by the entry's owner or root.
    RemoveAsOwner,
    /// `gc --stale`, with the interpreter for which the entry is stale.
    RemoveStale(Option<PathBuf>),
    /// `gc --stale --force`, if the source is really gone.
    RemoveWithoutSource,
    /// Any `gc`.
    RemoveDebris,
    /// Any `gc`, once the grace period is over.
    RemoveDebrisLater,
    /// `relocate`.
    Relocate,
    /// `relocate --as-is`.
    RelocateAsIs,
    /// Nothing.
    None,
}

impl Remedy {
    pub(crate) fn new(action: Action, path: &Path, last_written: Nanos) -> Self {
        let is_recent = Nanos::now().since(last_written) < KEEP_RECENT;
        Self { action, paths: vec![path.into()], is_recent, advice: None }
    }

    pub(crate) fn of_advice(advice: String) -> Self {
        Self { action: Action::None, paths: Vec::new(), is_recent: false, advice: Some(advice) }
    }
}

impl fmt::Display for Remedy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (lead, command) = match &self.action {
            Action::RemoveBroken => ("Remove it with", "gc --broken"),
            Action::RemoveAsOwner => ("Have its owner or root run", "gc --broken --grace 0"),
            Action::RemoveStale(_) => ("Remove it with", "gc --stale"),
            Action::RemoveWithoutSource => {
                ("If the source is really gone, remove it with", "gc --stale --force")
            }
            Action::RemoveDebris => ("Remove it with", "gc"),
            Action::RemoveDebrisLater => ("Once it is an hour old, remove it with", "gc"),
            Action::Relocate => ("Mend it with", "relocate"),
            Action::RelocateAsIs => {
                ("Its sources are as sealed, so mend it with", "relocate --as-is")
            }
            Action::None => return f.write_str(self.advice.as_deref().unwrap_or_default()),
        };
        write!(f, "{lead} `cachectl {command}")?;
        if let Action::RemoveStale(Some(python)) = &self.action {
            write!(f, " --python {}", text::quote_path(python))?;
        }
        if self.is_recent && command.starts_with("gc ") {
            f.write_str(" --keep-recent 0")?;
        }
        self.paths.iter().try_for_each(|path| write!(f, " {}", text::quote_path(path)))?;
        f.write_str("`")?;
        self.advice.iter().try_for_each(|advice| write!(f, "; {advice}"))
    }
}
