//! The facts about a producer that need no look at a cache.

use std::time::Duration;

use super::{Depth, Location};

/// Start from [`About::DEFAULT`], and set what differs.
pub(crate) struct About {
    pub name: &'static str,
    /// The attributes that `examine` may set.
    pub attributes: &'static [&'static str],
    /// Whether an entry's writer can set any attribute. We then add no `owner`, since a job that
    /// selects by the writer's `owner` must not begin to remove other entries.
    pub has_writers_attributes: bool,
    /// Whether an entry fails an expectation that names its format by lacking the attribute. Where
    /// entries are of several kinds, as Triton's are, such an entry is passed over.
    pub requires_expected_keys: bool,
    /// Whether the format is looked for without `--format`.
    pub is_auto_detected: bool,
    pub location: Location,
    pub misses: MissHints,
    pub probe: Option<Probe>,
    pub last_use: LastUse,
    /// Whether even a hit may write a file again, with the same bytes.
    pub rewrites_on_a_hit: bool,
    /// Whether `examine` finds the time that an entry took to make.
    pub has_costs: bool,
    /// Whether the producer leaves so many locks and shared directories that they count in a budget
    /// of files, and are removed once no entry needs them.
    pub has_growing_housekeeping: bool,
    /// For how long a sound entry can look broken while it is written.
    pub write_time: Duration,
    /// How much of an entry is read before it is removed, so that the report can name it.
    pub named_at: Depth,
    /// The most entries that one call of `remove` gets.
    pub removal_batch: usize,
}

/// Phrases with which a miss is explained. Each is empty where there is nothing to say.
pub(crate) struct MissHints {
    /// What a key covers that an entry does not record.
    pub unrecorded: &'static str,
    /// The usual reason why a program that uses the producer leaves nothing in its cache.
    pub when_empty: &'static str,
    /// What the producer compiles on every start without a trace in its cache.
    pub never_stored: &'static str,
    /// Pairs such as `("version", "another release filled the cache")`: the start of an input's
    /// name, and what a difference in that input means. If several inputs differ, the one that
    /// comes first in this list is reported as the cause.
    pub causes: &'static [(&'static str, &'static str)],
    /// A module's name, without any part that changes with its contents.
    pub lasting_module_name: fn(&str) -> &str,
}

/// How to ask an [`Interpreter`](super::Interpreter) what it would look for.
pub(crate) struct Probe {
    /// Python code that defines `answer()`.
    pub script: &'static str,
    pub if_unanswered: IfUnanswered,
}

/// What it means to judge a format's entries with an interpreter that lacks the producer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum IfUnanswered {
    /// An error, unless it has the producer of some other entries.
    Fail,
    Warn,
    /// The entries record no version to compare. The probe exists only so that an interpreter with
    /// this producer and no other is accepted.
    Ignore,
}

/// A [`Probe`] that only asks whether a module is installed.
macro_rules! is_installed {
    ($module:literal) => {
        Some($crate::format::Probe {
            script: concat!(
                "def answer():\n    import importlib.util\n    return {'origin': importlib.util.find_spec('",
                $module,
                "').origin}"
            ),
            if_unanswered: $crate::format::IfUnanswered::Ignore,
        })
    };
}
pub(crate) use is_installed;

/// Which of a file's times a hit moves.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum LastUse {
    Accessed,
    /// The modification time. Reads are then no evidence of use.
    Modified,
    /// It depends on the release.
    Either,
}

impl About {
    pub const DEFAULT: Self = Self {
        name: "",
        attributes: &[],
        has_writers_attributes: false,
        requires_expected_keys: false,
        is_auto_detected: true,
        location: Location::NONE,
        misses: MissHints::NONE,
        probe: None,
        last_use: LastUse::Accessed,
        rewrites_on_a_hit: false,
        has_costs: false,
        has_growing_housekeeping: false,
        write_time: Duration::ZERO,
        named_at: Depth::Names,
        removal_batch: 256,
    };
}

impl MissHints {
    pub const NONE: Self = Self {
        unrecorded: "",
        when_empty: "",
        never_stored: "",
        causes: &[],
        lasting_module_name: |name| name,
    };
}
