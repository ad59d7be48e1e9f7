//! Finds two entries that have different closures under one symbol. A process that loads both gets
//! the first closure twice.
//!
//! That happens with no cleaner, when two processes each compile one of them. `np.nanmin` and
//! `np.nanmax` are such a pair. One closure can also be optimised differently in two callers,
//! so a difference in code is reported only between entries that different processes compiled.

use std::collections::BTreeSet;
use std::path::Path;

use foldhash::{HashMap, HashSet};

use super::symbol::Symbol;
use super::ties::{Function, Functions, imports_of};
use crate::digest::quick_hash;
use crate::entry::{Action, Code, Finding, Remedy};
use crate::format::ties::EntryAt;
use crate::format::{Definition, Listing};
use crate::parse::elf::{self, Target};
use crate::text;
use crate::units::Nanos;

/// An entry is compared with no more others than this for one symbol.
const MAX_RIVALS: usize = 64;

/// The name of the text with which a function reports its missing environment. It holds counts.
const ENVIRONMENT_MESSAGE: &[u8] = b".const.missing Environment";

pub fn can_collide(name: &[u8]) -> bool {
    Symbol::parse(name).is_some_and(|symbol| symbol.can_collide())
}

/// The closures that an object file embeds. `scope` is a hash of what two entries must have in
/// common for one process to load both.
pub fn definitions(object: &[u8], scope: u64) -> Vec<Definition> {
    let define = |(name, digest)| Definition { name: quick_hash((scope, name)), digest };
    digests(object).into_iter().map(define).collect()
}

/// The symbol of each closure that an object file embeds, with a digest of its code and constants.
pub fn digests(object: &[u8]) -> Vec<(&[u8], u64)> {
    // The count in a symbol differs from process to process, so it is left out of the digest.
    let identify = |target: Target| match target {
        Target::Global(name) => match Symbol::parse(name) {
            Some(symbol) if symbol.has_address() => 0,
            Some(symbol) => symbol.family(),
            None => quick_hash(name),
        },
        Target::Constant { name, .. } if name.starts_with(ENVIRONMENT_MESSAGE) => 0,
        Target::Constant { bytes, .. } => quick_hash(bytes),
    };
    elf::digest_weak_functions(object, can_collide, identify)
}

pub fn conflicts(
    shelves: &[&Listing],
    suspects: &[Vec<(EntryAt, Definition)>],
) -> Vec<(EntryAt, Finding)> {
    if suspects.is_empty() {
        return Vec::new();
    }
    log::debug!("{} symbols stand for different machine code in different entries", suspects.len());
    let wanted: HashSet<_> = suspects.iter().flatten().map(|(at, _)| *at).collect();
    let mut functions = Functions::of_shelves(shelves, |at| wanted.contains(&at));
    functions.fill_in_from_neighbours();
    let ids: HashMap<_, _> =
        (0..).zip(&functions.all).filter_map(|(id, it)| Some((it.at?, id))).collect();
    let (mut imports, mut rivals) = (Imports::default(), HashMap::default());
    for same_name in suspects {
        let holders =
            same_name.iter().filter_map(|(at, it)| Some((*ids.get(at)?, it.digest))).collect();
        for part in functions.split_by_process(holders, |it| it.0) {
            for &(id, digest) in &part {
                // They are sorted by digest, so the other ones are at both ends.
                let [start, end] = [
                    part.partition_point(|it| it.1 < digest),
                    part.partition_point(|it| it.1 <= digest),
                ];
                let others = part[..start].iter().chain(&part[end..]).take(MAX_RIVALS);
                let own = &functions.all[id];
                let rival = others.map(|it| &functions.all[it.0]).find(|other| {
                    own.code.is_from_other_process_than(&other.code) && imports.can_meet(own, other)
                });
                if let Some(rival) = rival {
                    rivals.entry(id).or_insert(rival);
                }
            }
        }
    }
    let findings = rivals.into_iter().filter_map(|(id, rival)| {
        let own = &functions.all[id];
        let at = own.at?;
        let last_written = shelves[at.shelf as usize].item(at.position as usize).last_written;
        Some((at, finding(own, rival, last_written)))
    });
    findings.collect()
}

fn finding(own: &Function, rival: &Function, last_written: Nanos) -> Finding {
    let cause = format!(
        "it and {} hold different closures under one symbol, since two processes compiled them. \
         np.nanmin and np.nanmax are such a pair. A program that loads both silently runs one \
         closure in place of the other",
        match own.file.dir.path == rival.file.dir.path {
            true => text::bytes(&rival.name).into_owned(),
            false => text::path(&rival.file.dir.join(&rival.name)).into_owned(),
        }
    );
    let remedy = Remedy::new(Action::RemoveBroken, own.file.dir.root_path(), last_written);
    let mut finding =
        Finding { remedy: Some(remedy), ..Finding::new(Code::SymbolCollision, cause) };
    finding.advise(format!(
        "to keep that from coming back, fill the cache in one process, or {}",
        super::USE_EXACT
    ));
    finding
}

/// By source, the top-level modules that it imports.
#[derive(Default)]
struct Imports<'a>(HashMap<&'a Path, BTreeSet<String>>);

impl<'a> Imports<'a> {
    /// Whether there is a sign that one program uses both. Unrelated projects collide all the time.
    fn can_meet(&mut self, a: &'a Function, b: &'a Function) -> bool {
        let is_script = |it: &Function| {
            !it.file.is_notebook_cell() && it.code.own.iter().any(|own| own.is_in_script())
        };
        let are_two_scripts = is_script(a) && is_script(b) && a.file.path != b.file.path;
        let is_one_root = a.file.dir.path == b.file.dir.path
            || (a.file.root.is_some() && a.file.root == b.file.root);
        (is_one_root && !are_two_scripts) || self.imports(a, b) || self.imports(b, a)
    }

    fn imports(&mut self, importer: &'a Function, other: &Function) -> bool {
        let Some(path) = importer.file.path.as_deref() else { return false };
        let names = self.0.entry(path).or_insert_with(|| imports_of(path));
        importer.file.top_level() != other.file.top_level()
            && names.contains(other.file.top_level())
    }
}
