//! Findings on a screen. Those that differ only in their own files' names are shown once.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;

use cachectl::{Code, Entry, Finding, Remedy, Status};

use super::brief::brief_remedy;
use super::{CYAN, DIM, Output, brief, number, status_style, title};

/// So many more entries with the same findings are named.
const NAMES_SHOWN: usize = 3;

/// The code, the status, the words that do not name the entry or its files, and the remedy.
type Wording<'a> = (Code, Status, Vec<&'a str>, Option<String>);

/// Items with equal keys, in the order in which each key first appears.
pub fn grouped<T, K: Hash + Eq>(
    items: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> K,
) -> Vec<Vec<T>> {
    let (mut groups, mut positions) = (Vec::<Vec<T>>::new(), HashMap::new());
    for item in items {
        let position = *positions.entry(key(&item)).or_insert(groups.len());
        if position == groups.len() {
            groups.push(Vec::new());
        }
        groups[position].push(item);
    }
    groups
}

/// Two entries for which this is equal have the same findings.
pub fn wordings<'a>(entry: &'a Entry) -> Vec<Wording<'a>> {
    let own_names = entry.files.iter().flatten().filter_map(|name| name.to_str());
    let own_names: HashSet<_> = own_names.collect();
    let is_own = |word: &str| own_names.contains(word) || word.contains(&entry.name);
    let wording = |finding: &'a Finding| {
        let words = finding.cause.split([' ', '/', '\'', ':', ',']);
        let words = words.filter(|word| !is_own(word.trim_end_matches('.')));
        (
            finding.code,
            finding.status,
            words.collect(),
            finding.remedy.as_ref().map(Remedy::to_string),
        )
    };
    entry.findings.iter().map(wording).collect()
}

/// Prints each finding's cause, and below that its remedy.
pub fn print_findings(out: &mut Output, entry: &Entry) {
    for equal in grouped(entry.findings.iter().zip(wordings(entry)), |it| it.1.clone()) {
        let finding = equal[0].0;
        let style = if finding.status == Status::Ok { CYAN } else { status_style(finding.status) };
        let times =
            if equal.len() > 1 { format!(" ({} times)", number(equal.len())) } else { "".into() };
        let cause = format!("{}.", brief(out, &finding.cause));
        out.wrapped(&format!("  {style}{}{times}:{style:#} ", finding.code), 4, &cause);
        if let Some(remedy) = &finding.remedy {
            let remedy = brief_remedy(out, remedy);
            out.wrapped("    ", 4, &remedy);
        }
    }
}

/// Names some of the entries of which the same was just said.
pub fn print_likewise(out: &mut Output, others: &[&Entry]) {
    if others.is_empty() {
        return;
    }
    let names = others.iter().take(NAMES_SHOWN).map(|entry| brief(out, &title(entry)));
    let names = Vec::from_iter(names).join(", ");
    let lead = format!("  {DIM}The same for {} more:{DIM:#} ", number(others.len()));
    let rest = if others.len() > NAMES_SHOWN { ", …" } else { "" };
    out.wrapped(&lead, 4, &format!("{names}{rest}"));
}
