//! Tells Triton's directories from others with a hash for a name.
//!
//! One entry proves the cache. Each of the others is proven when it is read, and before it goes.

use std::path::Path;

use rayon::prelude::*;

use super::kernel::{Group, Metadata};
use super::names::*;
use crate::format::{
    CacheFile, Role, disown, entries, has_role, par_entries_mut, path_from_env, with_role,
};
use crate::parse::{elf, is_remnant_of, json};
use crate::walk::{Dir, last_name};

pub fn group(dir: &Dir, files: &mut [CacheFile]) {
    if holds_users_files(dir) {
        return disown(files);
    }
    let is_whole = |entry: &&[CacheFile]| {
        [GROUP, HOST_MODULE, TUNING].iter().any(|&role| has_role(entry, role))
    };
    let parts = par_entries_mut(files).filter_map(|entry| {
        keep_one_function(dir, entry);
        (!is_whole(&&*entry)).then_some(())
    });
    let has_debris = parts.count() > 0;
    let any_is_proven = entries(files).filter(is_whole).any(|entry| is_proven(dir, entry));
    // People copy whole entries to where they edit them, so a copy vouches for no debris.
    let takes_debris = has_debris
        && any_is_proven
        && entries(files)
            .filter(is_whole)
            .any(|entry| is_proven(dir, entry) && was_written_here(dir, entry));
    par_entries_mut(files).for_each(|entry| {
        if !is_whole(&&*entry) {
            let is_begun =
                has_role(entry, FIRST_STAGE) || entry.iter().all(|file| !file.role().is_content());
            let is_debris = takes_debris && is_begun && !has_role(entry, METADATA);
            let is_rest = || (takes_debris || has_own_hash(dir, entry)) && is_proven(dir, entry);
            // What we did not recognise beside such parts may be their group, as a link.
            if !has_role(entry, Role::DIRECTORY) || !(is_debris || is_rest()) {
                disown(entry);
            }
        } else if any_is_proven {
            split_off_temporaries(entry);
        } else {
            disown(entry);
        }
    });
}

/// Hand-edited overrides and dumps look exactly like what a killed compilation leaves.
fn holds_users_files(dir: &Dir) -> bool {
    let beside_caches = super::places()
        .into_iter()
        .flat_map(|cache| ["override", "dump"].map(|it| cache.with_file_name(it)));
    let mut places = ["TRITON_OVERRIDE_DIR", "TRITON_DUMP_DIR"]
        .into_iter()
        .filter_map(path_from_env)
        .chain(beside_caches);
    let is_called_so = |name: &[u8]| {
        let mut words =
            name.split(|byte| !byte.is_ascii_alphabetic()).map(<[u8]>::to_ascii_lowercase);
        words.any(|word| matches!(&*word, b"override" | b"overrides" | b"dump" | b"dumps"))
    };
    let as_given = dir.place.given_root().file_name().filter(|_| dir.place.depth == 0);
    is_called_so(dir.place.name())
        || as_given.is_some_and(|name| is_called_so(name.as_encoded_bytes()))
        || places.any(|place| place.canonicalize().is_ok_and(|it| it == dir.place.path))
}

/// Disowns the files that are not of the directory's one function.
fn keep_one_function(dir: &Dir, entry: &mut [CacheFile]) {
    let leader = [GROUP, HOST_MODULE, TUNING, FIRST_STAGE, METADATA]
        .iter()
        .find_map(|&role| with_role(entry, role).next());
    let (name, leading_role) =
        leader.map_or((Vec::new(), GROUP), |file| (function(file).to_vec(), file.role()));
    let group = with_role(entry, GROUP).next().filter(|_| has_role(entry, UNKNOWN_STAGE));
    let bytes =
        group.and_then(|group| dir.read(&group.name, json::MAX_BYTES).ok()).unwrap_or_default();
    let listed = (!bytes.is_empty()).then(|| Group::parse(&bytes).ok()).flatten();
    let is_alone = |role| matches!(role, HOST_MODULE | TUNING);
    for file in entry.iter_mut().filter(|file| file.role().is_content()) {
        let is_listed = || {
            listed.as_ref().is_some_and(|it| {
                it.child_paths.keys().any(|it| it.as_bytes() == last_name(&file.name))
            })
        };
        let fits = match file.role() {
            role if is_alone(role) || is_alone(leading_role) => role == leading_role,
            UNKNOWN_STAGE => is_listed(),
            _ => true,
        };
        if !fits || function(file) != name {
            file.disown();
        }
    }
}

