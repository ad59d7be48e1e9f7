//! Ties for a cached lambda whose file also has one that is compiled anew in every process.

use std::path::{Path, PathBuf};

use memchr::memmem;

use super::{Finder, Function, Holding};
use crate::format::numba::modules;
use crate::format::numba::source::Sources;
use crate::format::ties::Tie;

impl<'a> Finder<'a> {
    /// Those under the given paths, each with the top of its project.
    pub(super) fn exposed_lambdas(&self) -> &[(Function<'a>, PathBuf)] {
        self.exposed_lambdas.get_or_init(|| {
            let mark = memmem::Finder::new(".lambda-");
            let with_lambdas = self
                .listed
                .iter()
                .filter(|(_, files)| files.iter().any(|file| mark.find(&file.name).is_some()));
            let mut exposed = Vec::new();
            for room in with_lambdas.filter_map(|(place, _)| self.room(&place.path)) {
                let lambdas = room.called(b"lambda").map(|at| Function { room: room.clone(), at });
                for lambda in lambdas.filter(|lambda| self.has_uncached_namesake(lambda)) {
                    let (source, module) = (&lambda.code().source, &lambda.code().module);
                    let finder =
                        modules::Finder::new(source.as_deref(), module.as_deref(), self.context);
                    exposed.push((lambda.clone(), finder.root));
                }
            }
            exposed
        })
    }

    fn has_uncached_namesake(&self, lambda: &Function<'a>) -> bool {
        let Function { room, at } = lambda;
        let source = lambda.code().source.as_ref();
        let source = source.and_then(|path| self.context.memo::<Sources>().get(path).ok());
        source.is_some_and(|source| {
            let others = room.namesakes(*at).filter(|&other| room.are_of_one_age([*at, other]));
            source.outline().jitted_lambdas() > 1 + others.count()
        })
    }

    /// The lambda goes last: then a kill can spoil one run, but no count is stored that collides.
    pub(super) fn tie_around_exposed_lambdas(&self, entry: &Function<'a>, ties: &mut Vec<Tie>) {
        for (lambda, project) in self.exposed_lambdas() {
            let is_beside = |other: &Function<'a>| {
                other.base().python == lambda.base().python && is_of_project(other, project)
            };
            if lambda.is(entry) {
                let holders = self.holders_around(entry, false, project);
                let owners = holders.values().flatten().filter(|(.., how)| *how == Holding::Own);
                let others = owners.map(|(other, ..)| other).filter(|other| !other.is(entry));
                ties.extend(others.filter(|other| is_beside(other)).map(|other| other.tie(true)));
            } else if is_beside(entry) {
                ties.push(lambda.tie(false));
            }
        }
    }
}

fn is_of_project(Function { room, at }: &Function, project: &Path) -> bool {
    let source = room.place.open().ok().and_then(|dir| room.source(*at, &dir));
    source.is_none_or(|source| source.starts_with(project))
}
