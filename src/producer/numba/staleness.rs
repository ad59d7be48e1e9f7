//! Why a sound entry would miss on this machine: the versions and the CPU.

use std::collections::BTreeSet;

use super::NAME;
use super::index::{Index, Target};
use crate::entry::{Code, Status};
use crate::format::{Context, Exam};

/// What the interpreter, if one was given, would look for.
pub struct Here<'a> {
    pub python: &'a str,
    pub numba: &'a str,
    target: Target<&'a str>,
}

impl<'a> Here<'a> {
    pub fn of(context: &'a Context) -> Option<Self> {
        let answer = context.interpreter.as_ref()?.answer(NAME)?;
        let [python, numba, triple, cpu, features] =
            ["python", "version", "triple", "cpu", "features"]
                .map(|key| answer.get(key).map_or("", String::as_str));
        Some(Self { python, numba, target: Target { triple, cpu, features } })
    }
}

/// Compares the versions in the entry's name and index with the interpreter's, if one was given.
pub fn check_versions(exam: &mut Exam, name: &str, python: &str, numba: &str) {
    let Some(here) = Here::of(exam.context) else { return };
    if here.python != python {
        let cause =
            format!("{name} is for Python {python}, and the interpreter is {}", here.python);
        exam.report(Code::OtherPython, cause);
    }
    if here.numba != numba {
        let cause = format!("{name} is from Numba {numba}, and the interpreter has {}", here.numba);
        exam.report(Code::OtherVersion, cause);
    }
}

/// Only LLVM can name the CPU as Numba does, so without an interpreter only the architecture counts.
pub fn check_cpu(exam: &mut Exam, name: &str, index: &Index) {
    let here = Here::of(exam.context);
    let mut misses = index.overloads.iter().filter_map(|overload| match &here {
        _ if overload.gpu.is_some() => None,
        Some(here) => differences(overload.target, here),
        None => other_architecture(overload.target.triple),
    });
    let Some(first) = misses.next() else { return };
    let (missing, total) = (1 + misses.count(), index.overloads.len());
    if missing == total {
        exam.report(Code::OtherCpu, format!("{name} was compiled for another CPU: {first}"));
    } else {
        let message =
            format!("{name}: {missing} of {total} overloads are for another CPU: {first}");
        exam.report_as(Status::Ok, Code::OtherCpu, message);
    }
}

fn other_architecture(triple: &str) -> Option<String> {
    let theirs = match triple.split('-').next()? {
        "x86_64" => "x86_64",
        "aarch64" | "arm64" => "aarch64",
        "powerpc64le" | "ppc64le" => "powerpc64",
        _ => return None,
    };
    let ours = std::env::consts::ARCH;
    (theirs != ours).then(|| format!("it is for {triple}, and this machine is {ours}"))
}

fn differences(cached: Target<&str>, here: &Here) -> Option<String> {
    let here = &here.target;
    let mut found = Vec::new();
    for (what, cached, here) in
        [("target", cached.triple, here.triple), ("CPU", cached.cpu, here.cpu)]
    {
        if cached != here {
            found.push(format!("{what} '{cached}' in the cache, '{here}' here"));
        }
    }
    if cached.features != here.features {
        let before = found.len();
        let [cached, here] = [cached.features, here.features].map(|list| {
            list.split(',').filter(|feature| feature.starts_with('+')).collect::<BTreeSet<_>>()
        });
        for (only, side) in [(&cached - &here, "in the cache"), (&here - &cached, "here")] {
            if !only.is_empty() {
                found.push(format!("features only {side}: {}", Vec::from_iter(only).join(" ")));
            }
        }
        if found.len() == before {
            found
                .push("the same features are on, but the two lists are spelled differently".into());
        }
    }
    (!found.is_empty()).then(|| found.join("; "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn features_are_named_one_by_one() {
        let target = Target { triple: "t", cpu: "zen", features: "+a,-b,+c" };
        let here = Here { python: "", numba: "", target };
        let cached = |cpu, features| differences(Target { triple: "t", cpu, features }, &here);
        assert_eq!(cached("zen", "+a,-b,+c"), None);
        assert_eq!(
            cached("core", "+a,+b,-c").unwrap(),
            "CPU 'core' in the cache, 'zen' here; features only in the cache: +b; features only here: +c"
        );
    }
}
