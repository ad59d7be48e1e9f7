//! The second rule: entries that link one family of closure, lambda or redefined function go or stay
//! together. A *family* is a symbol without its count, and it does not matter who defined it.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use super::code::Link;
use super::functions::split_by;
use super::{Function, Functions, Id, Need};
use crate::format::numba::modules::top_level;

pub fn needs(functions: &Functions) -> Vec<Need> {
    let shared = shared_families(functions);
    let mut holders = BTreeMap::<u64, Vec<Id>>::new();
    for (id, function) in functions.all.iter().enumerate() {
        for (_, family) in function.code.linked.iter().filter(|it| shared.contains_key(&it.1)) {
            let ids = holders.entry(*family).or_default();
            ids.extend((ids.last() != Some(&id)).then_some(id));
        }
    }
    let mut needs = Vec::new();
    for (family, ids) in holders.into_iter().filter(|(_, ids)| ids.len() > 1) {
        let link = shared[&family];
        let why = format!("both contain {}, a name that different functions can have", link.name);
        let has_symbol = |&id: &Id| functions.all[id].code.defined().any(|it| it.family == family);
        for holders in split(functions, link, ids) {
            if has_collided(functions, family, &holders) {
                // Each caller may have been compiled with the wrong one, and then stays wrong.
                needs.push(Need::mutual(holders, why.clone()));
                continue;
            }
            let members: Vec<_> = holders.iter().copied().filter(has_symbol).collect();
            // An entry that has inlined the function has no symbol until it is compiled again, so
            // it can stay alone but not go alone. Nearly every entry has inlined some closure of
            // Numba's, so for those this would tie whole libraries.
            let dependents = if link.is_numbas { members.clone() } else { holders };
            needs.push(Need {
                members_go_first: false,
                ..Need::one_way(dependents, members, why.clone())
            });
        }
    }
    needs
}

/// Whether two functions of a family may have one symbol already.
fn has_collided(functions: &Functions, family: u64, holders: &[Id]) -> bool {
    let (mut owned, mut first_with) = (HashSet::default(), HashMap::default());
    let current = holders.iter().map(|&id| &functions.all[id]).filter(|it| !it.is_outdated);
    current.map(|function| &function.code).any(|code| {
        let mut own = code.own.iter().filter(|own| own.family == family);
        let mut embedded = code.embedded.iter().filter(|link| link.family == family);
        own.any(|own| !owned.insert(own.count))
            || embedded.any(|it| {
                first_with.entry(it.count).or_insert(code).is_from_other_process_than(code)
            })
    })
}

/// The families that different functions can share, each with one of its symbols. A family that is
/// inlined everywhere has no symbol that could collide.
fn shared_families(functions: &Functions) -> HashMap<u64, &Link> {
    let (mut shared, mut owners) = (HashMap::default(), HashMap::default());
    for (id, function) in functions.current() {
        let anonymous = function.code.defined().filter(|it| it.is_anonymous && it.can_collide());
        shared.extend(anonymous.map(|link| (link.family, link)));
        for own in function.code.own.iter().filter(|own| own.can_collide()) {
            let is_redefined = *owners
                .entry((&function.file.dir.path, function.runtime(), own.family))
                .or_insert(id)
                != id;
            shared.extend(is_redefined.then_some((own.family, own)));
        }
    }
    shared
}

fn split<'a>(functions: &'a Functions, link: &'a Link, ids: Vec<Id>) -> Vec<Vec<Id>> {
    let module = |function: &'a Function| match link.is_numbas {
        true => function.file.top_level(),
        false => top_level(&link.name),
    };
    let parts = functions.split_by_process(ids, |id| id, module);
    if link.name_in_script().is_none() {
        return parts;
    }
    // Each script has a `__main__` of its own.
    let file = |id: Id| &*functions.all[id].file;
    let by_script = |part: Vec<Id>| {
        let owns_it =
            |&&id: &&Id| functions.all[id].code.own.iter().any(|it| it.family == link.family);
        let scripts: HashSet<_> = part.iter().filter(owns_it).map(|&id| &file(id).stem).collect();
        split_by(part, |id| scripts.get(&file(id).stem).filter(|_| !file(id).is_notebook_cell()))
    };
    let by_project =
        parts.into_iter().flat_map(|part| split_by(part, |id| Some(file(id).scope_of_main())));
    by_project.flat_map(by_script).collect()
}
