//! Compares an entry with the seal of its cache.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use crate::entry::{Entry, Sealed, Status};
use crate::error::Result;
use crate::format::shelf::Item;
use crate::format::shipping::{Arrival, Target};
use crate::format::{ByPath, CacheFile, Context, Format, Kind, remedy};
use crate::fs::{Dir, ListedDir};
use crate::manifest::{Digest, SEAL_NAME, Seal, joined};
use crate::text;
use crate::units::Nanos;

pub(crate) const SEAL_MISMATCH: &str = "seal-mismatch";

/// A copy writes neighbouring files within this time, and no compiler starts and ends in it.
const COPIED_WITHIN: Duration = Duration::from_millis(100);

/// A message names this many files.
const FILES_NAMED: usize = 3;

/// The nearest seal at or above a directory.
pub(crate) fn seal_of(place: &ListedDir, context: &Context) -> Option<Result<Arc<Seal>>> {
    let seals = context.memo::<ByPath<Option<Result<Arc<Seal>>>>>();
    let read =
        |dir: &Path| seals.get(dir, || Seal::read(dir).transpose().map(|it| it.map(Arc::new)));
    // Above the given path may lie a directory, such as /tmp, in which anyone could put a seal.
    let is_trusted = |dir: &Path, seal: &Result<Arc<Seal>>| {
        dir.starts_with(place.root_path())
            || seal.as_ref().is_ok_and(|it| it.owner == 0 || it.owner == place.meta.owner)
    };
    place.path.ancestors().find_map(|dir| read(dir).filter(|seal| is_trusted(dir, seal)))
}

/// Notes how the entry differs from the seal, and has its format judge it by what the seal records.
pub(super) fn compare(
    format: &dyn Format,
    (dir, item): (&Dir, &Item),
    seal: &Result<Arc<Seal>>,
    context: &Context,
    entry: &mut Entry,
) {
    let seal = match seal {
        Ok(seal) => seal,
        Err(error) => {
            entry.find(Status::Ok, SEAL_MISMATCH, error.to_string());
            return;
        }
    };
    let cache = seal.path_to(&dir.place.path);
    let (mut was_changed_in_place, mut has_grown) = (false, false);
    let (mut differences, mut changed, mut record, mut same_bytes) =
        (Vec::new(), Vec::new(), None, 0);
    for file in item.files.iter().filter(|file| file.meta.is_regular()) {
        let Some((sealed, of_entry)) = seal.find(&joined(cache, &file.name)) else {
            differences.push(format!("{} was added", text::bytes(&file.name)));
            has_grown |= file.role().is_content();
            continue;
        };
        match dir.open(&file.name).and_then(|(opened, _)| Digest::of(opened)) {
            Ok(digest) if sealed.has_digest(digest) => {
                record = record.or(of_entry);
                same_bytes += file.meta.bytes;
            }
            Ok(_) => {
                differences.push(format!("{} has changed", text::bytes(&file.name)));
                changed.extend(file.role().is_content().then_some(file.role().kind));
                was_changed_in_place |= file.role().is_content() && !is_new_file(dir, file, seal);
            }
            Err(_) => differences.push(format!("{} cannot be read", text::bytes(&file.name))),
        }
    }
    let recorded = record.map(|at| &seal.manifest.entries[at]);
    for file in recorded.iter().flat_map(|it| &it.files) {
        if item.files.iter().all(|listed| *listed.name != *file.name) {
            differences.push(format!("{} was lost", file.name.shown()));
        }
    }

    let proves_itself = entry.checked.hash_bytes >= entry.bytes && entry.findings.is_empty();
    entry.checked.hash_bytes = entry.checked.hash_bytes.max(same_bytes);
    let rest = entry.bytes.saturating_sub(entry.checked.hash_bytes);
    entry.checked.structure_bytes = entry.checked.structure_bytes.min(rest);
    // A producer that rewrites an entry changes the file that leads to it, and another one too.
    let is_rewritten = changed.contains(&Kind::Publisher) && differences.len() > 1;
    let may_be_damaged = !changed.is_empty() && !is_rewritten;
    let is_unchanged = changed.is_empty();
    let is_added = item.files.iter().all(|file| seal.find(&joined(cache, &file.name)).is_none());
    entry.sealed = Some(Box::new(Sealed {
        seal: seal.clone(),
        record,
        is_added,
        is_unchanged,
        may_be_damaged,
    }));
    if !differences.is_empty() {
        let more = differences.len().saturating_sub(FILES_NAMED);
        differences.truncate(FILES_NAMED);
        differences.extend((more > 0).then(|| format!("{more} more differ")));
        let cause = format!("since the cache was sealed, {}", differences.join(", "));
        if may_be_damaged && was_changed_in_place && !has_grown && !proves_itself {
            let cure = "if the change was meant, seal the cache again instead";
            let remedy = remedy::remove_and_cure(dir.place.root_path(), item.last_written, cure);
            entry.find(Status::Broken, SEAL_MISMATCH, cause).advise(remedy);
        } else {
            entry.find(Status::Ok, SEAL_MISMATCH, cause);
        }
    }
    if let Some((shipping, recorded)) = format.shipping().zip(recorded) {
        let target = &Target { root: Some(seal.dir.clone()), ..Target::default() };
        let arrival =
            Arrival { entry: recorded, manifest: &seal.manifest, target, context, is_there: true };
        shipping.judge_sealed(&arrival, entry);
    }
}

/// Whether a file was made after the seal, as when its producer compiles a removed entry again. A copy
/// makes all files anew, but together with the seal or with their directory.
fn is_new_file(dir: &Dir, file: &CacheFile, seal: &Seal) -> bool {
    let born = |path: &Path| Some(Nanos::from(path.symlink_metadata().ok()?.created().ok()?));
    let own = born(&dir.place.join(&file.name)).unwrap_or(file.meta.modified);
    let surroundings = [born(&seal.dir.join(SEAL_NAME)), born(&dir.place.path), Some(seal.written)];
    surroundings.into_iter().flatten().all(|time| own.since(time) > COPIED_WITHIN)
}
