//! Says in a sentence why a program had to write an entry.

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;
use rustix::fs::{Access, AtFlags, CWD, accessat};

use super::Written;
use super::before::Before;
use super::nearest::OldKeys;
use crate::catalog::{Catalog, Difference, EntryIndex, differences};
use crate::entry::{Code, Cure, Entry, Finding, Status};
use crate::format::{Key, Listing, MissHints, Shape};
use crate::{producer, text};

/// A sentence gives the values of this many inputs, each in this many characters, and then some
/// more names. Of a longer list it gives only the first, since the others follow from that one.
const INPUTS_WITH_VALUES: usize = 3;
const VALUE_CHARS: usize = 48;
const INPUTS_NAMED: usize = 13;

pub struct Miss {
    pub index: EntryIndex,
    pub entry: Entry,
    /// Those that are new, or have other bytes.
    pub files: Vec<Box<[u8]>>,
}

struct Explainer<'a> {
    catalog: &'a Catalog,
    before: &'a Before,
    old_keys: OldKeys,
}

pub fn all(catalog: &Catalog, before: &Before, mut misses: Vec<Miss>) -> Vec<Written> {
    misses.sort_by(|a, b| a.entry.name.cmp(&b.entry.name));
    let formats: HashSet<_> = misses.iter().map(|miss| miss.entry.format).collect();
    let is_old = |&index: &EntryIndex| {
        formats.contains(catalog.shelf_at(index).about().name) && existed(catalog, before, index)
    };
    let old = (0..catalog.listed_entries() as EntryIndex).filter(is_old).collect();
    let old_keys = OldKeys::read(catalog, old, misses.iter().map(|miss| &miss.entry));
    let explainer = Explainer { catalog, before, old_keys };
    let reasons: Vec<_> = misses.par_iter().map(|miss| explainer.explain(miss)).collect();

    let mut first_explained = HashMap::default();
    for (miss, _) in misses.iter().zip(&reasons).filter(|(_, why)| why.is_some()) {
        first_explained.entry(miss.entry.format).or_insert_with(|| miss.entry.name.clone());
    }
    let written = |(Miss { entry, .. }, why): (_, Option<_>)| {
        let why = why.unwrap_or_else(|| match first_explained.get(entry.format) {
            Some(other) => format!("it was written along with {other}"),
            None => "the cache had no entry like it".into(),
        });
        Written { entry, why }
    };
    misses.into_iter().zip(reasons).map(written).collect()
}

fn existed(catalog: &Catalog, before: &Before, index: EntryIndex) -> bool {
    let (item, Some(Listing { place, .. })) =
        (catalog.item_at(index), catalog.shelf_at(index).listing())
    else {
        return false;
    };
    let mut contents = item.files.iter().filter(|file| file.role().is_content());
    item.shape == Shape::Whole && contents.any(|file| before.had(&place.join(&file.name)))
}

