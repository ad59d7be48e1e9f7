//! Tells Triton's directories from others with a hash for a name.
//!
//! A finished entry is proven by its contents. A directory with no group is what a killed compilation
//! leaves, but also what users dump, or copy out of a cache to edit. Only its place can tell: it is
//! debris if it lies beside an entry that Triton wrote there.

use std::io;
use std::path::Path;

use rayon::prelude::*;

use super::kernel::{Group, Home, Metadata};
use super::names::*;
use crate::format::proof::{by_starts, mentions};
use crate::format::{
    CacheFile, Format, Proof, Role, Shape, disown, entries, has_role, par_entries_mut, with_role,
};
use crate::fs::{Dir, last_name, path_from_env, vanished};
use crate::parse::{elf, is_remnant_of, json};
use crate::text;

/// One proven entry makes the directory count as a cache. The others are proven when they are read.
pub fn group(dir: &Dir, files: &mut [CacheFile]) {
    if holds_users_files(dir) {
        log::debug!("{}: it is for Triton's dumps or overrides", text::path(&dir.place.path));
        return disown(files);
    }
    let is_whole = |entry: &&[CacheFile]| super::Triton.shape(entry) == Shape::Whole;
    let parts = par_entries_mut(files).filter_map(|entry| {
        keep_one_function(dir, entry);
        (!is_whole(&&*entry)).then_some(())
    });
    let has_parts = parts.count() > 0;
    let is_not_foreign = |entry: &&[CacheFile]| {
        dir.must_go_by_name(&entry[0].name)
            || prove(dir, entry).is_ok_and(|it| it != Proof::Foreign)
    };
    // Other tools keep Python modules under a hash too.
    let can_vouch = |entry: &&[CacheFile]| with_role(entry, HOST_MODULE).all(is_usual_module);
    let proven = || entries(files).filter(is_whole).filter(can_vouch).filter(is_not_foreign);
    let is_cache = proven().next().is_some();
    if !is_cache {
        log::debug!(
            "{}: no directory in it has the contents of a Triton entry",
            text::path(&dir.place.path)
        );
    }
    // People copy whole entries to where they edit them, so a copied kernel vouches for no debris.
    let takes_debris = has_parts
        && (super::Triton.about().location.is_known_place(&dir.place.path)
            || proven().any(|it| dir.must_go_by_name(&it[0].name) || was_written_here(dir, it))
            || (is_cache && !has_role(files, GROUP)));
    let writes_sources = has_role(files, SOURCE);
    par_entries_mut(files).for_each(|entry| {
        if is_whole(&&*entry) && is_cache {
            split_off_temporaries(entry);
        } else if is_whole(&&*entry) || !takes_debris || !is_interrupted(entry, writes_sources) {
            disown(entry);
        }
    });
}

