//! The CPU, the releases and the settings that an entry was compiled with.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use crate::entry::{Code, Status};
use crate::format::shipping::{Arrival, Packing, Refusal};
use crate::format::{ByPath, Context};
use crate::manifest::Build;
use crate::producer::numba::NAME;
use crate::producer::numba::index::{Index, Target};
use crate::producer::numba::modules::top_level_of;

/// The packages whose code is in every entry, and of which only Numba is in a key.
const LIBRARIES: [&str; 3] = ["numba", "numpy", "llvmlite"];

/// Those of Numba's settings that change compiled code. The interpreter tells the last one.
const SETTINGS: &str = "NUMBA_BOUNDSCHECK NUMBA_CUDA_DEBUGINFO NUMBA_DEBUGINFO \
    NUMBA_DEBUG_ARRAY_OPT_RUNTIME NUMBA_DEBUG_JIT NUMBA_DEBUG_NRT NUMBA_DISABLE_INTEL_SVML NUMBA_ENABLE_AVX \
    NUMBA_ENABLE_PROFILING NUMBA_EXTEND_VARIABLE_LIFETIMES NUMBA_FULL_TRACEBACKS NUMBA_LLVM_REFPRUNE_FLAGS \
    NUMBA_LLVM_REFPRUNE_PASS NUMBA_LOOP_VECTORIZE NUMBA_OPT NUMBA_SLP_VECTORIZE \
    NUMBA_USE_LEGACY_TYPE_SYSTEM USING_SVML";

/// Ends the name of a CPU whose features are those that the build machine reported.
const OF_HOST: &str = ":host";

pub fn record(packing: &mut Packing, index: &Index, source: Option<&Path>) -> Result<(), String> {
    let targets = || index.overloads.iter().filter(|it| it.gpu.is_none()).map(|it| it.target);
    let joined =
        |all: BTreeSet<&str>| Some(Vec::from_iter(all).join(" ")).filter(|it| !it.is_empty());
    packing.record("features", joined(targets().flat_map(features_of).collect()));
    let cpu =
        |it: Target<&str>| [it.cpu, if it.features.contains(",-") { OF_HOST } else { "" }].concat();
    let cpus = Vec::from_iter(targets().map(cpu));
    packing.record("cpus", joined(cpus.iter().map(String::as_str).collect()));

    let root = source.map(|source| top_level_of(source).0);
    let mut versions = versions(packing.context, root.as_deref());
    for library in LIBRARIES {
        packing.record_of_build(library, || versions.remove(library));
    }
    packing.record(NAME, Some(index.version));
    let settings = |value: &dyn Fn(&str) -> Option<String>| -> BTreeMap<_, _> {
        SETTINGS.split(' ').filter_map(|name| Some((name.into(), value(name)?))).collect()
    };
    packing.variables = settings(&|name| setting(packing.context, name));
    if let Some(build) = packing.sealed().and_then(|it| it.origin.build.as_ref()) {
        let here = std::mem::replace(
            &mut packing.variables,
            settings(&|name| build.variables.get(name).cloned()),
        );
        let has_grown = packing.entry.sealed.as_ref().is_some_and(|it| !it.has_only_that_code);
        if has_grown && here != packing.variables {
            return Err(
                "some of its overloads were sealed with other settings than those here".into()
            );
        }
    }
    Ok(())
}

