//! Ties for an entry whose object file can no longer be read.
//!
//! It may have linked any closure, so it is tied to each entry of its program that has a closure's
//! symbol. Its callees are taken to be the functions that its source names.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::projects::Projects;
use super::{Function, Functions, Id, Need};
use crate::format::numba::source::Sources;

pub fn needs(functions: &Functions, projects: &Projects) -> Vec<Need> {
    let mut by_project = BTreeMap::<usize, Vec<Id>>::new();
    for (id, function) in functions.all.iter().enumerate() {
        if function.code.is_damaged && function.at.is_some() {
            by_project.entry(projects.of[id]).or_default().push(id);
        }
    }
    let (mut needs, sources) = (Vec::new(), Sources::default());
    for (project, damaged) in by_project {
        let program = projects.with_imports([project]);
        let entries = || program.iter().flat_map(|&project| &projects.members[project]).copied();
        let mut by_name = HashMap::<&[u8], Vec<Id>>::default();
        entries().for_each(|id| {
            by_name.entry(functions.all[id].base().short_name()).or_default().push(id)
        });

        let (mut callers, mut namesakes) =
            (BTreeMap::<_, Vec<_>>::new(), BTreeMap::<_, Vec<_>>::new());
        for &id in &damaged {
            let function = &functions.all[id];
            namesakes.insert((&function.file.dir.path, function.base().function), Vec::new());
            for name in names_used_by(function, &sources) {
                if name.as_bytes() != function.base().short_name() {
                    callers.entry(name).or_default().push(id);
                }
            }
        }
        for (name, callers) in callers {
            let callees = by_name.get(name.as_bytes()).cloned().unwrap_or_default();
            needs.push(Need::one_way(
                callers,
                callees,
                format!("it is damaged, and its source names {name}"),
            ));
        }
        for (id, function) in projects.members[project].iter().map(|&id| (id, &functions.all[id])) {
            if let Some(ids) =
                namesakes.get_mut(&(&function.file.dir.path, function.base().function))
            {
                ids.push(id);
            }
        }
        let why = "they have one name, and one of them is damaged";
        needs.extend(namesakes.into_values().map(|ids| Need::mutual(ids, why.into())));

        let why = "it is damaged, and may have contained the same closure as these".into();
        let holders = entries().filter(|&id| functions.all[id].code.has_closure()).collect();
        needs.push(Need { members_go_first: false, ..Need::one_way(damaged, holders, why) });
    }
    needs
}

fn names_used_by(function: &Function, sources: &Sources) -> Vec<String> {
    let source = function.file.path.as_ref().and_then(|path| sources.get(path).ok());
    let Some((source, line)) = source.zip(function.base().line_number()) else { return Vec::new() };
    source.outline().names_reached_from(line).into_iter().map(Into::into).collect()
}
