//! Paths and digests as a person wants to read them.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use cachectl::{Remedy, text};

use super::Output;

/// A run of so many letters and digits is a digest, of which the first few are shown.
const DIGEST_CHARS: usize = 40;
const CHARS_SHOWN: usize = 12;

/// The given paths, canonical and as they were typed. Inner ones come first.
static SPELLINGS: OnceLock<Vec<(PathBuf, PathBuf)>> = OnceLock::new();

pub fn remember_spellings(typed: &[PathBuf]) {
    let both = |path: &PathBuf| Some((path.canonicalize().ok()?, path.components().collect()));
    let mut spellings: Vec<_> = typed.iter().filter(|it| *it != ".").filter_map(both).collect();
    spellings.sort_by(|a, b| b.cmp(a));
    let _ = SPELLINGS.set(spellings);
}

fn spellings() -> impl Iterator<Item = &'static (PathBuf, PathBuf)> {
    SPELLINGS.get().into_iter().flatten()
}

/// A canonical path as the user typed it, or would: from the current directory, or from `~`.
pub fn place(path: &Path) -> String {
    let below = |dir: Option<PathBuf>| {
        path.strip_prefix(dir?.canonicalize().ok().filter(|it| it.parent().is_some())?).ok()
    };
    // The shell has expanded a `~` by now.
    let mut relative = spellings().filter(|(canonical, typed)| typed != canonical);
    let typed = relative
        .find_map(|(canonical, typed)| Some(typed.join(path.strip_prefix(canonical).ok()?)));
    let short = match (typed, below(std::env::current_dir().ok()), below(std::env::home_dir())) {
        (Some(typed), ..) => typed,
        (_, Some(here), home) if home != Some(here) && here == "" => ".".into(),
        (_, Some(here), home) if home != Some(here) => here.into(),
        (.., Some(home)) => Path::new("~").join(home),
        _ => path.into(),
    };
    text::path(&short.components().collect::<PathBuf>()).into()
}

/// Untrusted text. On a terminal it has its paths as they were typed, and only the start of a digest.
/// A log keeps them whole, to be searched for.
pub fn brief(out: &Output, message: &str) -> String {
    text::printable(&if out.is_terminal() { shortened(message) } else { message.into() }).into()
}

fn shortened(message: &str) -> String {
    // A command between backticks may be pasted, so its path stays whole.
    let (prose, command) = message.split_at(message.find('`').unwrap_or(message.len()));
    with_short_digests(&with_typed_paths(prose)) + command
}

fn with_typed_paths(prose: &str) -> String {
    let here = std::env::current_dir().ok().filter(|dir| dir.parent().is_some());
    let here = here.map(|here| (here, PathBuf::new()));
    let respell = |prose: String, (canonical, typed): &(PathBuf, PathBuf)| {
        let [from, to] = [canonical, typed].map(|dir| format!(" {}", text::path(&dir.join(""))));
        prose.replace(&from, &to)
    };
    let mut changes: Vec<_> = spellings().filter(|(canonical, typed)| typed != canonical).collect();
    changes.extend(&here);
    changes.into_iter().fold(format!(" {prose}"), respell)[1..].into()
}

/// On a terminal, its command has the given path as it was typed, or from the current directory.
pub(super) fn brief_remedy(out: &Output, remedy: &Remedy) -> String {
    let mut remedy = remedy.clone();
    let here = std::env::current_dir().ok().map(|here| (here, PathBuf::from(".")));
    for path in remedy.paths.iter_mut().filter(|_| out.is_terminal()) {
        if let Some((_, typed)) = spellings().cloned().chain(here.clone()).find(|it| it.0 == *path)
        {
            *path = typed;
        }
    }
    brief(out, &remedy.to_string())
}

pub(super) fn with_short_digests(prose: &str) -> String {
    let word = |word: &str| {
        let length = word.bytes().take_while(u8::is_ascii_alphanumeric).count();
        let is_digest = length >= DIGEST_CHARS && word[..length].contains(char::is_numeric);
        if is_digest {
            format!("{}…{}", &word[..CHARS_SHOWN], word[length..].trim_start_matches('…'))
        } else {
            word.into()
        }
    };
    prose.split_inclusive(|c: char| !c.is_ascii_alphanumeric()).map(word).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digests_and_paths_are_cut_short() {
        remember_spellings(&["docs/../src/".into()]);
        let (here, digest) = (std::env::current_dir().unwrap(), "a1".repeat(32));
        let message = format!("{0}/a.py, {0}/src/b: x/f-{digest}.o", here.display());
        let short = "a.py, docs/../src/b: x/f-a1a1a1a1a1a1….o";
        assert_eq!(shortened(&message), short);
        assert_eq!(place(&here.join("src/bin")), "docs/../src/bin");
    }
}
