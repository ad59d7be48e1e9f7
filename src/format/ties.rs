//! How a format says that some entries must not go without others.

use std::collections::BTreeSet;
use std::path::PathBuf;

use foldhash::HashMap;

/// A listed entry: its shelf among those that the format was given, and its position there.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct EntryAt {
    pub shelf: u32,
    pub position: u32,
}

/// All ties among one format's entries. `E` identifies an entry.
#[derive(Debug, Clone)]
pub(crate) struct Ties<E> {
    pub groups: Vec<Group<E>>,
    /// Of entries that need each other, the lower rank is removed first, so that a kill in between
    /// does the least harm.
    pub ranks: Vec<(E, u64)>,
}

/// No dependent may go unless all members go too. Entries that go or stay together are both.
///
/// A thousand entries that are all tied to each other are one group, and not a million pairs.
#[derive(Debug, Clone)]
pub(crate) struct Group<E> {
    pub dependents: Vec<E>,
    pub members: Vec<E>,
    /// Whether the members must be gone before a dependent is touched, even if they need it too.
    pub members_go_first: bool,
    pub outside: Option<Outside>,
    /// Why a dependent needs the members, as a clause.
    pub why: String,
    /// The name of the program that the members make up, if they do.
    pub program: Option<String>,
}

/// The members of a group that are not under the given paths.
#[derive(Debug, Clone)]
pub(crate) struct Outside {
    /// One of them, described for the user.
    pub what: String,
    /// The paths that hold them, as far as those are known.
    pub paths: BTreeSet<PathBuf>,
}

impl<E> Default for Group<E> {
    fn default() -> Self {
        let (dependents, members, outside, why, program) = Default::default();
        Self { dependents, members, members_go_first: false, outside, why, program }
    }
}

impl<E> Default for Ties<E> {
    fn default() -> Self {
        Self { groups: Vec::new(), ranks: Vec::new() }
    }
}

/// A way to follow ties.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Towards {
    /// From an entry to those that cannot stay without it.
    Members,
    /// From an entry to those without which it cannot stay.
    Dependents,
}

impl Ties<u32> {
    /// Marks all that the marked entries lead to. Returns each entry that this marked, after the
    /// entry from which it was reached.
    pub fn spread(&self, is_marked: &mut [bool], towards: Towards) -> Vec<(u32, u32)> {
        let sides = |at: usize| match (towards, &self.groups[at]) {
            (Towards::Members, group) => (&group.dependents, &group.members),
            (Towards::Dependents, group) => (&group.members, &group.dependents),
        };
        let mut groups_of = HashMap::<u32, Vec<usize>>::default();
        for at in 0..self.groups.len() {
            sides(at).0.iter().for_each(|&entry| groups_of.entry(entry).or_default().push(at));
        }
        let mut to_follow: Vec<_> =
            (0..).zip(&*is_marked).filter(|it| *it.1).map(|it| it.0).collect();
        let (mut is_followed, mut reached) = (vec![false; self.groups.len()], Vec::new());
        while let Some(from) = to_follow.pop() {
            for &group in groups_of.get(&from).into_iter().flatten() {
                if std::mem::replace(&mut is_followed[group], true) {
                    continue;
                }
                for &entry in sides(group).1 {
                    if !std::mem::replace(&mut is_marked[entry as usize], true) {
                        to_follow.push(entry);
                        reached.push((from, entry));
                    }
                }
            }
        }
        reached
    }
}

impl<E> Ties<E> {
    /// Adds ties whose entries are identified in another way.
    pub fn extend<F>(&mut self, other: Ties<F>, convert: impl Fn(F) -> E) {
        let all = |entries: Vec<F>| entries.into_iter().map(&convert).collect();
        for Group { dependents, members, members_go_first, outside, why, program } in other.groups {
            let (dependents, members) = (all(dependents), all(members));
            self.groups.push(Group {
                dependents,
                members,
                members_go_first,
                outside,
                why,
                program,
            });
        }
        self.ranks.extend(other.ranks.into_iter().map(|(entry, rank)| (convert(entry), rank)));
    }
}
