//! Moves Numba's entries to other sources, and into caches that hold other entries.
//!
//! Numba's own key is too weak for that. Its stamp covers one file, and up to 0.67 only that file's
//! time and size. So the manifest has digests of all sources that an entry may depend on
//! ([`sources`], [`globals`]), and only where those match is the entry restamped ([`rewrite`]).
//! Entries of two builds can share a symbol ([`merge`]), and so can those of a program that is
//! running ([`running`]).

mod globals;
mod locate;
mod merge;
pub(crate) mod rewrite;
mod running;
mod sources;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::index::Index;
use super::locator::{self, IN_TREE};
use super::names::{Base, KERNEL_DATA, KERNEL_INDEX, WRAPPER_DATA, WRAPPER_INDEX, WRAPPER_PREFIX};
use super::source::Sources;
use super::{NAME, Numba};
use crate::entry::{Entry, Status};
use crate::format::shipping::{
    Arrival, Change, Incoming, Packing, Placement, Present, Refusal, Rules, Shipping, Target,
    build_here,
};
use crate::format::{ByPath, CacheFile, Context, Format, path_from_env, remedy, with_role};
use crate::fs::{Dir, spelled_canonically};
use crate::manifest::{Build, ManifestEntry};
use crate::parse::pickle;
use crate::text;

/// The packages whose code is in every entry, and of which only Numba is in a key.
const LIBRARIES: [&str; 3] = ["numba", "numpy", "llvmlite"];

const STALE_AFTER_A_MOVE: [&str; 2] = ["source-changed", "source-missing"];

/// The starts of the variables that are in the key, or change no compiled code.
const HARMLESS_VARIABLES: [&str; 9] = [
    "CACHE_",
    "COLOR_",
    "CPU_",
    "DEBUG_CACHE",
    "DEVELOPER_",
    "DISABLE_PERFORMANCE_",
    "FUNCTION_CACHE_",
    "NUM_THREADS",
    "THREADING_LAYER",
];

impl Shipping for Numba {
    fn rules(&self) -> Rules {
        Rules {
            mends_if_sealed: &STALE_AFTER_A_MOVE,
            replaces: &["source-changed"],
            records_variable: is_recorded,
            is_late: |name| name.starts_with(WRAPPER_PREFIX),
            ..Rules::DEFAULT
        }
    }

