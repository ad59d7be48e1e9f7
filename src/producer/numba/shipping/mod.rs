//! Moves Numba's entries to other sources.
//!
//! No reading of sources can prove that an entry is right elsewhere: a frozen value can come by any
//! route, and what is compiled beside an entry can take its symbols. So a program is only shipped as
//! it is, and never merged with another build. The manifest has the digests of what the entries
//! import ([`sources`]), and only where those match ([`locate`]) is an entry restamped ([`rewrite`]).

mod locate;
mod machine;
pub(crate) mod rewrite;
mod running;
mod sources;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::Numba;
use super::index::Index;
use super::locator::{self, IN_TREE};
use super::names::{Base, KERNEL_DATA, KERNEL_INDEX, WRAPPER_DATA, WRAPPER_INDEX, WRAPPER_PREFIX};
use super::source::Sources;
use crate::format::shipping::{
    Arrival, Change, Packing, Placement, Programs, Refusal, Rules, Shipping,
};
use crate::format::{CacheFile, with_role};
use crate::fs::{Dir, path_from_env, spelled_canonically};
use crate::manifest::Digest;
use crate::parse::pickle;
use crate::text;

/// The fact that marks an entry of a `__pycache__`.
const WAS_IN_TREE: &str = "in_tree";

/// The fact with the modules of the other functions that an entry contains.
const CALLS: &str = "calls";

impl Shipping for Numba {
    fn rules(&self) -> Rules {
        let why_as_is = "Numba's own cache has no globals or callees in its keys";
        let programs = Programs { why_as_is, sources: sources::digests, user: running::user_of };
        Rules { programs: Some(programs), ..Rules::DEFAULT }
    }

    fn describe(&self, packing: &mut Packing) -> Result<(), String> {
        let key = packing.listed[0].entry_name();
        let base = Base::parse(key).filter(|_| !key.starts_with(WRAPPER_PREFIX));
        let base = base.ok_or("its name cannot be told from that of a wrapper")?;
        let bytes = packing.read(&[key, b".nbi"].concat())?;
        let index = Index::of_file(&bytes).map_err(|_| "its index changed while it was read")?;
        packing.files = files_in_use(packing, &index)?;

        packing.record(
            WAS_IN_TREE,
            (packing.cache.place.name() == IN_TREE.as_bytes()).then_some("yes"),
        );
        // PyTensor names an entry for a hash of all that it computes.
        if base.is_pytensors() {
            return machine::record(packing, &index, None);
        }

        let source = match packing.entry.values("source")[..] {
            [path] if packing.entry.values("locator") != ["zip"] => PathBuf::from(path),
            _ => return Err("it has no source file that could be checked on arrival".into()),
        };
        let read = packing.context.memo::<Sources>().get(&source);
        let Some(read) = read
            .ok()
            .filter(|it| index.stamp.is_of_file() && it.fingerprint.has_stamp(&index.stamp))
        else {
            return Err(format!("its stamp is not that of {}", text::path(&source)));
        };
        machine::record(packing, &index, Some(&source))?;
        packing.linked_sources = sources::linked(packing, &source)?;
        packing.source = Some((source, Digest(read.fingerprint.sha256)));
        packing.record(CALLS, Some(packing.entry.values("callee").join(" ")));
        Ok(())
    }

    fn place(&self, arrival: &Arrival, placement: &mut Placement) -> Result<(), Refusal> {
        if Base::parse(&arrival.entry.key).is_some_and(|base| base.is_pytensors()) {
            if arrival.wants_known_place() {
                *placement = arrival.known_place(locator::pytensor_dir(), "");
            }
            return machine::check(arrival, None);
        }
        let located = locate::program(arrival)?;
        let sources = located.sources_of(arrival)?;
        choose_directory(arrival, &sources.path, &sources.seen_as, placement);
        located.check(arrival, &sources.path)?;
        let sources = placement.sources.insert(sources.into());
        machine::check(arrival, Some(sources.package.root.as_path()))
    }

    fn rewrite(
        &self,
        arrival: &Arrival,
        placement: &Placement,
        dir: &Dir,
    ) -> Result<Vec<Change>, Refusal> {
        Ok(rewrite::changes(arrival, placement, dir)?)
    }
}

/// The files that the indexes name, with each index after its data and the kernel before its
/// wrapper. A wrapper of another age stays behind, since restamping it would bring it back to life.
fn files_in_use<'a>(
    packing: &Packing<'a, '_>,
    kernel: &Index,
) -> Result<Vec<&'a CacheFile>, String> {
    let named = |index: &Index, role| -> Vec<_> {
        let names: BTreeSet<_> =
            index.overloads.iter().map(|it| pickle::file_name(it.data_file)).collect();
        with_role(packing.listed, role).filter(|file| names.contains(&*file.name)).collect()
    };
    let mut files = named(kernel, KERNEL_DATA);
    let has_all_kernels = files.len() == kernel.overloads.len();
    files.extend(with_role(packing.listed, KERNEL_INDEX));
    if let Some(file) = with_role(packing.listed, WRAPPER_INDEX).next().filter(|_| has_all_kernels)
    {
        let bytes = packing.read(&file.name)?;
        let is_current = |it: &Index| (it.version, &it.stamp) == (kernel.version, &kernel.stamp);
        if let Some(wrapper) = Index::of_file(&bytes).ok().filter(is_current) {
            files.extend(named(&wrapper, WRAPPER_DATA).into_iter().chain([file]));
        }
    }
    Ok(files)
}

/// Numba looks in `__pycache__` beside a source, or under a cache root in a directory that is named
/// for the source's.
fn choose_directory(arrival: &Arrival, source: &Path, seen_as: &Path, placement: &mut Placement) {
    let parent = |path: &Path| path.parent().unwrap_or(path).to_owned();
    let in_tree = spelled_canonically(&parent(source)).join(IN_TREE);
    let subdirectory = PathBuf::from(locator::subdirectory(&parent(seen_as)));
    let variable = path_from_env("NUMBA_CACHE_DIR").map(|dir| spelled_canonically(&dir));
    let Some(root) = &arrival.target.root else {
        *placement = match variable {
            None if locator::can_write_in(&in_tree) => arrival.known_place(Some(in_tree), ""),
            root => arrival.known_place(root.or_else(locator::user_wide_root), subdirectory),
        };
        return;
    };
    let was_in_tree = arrival.entry.fact(WAS_IN_TREE).is_some();
    let was_inside =
        arrival.entry.origin.sources.as_ref().is_some_and(|it| locate::was_inside(&it.0));
    placement.dir = match in_tree.strip_prefix(root) {
        _ if variable.as_ref() == Some(root) => subdirectory,
        Ok(below) if was_in_tree || !was_inside => below.into(),
        _ if root.ends_with(&subdirectory) => PathBuf::new(),
        _ if was_in_tree => subdirectory,
        _ => parent(&placement.dir).join(subdirectory),
    };
}
