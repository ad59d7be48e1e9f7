//! The machine and environment that entries were made in.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Build {
    pub arch: String,
    /// The extensions of the instruction set that a compiler may use unasked, by LLVM's names.
    pub cpu_features: BTreeSet<String>,
    /// Equal only for processors of one model.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cpu_model: Option<String>,
    /// How many processors a program could run on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cpus: Option<u32>,
    /// The producer's settings that change compiled code and are in no key, by their variables.
    pub variables: BTreeMap<String, String>,
}

impl Build {
    /// This machine, with no settings.
    pub fn here() -> &'static Arc<Self> {
        static HERE: LazyLock<Arc<Build>> = LazyLock::new(|| {
            let features = cpu_features().into_iter().filter(|(_, is_there)| *is_there);
            Arc::new(Build {
                arch: std::env::consts::ARCH.into(),
                cpu_features: features.map(|(name, _)| name.into()).collect(),
                cpu_model: cpu_model(),
                cpus: cpus(),
                variables: BTreeMap::new(),
            })
        });
        &HERE
    }

    /// Whether this machine is known to lack a feature.
    pub fn is_lacking_here(feature: &str) -> bool {
        static ALL: LazyLock<Vec<(&str, bool)>> = LazyLock::new(cpu_features);
        ALL.iter().any(|&(name, is_there)| name == feature && !is_there)
    }
}

/// A container's quota does not count, since OpenMP ignores it.
fn cpus() -> Option<u32> {
    #[cfg(linux_calls)]
    return Some(rustix::thread::sched_getaffinity(None).ok()?.count());
    #[cfg(not(linux_calls))]
    Some(std::thread::available_parallelism().ok()?.get() as u32)
}

#[cfg(target_arch = "x86_64")]
fn cpu_model() -> Option<String> {
    use std::arch::x86_64::__cpuid;
    // The lowest four bits are the stepping.
    Some(format!("{:08x}-{:07x}", __cpuid(0).ebx, __cpuid(1).eax >> 4))
}

#[cfg(not(target_arch = "x86_64"))]
fn cpu_model() -> Option<String> {
    let id = std::fs::read_to_string("/sys/devices/system/cpu/cpu0/regs/identification/midr_el1");
    Some(id.ok()?.trim().into())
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