/// `root` is the directory from which the entry's source is imported.
pub fn check(arrival: &Arrival, root: Option<&Path>) -> Result<(), Refusal> {
    let Arrival { entry, context, .. } = arrival;
    let mut features = entry.fact("features").unwrap_or_default().split(' ');
    if let Some(lacking) = features.find(|feature| Build::is_lacking_here(feature)) {
        return Err(
            format!("it was compiled for a CPU with {lacking}, which this one lacks").into()
        );
    }
    let unnoticed = |difference: String| {
        format!("{difference}. That can change the compiled code, and Numba would not notice")
    };
    let versions = versions(context, root);
    for library in LIBRARIES {
        let both = entry.fact(library).zip(versions.get(library));
        let Some((built, here)) = both.filter(|(built, here)| built != here) else { continue };
        let why = format!("it was built with {library} {built}, but this machine has {here}");
        return Err(match library {
            NAME => why.into(),
            _ => Refusal::harmful(Status::Suspect, Code::OtherSetting, unnoticed(why)),
        });
    }
    let Some(build) = &entry.origin.build else { return Ok(()) };
    for name in SETTINGS.split(' ') {
        let (built, here) = (build.variables.get(name).cloned(), setting(context, name));
        if built != here {
            // Without an interpreter, a setting may be made where we do not look.
            let is_sure = here.is_some() || answer(context).is_some();
            let [built, here] = [built, here].map(|it| it.unwrap_or("unset".into()));
            let why =
                unnoticed(format!("{name} was {built} where it was built, and is {here} here"));
            return Err(if is_sure {
                Refusal::harmful(Status::Suspect, Code::OtherSetting, why)
            } else {
                why.into()
            });
        }
    }
    // An interpreter names the CPU as Numba does, and so examining the entry compares that.
    match entry.fact("cpus").filter(|_| answer(context).is_none()) {
        Some(cpus) if !cpus.split(' ').any(|cpu| is_for_here(cpu, build)) => {
            let cpu = cpus.split([' ', ':']).next().unwrap_or_default();
            Err(format!(
                "it was compiled for the CPU '{cpu}', and nothing shows that Numba would choose that \
                 here; give --python, or set NUMBA_CPU_NAME and NUMBA_CPU_FEATURES as for the build"
            )
            .into())
        }
        _ => Ok(()),
    }
}

fn is_for_here(cpu: &str, build: &Build) -> bool {
    let (here, chosen) = (Build::here(), std::env::var("NUMBA_CPU_NAME").ok());
    let (name, has_hosts_features) =
        cpu.strip_suffix(OF_HOST).map_or((cpu, false), |it| (it, true));
    let has_name = match &chosen {
        Some(chosen) => chosen == name,
        // LLVM also calls a processor generic if it does not know it.
        None if name.starts_with("x86-64-") || (name == "generic" && !has_hosts_features) => false,
        None => build.cpu_model.is_some() && build.cpu_model == here.cpu_model,
    };
    let wants_hosts_features =
        std::env::var_os("NUMBA_CPU_FEATURES").is_none() && chosen.as_deref() != Some("generic");
    // LLVM lists the features that a host lacks only on x86.
    let is_told = cfg!(target_arch = "x86_64");
    has_name
        && (!is_told || has_hosts_features == wants_hosts_features)
        && (!wants_hosts_features || build.cpu_features == here.cpu_features)
}

/// Some of the features that code for a CPU needs. The name of a level stands for its widest.
fn features_of(Target { cpu, features, .. }: Target<&str>) -> impl Iterator<Item = &str> {
    let of_level = match cpu {
        "x86-64-v2" => Some("sse4.2"),
        "x86-64-v3" => Some("avx2"),
        "x86-64-v4" => Some("avx512f"),
        _ => None,
    };
    let named = features.split(',').filter_map(|feature| feature.strip_prefix('+'));
    named.filter(|feature| feature.starts_with("avx") || feature.starts_with("sve")).chain(of_level)
}

fn answer(context: &Context) -> Option<&BTreeMap<String, String>> {
    context.interpreter.as_ref()?.answer(NAME)
}

/// Only the interpreter knows what `.numba_config.yaml` says.
fn setting(context: &Context, name: &str) -> Option<String> {
    let value = match answer(context) {
        Some(answer) => answer.get(name).cloned(),
        None => std::env::var(name).ok(),
    };
    value.filter(|value| !value.is_empty())
}

/// The versions that the interpreter has, or else those installed beside a package.
fn versions(context: &Context, root: Option<&Path>) -> BTreeMap<&'static str, String> {
    #[derive(Clone)]
    struct Installed(Arc<BTreeMap<&'static str, String>>);
    if let Some(answer) = answer(context) {
        let version = |library| answer.get(if library == NAME { "version" } else { library });
        return LIBRARIES.into_iter().filter_map(|it| Some((it, version(it)?.clone()))).collect();
    }
    let Some(root) = root else { return BTreeMap::new() };
    let installed = || {
        let found = root.read_dir().into_iter().flatten().flatten().filter_map(|found| {
            let name = found.file_name().into_string().ok()?;
            let (name, version) = name.strip_suffix(".dist-info")?.split_once('-')?;
            Some((LIBRARIES.into_iter().find(|library| *library == name)?, version.to_owned()))
        });
        Installed(Arc::new(found.collect()))
    };
    (*context.memo::<ByPath<Installed>>().get(root, installed).0).clone()
}
