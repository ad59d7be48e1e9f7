//! Which entries must go when one goes, because Numba would compile it again beside them.
//!
//! Two rules cover every feature of Numba, and both are read from the entries' object files:
//!
//! 1. Numba can miscompile a caller whose callee comes from the cache. So an entry goes only with
//!    the entries of all that it links in ([`callees`]).
//! 2. A function that is compiled again gets another count in its symbol, and another function of
//!    the same name may have that count. So entries that link one family of closure, lambda or
//!    redefined function go or stay together ([`families`]).
//!
//! For example, `lowest` calls `np.nanmin` and `highest` calls `np.nanmax`. Numba makes both from one
//! closure, as `impl` number 2 and 9. If only `highest` is compiled again, its `impl` is number 2
//! as well, and from then on it returns the minimum.
//!
//! Object files cannot speak for a function that is never cached ([`uncached`], [`siblings`]), or if
//! they are damaged ([`damaged`]). There the sources are read, and the tie is wider.

mod callees;
mod code;
mod damaged;
mod families;
mod functions;
mod outside;
mod projects;
mod siblings;
mod sources;
mod uncached;

pub use self::functions::{Function, Functions};
use self::projects::Projects;
pub use self::projects::{imports_of, visit_imported};
use crate::format::Context;
use crate::format::shelf::Shelf;
use crate::format::ties::{EntryAt, Group, Ties};
use crate::text;

/// A position in [`Functions::all`].
type Id = usize;

/// A [`Group`] whose entries may be outside the given paths.
struct Need {
    dependents: Vec<Id>,
    members: Vec<Id>,
    members_go_first: bool,
    /// A member that may exist, though we could not look for it.
    unknown: Option<String>,
    why: String,
}

impl Need {
    fn mutual(members: Vec<Id>, why: String) -> Self {
        Self { dependents: members.clone(), members, members_go_first: false, unknown: None, why }
    }

    fn one_way(dependents: Vec<Id>, members: Vec<Id>, why: String) -> Self {
        Self { dependents, members, members_go_first: true, unknown: None, why }
    }
}

pub fn find(shelves: &[&dyn Shelf], context: &Context) -> Ties<EntryAt> {
    let mut functions = Functions::of_shelves(shelves, |_| true);
    outside::add_neighbours(&mut functions);
    outside::add_callees(&mut functions, context);
    outside::add_imports(&mut functions, context);
    functions.fill_in_from_neighbours();

    let projects = Projects::new(&functions);
    let mut exposed = uncached::exposed(&functions, context);
    exposed.extend(siblings::exposed(&functions, &projects));
    let mut needs = callees::needs(&functions, context);
    needs.extend(families::needs(&functions));
    needs.extend(uncached::needs(&functions, &projects, &exposed));
    needs.extend(damaged::needs(&functions, &projects));

    let groups = needs.into_iter().filter_map(|need| group_of(&functions, need)).collect();
    // An exposed entry goes last. Then a kill can spoil one run, but stores no count that collides.
    let mut ranks: Vec<_> = functions.all.iter().map(|it| (it.at, it.code.rank())).collect();
    exposed.iter().for_each(|&(id, _)| ranks[id].1 = u64::MAX);
    Ties { groups, ranks: ranks.into_iter().filter_map(|(at, rank)| Some((at?, rank))).collect() }
}

/// `None` if it ties nothing.
fn group_of(functions: &Functions, mut need: Need) -> Option<Group<EntryAt>> {
    need.dependents.retain(|&id| !functions.all[id].is_outdated);
    // An outdated entry that is out of our reach must not keep others for ever.
    need.members.retain(|&id| functions.all[id].at.is_some() || !functions.all[id].is_outdated);
    let listed = |ids: &[Id]| ids.iter().filter_map(|&id| functions.all[id].at).collect::<Vec<_>>();
    let (dependents, members) = (listed(&need.dependents), listed(&need.members));
    let unlisted = need.members.iter().map(|&id| &functions.all[id]).find(|it| it.at.is_none());
    let path = |it: &Function| text::path(&it.file.dir.join(&it.name)).into_owned();
    let outside = unlisted.map(path).or(need.unknown);
    let is_only_itself = members.is_empty() || (members.len() == 1 && dependents == members);
    if dependents.is_empty() || (is_only_itself && outside.is_none()) {
        return None;
    }
    let Need { members_go_first, why, .. } = need;
    Some(Group { dependents, members, members_go_first, outside, why })
}
