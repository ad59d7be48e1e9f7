//! Which of Inductor's entries need which others.

use foldhash::HashMap;
use memchr::memmem;
use rayon::prelude::*;

use super::names::{KEY_CHARS, PICKLE, is_key};
use super::{Inductor, include};
use crate::format::ties::{EntryAt, Group, Ties};
use crate::format::{Context, Listing, MAX_FILE_BYTES, Relations};

impl Relations for Inductor {
    fn ties(&self, listings: &[&Listing], context: &Context) -> Ties<EntryAt> {
        let mut ties = Ties::default();
        for (at, listing) in (0..).zip(listings) {
            ties.groups.extend(include::tie(at, listing, context.is_moving));
            if context.is_moving {
                ties.groups.extend(of_autograd(at, listing));
            }
        }
        ties
    }
}

/// The result of autograd misses without the graphs that it names, so it is not shipped without them.
fn of_autograd(shelf: u32, listing: &Listing) -> Vec<Group<EntryAt>> {
    let (mut graphs, mut others) = (HashMap::<_, Vec<_>>::default(), Vec::new());
    for position in 0..listing.len() as u32 {
        let (at, file) = (EntryAt { shelf, position }, &listing.item(position as usize).files[0]);
        match file.name.strip_prefix(b"fxgraph/") {
            _ if file.role() != PICKLE => {}
            Some(rest) => graphs.entry(rest.get(3..3 + KEY_CHARS)).or_default().push(at),
            None => others.push((at, &*file.name)),
        }
    }
    let Ok(dir) = listing.place.open() else { return Vec::new() };
    let group = |&(at, name): &(EntryAt, &[u8])| {
        let bytes = dir.read(name, MAX_FILE_BYTES).ok()?;
        // A pickle's short text starts with its length.
        let starts = memmem::find_iter(&bytes, &[KEY_CHARS as u8, b'f']);
        let keys = starts.filter_map(|at| bytes.get(at + 1..at + 1 + KEY_CHARS));
        let named = keys.filter(|key| is_key(key, b'f')).filter_map(|key| graphs.get(&Some(key)));
        // Several graphs of one key differ in their guards, and we cannot tell which is meant.
        let mut dependents = Vec::from_iter(named.filter(|all| all.len() == 1).map(|all| all[0]));
        dependents.dedup();
        let group =
            Group { dependents, members: vec![at], members_go_first: true, ..Group::default() };
        Some(group).filter(|it| !it.dependents.is_empty())
    };
    others.par_iter().filter_map(group).collect()
}
