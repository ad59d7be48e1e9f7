//! The machine and environment that entries were made in.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Build {
    pub arch: String,
    /// The extensions of the instruction set that a compiler may use unasked, by LLVM's names.
    pub cpu_features: BTreeSet<String>,
    /// The environment variables that change compiled code, and are in no key.
    pub variables: BTreeMap<String, String>,
}

impl Build {
    /// This machine, with those of our environment variables that `matters` accepts.
    pub fn here(matters: impl Fn(&str) -> bool) -> Self {
        let variables = std::env::vars_os().filter_map(|(name, value)| {
            let name = name.into_string().ok().filter(|name| matters(name))?;
            Some((name, value.to_string_lossy().into_owned())).filter(|it| !it.1.is_empty())
        });
        let features = cpu_features().into_iter().filter(|(_, is_there)| *is_there);
        Self {
            arch: std::env::consts::ARCH.into(),
            cpu_features: features.map(|(name, _)| name.into()).collect(),
            variables: variables.collect(),
        }
    }

    /// Whether this machine is known to lack a feature.
    pub fn is_lacking_here(feature: &str) -> bool {
        cpu_features().contains(&(feature, false))
    }
}

/// Asks the processor, since `/proc/cpuinfo` is the host's under an emulator.
#[cfg(target_arch = "x86_64")]
fn cpu_features() -> Vec<(&'static str, bool)> {
    use std::arch::is_x86_feature_detected as has;
    use std::arch::x86_64::{__cpuid_count, __get_cpuid_max};
    macro_rules! named_alike {
        ($($name:tt)*) => { vec![$(($name, has!($name))),*] };
    }
    let mut features = named_alike!(
        "sse3" "ssse3" "sse4.1" "sse4.2" "sse4a" "popcnt" "lzcnt" "movbe" "bmi2" "tbm" "f16c" "fma"
        "avx" "avx2" "avxvnni" "avxifma" "avxneconvert" "avxvnniint8" "avxvnniint16" "gfni"
        "avx512f" "avx512cd" "avx512bw" "avx512dq" "avx512vl" "avx512ifma" "avx512vbmi"
        "avx512vbmi2" "avx512vnni" "avx512bitalg" "avx512vpopcntdq" "avx512bf16" "avx512fp16"
    );
    features.push(("bmi", has!("bmi1")));
    // The standard library cannot yet tell these.
    let leaf_7 = if __get_cpuid_max(0).0 >= 7 { __cpuid_count(7, 0).edx } else { 0 };
    let amx = [("amx-bf16", 22), ("amx-tile", 24), ("amx-int8", 25)];
    features.extend(amx.map(|(name, bit)| (name, leaf_7 >> bit & 1 == 1)));
    features
}

#[cfg(target_arch = "aarch64")]
fn cpu_features() -> Vec<(&'static str, bool)> {
    use std::arch::is_aarch64_feature_detected as has;
    vec![
        ("neon", has!("neon")),
        ("lse", has!("lse")),
        ("dotprod", has!("dotprod")),
        ("fullfp16", has!("fp16")),
        ("bf16", has!("bf16")),
        ("i8mm", has!("i8mm")),
        ("sve", has!("sve")),
        ("sve2", has!("sve2")),
    ]
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
fn cpu_features() -> Vec<(&'static str, bool)> {
    Vec::new()
}
