//! What an entry is called on a screen. JSON and `--where name=` have the producer's own name.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;

use cachectl::{Entry, text};

use super::brief::with_short_digests;

/// The shortest name that a producer makes of a hash, and how much of such a name is shown.
const HASH_DIGITS: usize = 10;
const DIGITS_SHOWN: usize = 8;

/// The format's name, except that the exact cache is told from other stores.
pub fn producer(entry: &Entry) -> &'static str {
    const EXACT: &str = cachectl::Exact::PRODUCER;
    if entry.values("producer") == [EXACT] { EXACT } else { entry.format }
}

/// The entry's name. If that starts with a hash, the model or function stands in front.
pub fn title(entry: &Entry) -> String {
    let name = &entry.name;
    let is_hash = name.bytes().take_while(u8::is_ascii_hexdigit).count() >= HASH_DIGITS;
    let subject = ["model", "function"].into_iter().flat_map(|key| entry.values(key)).next();
    match subject {
        Some(subject) if is_hash && !name.contains(subject) => {
            format!("{subject}-{}", &name[..DIGITS_SHOWN])
        }
        _ if producer(entry) != entry.format && !entry.files.is_empty() => {
            let (function, hash) = name.rsplit_once('-').unwrap_or((name, ""));
            format!("{function}-{}", hash.get(..DIGITS_SHOWN).unwrap_or(hash))
        }
        _ => name.clone(),
    }
}

/// The entries' titles for a table. One that recurs gets what tells it apart in front: its package,
/// or else a part of its directory.
pub fn distinct_titles(entries: &[&Entry]) -> Vec<String> {
    let mut namesakes = HashMap::<&str, Vec<&Entry>>::new();
    entries.iter().for_each(|entry| namesakes.entry(&entry.name).or_default().push(entry));
    let differ_in_package = |others: &[&Entry]| {
        let mut seen = HashSet::new();
        others.iter().all(|entry| package(entry).is_some_and(|it| seen.insert(it)))
    };
    let distinct = |entry: &&Entry| {
        let others = &namesakes[&*entry.name];
        let prefix = match package(entry) {
            _ if others.len() == 1 => String::new(),
            Some(package) if differ_in_package(others) => package.into(),
            _ => text::path(&own_part_of_directory(entry, others)).into(),
        };
        let slash = if prefix.is_empty() { "" } else { "/" };
        with_short_digests(&format!("{prefix}{slash}{}", title(entry)))
    };
    entries.iter().map(distinct).collect()
}

fn package(entry: &Entry) -> Option<&str> {
    entry.values("package").first().copied()
}

fn own_part_of_directory(entry: &Entry, namesakes: &[&Entry]) -> PathBuf {
    // Two or three are enough to find where the directories part.
    let others = || namesakes.iter().take(3);
    let shared =
        |other: &&Entry| entry.dir.iter().zip(&other.dir).take_while(|(a, b)| a == b).count();
    // A last name that they all share, such as that of a cache's own directory, tells nothing.
    let is_last_shared = others().all(|it| it.dir.file_name() == entry.dir.file_name());
    let dir = entry.dir.parent().filter(|_| is_last_shared).unwrap_or(&entry.dir);
    dir.iter().skip(others().map(shared).min().unwrap_or(0)).collect()
}
