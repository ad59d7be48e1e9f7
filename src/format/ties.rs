//! How a format says that some entries must not go without others.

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
    /// A member that is not under the given paths, described for the user.
    pub outside: Option<String>,
    /// Why a dependent needs the members, such as "it calls lib.solve".
    pub why: String,
}

impl<E> Default for Ties<E> {
    fn default() -> Self {
        Self { groups: Vec::new(), ranks: Vec::new() }
    }
}

impl<E> Ties<E> {
    /// Adds ties whose entries are identified in another way.
    pub fn extend<F>(&mut self, other: Ties<F>, convert: impl Fn(F) -> E) {
        let all = |entries: Vec<F>| entries.into_iter().map(&convert).collect();
        for Group { dependents, members, members_go_first, outside, why } in other.groups {
            let (dependents, members) = (all(dependents), all(members));
            self.groups.push(Group { dependents, members, members_go_first, outside, why });
        }
        self.ranks.extend(other.ranks.into_iter().map(|(entry, rank)| (convert(entry), rank)));
    }
}