/// What a killed writer left in an entry that was finished later can go before the entry does.
fn split_off_temporaries(entry: &mut [CacheFile]) {
    for file in entry {
        let key = file.entry_end();
        if file.name.len() > key && matches!(file.role(), Role::TEMPORARY | Role::DIRECTORY) {
            let end = memchr::memchr(b'/', &file.name[key + 1..])
                .map_or(file.name.len(), |at| key + 1 + at);
            file.reclaim(0..end, file.role());
        }
    }
}

fn read(dir: &Dir, entry: &[CacheFile], role: Role) -> Vec<u8> {
    let file = with_role(entry, role).next();
    file.and_then(|file| dir.read_start(&file.name, json::MAX_BYTES as usize).ok())
        .unwrap_or_default()
}

fn has_own_hash(dir: &Dir, entry: &[CacheFile]) -> bool {
    let hash = hash_of(entry[0].entry_name()).map(hex::encode);
    Metadata::parse(&read(dir, entry, METADATA)).is_ok_and(|it| it.text("hash") == hash.as_deref())
}

fn is_proven(dir: &Dir, entry: &[CacheFile]) -> bool {
    is_proven_by(entry, |role| read(dir, entry, role))
}

/// Whether the contents are Triton's, or what a crash leaves of them. `read` gives the file of a
/// role, or nothing.
pub fn is_proven_by(entry: &[CacheFile], mut read: impl FnMut(Role) -> Vec<u8>) -> bool {
    if has_role(entry, HOST_MODULE) {
        return is_remnant_of(&read(HOST_MODULE), elf::MAGIC);
    }
    if has_role(entry, TUNING) {
        let bytes = read(TUNING);
        return json::object(&bytes)
            .map_or(is_remnant_of(&bytes, b"{\"key\": "), |it| it.contains_key("configs_timings"));
    }
    let key = entry[0].entry_name();
    let hash = hex::encode(hash_of(key).unwrap_or_default());
    let (metadata, start) = (read(METADATA), format!("{{\"hash\": \"{hash}\", \"target\": "));
    if metadata.starts_with(start.as_bytes()) {
        return true;
    }
    if let Ok(metadata) = Metadata::parse(&metadata) {
        return metadata.text("hash") == Some(&hash);
    }
    let group = read(GROUP);
    match Group::parse(&group) {
        Ok(group) => group.home().is_some_and(|home| last_name(home.as_bytes()) == key),
        Err(_) => {
            has_role(entry, FIRST_STAGE)
                && is_remnant_of(&metadata, start.as_bytes())
                && is_remnant_of(&group, b"{\"child_paths\": ")
        }
    }
}

fn was_written_here(dir: &Dir, entry: &[CacheFile]) -> bool {
    let bytes = read(dir, entry, GROUP);
    let Ok(group) = Group::parse(&bytes) else { return has_role(entry, GROUP) };
    group
        .home()
        .is_some_and(|home| leads_to(Path::new(home), &dir.place.join(entry[0].entry_name())))
}

/// A relative path leads wherever the program is started, so only its names can be compared.
pub fn leads_to(spelled: &Path, canonical: &Path) -> bool {
    if spelled.is_relative() {
        let names: std::path::PathBuf =
            spelled.iter().filter(|name| *name != "." && *name != "..").collect();
        return canonical.ends_with(names);
    }
    spelled == canonical || spelled.canonicalize().is_ok_and(|it| it == canonical)
}
