//! What an entry's object files say about the functions in them.

use crate::format::numba::symbol::{Count, Symbol};
use crate::parse::elf::{self, Binding};

#[derive(Default)]
pub struct Code {
    /// One for each overload.
    pub own: Vec<Link>,
    /// Functions that were linked in and not inlined, so that their symbols are in the object file.
    /// Of Numba's own, only the closures.
    pub embedded: Vec<Link>,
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
    pub is_anonymous: bool,
    pub is_numbas: bool,
}

impl Link {
    fn new(symbol: &Symbol) -> Self {
        Self {
            name: symbol.dotted_name(),
            family: symbol.family(),
            count: symbol.count(),
            is_anonymous: symbol.is_anonymous(),
            is_numbas: symbol.is_numbas(),
        }
    }

    /// Whether another process can give its symbol to another function.
    pub fn can_collide(&self) -> bool {
        matches!(self.count, Count::Serial(_))
    }

    /// The function's name within a script, if it was compiled as part of `__main__`.
    pub fn name_in_script(&self) -> Option<&str> {
        self.name.strip_prefix("__main__.")
    }
}

impl Code {
    /// Finds the object file without unpickling, which is faster and works on a file cut short.
    pub fn add_data_file(&mut self, bytes: &[u8]) {
        let object = elf::embedded_in(bytes);
        let (first_own, mut callees) = (self.own.len(), Vec::new());
        let read = elf::symbols(object, |name, binding| {
            let Some(symbol) = Symbol::parse(name) else { return };
            match binding {
                Binding::Function => self.own.push(Link::new(&symbol)),
                Binding::WeakFunction if symbol.is_anonymous() || !symbol.is_numbas() => {
                    self.embedded.push(Link::new(&symbol));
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

    /// The functions whose symbols are in the object files.
    pub fn defined(&self) -> impl Iterator<Item = &Link> {
        self.own.iter().chain(&self.embedded)
    }

    /// Whether an object file has the symbol of a closure or lambda.
    pub fn has_closure(&self) -> bool {
        self.defined().any(|link| link.is_anonymous && link.can_collide())
    }

    /// Sorts entries in the order in which their compilation ended.
    ///
    /// Counts only shrink as more comes from the cache. So if the earlier entries go first, those
    /// that a kill leaves behind have counts that no new compilation reaches.
    pub fn rank(&self) -> u64 {
        let serial = |count| if let Count::Serial(count) = count { count } else { 0 };
        let last = self.linked.iter().map(|it| serial(it.0)).max().unwrap_or(0);
        // A caller gets its count before its callee does, and ends after it.
        let own = self.own.iter().map(|it| serial(it.count)).max().unwrap_or(0);
        u64::from(last) << 32 | u64::from(!own)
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
