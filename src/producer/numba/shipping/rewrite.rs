//! Restamps an entry's indexes, and gives its data files numbers that Numba will not reach.
//!
//! Numba writes an index and then the data file of the lowest free number, with no lock. If it and
//! we both used number 1, one's index could end up over the other's data, and run a wrong overload.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::format::shipping::{Arrival, Change, Placement, read};
use crate::fs::Dir;
use crate::manifest::Digest;
use crate::parse::pickle::{self, Edit, Pickle, raw_text_of};
use crate::producer::numba::index::{self, Index, Stamp};
use crate::producer::numba::locator::IN_TREE;
use crate::producer::numba::names::data_base;
use crate::producer::numba::source::{Source, Sources};
use crate::text;

/// Our numbers have six digits.
const FIRST_NUMBER: usize = 100_000;
const NUMBERS: usize = 800_000;

pub fn changes(arrival: &Arrival, placement: &Placement, dir: &Dir) -> Result<Vec<Change>, String> {
    let (files, sources) = (&arrival.entry.files, placement.sources.as_deref());
    let source = sources.map(|it| arrival.context.memo::<Sources>().get(&it.path)).transpose();
    let source = source.map_err(|cause| format!("cannot read its source: {cause}"))?;
    // The digest was checked on another reading of the file.
    let recorded = arrival.entry.source.as_ref().and_then(|it| sources?.package.files.get(it));
    if source.as_ref().map(|it| Digest(it.fingerprint.sha256)) != recorded.copied() {
        return Err("its source changed while it was read".into());
    }
    let stays = arrival.home.is_some() && placement.dir_name() == &*arrival.entry.dir;
    // The same data gets the same numbers, so a second attempt finds its own files.
    let digests: Vec<u8> = files
        .iter()
        .filter(|it| data_base(&it.name).is_some())
        .flat_map(|it| it.sha256.0)
        .collect();
    let [a, b, c, ..] = Digest::of_bytes(&digests).0;
    let first = FIRST_NUMBER + u32::from_le_bytes([a, b, c, 0]) as usize % NUMBERS;
    let new_name = |old: &[u8]| {
        // An overload whose data is missing must not find some other file under that name.
        let at = files.iter().position(|file| *file.name == *old).unwrap_or(files.len());
        Some([data_base(old)?, format!(".{}.nbc", first + at).as_bytes()].concat())
            .filter(|_| !stays)
    };

    let mut changes = Vec::new();
    for (at, file) in files.iter().enumerate() {
        let unknown = || format!("{} has a layout that cannot be rewritten", file.name.shown());
        if data_base(&file.name).is_none() {
            let old = read(dir, &file.name)?;
            let new = rewrite_index(&old, source.as_deref(), new_name).ok_or_else(unknown)?;
            changes.extend((new != old).then(|| Change {
                file: Some(at),
                name: file.name.clone(),
                bytes: Some(new),
            }));
        } else if let Some(name) = new_name(&file.name) {
            // An entry in `__pycache__` is judged against the source beside it.
            let moved = sources.filter(|_| !placement.cache().ends_with(IN_TREE));
            let old_root = arrival.entry.origin.sources.as_ref().map(|it| it.0.root.as_path());
            let bytes = match moved.zip(old_root) {
                Some((new, old_root)) => {
                    let roots = (old_root, new.package.root.as_path());
                    with_source(&read(dir, &file.name)?, &new.seen_as, roots)
                }
                None => None,
            };
            changes.push(Change { file: Some(at), name: name.into(), bytes });
        }
    }
    log::debug!("{}: {} files to rewrite", text::bytes(&arrival.entry.key), changes.len());
    Ok(changes)
}

/// The index with the time of `source`, and with the data files that `new_name` renames.
pub fn rewrite_index(
    bytes: &[u8],
    source: Option<&Source>,
    new_name: impl Fn(&[u8]) -> Option<Vec<u8>>,
) -> Option<Vec<u8>> {
    let (version, body) = index::version(bytes).ok()?;
    let (index, (pickle, _)) = (Index::parse(version, body).ok()?, Pickle::parse(body).ok()?);
    let (mut edits, mut names) = (Vec::new(), std::collections::BTreeSet::new());
    for overload in &index.overloads {
        let Some(mut name) = new_name(&pickle::file_name(overload.data_file)) else { continue };
        while !names.insert(name.clone()) {
            name.insert(name.len() - ".nbc".len(), b'0');
        }
        edits.push(Edit::of_text(body, overload.data_file, &raw_text_of(&name))?);
    }
    if let (Some(source), &Stamp::Modified { floored, .. }) = (source, &index.stamp)
        && !source.fingerprint.has_stamp(&index.stamp)
    {
        edits.push(time_edit(body, source.fingerprint.time_and_size(floored).0, floored)?);
    }
    let new = [&bytes[..bytes.len() - body.len()], &pickle.edited(body, edits)?].concat();
    // A hash is never patched, and nor is a size.
    let is_current =
        |index: Index| source.is_none_or(|source| source.fingerprint.has_stamp(&index.stamp));
    Index::of_file(&new).is_ok_and(is_current).then_some(new)
}

/// The time is the first value of the pickle.
fn time_edit(body: &[u8], seconds: f64, is_whole: bool) -> Option<Edit> {
    const FRAME: u8 = 0x95;
    const LONG: u8 = 0x8a;
    let start = if *body.get(2)? == FRAME { 11 } else { 2 };
    let length = match *body.get(start..)? {
        [b'G', ..] => 9,
        [b'J', ..] => 5,
        [b'M', ..] => 3,
        [b'K', ..] => 2,
        [LONG, bytes, ..] => 2 + usize::from(bytes),
        _ => return None,
    };
    let new = match is_whole {
        true => [&[LONG, 8][..], &(seconds as i64).to_le_bytes()].concat(),
        false => [&b"G"[..], &seconds.to_be_bytes()].concat(),
    };
    Some(Edit { old: start..start + length, new })
}

/// A data file whose listing names `source`, and the modules under the old root by the new one.
/// Numba needs neither, but without them `verify` could no longer find the sources.
pub fn with_source(
    bytes: &[u8],
    source: &Path,
    (old_root, new_root): (&Path, &Path),
) -> Option<Vec<u8>> {
    let (pickle, _) = Pickle::parse(bytes).ok()?;
    let old = pickle.root().item(6)?.raw_text().filter(|it| it.starts_with(b"# File: "))?;
    let rest = &old[memchr::memchr(b'\n', old)?..];
    let [from, to] = [old_root, new_root].map(|root| format!("' from '{}/", root.display()));
    let rest =
        str::from_utf8(rest).map_or(rest.into(), |text| text.replace(&from, &to).into_bytes());
    let new = [b"# File: ", &*raw_text_of(source.as_os_str().as_bytes()), &rest].concat();
    pickle.edited(bytes, vec![Edit::of_text(bytes, old, &new).filter(|_| new != old)?])
}
