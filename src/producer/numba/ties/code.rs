//! What an entry's object files say about the functions in them.

use std::cell::LazyCell;

use crate::parse::elf::{self, Binding};
use crate::producer::numba::closures;
use crate::producer::numba::symbol::{Count, Symbol};

#[derive(Default)]
pub struct Code {
    /// One for each overload.
    pub own: Vec<Link>,
    /// Numba's own closures that were linked in and not inlined, so that their symbols can collide.
    /// Each has a digest of its code, unless that could not be read.
    pub numbas_closures: Vec<(Link, Option<u64>)>,
    /// Every function of the user's that was linked in, inlined or not.
    pub callees: Vec<Link>,
    /// The count and family of every function that was linked in, Numba's too. Sorted.
    pub linked: Vec<(Count, u64)>,
    /// Whether a data file's symbols could not be read.
    pub is_damaged: bool,
}

/// A [`Symbol`] that outlives its file.
pub struct Link {
    pub name: String,
    pub family: u64,
    pub count: Count,
}

impl Link {
    fn new(symbol: &Symbol) -> Self {
        Self { name: symbol.dotted_name(), family: symbol.family(), count: symbol.count() }
    }

    /// PyTensor gives a random count to the functions that it generates, which are in no module.
    pub fn is_in_a_module(&self) -> bool {
        matches!(self.count, Count::Serial(_))
    }

    /// Whether it was compiled as part of `__main__`.
    pub fn is_in_script(&self) -> bool {
        self.name.starts_with("__main__.")
    }
}

impl Code {
    /// Finds the object file without unpickling, which is faster and works on a file cut short.
    pub fn add_data_file(&mut self, bytes: &[u8]) {
        let object = elf::embedded_in(bytes);
        let (first_own, mut callees) = (self.own.len(), Vec::new());
        let digests = LazyCell::new(|| closures::digests(object));
        let read = elf::symbols(object, |name, binding| {
            let Some(symbol) = Symbol::parse(name) else { return };
            match binding {
                Binding::Function => self.own.push(Link::new(&symbol)),
                Binding::WeakFunction if symbol.is_numbas() && symbol.can_collide() => {
                    let digest = digests.iter().find(|(other, _)| *other == name).map(|it| it.1);
                    self.numbas_closures.push((Link::new(&symbol), digest));
                }
                // Each function has an environment, which stays even if its code is inlined.
                Binding::Data => {
                    self.linked.push((symbol.count(), symbol.family()));
                    callees.extend((!symbol.is_numbas()).then(|| Link::new(&symbol)));
                }
                Binding::WeakFunction | Binding::Undefined => {}
            }
        });
        let own = &self.own[first_own..];
        self.is_damaged |= read.is_err() || own.is_empty();
        callees
            .retain(|it| !own.iter().any(|own| (own.family, own.count) == (it.family, it.count)));
        self.callees.append(&mut callees);
        self.linked.sort();
    }

    /// The order of removal, in which a kill halfway does the least harm.
    ///
    /// A caller is whole without its callees, and links more than they do, so it goes later. Counts only
    /// shrink as more comes from the cache, so if the lower ones go first, no new compilation reaches
    /// those that stay. A damaged entry goes last, and so takes the rest along in the next run.
    pub fn rank(&self) -> u64 {
        let serial = |count| if let Count::Serial(count) = count { count } else { 0 };
        let last = self.linked.iter().map(|it| serial(it.0)).max().unwrap_or(0);
        if self.is_damaged { u64::MAX } else { (self.callees.len() as u64) << 32 | u64::from(last) }
    }

    /// Whether the two were compiled by different processes: one count stands for two functions.
    pub fn is_from_other_process_than(&self, other: &Self) -> bool {
        let family_of = |count| {
            let at = self.linked.binary_search_by_key(count, |it| it.0).ok()?;
            Some(self.linked[at].1)
        };
        !std::ptr::eq(self, other)
            && other
                .linked
                .iter()
                .any(|(count, family)| family_of(count).is_some_and(|it| it != *family))
    }
}
