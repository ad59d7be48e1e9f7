//! Compares an entry with the seal of its cache.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use crate::entry::{Action, Code, Remedy, Status};
use crate::error::Result;
use crate::format::shelf::Item;
use crate::format::shipping::{Arrival, Placement, Refusal, Shipping, Target};
use crate::format::{ByPath, CacheFile, Context, Examined, Format, Kind, Sealed, libraries};
use crate::fs::{Dir, ListedDir};
use crate::manifest::{Digest, SEAL_NAME, Seal, joined};
use crate::text;
use crate::units::Nanos;

/// A copy writes neighbouring files within this time, and no compiler starts and ends in it.
const COPIED_WITHIN: Duration = Duration::from_millis(100);

/// A message names this many files.
const FILES_NAMED: usize = 3;

/// The nearest seal at or above a directory.
pub(crate) fn seal_of(place: &ListedDir, context: &Context) -> Option<Result<Arc<Seal>>> {
    let seals = context.memo::<ByPath<Option<Result<Arc<Seal>>>>>();
    let read =
        |dir: &Path| seals.get(dir, || Seal::read(dir).transpose().map(|it| it.map(Arc::new)));
    let is_trusted = |dir: &Path, seal: &Result<Arc<Seal>>| {
        Seal::is_trusted(dir, seal.as_ref().map_or(u32::MAX, |it| it.owner), place)
    };
    place.path.ancestors().find_map(|dir| read(dir).filter(|seal| is_trusted(dir, seal)))
}

/// Notes how the entry differs from the seal, and has its format judge it by what the seal records.
pub(super) fn compare(
    format: &dyn Format,
    (dir, item): (&Dir, &Item),
    seal: &Result<Arc<Seal>>,
    context: &Context,
    entry: &mut Examined,
) {
    let seal = match seal {
        Ok(seal) => seal,
        Err(error) => {
            entry.report(
                (Status::Ok, Code::SealMismatch),
                error.to_string(),
                dir.place.root_path(),
            );
            return;
        }
    };
    let cache = seal.path_to(&dir.place.path);
    let (mut was_changed_in_place, mut has_grown, mut has_same_content) = (false, false, false);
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
                has_same_content |= file.role().is_content();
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
    // An index that was written anew leaves the sealed data behind, unused.
    let has_gained_overloads =
        recorded.is_some_and(|it| it.origin.sources.is_some()) && !entry.has(Code::UnusedData);
    let shares_code = has_same_content && (is_unchanged || has_gained_overloads);
    let is_added = item.files.iter().all(|file| seal.find(&joined(cache, &file.name)).is_none());
    entry.sealed = Some(Box::new(Sealed {
        seal: seal.clone(),
        record,
        is_added,
        shares_code,
        has_only_that_code: shares_code && is_unchanged && !has_grown,
        is_intact: record.is_some() && differences.is_empty(),
        is_unchanged,
        may_be_damaged,
    }));
    if !differences.is_empty() {
        let more = differences.len().saturating_sub(FILES_NAMED);
        differences.truncate(FILES_NAMED);
        differences.extend((more > 0).then(|| format!("{more} more differ")));
        let cause = format!("since the cache was sealed, {}", differences.join(", "));
        if may_be_damaged && was_changed_in_place && !has_grown && !proves_itself {
            let finding =
                entry.report((Status::Broken, Code::SealMismatch), cause, dir.place.root_path());
            finding.advise("if the change was meant, seal the cache again instead");
        } else {
            entry.report((Status::Ok, Code::SealMismatch), cause, dir.place.root_path());
        }
    }
    if let Some((shipping, recorded)) =
        format.shipping().zip(recorded.filter(|it| shares_code && it.doubt.is_none()))
    {
        let target =
            &Target { root: Some(seal.dir.clone()), takes_as_is: true, ..Target::default() };
        judge_record(
            shipping,
            &Arrival { entry: recorded, target, context, home: Some(dir) },
            entry,
        );
    }
}

/// Asks whether the entry would be installed where it is. Only harm is a finding, and no mere miss.
fn judge_record(shipping: &dyn Shipping, arrival: &Arrival, entry: &mut Examined) {
    let (Some(dir), Some(root)) = (arrival.home, &arrival.target.root) else { return };
    let mut placement = Placement::at(root.clone(), root.clone());
    let judged = shipping.place(arrival, &mut placement);
    if placement.sources.is_some() && entry.sealed.as_ref().is_some_and(|it| it.has_only_that_code)
    {
        // The digests prove what the files' times only suggest.
        entry.findings.retain(|it| it.code != Code::CalleeChanged);
        for finding in &mut entry.findings {
            if matches!(finding.code, Code::SourceChanged | Code::SourceMissing) {
                finding.remedy = Some(Remedy::new(Action::RelocateAsIs, root, Nanos::default()));
            }
        }
    }
    let judged = judged.and_then(|()| libraries::check(arrival.entry, dir, arrival.context));
    let Err(Refusal { why, harm: Some((status, code)), .. }) = judged else { return };
    let is_stale = entry.findings.iter().any(|it| it.status == Status::Stale);
    let (effect, advice) = match code {
        Code::CalleeChanged if is_stale || entry.has(code) => return,
        Code::CalleeChanged => (
            ". Numba does not notice, and may silently run old code",
            "start the program with `cachectl run --exact`",
        ),
        _ => ("", "build the cache on the kind of machine that uses it"),
    };
    let finding = entry.report((status, code), why + effect, root);
    finding.advise(format!("to keep that from coming back, {advice}"));
}

/// Whether a file was made after the seal, as when its producer compiles a removed entry again. A copy
/// makes all files anew, but together with the seal or with their directory.
fn is_new_file(dir: &Dir, file: &CacheFile, seal: &Seal) -> bool {
    let born = |path: &Path| Some(Nanos::from(path.symlink_metadata().ok()?.created().ok()?));
    let own = born(&dir.place.join(&file.name)).unwrap_or(file.meta.modified);
    let surroundings = [born(&seal.dir.join(SEAL_NAME)), born(&dir.place.path), Some(seal.written)];
    surroundings.into_iter().flatten().all(|time| own.since(time) > COPIED_WITHIN)
}
