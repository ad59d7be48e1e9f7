//! A program's live entries go or stay together.
//!
//! What Numba compiles depends on what the process has compiled or loaded before: the counts in
//! symbols, the options that a helper inherits, the numbering of dtypes, and tables that each process
//! makes anew. No entry shows all of that. An empty cache and a whole one are the two states that a
//! program's author has tried, so we leave no other.
//!
//! [`functions`] reads the entries, [`outside`] adds those beyond the given paths, and [`programs`]
//! groups them by what [`imports`] finds.

mod code;
mod functions;
mod imports;
mod outside;
mod programs;

use std::collections::BTreeSet;
use std::sync::Arc;

pub use self::functions::{Function, Functions};
use self::imports::ImportGraph;
pub use self::imports::{imports_of, package_around};
use self::programs::Program;
use crate::format::ties::{EntryAt, Group, Outside, Ties};
use crate::format::{Context, Listing};
use crate::producer::numba::locator;
use crate::text;

/// A position in [`Functions::all`].
type Id = usize;

/// A program's name lists this many of its modules.
const MODULES_NAMED: usize = 3;

pub fn find(shelves: &[&Listing], context: &Context) -> Ties<EntryAt> {
    let mut functions = Functions::of_shelves(shelves, |_| true);
    let mut imports = ImportGraph::new(context);
    outside::add_neighbours(&mut functions);
    functions.fill_in_from_neighbours();
    let known = functions.all.len();
    outside::add_imported(&mut functions, &mut imports);
    if functions.all.len() > known {
        functions.fill_in_from_neighbours();
    }

    let programs = programs::of(&functions, &mut imports).into_iter();
    let groups = programs.filter_map(|program| group_of(&functions, program)).collect();
    let ranks = functions.all.iter().filter_map(|entry| Some((entry.at?, entry.code.rank())));
    Ties { groups, ranks: ranks.collect() }
}

/// `None` if it ties nothing. An outdated entry goes with its program, since the edit can be undone,
/// but it can also go alone.
fn group_of(functions: &Functions, program: Program) -> Option<Group<EntryAt>> {
    let all = || program.entries.iter().map(|&id| &functions.all[id]);
    let live = || all().filter(|entry| !entry.is_outdated);
    let dependents: Vec<_> = live().filter_map(|entry| entry.at).collect();
    let members: Vec<_> = all().filter_map(|entry| entry.at).collect();
    let unlisted: Vec<_> = live().filter(|entry| entry.at.is_none()).collect();
    let outside = outside_part(&unlisted, program.lost_module.as_deref());
    if dependents.is_empty() || (members.len() == 1 && outside.is_none()) {
        return None;
    }
    let mut one_of_each_source: Vec<_> = live().collect();
    one_of_each_source.dedup_by(|a, b| Arc::ptr_eq(&a.file, &b.file));
    let name = name_of(one_of_each_source.into_iter());
    let mut why = format!("they are of one program ({name}), whose entries are safe only together");
    if let Some(closure) = program.shared_closure {
        why += &format!(". Parts of it that do not import each other both contain {closure}");
    }
    Some(Group { dependents, members, members_go_first: false, outside, why, program: Some(name) })
}

fn outside_part(unlisted: &[&Function], lost_module: Option<&str>) -> Option<Outside> {
    let what = match (unlisted.first(), lost_module) {
        (Some(entry), _) => text::path(&entry.file.dir.join(&entry.name)).into_owned(),
        (None, Some(module)) => {
            format!("any entry of the module {module} (give --python to have it looked up)")
        }
        (None, None) => return None,
    };
    // A cache root holds other programs too, which `clear` would then remove.
    let path_of = |entry: &&Function| match entry.file.cache_root() {
        Some(_) => entry.file.dir.path.clone(),
        None => locator::cache_of(&entry.file.dir.path).to_owned(),
    };
    Some(Outside { what, paths: unlisted.iter().map(path_of).collect() })
}

fn name_of<'a>(entries: impl Iterator<Item = &'a Function>) -> String {
    let module_of = |entry: &'a Function| match () {
        () if entry.file.is_notebook_cell() => "IPython's cells",
        () if entry.base().is_pytensors() => "pytensor",
        () => entry.file.top_level(),
    };
    let modules: BTreeSet<_> = entries.map(module_of).collect();
    let named = Vec::from_iter(modules.iter().copied().take(MODULES_NAMED)).join(", ");
    match modules.len().saturating_sub(MODULES_NAMED) {
        0 => named,
        more => format!("{named} and {more} more"),
    }
}
