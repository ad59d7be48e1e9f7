//! The first rule: an entry goes only with the entries of all the functions that it links in.
//!
//! The other direction is free, since a caller's code is complete. A callee is found by its name,
//! whatever the types of its arguments.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use foldhash::HashMap;

use super::code::Link;
use super::{Function, Functions, Id, Need};
use crate::format::Context;
use crate::format::numba::locator;
use crate::format::numba::modules::{Finder, Found, is_always_there, likely_sources, top_level};
use crate::format::numba::symbol::Count;

/// A way to refer to a function, under which its entries are filed.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Key<'a> {
    /// The module and function in its symbol.
    Symbol(&'a str),
    /// The start of an entry's name, which has only the module's last part. Only for entries whose
    /// symbol does not tell the module: those of a script, and damaged ones.
    FileName(String),
    /// The start of an entry's name, in one directory.
    InDirectory(&'a Path, String),
    /// A function of `__main__` in one project: of a notebook, or of a script that is imported.
    Main(&'a Path, &'a str),
    /// PyTensor gives thousands of functions one name, and each compilation a random count.
    Random(u64, Option<Count>),
}

type Definers<'a> = HashMap<Key<'a>, Vec<Id>>;

pub fn needs(functions: &Functions, context: &Context) -> Vec<Need> {
    let definers = definers(functions);
    let mut calls = BTreeMap::<_, (&Link, Vec<Id>)>::new();
    for (id, caller) in functions.all.iter().enumerate().filter(|(_, it)| it.at.is_some()) {
        for callee in &caller.code.callees {
            let callers = &mut calls
                .entry(key_of(caller, callee, &definers))
                .or_insert((callee, Vec::new()))
                .1;
            callers.extend((callers.last() != Some(&id)).then_some(id));
        }
    }
    let mut needs = Vec::new();
    for (key, (callee, callers)) in calls {
        let mut keys = vec![key.clone()];
        if let Key::Symbol(name) = key {
            let shorter = name.match_indices('.').map(|(at, _)| &name[at + 1..]);
            keys.extend([name].into_iter().chain(shorter).map(|it| Key::FileName(it.into())));
        }
        let members =
            keys.iter().filter_map(|key| definers.get(key)).flatten().map(|&id| (id, false));
        let all = callers.into_iter().map(|id| (id, true)).chain(members).collect();
        let why = format!("it calls {}", callee.name);
        for part in functions.split_by_process(all, |it| it.0, |_| top_level(&callee.name)) {
            let side =
                |are_callers| part.iter().filter(move |it| it.1 == are_callers).map(|it| it.0);
            let (mut callers, members): (Vec<_>, Vec<_>) =
                (side(true).collect(), side(false).collect());
            let mut unknown = None;
            if members.is_empty() {
                callers.retain(|&id| may_be_cached_elsewhere(&functions.all[id], callee, context));
                let module = top_level(&callee.name);
                unknown = Some(format!(
                    "any entry of the module {module} (give --python to have it looked up)"
                ));
            }
            needs.push(Need { unknown, ..Need::one_way(callers, members, why.clone()) });
        }
    }
    needs
}

fn definers(functions: &Functions) -> Definers<'_> {
    let mut definers = Definers::default();
    for (id, function) in functions.all.iter().enumerate() {
        let (code, dir) = (&function.code, &*function.file.dir.path);
        let file_name = String::from_utf8_lossy(function.base().function).into_owned();
        let mut keys = Vec::new();
        for own in &code.own {
            match own.name_in_script() {
                _ if !own.can_collide() => {
                    keys.extend(
                        [Some(own.count), None].map(|count| Key::Random(own.family, count)),
                    );
                }
                Some(name) => keys.push(Key::Main(function.file.scope_of_main(), name)),
                None => keys.push(Key::Symbol(&own.name)),
            }
        }
        if code.is_damaged || code.own.iter().any(|own| own.name_in_script().is_some()) {
            let package =
                function.file.path.as_deref().and_then(|it| it.parent()?.file_name()?.to_str());
            keys.push(Key::FileName(match file_name.strip_prefix("__init__").zip(package) {
                Some((name, package)) => format!("{package}{name}"),
                None => file_name.clone(),
            }));
        }
        keys.push(Key::InDirectory(dir, file_name));
        keys.sort_unstable();
        keys.dedup();
        keys.into_iter().for_each(|key| definers.entry(key).or_default().push(id));
    }
    definers
}

fn key_of<'a>(caller: &'a Function, callee: &'a Link, definers: &Definers<'a>) -> Key<'a> {
    let if_filed = |key, otherwise| if definers.contains_key(&key) { key } else { otherwise };
    let (dir, stem) = (&*caller.file.dir.path, &caller.file.stem);
    match callee.name_in_script() {
        // Without the exact count, the callee was compiled again since.
        _ if !callee.can_collide() => if_filed(
            Key::Random(callee.family, Some(callee.count)),
            Key::Random(callee.family, None),
        ),
        Some(name) if caller.file.is_notebook_cell() => {
            Key::Main(caller.file.scope_of_main(), name)
        }
        Some(name) => if_filed(
            Key::InDirectory(dir, format!("{stem}.{name}")),
            Key::Main(caller.file.scope_of_main(), name),
        ),
        None => Key::Symbol(&callee.name),
    }
}

/// The source that defines a function, as an import from the caller's would find it. There are
/// several if it is in several environments.
pub fn sources_of(caller: &Function, callee: &Link, context: &Context) -> Vec<PathBuf> {
    let file = &caller.file;
    if callee.name_in_script().is_some() {
        return Vec::from_iter(file.path.clone());
    }
    // A script also imports from its own directory.
    let roots = [file.root.as_deref(), file.path.as_deref().and_then(Path::parent)];
    // The name does not say where the module ends and the function begins.
    let modules = || callee.name.rmatch_indices('.').map(|(at, _)| &callee.name[..at]);
    let mut found = roots
        .into_iter()
        .flat_map(|root| modules().map(move |it| likely_sources(it, root, context)));
    found.find(|sources| !sources.is_empty()).unwrap_or_default()
}

/// For a callee of which no entry was found: whether we could not look in all the right places.
fn may_be_cached_elsewhere(caller: &Function, callee: &Link, context: &Context) -> bool {
    let (file, module) = (&caller.file, top_level(&callee.name));
    let is_own_module = caller.code.own.iter().any(|own| top_level(&own.name) == module);
    // Under NUMBA_CACHE_DIR Numba looks nowhere else, and all of that was read.
    if is_own_module || is_always_there(module) || locator::of_place(&file.dir) == "user-provided" {
        return false;
    }
    let is_undecided = || {
        let found = Finder::from_root(file.root.as_deref(), context).find(module);
        matches!(found, Found::Unknown | Found::Opaque)
    };
    callee.can_collide() && sources_of(caller, callee, context).is_empty() && is_undecided()
}
