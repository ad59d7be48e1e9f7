//! Nothing needs a rewrite after a move. But a graph's key omits the width of the CPU's vectors,
//! though its code steps by that width, and a library's key has `-march=native` only as text. So on
//! another CPU both still hit, and only the manifest can tell that they must not.

use std::path::PathBuf;

use memchr::memmem;

use super::names::*;
use super::{Inductor, include, places};
use crate::entry::{Entry, Status};
use crate::format::proof::mentions;
use crate::format::shelf::Shelf;
use crate::format::shipping::{Arrival, Packing, Placement, Refusal, Rules, Shipping, build_here};
use crate::format::ties::{EntryAt, Ties};
use crate::format::{Format, Role, remedy, with_role};
use crate::manifest::{Build, ManifestEntry};
use crate::text;

/// The fact that marks an entry with code for the CPU.
pub(crate) const CPU_CODE: (&str, &str) = ("code", "cpu");

/// PyTorch takes the instruction set from this variable, if it is set.
const CAPABILITY: &str = "ATEN_CPU_CAPABILITY";

impl Shipping for Inductor {
    fn rules(&self) -> Rules {
        Rules {
            doubts: &["being-built"],
            records_variable: |name| name == CAPABILITY,
            needs_housekeeping: |name| name.ends_with(b".h"),
            // Each needs what comes before it: libraries, graphs, and then autograd.
            rank: |key| {
                u8::from(key.starts_with(b"fxgraph"))
                    + 2 * u8::from(key.starts_with(b"aotautograd"))
            },
            ..Rules::DEFAULT
        }
    }

    fn describe(&self, packing: &mut Packing) -> Result<(), String> {
        let first = &packing.listed[0];
        let mut is_for_cpu = matches!(first.role(), SOURCE | OBJECT | LIBRARY | HEADER)
            || packing.entry.values("device").contains(&"cpu");
        if matches!(first.role(), PICKLE | PYTHON | SOURCE) {
            let code = packing.read(&first.name)?;
            if let Some(path) = binary_named_in(&code) {
                return Err(format!("its code opens {} by that very path", text::bytes(path)));
            }
            if first.role() == PYTHON && include::lacks_a_kernel_of(packing, &code) {
                return Err(
                    "it includes a header by its path, so after a move it could not compile \
                    the kernel that it lacks"
                        .into(),
                );
            }
            is_for_cpu |= is_cpu_code(&code);
        }
        packing.facts.extend(is_for_cpu.then(|| (CPU_CODE.0.into(), CPU_CODE.1.into())));
        // A hit would make the lock again, and so break the seal.
        packing.files.splice(..0, with_role(packing.listed, Role::LOCK));
        Ok(())
    }

    fn ties_after_a_move(&self, shelves: &[&dyn Shelf]) -> Option<Ties<EntryAt>> {
        Some(include::ties(shelves, true))
    }

    fn known_place(
        &self,
        format: &dyn Format,
        entry: &ManifestEntry,
    ) -> Option<(PathBuf, PathBuf)> {
        let place = match entry.key.starts_with(HEADERS) {
            true => places().pop(),
            false => format.about().location.known_places().next(),
        };
        Some((place?, PathBuf::new()))
    }

    fn place(&self, arrival: &Arrival, _: &mut Placement) -> Result<(), Refusal> {
        check_cpu(arrival)
    }

    fn judge_sealed(&self, arrival: &Arrival, entry: &mut Entry) {
        report_cpu(arrival, entry);
    }
}

/// Whether generated code, or a pickle that holds some, has a kernel in C++.
pub(crate) fn is_cpu_code(bytes: &[u8]) -> bool {
    mentions(bytes, &["async_compile.cpp", "cpp_prefix.h", "at::vec::", "CppWrapperCodeCache"])
}

/// The first absolute path in quotes by which code names a binary in a cache.
pub(crate) fn binary_named_in(code: &[u8]) -> Option<&[u8]> {
    let ends = [".cubin", ".hsaco", ".so"].into_iter();
    let mut ends =
        ends.flat_map(|suffix| memmem::find_iter(code, suffix).map(move |at| at + suffix.len()));
    ends.find_map(|end| {
        let quote = *code.get(end).filter(|&&byte| byte == b'"' || byte == b'\'')?;
        let before = &code[end.saturating_sub(4096)..end];
        let path = &before[memchr::memrchr(quote, before)? + 1..];
        let mut names = path.split(|&byte| byte == b'/' || byte == b'.');
        (path.starts_with(b"/") && names.any(|name| is_key(name, b'c'))).then_some(path)
    })
}

pub(crate) fn check_cpu(arrival: &Arrival) -> Result<(), Refusal> {
    other_cpu(arrival).map_or(Ok(()), |(_, cause)| Err(cause.into()))
}

pub(crate) fn report_cpu(arrival: &Arrival, entry: &mut Entry) {
    if let Some((status, cause)) = other_cpu(arrival) {
        let cure =
            "to keep that from coming back, build the cache on the kind of machine that uses it";
        let root = arrival.target.root.as_deref().unwrap_or(&entry.dir);
        let remedy = remedy::remove_and_cure(root, entry.last_written, cure);
        entry.find(status, "other-cpu", cause).advise(remedy);
    }
}

fn other_cpu(arrival: &Arrival) -> Option<(Status, String)> {
    let built =
        arrival.manifest.build_of(arrival.entry).filter(|_| arrival.fact(CPU_CODE.0).is_some())?;
    let here = build_here();
    let ((built_bits, built_set), (bits, set)) = (vectors(built), vectors(here));
    if built_set != set {
        let status = if built_bits > bits { Status::Broken } else { Status::Suspect };
        let cause = format!(
            "it was built for {built_set}, and PyTorch uses {set} here. Inductor's keys omit that, so \
             it would hit, and can silently give wrong results"
        );
        return Some((status, cause));
    }
    let lacking =
        Vec::from_iter(built.cpu_features.difference(&here.cpu_features).map(String::as_str));
    let cause = || {
        format!(
            "it was built on a CPU with {}, which this one lacks. It would hit, and can kill the \
             process with SIGILL",
            text::excerpt(&lacking.join(", "))
        )
    };
    (!lacking.is_empty()).then(|| (Status::Suspect, cause()))
}

/// The width of the vectors that PyTorch chooses, and a name for its instruction set.
fn vectors(build: &Build) -> (u32, String) {
    let has = |features: &[&str]| features.iter().all(|it| build.cpu_features.contains(*it));
    let (bits, name) = match build.variables.get(CAPABILITY).map(String::as_str) {
        Some("avx512") => (512, "AVX-512"),
        Some("avx2") => (256, "AVX2"),
        Some("default") => (0, "no vectors"),
        _ if has(&["avx512f", "avx512vl", "avx512bw", "avx512dq"]) => (512, "AVX-512"),
        _ if has(&["avx2", "fma"]) => (256, "AVX2"),
        _ if has(&["sve"]) => (256, "SVE"),
        _ => return (128, build.arch.clone()),
    };
    (bits, name.into())
}
