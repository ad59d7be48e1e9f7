//! Finds the incoming entries that have a symbol which an entry in the cache has for other code.
//!
//! A symbol tells two closures of one name apart only by a count, and each process counts from 1.
//! Once both are loaded, the first is run in place of the second.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;

use super::running;
use crate::digest::quick_hash;
use crate::format::shipping::{Incoming, Present};
use crate::format::{MAX_FILE_BYTES, has_role};
use crate::fs::ListedDir;
use crate::parse::elf::{self, Binding};
use crate::parse::pickle;
use crate::producer::numba::index::Index;
use crate::producer::numba::names::{Base, KERNEL_DATA};
use crate::producer::numba::symbol::{Count, Symbol};
use crate::producer::numba::{MAX_INDEX_BYTES, closures};
use crate::text;

/// By a hash of each symbol that another function could have too, a hash of what it stands for.
#[derive(Default, PartialEq, Eq, Hash)]
struct Symbols {
    meanings: BTreeMap<u64, u64>,
    has_closure: bool,
}

pub fn conflicts(incoming: &[Incoming], there: &[Present]) -> Vec<(usize, String)> {
    let programs = running::programs();
    if there.is_empty() && programs.is_empty() {
        return Vec::new();
    }
    let new: Vec<_> = incoming.par_iter().map(|it| Symbols::read(it.dir, &it.entry.key)).collect();
    let there: Vec<_> = there.iter().filter(|it| has_role(it.files, KERNEL_DATA)).collect();
    let old: Vec<_> =
        there.par_iter().map(|it| Symbols::read(it.dir, it.files[0].entry_name())).collect();

    // An entry that is in the archive with the same symbols is as good as one of the same build.
    let of_this_build: HashSet<_> = incoming.iter().map(|it| &*it.entry.key).zip(&new).collect();
    let mut taken = HashMap::<u64, Vec<(u64, &[u8])>>::default();
    for (entry, symbols) in there.iter().zip(&old) {
        let name = entry.files[0].entry_name();
        if !of_this_build.contains(&(name, symbols)) {
            symbols.meanings.iter().for_each(|(&symbol, &meaning)| {
                taken.entry(symbol).or_default().push((meaning, name))
            });
        }
    }
    let conflict = |(at, (entry, symbols)): (usize, (&Incoming, &Symbols))| {
        let rival = symbols.meanings.iter().find_map(|(symbol, meaning)| {
            taken.get(symbol)?.iter().find(|(other, _)| other != meaning)
        });
        if let Some((_, name)) = rival {
            let why = format!(
                "it could collide with {}, which is there from another build: both have one symbol for \
                 different code",
                text::bytes(name)
            );
            return Some((at, why));
        }
        let program =
            programs.iter().find(|it| symbols.has_closure && it.may_use(entry.placement))?;
        Some((
            at,
            format!(
                "it holds a closure, which could collide with one that the running process {} compiles",
                program.id
            ),
        ))
    };
    incoming.iter().zip(&new).enumerate().filter_map(conflict).collect()
}

impl Symbols {
    /// What cannot be read is left out, since Numba could not load it either.
    fn read(place: &ListedDir, name: &[u8]) -> Self {
        let mut symbols = Self::default();
        let (Ok(dir), Some(base)) = (place.open(), Base::parse(name)) else { return symbols };
        let bytes = dir.read([name, b".nbi"].concat(), MAX_INDEX_BYTES).unwrap_or_default();
        let Ok(index) = Index::of_file(&bytes) else { return symbols };
        for overload in &index.overloads {
            let file = Some(pickle::file_name(overload.data_file)).filter(|it| !it.contains(&b'/'));
            let bytes =
                file.and_then(|file| dir.read(file, MAX_FILE_BYTES).ok()).unwrap_or_default();
            let object = elf::embedded_in(&bytes);
            let digests: HashMap<_, _> =
                closures::definitions(object, 0).iter().map(|it| (it.name, it.digest)).collect();
            let process = (index.version, base.python, overload.target);
            let _ = elf::symbols(object, |full_name, binding| {
                let Some(symbol) = Symbol::parse(full_name) else { return };
                let meaning = match binding {
                    _ if !matches!(symbol.count(), Count::Serial(_)) => return,
                    Binding::Function => quick_hash((name, overload.closure_hash)),
                    Binding::WeakFunction if symbol.is_anonymous() => digests
                        .get(&quick_hash((0u64, full_name)))
                        .copied()
                        .unwrap_or_else(|| quick_hash(object)),
                    _ => return,
                };
                // A plain function has a namesake only where its own file defines it twice.
                let scope = (!symbol.is_anonymous()).then_some(base.function);
                symbols
                    .meanings
                    .insert(quick_hash((process, scope, symbol.family(), symbol.count())), meaning);
                symbols.has_closure |= symbol.is_anonymous();
            });
        }
        symbols
    }
}