impl Explainer<'_> {
    /// `None` for an entry that records nothing of its key.
    fn explain(&self, miss: &Miss) -> Option<String> {
        let old_self = self.before.entry(&miss.entry.id);
        let fault = old_self.and_then(|it| it.findings.iter().find(|it| it.status != Status::Ok));
        if let Some(Finding { status, code, cause, .. }) = fault {
            return Some(format!("it was {status} ({code}): {cause}"));
        }
        let (entry, hints) =
            (self.catalog.with_keys(miss.index)?, &producer::named(miss.entry.format)?.misses);
        let is_new = |key: &&Key| {
            key.file.as_ref().is_none_or(|file| miss.files.iter().any(|it| **it == **file))
        };
        let (new, held): (Vec<_>, Vec<_>) = entry.keys.iter().partition(is_new);
        if held.is_empty() && existed(self.catalog, self.before, miss.index) {
            return Some(why_overwritten(&entry, old_self, hints));
        }
        let key = new.first()?;
        if let Some(changes) = held.iter().map(|it| differences(key, it)).min_by_key(Vec::len) {
            return Some(compare(&entry, "the cached version", changes, hints));
        }
        let Some((other, position)) = self.old_keys.nearest(miss.index, &entry, key) else {
            return Some("the cache had no entry of this function".into());
        };
        let other = self.catalog.with_keys(other)?;
        let changes = differences(key, other.keys.get(position)?);
        let moved = other.findings.iter().find(|it| it.code == Code::Moved);
        Some(match (moved, &other.values("source")[..], &entry.values("source")[..]) {
            (Some(moved), ..) if changes.is_empty() => {
                format!("the cache was moved, and has it as {}: {}", other.name, moved.message())
            }
            (_, [old], [new]) if old != new && other.name == entry.name => format!(
                "the cache has it for {old} and not for {new}. If those are the same source, \
                 `relocate` or `unpack` with --map OLD=NEW moves such entries"
            ),
            _ if changes.is_empty() && other.name == entry.name => {
                let why = match accessat(CWD, &other.dir, Access::WRITE_OK, AtFlags::EACCESS) {
                    Ok(()) => "where this run did not look",
                    Err(_) => "which this user cannot write to, so the run looked elsewhere",
                };
                format!("the cache has it in {}, {why}", text::path(&other.dir))
            }
            _ => compare(&entry, &other.name, changes, hints),
        })
    }
}

fn why_overwritten(entry: &Entry, old: Option<&Entry>, hints: &MissHints) -> String {
    let Some(old) = old else {
        return "it replaced an entry of the same name, which was stale or damaged".into();
    };
    let changes = differences(&Key::of_attributes(entry), &Key::of_attributes(old));
    match old.findings.first() {
        _ if !changes.is_empty() => compare(entry, "the entry that it replaced", changes, hints),
        Some(finding) if finding.code == Code::Moved => {
            format!("it was moved: {}", finding.message())
        }
        Some(finding) => format!("it was incomplete: {}", finding.message()),
        None => "it was written again under the same key".into(),
    }
}

/// Leads with the likeliest cause, and then says what differs from the entry called `other`.
fn compare(entry: &Entry, other: &str, mut changes: Vec<Difference>, hints: &MissHints) -> String {
    let rank =
        |change: &Difference| hints.causes.iter().position(|it| change.key.starts_with(it.0));
    changes.sort_by_key(|change| rank(change).unwrap_or(usize::MAX));
    let can_never_hit = entry.findings.iter().find(|it| it.code.cure() == Cure::Rewriting);
    match (can_never_hit, changes.first()) {
        (Some(finding), _) => finding.message(),
        (None, None) => format!(
            "its recorded inputs equal those of {other}, so the cause is one that entries do not record: {}",
            hints.unrecorded
        ),
        (None, Some(first)) => {
            let lead = rank(first).map_or("it".into(), |at| format!("{}: it", hints.causes[at].1));
            format!("{lead} differs from {other} in {}", describe(&changes))
        }
    }
}

fn describe(changes: &[Difference]) -> String {
    let with_values = |Difference { key, this, other }: &Difference| {
        let [this, other] = [this, other].map(|value| value.as_deref().unwrap_or("none"));
        let cut = |a, b| text::where_it_differs(a, b, VALUE_CHARS);
        format!("{key} ({}, not {})", cut(this, other), cut(other, this))
    };
    if changes.len() > INPUTS_NAMED {
        return format!("{} and {} more inputs", with_values(&changes[0]), changes.len() - 1);
    }
    let is_short = |it: &Difference| {
        [&it.this, &it.other].into_iter().flatten().all(|value| value.len() <= VALUE_CHARS)
    };
    let named = changes.iter().enumerate().map(|(position, change)| {
        let has_values = position == 0 || (position < INPUTS_WITH_VALUES && is_short(change));
        if has_values { with_values(change) } else { change.key.clone() }
    });
    named.collect::<Vec<_>>().join(", ")
}
