//! Errors in the command line: tips for words that other tools use, and no passwords.

use cachectl::text;
use clap::error::{ContextKind, ContextValue};

/// What people try, and what they are looking for.
const COMMANDS: &[(&[&str], &str)] = &[
    (
        &["du", "df", "size", "usage", "info", "status"],
        "to see what takes the space, use 'cachectl stats'",
    ),
    (&["ls", "list", "show"], "to list entries, use 'cachectl inspect'"),
    (
        &["prune", "trim", "evict", "vacuum"],
        "to trim a cache to a size or an age, use 'cachectl gc'",
    ),
    (
        &["clean", "purge", "rm", "remove", "delete"],
        "to empty a cache, use 'cachectl clear'; to trim it, use 'cachectl gc'",
    ),
    (&["check", "fsck", "doctor"], "to check a cache, use 'cachectl verify'"),
    (&["export", "save"], "to write an archive, use 'cachectl pack'"),
    (&["import", "restore"], "to install an archive, use 'cachectl unpack'"),
];

const FLAGS: &[(&[&str], &str)] = &[
    (
        &["--older-than", "--unused-for", "--age", "--days"],
        "to remove entries by age, use 'cachectl gc --max-age 30d PATH'",
    ),
    (
        &["--keep-storage", "--max-bytes", "--size"],
        "to trim to a size, use 'cachectl gc --max-size 5G PATH'",
    ),
];

pub fn improve(mut error: clap::Error) -> clap::Error {
    let quoted = |kind| error.get(kind).map(ToString::to_string).unwrap_or_default();
    let tip = match error.kind() {
        clap::error::ErrorKind::InvalidSubcommand => {
            tip_for(&quoted(ContextKind::InvalidSubcommand), COMMANDS)
        }
        clap::error::ErrorKind::UnknownArgument => tip_for(&quoted(ContextKind::InvalidArg), FLAGS),
        _ => None,
    };
    if let Some(tip) = tip {
        // clap's own guesses go by spelling, and would offer `run` for `prune`.
        error.remove(ContextKind::SuggestedSubcommand);
        error.remove(ContextKind::SuggestedArg);
        error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip.into()]));
    }
    without_passwords(error)
}

fn tip_for(word: &str, tips: &[(&[&str], &'static str)]) -> Option<&'static str> {
    tips.iter().find(|(words, _)| words.contains(&word)).map(|(_, tip)| *tip)
}

/// clap quotes the arguments that it does not expect, and one may be a database's URL.
fn without_passwords(mut error: clap::Error) -> clap::Error {
    for kind in [ContextKind::InvalidArg, ContextKind::InvalidValue, ContextKind::InvalidSubcommand]
    {
        if let Some(ContextValue::String(quoted)) = error.get(kind) {
            let harmless = text::printable(&text::path(quoted.as_ref())).into_owned();
            error.insert(kind, ContextValue::String(harmless));
        }
    }
    error
}