/// Whether a directory with no group has the files that a killed compilation or removal leaves.
/// `writes_sources` says whether the cache is of a release that begins with a `.source`.
fn is_interrupted(entry: &[CacheFile], writes_sources: bool) -> bool {
    let may_be_dump = writes_sources
        || has_role(entry, BINARY)
        || entry.iter().any(|file| file.name.ends_with(b".sass"));
    let is_begun = has_role(entry, SOURCE)
        || has_role(entry, METADATA)
        || (has_role(entry, FIRST_STAGE) && !may_be_dump)
        || entry.iter().all(|file| !file.role().is_content());
    // Without the directory, something in it is foreign. That may be the group, as a link.
    is_begun && has_role(entry, Role::DIRECTORY)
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
    if [GROUP, METADATA, SOURCE, FIRST_STAGE].iter().any(|&role| has_role(entry, role)) {
        let is_library = |file: &CacheFile| file.role() == HOST_MODULE && !is_usual_module(file);
        for library in entry.iter_mut().filter(|file| is_library(file)) {
            library.reclaim(0..library.entry_end(), UNKNOWN_STAGE);
        }
    }
    let leader = [GROUP, HOST_MODULE, TUNING, SOURCE, FIRST_STAGE, METADATA]
        .iter()
        .find_map(|&role| with_role(entry, role).min_by_key(|file| !is_usual_module(file)));
    let (name, leading_role) =
        leader.map_or((Vec::new(), GROUP), |file| (function(file).to_vec(), file.role()));
    let group = with_role(entry, GROUP).next().filter(|_| has_role(entry, UNKNOWN_STAGE));
    let group = group.filter(|group| !dir.must_go_by_name(&group.name));
    let bytes =
        group.and_then(|group| dir.read(&group.name, json::MAX_BYTES).ok()).unwrap_or_default();
    let listed = (!bytes.is_empty()).then(|| Group::parse(&bytes).ok()).flatten();
    let is_alone = |role| matches!(role, HOST_MODULE | TUNING);
    for file in entry.iter_mut().filter(|file| file.role().is_content()) {
        let is_listed = || {
            listed
                .as_ref()
                .is_some_and(|it| it.names.iter().any(|it| it.as_bytes() == last_name(&file.name)))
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

/// The file of a role; empty if there is none.
fn read(dir: &Dir, entry: &[CacheFile], role: Role) -> io::Result<Vec<u8>> {
    let file = with_role(entry, role).next();
    match file.map(|file| dir.read_start(&file.name, json::MAX_BYTES as usize)) {
        Some(Err(cause)) if vanished(&cause) => Ok(Vec::new()),
        read => read.unwrap_or(Ok(Vec::new())),
    }
}

pub fn prove(dir: &Dir, entry: &[CacheFile]) -> io::Result<Proof> {
    if let Some(module) = with_role(entry, HOST_MODULE).next() {
        return prove_host_module(dir, module);
    }
    if has_role(entry, TUNING) {
        let bytes = read(dir, entry, TUNING)?;
        return Ok(match json::object(&bytes) {
            Ok(fields) if fields.contains_key("configs_timings") => Proof::Proven,
            Ok(_) => Proof::Foreign,
            Err(_) => Proof::of_signature(&bytes, &[b"{\"key\": "], Proof::Foreign),
        });
    }
    if has_role(entry, GROUP) || has_role(entry, METADATA) {
        return prove_kernel(dir, entry);
    }
    // `group` has seen to it that the place is Triton's.
    by_starts(dir, entry, |_, start| {
        let is_ir = mentions(
            start,
            &["#loc", "module", "#ttg.", "#triton_gpu.", "; ModuleID", "NVPTX", "amdgcn"],
        );
        let signatures = [elf::MAGIC, b"{\"", b"#loc", b"module"];
        if is_ir { Proof::Proven } else { Proof::of_signature(start, &signatures, Proof::Foreign) }
    })
}

/// Each back end has host modules of its own names. All are libraries that export their own name.
fn prove_host_module(dir: &Dir, module: &CacheFile) -> io::Result<Proof> {
    /// The names that a library exports come before its code.
    const EXPORTS_END_BY: usize = 1 << 20;
    let start = match dir.read_start(&module.name, EXPORTS_END_BY) {
        Err(cause) if vanished(&cause) => Vec::new(),
        start => start?,
    };
    let own_name = format!("PyInit_{}\0", text::bytes(function(module)));
    let is_module =
        is_usual_module(module) || mentions(&start, &[&own_name, "PyInit___triton_launcher"]);
    // Up to 2.3 a launcher is named for its kernel, so an empty one can have nearly any name.
    let is_plain_library = !is_module && function(module).starts_with(b"lib");
    Ok(match Proof::of_signature(&start, &[elf::MAGIC], Proof::Foreign) {
        Proof::NeedsPlace if is_plain_library => Proof::Foreign,
        Proof::Proven if !is_module => Proof::Foreign,
        proof => proof,
    })
}

/// The metadata holds the hash that the directory is named for, and the group holds that name.
fn prove_kernel(dir: &Dir, entry: &[CacheFile]) -> io::Result<Proof> {
    let proven_if = |holds| Ok(if holds { Proof::Proven } else { Proof::Foreign });
    let key = entry[0].entry_name();
    let hash = hash_of(key).map(hex::encode);
    let start = match &hash {
        Some(hash) => format!("{{\"hash\": \"{hash}\", \"target\": "),
        None => "{\"".into(),
    };
    let metadata = read(dir, entry, METADATA)?;
    if hash.is_some() && metadata.starts_with(start.as_bytes()) {
        return Ok(Proof::Proven);
    }
    let is_own = |it: Metadata| match &hash {
        Some(hash) => it.text("hash") == Some(hash),
        // Up to 2.3 it has no hash, and alone it could be anybody's tuning result.
        None => it.0.contains_key("num_warps") && has_role(entry, FIRST_STAGE),
    };
    if Metadata::parse(&metadata).is_ok_and(is_own) {
        return Ok(Proof::Proven);
    }
    let group = read(dir, entry, GROUP)?;
    match Group::parse(&group) {
        Ok(group) => proven_if(group.is_for(key, function(&entry[0]))),
        // A crash has left the names of a whole entry, and little of its contents.
        Err(_) => proven_if(
            (has_role(entry, SOURCE) || has_role(entry, FIRST_STAGE))
                && is_remnant_of(&metadata, start.as_bytes())
                && is_remnant_of(&group, b"{\"child_paths\": "),
        ),
    }
}

fn was_written_here(dir: &Dir, entry: &[CacheFile]) -> bool {
    let bytes = read(dir, entry, GROUP).unwrap_or_default();
    let Ok(group) = Group::parse(&bytes) else { return has_role(entry, GROUP) };
    let own = dir.place.join(entry[0].entry_name());
    matches!(group.home, Home::At(home) if leads_to(Path::new(&home), &own))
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
