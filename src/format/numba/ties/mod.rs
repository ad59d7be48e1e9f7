//! Which other entries must go when one goes, because Numba would compile it again beside them.
//!
//! - A caller that is compiled while its callee comes from the cache does not learn that the callee
//!   needs threads, and segfaults from then on. If the callee cannot be loaded at all, it fails at
//!   once. So a caller is tied to such callees.
//! - A function that is compiled again gets another count in its symbol, maybe that of a namesake.
//!   So it is tied to each entry that defines one. Counts only shrink as more comes from the cache,
//!   so the lower ones go first: what a kill leaves then has counts that no compilation reaches.
//! - The count of a namesake that is never cached is on record nowhere. It moves whenever anything
//!   else is compiled, so where an entry has a symbol of that name, its project is tied as a whole.

mod exposed;
mod room;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::HashMap;

use self::exposed::SuspectsByRoot;
use self::room::{Code, Room};
use super::locator::{self, IN_TREE};
use super::modules::{self, Found, is_always_there};
use super::names::Base;
use super::source::Sources;
use super::symbol::Symbol;
use crate::format::ties::{Listings, Tie, Ties};
use crate::format::{ByPath, Context};
use crate::walk::{Dir, ListedDir};

pub struct Finder<'a> {
    listed: Listings<'a>,
    context: &'a Context,
    rooms: ByPath<Option<Arc<Room<'a>>>>,
    /// By project or cache root.
    holders: ByPath<Arc<Holders<'a>>>,
    suspects: SuspectsByRoot<'a>,
}

#[derive(Clone)]
struct Function<'a> {
    room: Arc<Room<'a>>,
    at: usize,
}

/// By a symbol's family, the entries that have one of it, and its count there.
type Holders<'a> = HashMap<Box<[u8]>, Vec<(Function<'a>, Option<u32>, Holding)>>;

#[derive(Clone, Copy, PartialEq)]
enum Holding {
    Own,
    Embedded,
    Called,
}

impl Function<'_> {
    fn code(&self) -> &Code {
        self.room.code(self.at, None)
    }

    fn base(&self) -> Base<'_> {
        self.room.base(self.at)
    }

    fn is(&self, other: &Self) -> bool {
        self.at == other.at && Arc::ptr_eq(&self.room, &other.room)
    }

    fn is_in_file_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.room, &other.room)
            && self.base().split_at_first_dot().0 == other.base().split_at_first_dot().0
    }

    /// Whether `symbol` can mean the same in both. Each script has a `__main__` of its own.
    fn can_share(&self, other: &Self, symbol: &Symbol) -> bool {
        self.base().python == other.base().python
            && (!symbol.is_of_main() || self.is_in_file_of(other))
    }

    fn tie(&self, goes_first: bool) -> Tie {
        Tie { dir: self.room.place.path.clone(), name: self.room.name(self.at).into(), goes_first }
    }
}

impl Ties for Finder<'_> {
    fn of(&self, dir: &Path, names: &[&[u8]]) -> Vec<Vec<Tie>> {
        let room = self.room(dir);
        let opened = room.as_ref().and_then(|room| room.place.open().ok());
        let exposed = room.as_ref().map(|room| self.exposed_near(room)).unwrap_or_default();
        let ties = |name: &&[u8]| {
            let (room, dir) = (room.as_ref()?, opened.as_ref()?);
            let at = room.find(name)?;
            let (mut ties, entry) = (Vec::new(), || Function { room: room.clone(), at });
            if !room.is_alone(at, dir) {
                ties = self.ties(&entry(), dir);
            }
            if !exposed.is_empty() {
                self.tie_around_exposed(&entry(), &exposed, &mut ties);
            }
            // Of two ties to one entry, the one that goes first counts.
            ties.sort_unstable_by(|a, b| b.cmp(a));
            ties.dedup_by(|a, b| (&a.dir, &a.name) == (&b.dir, &b.name));
            ties.reverse();
            Some(ties)
        };
        names.iter().map(|name| ties(name).unwrap_or_default()).collect()
    }
}

impl<'a> Finder<'a> {
    pub fn new(listed: Listings<'a>, context: &'a Context) -> Self {
        let (rooms, holders, suspects) = Default::default();
        let finder = Self { listed, context, rooms, holders, suspects };
        Self { suspects: finder.find_suspects(), ..finder }
    }

