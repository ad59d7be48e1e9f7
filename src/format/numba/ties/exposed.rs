//! Ties for an entry that has the symbol of a stray: a function that is compiled anew in every
//! process, under a name that other code has too.
//!
//! No victim names such an entry. So the sources say where one can be, and only there are entries read.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;

use super::room::Room;
use super::{Finder, Function, Holding};
use crate::format::ByPath;
use crate::format::numba::source::Source;
use crate::format::numba::strays::{self, Stray};
use crate::format::numba::symbol::Symbol;
use crate::format::numba::{locator, modules};
use crate::format::ties::Tie;

/// Imports are followed from one source to no more than these.
const MAX_SOURCES: usize = 4096;

/// So many of a directory's entries are asked where its sources are.
const WITNESSES: usize = 4;

/// A program has one cache root at most, and may use in-tree caches beside it.
pub(super) type SuspectsByRoot<'a> = HashMap<Option<PathBuf>, Vec<Suspects<'a>>>;

/// The entries of one source file that can reach a stray.
pub(super) struct Suspects<'a> {
    room: Arc<Room<'a>>,
    entries: Vec<usize>,
    strays: Arc<Strays>,
    /// Those that do have one's symbol, each with the top of its project.
    exposed: OnceLock<Vec<(Function<'a>, PathBuf)>>,
}

#[derive(Default)]
struct Strays {
    own: Vec<Stray>,
    imported: Vec<Stray>,
}

/// A source's own strays, and the sources that it imports.
type Read = Arc<(Vec<Stray>, Vec<PathBuf>)>;

/// What the sources say, each read once.
#[derive(Default)]
struct Survey {
    read: ByPath<Option<Read>>,
    reached: ByPath<Option<Arc<Strays>>>,
    /// The sources' directory, by the name that is made of its hash.
    homes: Mutex<HashMap<Vec<u8>, PathBuf>>,
}

impl Survey {
    fn read(&self, path: &Path) -> Option<Read> {
        self.read.get(path, || {
            let source = Source::read(path).ok()?;
            let imports = source.outline().imports.iter();
            let imported = imports.flat_map(|import| modules::imported(path, import)).collect();
            Some(Arc::new((strays::of(source.outline()), imported)))
        })
    }

    fn strays(&self, path: &Path) -> Option<Arc<Strays>> {
        self.reached.get(path, || {
            let (own, mut to_read) = Arc::unwrap_or_clone(self.read(path)?);
            let (mut imported, mut seen) = (Vec::new(), HashSet::default());
            while let Some(next) = to_read.pop().filter(|_| seen.len() < MAX_SOURCES) {
                if let Some(read) = seen.insert(next.clone()).then(|| self.read(&next)).flatten() {
                    imported.extend_from_slice(&read.0);
                    to_read.extend(read.1.iter().filter(|it| !seen.contains(*it)).cloned());
                }
            }
            Some(Arc::new(Strays { own, imported }))
        })
    }

    fn home_of(&self, room: &Room) -> Option<PathBuf> {
        let (place, is_per_source) = (&room.place, locator::is_per_source(&room.place));
        if place.name() == locator::IN_TREE.as_bytes() {
            return place.path.parent().map(Path::to_owned);
        }
        if let Some(home) = self.homes.lock().unwrap().get(place.name()) {
            return Some(home.clone());
        }
        let dir = place.open().ok()?;
        let source = (0..room.len().min(WITNESSES)).find_map(|at| room.source(at, &dir))?;
        let home = source.parent()?.to_owned();
        if is_per_source {
            self.homes.lock().unwrap().insert(place.name().into(), home.clone());
        }
        Some(home)
    }

    fn suspects<'a>(&self, room: Arc<Room<'a>>) -> Vec<Suspects<'a>> {
        let Some(home) = self.home_of(&room) else { return Vec::new() };
        let mut by_file = HashMap::<_, Vec<_>>::default();
        for at in 0..room.len() {
            by_file.entry(room.base(at).split_at_first_dot().0).or_default().push(at);
        }
        let suspects = |(stem, entries): (&[u8], Vec<usize>)| {
            // A script's name may have more dots, or another ending.
            let recorded = || self.strays(&room.source(entries[0], &room.place.open().ok()?)?);
            let usual = home.join(OsStr::from_bytes(stem)).with_extension("py");
            let strays = self.strays(&usual).or_else(recorded)?;
            (!strays.own.is_empty() || !strays.imported.is_empty()).then(|| Suspects {
                room: room.clone(),
                entries,
                strays,
                exposed: OnceLock::new(),
            })
        };
        by_file.into_iter().filter_map(suspects).collect()
    }
}