    fn describe(&self, packing: &mut Packing) -> Result<(), String> {
        let key = packing.listed[0].entry_name();
        let base = Base::parse(key).filter(|_| !key.starts_with(WRAPPER_PREFIX));
        let base = base.ok_or("its name cannot be told from that of a wrapper")?;
        let bytes = packing.read(&[key, b".nbi"].concat())?;
        let index = Index::of_file(&bytes).map_err(|_| "its index changed while it was read")?;
        packing.files = files_in_use(packing, &index)?;

        let features =
            index.overloads.iter().flat_map(|it| features_of(it.target.cpu, it.target.features));
        let features = Vec::from_iter(features.collect::<BTreeSet<_>>()).join(" ");
        let is_in_tree = packing.place.name() == IN_TREE.as_bytes();
        let facts = [
            ("numba", index.version),
            ("features", &features),
            ("in_tree", if is_in_tree { "yes" } else { "" }),
        ];
        packing.facts.extend(
            facts.iter().filter(|it| !it.1.is_empty()).map(|it| (it.0.into(), it.1.into())),
        );
        // PyTensor names an entry for a hash of all that it computes.
        if base.is_pytensors() {
            return Ok(());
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
        let (file, packages) = sources::of_entry(packing, &source, &read, base.line_number())?;
        for (library, version) in versions(packing.context, packages[0].root.as_path()) {
            packing.facts.entry(library.into()).or_insert(version);
        }
        packing.sources = Some((file, packages));
        Ok(())
    }

    /// Only PyTensor's entries stay there. The others follow their sources.
    fn known_place(&self, _: &dyn Format, _: &ManifestEntry) -> Option<(PathBuf, PathBuf)> {
        Some((locator::pytensor_dir().unwrap_or_default(), PathBuf::new()))
    }

    fn place(&self, arrival: &Arrival, placement: &mut Placement) -> Result<(), Refusal> {
        check_build(arrival)?;
        if Base::parse(&arrival.entry.key).is_some_and(|base| base.is_pytensors()) {
            return Ok(());
        }
        let mut sources = locate::sources(arrival)?;
        for (library, here) in versions(arrival.context, sources.packages[0].root.as_path()) {
            if let Some(built) = arrival.fact(library).filter(|built| *built != here) {
                return Err(format!(
                    "it was built with {library} {built}, but this machine has {here}"
                )
                .into());
            }
        }
        choose_directory(arrival, &sources.path, &sources.seen_as, placement)?;
        sources.packages =
            sources::relative_to(sources.packages, Some(&placement.root), arrival.context);
        placement.sources = Some(sources.into());
        Ok(())
    }

    fn needs_seal(&self, entry: &Entry, target: &Target) -> bool {
        let is_mapped = |source: &&str| {
            target.maps.iter().any(|(old, new)| old != new && Path::new(source).starts_with(old))
        };
        entry.values("source").iter().any(is_mapped)
            || entry.findings.iter().any(|it| it.code == "stamp-unknown")
    }

    fn rewrite(
        &self,
        arrival: &Arrival,
        placement: &Placement,
        dir: &Dir,
    ) -> Result<Vec<Change>, String> {
        rewrite::changes(arrival, placement, dir)
    }

    fn conflicts(&self, incoming: &[Incoming], there: &[Present]) -> Vec<(usize, String)> {
        merge::conflicts(incoming, there)
    }

    /// A program that missed a kernel before we installed it will overwrite it with its own, and then
    /// load our wrapper, which crashes with another build's kernel. Without ours it builds its own.
    fn may_finish(&self, incoming: &[&Placement]) -> Vec<bool> {
        let programs = running::programs();
        incoming.iter().map(|placement| !programs.iter().any(|it| it.may_use(placement))).collect()
    }

    fn judge_sealed(&self, arrival: &Arrival, entry: &mut Entry) {
        if arrival.entry.source.is_none() || arrival.entry.doubt.is_some() {
            return;
        }
        let has = |entry: &Entry, code| entry.findings.iter().any(|it| it.code == code);
        let root = arrival.target.root.as_deref().unwrap_or(Path::new("."));
        match locate::sources(arrival) {
            Ok(_) => {
                // The digests prove what the files' times only suggest.
                entry.findings.retain(|it| it.code != super::CALLEE_CHANGED);
                let relocate = remedy::command("relocate", root);
                for finding in
                    entry.findings.iter_mut().filter(|it| STALE_AFTER_A_MOVE.contains(&it.code))
                {
                    finding
                        .advise(format!("The seal shows the same sources, so {relocate} mends it"));
                }
            }
            Err(Refusal { lacks_source: true, .. }) => {}
            Err(_)
                if has(entry, super::CALLEE_CHANGED)
                    || entry.findings.iter().any(|it| it.status == Status::Stale) => {}
            Err(Refusal { why, .. }) => {
                let cause = format!("{why}. Numba does not notice, and may silently run old code");
                let cure = format!("to keep that from coming back, {}", super::USE_EXACT);
                let remedy = remedy::remove_and_cure(root, entry.last_written, &cure);
                entry.find(Status::Suspect, super::CALLEE_CHANGED, cause).advise(remedy);
            }
        }
    }
}

fn is_recorded(variable: &str) -> bool {
    let name = variable.strip_prefix("NUMBA_");
    name.is_some_and(|name| !HARMLESS_VARIABLES.iter().any(|start| name.starts_with(start)))
}

/// The files that the indexes name, with each index after its data and the kernel before its
/// wrapper. A wrapper of another age stays behind, since restamping it would bring it back to life.
fn files_in_use<'a>(packing: &Packing<'a>, kernel: &Index) -> Result<Vec<&'a CacheFile>, String> {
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