    fn room(&self, path: &Path) -> Option<Arc<Room<'a>>> {
        self.rooms.get(path, || {
            if let Ok(at) = self.listed.binary_search_by(|(place, _)| (*place.path).cmp(path)) {
                let (place, files) = self.listed[at];
                return Some(Arc::new(Room::new(place.clone(), files.into())));
            }
            let place = ListedDir::root(path).ok()?;
            if place.path == path {
                Room::list(place).map(Arc::new)
            } else {
                self.room(&place.path)
            }
        })
    }

    fn ties(&self, entry: &Function<'a>, dir: &Dir) -> Vec<Tie> {
        let (code, mut ties) = (entry.code(), Vec::new());
        let finder =
            modules::Finder::new(code.source.as_deref(), code.module.as_deref(), self.context);
        let minds_threads = code.needs.threads && !code.is_parallel;
        // These are compiled again with the entry: its own, and the callees that have no entry.
        let mut renumbered: Vec<_> = code.own.iter().collect();
        let mut homes = None;
        for symbol in code.callees.iter().filter(|it| it.count.is_some() || minds_threads) {
            let mut callees = owners(entry, symbol, std::slice::from_ref(&entry.room));
            if callees.is_empty() {
                let (rooms, _) = homes.get_or_insert_with(|| self.homes_of_callees(entry, &finder));
                callees = owners(entry, symbol, rooms);
            }
            if callees.is_empty() {
                renumbered.push(symbol);
                let lost =
                    homes.iter().flat_map(|(_, lost)| lost).find(|it| is_of_module(symbol, it));
                ties.extend(lost.filter(|_| minds_threads && symbol.count.is_some()).map(
                    |module| Tie {
                        dir: PathBuf::new(),
                        name: format!("any entry of the module {module}").into_bytes().into(),
                        goes_first: true,
                    },
                ));
            }
            callees.retain(|callee| {
                let Code { needs, is_damaged, .. } = callee.code();
                !callee.is(entry)
                    && (*is_damaged || needs.unresolved_call || (needs.threads && minds_threads))
            });
            ties.extend(callees.iter().map(|callee| callee.tie(true)));
        }
        let has_namesake =
            || entry.room.namesakes(entry.at).any(|it| entry.room.are_of_one_age([entry.at, it]));
        renumbered.retain(|it| {
            it.count.is_some() && (it.is_anonymous() || (code.own.contains(it) && has_namesake()))
        });
        for symbol in renumbered {
            self.tie_to_namesakes(entry, symbol, &finder.root, &mut ties);
        }
        if code.is_damaged {
            self.guess_ties(entry, dir, &mut ties);
        }
        ties
    }

    /// The directories that may hold an entry's callees, and the modules that could not be found.
    fn homes_of_callees(
        &self,
        entry: &Function<'a>,
        finder: &modules::Finder,
    ) -> (Vec<Arc<Room<'a>>>, Vec<String>) {
        let (mut rooms, mut lost, code) = (Vec::new(), Vec::new(), entry.code());
        for module in code
            .modules
            .iter()
            .filter(|it| !is_always_there(it) && Some(*it) != code.module.as_ref())
        {
            match finder.find(module) {
                Found::Source(source) => rooms.extend(self.rooms_of(&source, entry)),
                _ => lost.push(module.clone()),
            }
        }
        // Any listed directory may be theirs. So long a search is only worth it for a parallel one.
        if !lost.is_empty() && code.needs.threads {
            rooms.extend(self.listed.iter().filter_map(|(place, _)| self.room(&place.path)));
        }
        (rooms, lost)
    }

    fn rooms_of(&self, source: &Path, beside: &Function<'a>) -> Vec<Arc<Room<'a>>> {
        locator::caches_of(source, &beside.room.place)
            .iter()
            .filter_map(|dir| self.room(dir))
            .collect()
    }

    fn tie_to_namesakes(
        &self,
        entry: &Function<'a>,
        symbol: &Symbol,
        project: &Path,
        ties: &mut Vec<Tie>,
    ) {
        let holders = self.holders_around(entry, symbol.is_of_main(), project);
        let mut holders: Vec<_> = holders.get(&symbol.family).into_iter().flatten().collect();
        holders.retain(|(other, ..)| {
            let is_near = || match entry.is_in_file_of(other) {
                true => entry.room.are_of_one_age([entry.at, other.at]),
                false => other.code().source.as_ref().is_none_or(|it| it.starts_with(project)),
            };
            entry.can_share(other, symbol) && is_near()
        });
        let owners =
            holders.iter().filter(|(_, count, how)| *how == Holding::Own && *count == symbol.count);
        // Where two have one symbol already, each caller may have been compiled with the wrong one.
        let has_collided = owners.count() > 1;
        for (other, count, how) in holders.into_iter().filter(|(other, ..)| !other.is(entry)) {
            if *count == symbol.count && has_collided {
                ties.push(other.tie(*how != Holding::Own));
            } else if *count != symbol.count && *how != Holding::Called {
                ties.push(other.tie(*count < symbol.count));
            }
        }
    }

    /// Nothing names a function's callers, so this reads all entries of its project.
    fn holders_around(
        &self,
        entry: &Function<'a>,
        is_of_main: bool,
        project: &Path,
    ) -> Arc<Holders<'a>> {
        let own = &entry.room.place;
        let scope = match own.path.parent() {
            Some(root) if !is_of_main && locator::is_per_source(own) => root,
            _ if !is_of_main && own.path.starts_with(project) && project.is_absolute() => project,
            _ => &own.path,
        };
        self.holders.get(scope, || {
            let start = self.listed.partition_point(|(place, _)| *place.path < *scope);
            let below = self.listed[start..].iter().map(|(place, _)| &place.path);
            let mut dirs: Vec<_> =
                below.take_while(|path| path.starts_with(scope)).cloned().collect();
            dirs.push(scope.join(IN_TREE));
            dirs.sort_unstable();
            dirs.dedup();
            let mut holders = Holders::default();
            for room in dirs.iter().filter_map(|dir| self.room(dir)) {
                let dir = room.place.open().ok();
                for at in 0..room.len() {
                    let Code { own, embedded, callees, .. } = room.code(at, dir.as_ref());
                    for (symbols, how) in [
                        (own, Holding::Own),
                        (embedded, Holding::Embedded),
                        (callees, Holding::Called),
                    ] {
                        for Symbol { family, count } in symbols {
                            let holder = (Function { room: room.clone(), at }, *count, how);
                            holders.entry(family.clone()).or_default().push(holder);
                        }
                    }
                }
            }
            Arc::new(holders)
        })
    }

    /// A damaged file no longer says what it linked, so its namesakes and its source have to.
    fn guess_ties(&self, entry: &Function<'a>, dir: &Dir, ties: &mut Vec<Tie>) {
        let Function { room, at } = entry;
        if locator::of_place(&room.place) == "unknown" {
            return;
        }
        let function = |room: &Arc<Room<'a>>, at| Function { room: room.clone(), at };
        let namesakes = room.namesakes(*at).filter(|&other| room.are_of_one_age([*at, other]));
        ties.extend(namesakes.map(|other| function(room, other).tie(false)));

        // Outside the tree only a data file knows the source, and a few neighbours are enough to ask.
        let of_file =
            (0..room.len()).take(1000).filter(|&other| function(room, other).is_in_file_of(entry));
        let path = [*at].into_iter().chain(of_file.take(8)).find_map(|it| room.source(it, dir));
        let source = path.as_ref().and_then(|path| self.context.memo::<Sources>().get(path).ok());
        let (Some(source), Some(line)) = (source, entry.base().line_number()) else { return };
        let finder = modules::Finder::new(path.as_deref(), None, self.context);
        let mut rooms = vec![room.clone()];
        for import in source.outline().imports.iter().filter(|it| !is_always_there(&it.module)) {
            let submodule = import.name.as_ref().map(|name| format!("{}.{name}", import.module));
            for module in submodule.iter().chain([&import.module]) {
                if let Found::Source(source) = finder.find(module.trim_start_matches('.')) {
                    rooms.extend(self.rooms_of(&source, entry));
                }
            }
        }
        for name in source.outline().names_reached_from(line) {
            let callees = rooms
                .iter()
                .flat_map(|room| room.called(name.as_bytes()).map(move |at| function(room, at)));
            let is_tied = |callee: &Function<'a>| {
                let needs = callee.code().needs;
                !callee.is(entry) && (needs.threads || needs.unresolved_call)
            };
            ties.extend(callees.filter(is_tied).map(|callee| callee.tie(true)));
        }
    }
}

/// The entries in `rooms` that Numba would load `symbol` from, as far as damage lets us tell.
fn owners<'a>(
    caller: &Function<'a>,
    symbol: &Symbol,
    rooms: &[Arc<Room<'a>>],
) -> Vec<Function<'a>> {
    let parts: Vec<_> = symbol.parts().collect();
    let (short_name, name) = (parts.last().map_or(&[][..], Vec::as_slice), parts.join(&b'.'));
    let candidates = rooms
        .iter()
        .flat_map(|room| room.called(short_name).map(|at| Function { room: room.clone(), at }));
    let is_owner = |callee: &Function<'a>| {
        let code = callee.code();
        let is_named_so = || symbol.is_of_main() || name.ends_with(callee.base().function);
        code.own.iter().any(|own| own.family == symbol.family) || (code.is_damaged && is_named_so())
    };
    candidates.filter(|callee| caller.can_share(callee, symbol) && is_owner(callee)).collect()
}

fn is_of_module(symbol: &Symbol, module: &str) -> bool {
    module.split('.').zip(symbol.parts()).all(|(expected, part)| part == expected.as_bytes())
}