impl<'a> Finder<'a> {
    pub(super) fn find_suspects(&self) -> SuspectsByRoot<'a> {
        let (survey, mut by_root) = (Survey::default(), SuspectsByRoot::default());
        let rooms = self.listed.par_iter().filter_map(|(place, _)| self.room(&place.path));
        for suspects in rooms.flat_map_iter(|room| survey.suspects(room)).collect::<Vec<_>>() {
            by_root.entry(root_of(&suspects.room)).or_default().push(suspects);
        }
        by_root
    }

    /// The exposed entries that one program could load beside those of `room`.
    pub(super) fn exposed_near(&self, room: &Room) -> Vec<&(Function<'a>, PathBuf)> {
        let near: Vec<_> = match root_of(room) {
            None => self.suspects.values().collect(),
            root => [root, None].iter().filter_map(|root| self.suspects.get(root)).collect(),
        };
        let near = near.into_iter().flatten();
        near.flat_map(|suspects| suspects.exposed.get_or_init(|| self.exposed_of(suspects)))
            .collect()
    }

    fn exposed_of(&self, suspects: &Suspects<'a>) -> Vec<(Function<'a>, PathBuf)> {
        let Suspects { room, entries, strays, .. } = suspects;
        let dir = room.place.open().ok();
        let exposed = |&at: &usize| {
            let (entry, code) = (Function { room: room.clone(), at }, room.code(at, dir.as_ref()));
            let has_uncached_namesake = |stray: &Stray| {
                let others = room.called(entry.base().short_name()).filter(|&other| {
                    let other = Function { room: room.clone(), at: other };
                    stray.is_called(other.base().function)
                        && other.base().python == entry.base().python
                        && other.is_in_file_of(&entry)
                        && room.are_of_one_age([at, other.at])
                });
                stray.is_called(entry.base().function) && stray.definitions > others.count()
            };
            let is_stray = |symbol: &&Symbol| {
                let name = symbol.parts().collect::<Vec<_>>().join(&b'.');
                symbol.count.is_some()
                    && strays.own.iter().chain(&strays.imported).any(|it| it.is_called(&name))
            };
            let is_own = strays.own.iter().any(has_uncached_namesake);
            let mut embedded = code.embedded.iter().filter(is_stray).peekable();
            if !is_own && embedded.peek().is_none() {
                return None;
            }
            let source = code.source.clone().or_else(|| room.source(at, dir.as_ref()?));
            let project =
                modules::Finder::new(source.as_deref(), code.module.as_deref(), self.context).root;
            // A source does not always show that a function is cached, but its entry does.
            let has_no_entry = |symbol: &Symbol| {
                let holders = self.holders_around(&entry, false, &project);
                let mut holders = holders.get(&symbol.family).into_iter().flatten();
                !holders.any(|(_, count, how)| *how == Holding::Own && *count == symbol.count)
            };
            (is_own || embedded.any(has_no_entry)).then_some((entry, project))
        };
        entries.iter().filter_map(exposed).collect()
    }

    /// The exposed entry goes last: then a kill can spoil one run, but no count is stored that collides.
    pub(super) fn tie_around_exposed(
        &self,
        entry: &Function<'a>,
        exposed: &[&(Function<'a>, PathBuf)],
        ties: &mut Vec<Tie>,
    ) {
        for (exposed, project) in exposed {
            let is_beside = |other: &Function<'a>| {
                other.base().python == exposed.base().python && is_of_project(other, project)
            };
            if exposed.is(entry) {
                let holders = self.holders_around(entry, false, project);
                let owners = holders.values().flatten().filter(|(.., how)| *how == Holding::Own);
                let others = owners.map(|(other, ..)| other).filter(|other| !other.is(entry));
                ties.extend(others.filter(|other| is_beside(other)).map(|other| other.tie(true)));
            } else if is_beside(entry) {
                ties.push(exposed.tie(false));
            }
        }
    }
}

fn root_of(Room { place, .. }: &Room) -> Option<PathBuf> {
    place.path.parent().filter(|_| locator::is_per_source(place)).map(Path::to_owned)
}

fn is_of_project(Function { room, at }: &Function, project: &Path) -> bool {
    let source = room.place.open().ok().and_then(|dir| room.source(*at, &dir));
    source.is_none_or(|source| source.starts_with(project))
}