/// Some of the features that code for a CPU needs. The name of a level stands for its widest.
fn features_of<'a>(cpu: &str, features: &'a str) -> impl Iterator<Item = &'a str> + use<'a> {
    let of_level = match cpu {
        "x86-64-v2" => Some("sse4.2"),
        "x86-64-v3" => Some("avx2"),
        "x86-64-v4" => Some("avx512f"),
        _ => None,
    };
    let named = features.split(',').filter_map(|feature| feature.strip_prefix('+'));
    named.filter(|feature| feature.starts_with("avx") || feature.starts_with("sve")).chain(of_level)
}

fn check_build(arrival: &Arrival) -> Result<(), String> {
    let mut features = arrival.fact("features").unwrap_or_default().split(' ');
    if let Some(lacking) = features.find(|feature| Build::is_lacking_here(feature)) {
        return Err(format!("it was compiled for a CPU with {lacking}, which this one lacks"));
    }
    let Some(built) = arrival.manifest.build_of(arrival.entry) else { return Ok(()) };
    let (built, here) = (&built.variables, &build_here().variables);
    let mut names = built.keys().chain(here.keys()).filter(|name| is_recorded(name));
    let Some(name) = names.find(|&name| built.get(name) != here.get(name)) else { return Ok(()) };
    let [built, here] = [built, here].map(|it| it.get(name).map_or("unset", String::as_str));
    Err(format!(
        "{name} was {built} where it was built, and is {here} here. That can change the \
         compiled code, and Numba would not notice"
    ))
}

/// The versions that the interpreter has, or else those installed beside a package.
fn versions(context: &Context, root: &Path) -> Vec<(&'static str, String)> {
    #[derive(Clone)]
    struct Installed(Arc<Vec<(&'static str, String)>>);
    if let Some(answer) = context.interpreter.as_ref().and_then(|it| it.answer(NAME)) {
        let version =
            |library| answer.get(if library == NAME { "version" } else { library }).cloned();
        return LIBRARIES
            .into_iter()
            .filter_map(|library| Some((library, version(library)?)))
            .collect();
    }
    let installed = || {
        let found = root.read_dir().into_iter().flatten().flatten().filter_map(|found| {
            let name = found.file_name().into_string().ok()?;
            let (name, version) = name.strip_suffix(".dist-info")?.split_once('-')?;
            Some((LIBRARIES.into_iter().find(|library| *library == name)?, version.to_owned()))
        });
        Installed(Arc::new(found.collect::<BTreeSet<_>>().into_iter().collect()))
    };
    context.memo::<ByPath<Installed>>().get(root, installed).0.to_vec()
}

/// Numba looks in `__pycache__` beside a source, or under a cache root in a directory that is named
/// for the source's.
fn choose_directory(
    arrival: &Arrival,
    source: &Path,
    seen_as: &Path,
    placement: &mut Placement,
) -> Result<(), String> {
    let parent = |path: &Path| path.parent().unwrap_or(path).to_owned();
    let in_tree = spelled_canonically(&parent(source)).join(IN_TREE);
    let subdirectory = PathBuf::from(locator::subdirectory(&parent(seen_as)));
    let variable = path_from_env("NUMBA_CACHE_DIR").map(|dir| spelled_canonically(&dir));
    let Some(root) = &arrival.target.root else {
        let user_wide = || locator::user_wide_root().map(|dir| spelled_canonically(&dir));
        let (root, dir) = match variable {
            Some(root) => (root, subdirectory),
            None if locator::can_write_in(&in_tree) => (in_tree, PathBuf::new()),
            None => (user_wide().ok_or("Numba has no place for it here")?, subdirectory),
        };
        (placement.root_seen_as, placement.root, placement.dir) =
            (root.clone().into(), root.into(), dir);
        return Ok(());
    };
    let was_in_tree = arrival.fact("in_tree").is_some();
    let was_inside =
        arrival.manifest.packages_of(arrival.entry).next().is_some_and(locate::was_inside);
    placement.dir = match in_tree.strip_prefix(root) {
        _ if variable.as_ref() == Some(root) => subdirectory,
        Ok(below) if was_in_tree || !was_inside => below.into(),
        _ if root.ends_with(&subdirectory) => PathBuf::new(),
        _ if was_in_tree => subdirectory,
        _ => parent(&placement.dir).join(subdirectory),
    };
    Ok(())
}
