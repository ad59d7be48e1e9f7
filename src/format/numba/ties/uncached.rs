//! The wider tie, for a closure, lambda or redefined function of the user's that is never cached.
//!
//! Such a function is compiled in every process, and its count depends on all that was compiled
//! before it. An entry with a symbol of the same name is *exposed*: after the removal of any other
//! entry, the two counts may meet. So the whole program around an exposed entry is tied together.
//! That is its project, the projects that import that one, and all that they import.

use foldhash::{HashMap, HashSet};

use super::code::Link;
use super::projects::Projects;
use super::{Function, Functions, Id, Need, callees};
use crate::format::Context;

/// The exposed entries, each with the name of the function that exposes it.
pub fn exposed<'a>(functions: &'a Functions, context: &Context) -> Vec<(Id, &'a str)> {
    let own = functions.all.iter().flat_map(|function| &function.code.own);
    let cached: HashSet<_> = own.map(|own| (own.family, own.count)).collect();
    let mut entries_by_name = HashMap::<_, usize>::default();
    for (_, function) in functions.current() {
        *entries_by_name.entry(name_in_directory(function)).or_default() += 1;
    }
    let is_uncached_namesake = |function: &Function, link: &Link| {
        if link.is_numbas || !link.can_collide() || cached.contains(&(link.family, link.count)) {
            return false;
        }
        let Some(path) = callees::sources_of(function, link, context).pop() else {
            return link.is_anonymous;
        };
        let Ok(source) = functions.sources.get(&path) else { return link.is_anonymous };
        if link.is_anonymous {
            let outer =
                link.name.split_once(".locals.").and_then(|(outer, _)| outer.rsplit('.').next());
            outer.is_none_or(|outer| !source.overloads.contains(outer))
        } else {
            // Only the source shows that a plain name is defined twice.
            source
                .uncached_namesakes
                .iter()
                .any(|namesake| namesake.is_called(link.name.as_bytes()))
        }
    };
    let mut exposed = Vec::new();
    for (id, function) in functions.current() {
        let has_uncached_namesake =
            function.file.summary.iter().flat_map(|it| &it.uncached_namesakes).any(|namesake| {
                namesake.is_called(function.base().function)
                    && namesake.definitions > entries_by_name[&name_in_directory(function)]
            });
        let own =
            function.code.own.first().filter(|own| has_uncached_namesake && own.can_collide());
        let embedded =
            || function.code.embedded.iter().find(|it| is_uncached_namesake(function, it));
        exposed.extend(own.or_else(embedded).map(|link| (id, &*link.name)));
    }
    exposed
}

fn name_in_directory(function: &Function) -> (&std::path::Path, &[u8], u64) {
    (&function.file.dir.path, function.base().function, function.runtime())
}

pub fn needs(functions: &Functions, projects: &Projects, exposed: &[(Id, &str)]) -> Vec<Need> {
    if exposed.is_empty() {
        return Vec::new();
    }
    let causes: HashMap<_, _> = exposed.iter().map(|it| (projects.of[it.0], it)).collect();

    let mut needs = Vec::new();
    for project in projects.programs_around(causes.keys().copied()) {
        let why = match causes.get(&project) {
            Some((id, name)) => format!(
                "{} and an uncached function both use the name {name}, so the whole program must be compiled together",
                crate::text::bytes(&functions.all[*id].name)
            ),
            None => "its program has an uncached closure, so the whole program must be compiled together".into(),
        };
        // One entry stands for each project that this one imports.
        let imported = projects.imports(project).iter().map(|&other| &projects.members[other]);
        let one_listed = |ids: &Vec<Id>| {
            ids.iter()
                .copied()
                .find(|&id| functions.all[id].at.is_some() && !functions.all[id].is_outdated)
                .unwrap_or(ids[0])
        };
        let members = projects.members[project].iter().copied().chain(imported.map(one_listed));
        needs.push(Need::mutual(members.collect(), why));
    }
    needs
}
