//! What generated C++ assumes of the machine.
//!
//! A graph's key omits the width of the CPU's vectors, though its code steps by that width. Some
//! releases also omit the number of threads, though a reduction has a slot for each. And a library's
//! key has `-march=native` only as text. So on another machine all of them still hit.

use std::sync::OnceLock;

use memchr::memmem;

use crate::entry::{Code, Status};
use crate::format::Context;
use crate::format::proof::mentions;
use crate::format::shipping::{Arrival, Packing, Refusal};
use crate::manifest::{Build, ManifestEntry};
use crate::text;

const THREADS_VARIABLE: &str = "OMP_NUM_THREADS";

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct CpuCode {
    pub is_there: bool,
    vectors: Vectors,
    /// The most threads that its reductions have room for, where it takes all that OpenMP offers.
    slots: Option<u32>,
    /// The number of threads in its key.
    threads: Option<u32>,
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
enum Vectors {
    #[default]
    None,
    /// It has some, but only of types that do not show their width.
    Unknown,
    Bits(u32),
    Mixed,
}

impl CpuCode {
    /// Reads generated code, or a pickle that holds some.
    pub fn add(&mut self, code: &[u8]) {
        self.threads = self.threads.or_else(|| number_after(code, "] cpp_runtime_thread_count: "));
        if !mentions(
            code,
            &["async_compile.cpp", "cpp_prefix.h", "at::vec::", "CppWrapperCodeCache"],
        ) {
            return;
        }
        self.is_there = true;
        for at in memmem::find_iter(code, "at::vec::") {
            self.vectors = match (self.vectors, width_at(code, at)) {
                (Vectors::None, None) => Vectors::Unknown,
                (Vectors::None | Vectors::Unknown, Some(bits)) => Vectors::Bits(bits),
                (Vectors::Bits(known), Some(bits)) if known != bits => Vectors::Mixed,
                (known, _) => known,
            };
        }
        if mentions(code, &["#pragma omp parallel\n"]) {
            let sizes = memmem::find_iter(code, "_arr[").filter_map(|at| number(&code[at + 5..]));
            self.slots = sizes.chain(self.slots).min();
        }
    }

    pub fn record(&self, packing: &mut Packing) {
        let vectors = match self.vectors {
            Vectors::None => "none".into(),
            Vectors::Bits(bits) => bits.to_string(),
            Vectors::Unknown | Vectors::Mixed => "unknown".into(),
        };
        packing.record("vectors", Some(vectors));
        packing.record("code", self.is_there.then_some("cpu"));
        packing.record("slots", self.slots.map(|it| it.to_string()));
        packing.record("threads", self.threads.map(|it| it.to_string()));
        if self.threads.is_some() {
            packing.record_of_build(THREADS_VARIABLE, || Some(threads_asked_for()?.to_string()));
        }
    }

    /// `None` for a record that says nothing of the code.
    pub fn recorded(entry: &ManifestEntry) -> Option<Self> {
        let count = |name| entry.fact(name)?.parse().ok();
        let vectors = match entry.fact("vectors")? {
            "none" => Vectors::None,
            bits => bits.parse().map_or(Vectors::Unknown, Vectors::Bits),
        };
        let is_there = entry.fact("code").is_some();
        Some(Self { is_there, vectors, slots: count("slots"), threads: count("threads") })
    }

    pub fn check(&self, arrival: &Arrival) -> Result<(), Refusal> {
        self.check_vectors()?;
        let build = arrival.entry.origin.build.as_ref();
        if let Some(build) = build.filter(|_| self.is_there) {
            check_features(build)?;
        }
        match (self.threads, self.slots) {
            // An entry that only misses does no harm where it is.
            (Some(_), _) if arrival.home.is_some() => Ok(()),
            (Some(threads), _) => check_threads(threads, arrival),
            (None, Some(slots)) => check_slots(slots, arrival.context),
            (None, None) => Ok(()),
        }
    }

    fn check_vectors(&self) -> Result<(), Refusal> {
        match (self.vectors, width_here()) {
            (Vectors::None, _) => Ok(()),
            (Vectors::Bits(bits), here) if bits == here => Ok(()),
            (Vectors::Bits(bits), here) => {
                let status = if bits > here { Status::Broken } else { Status::Suspect };
                let here = if here == 0 { "none".into() } else { format!("{here} bits") };
                let why = format!(
                    "its vectors have {bits} bits, and PyTorch uses {here} here. Inductor's keys omit \
                     that, so it would hit, and can silently give wrong results"
                );
                Err(Refusal::harmful(status, Code::OtherCpu, why))
            }
            (Vectors::Unknown | Vectors::Mixed, _) => Err(String::from(
                "its code does not show the width of its vectors, which is in none of Inductor's keys",
            )
            .into()),
        }
    }
}

/// The width that a use of `at::vec::` shows. A loop that steps by 16 holds its floats in one vector
/// of 512 bits, or in two of 256. Smaller types need not fill theirs.
fn width_at(code: &[u8], at: usize) -> Option<u32> {
    let before = &code[at.saturating_sub(1 << 16)..at];
    let line = before[memchr::memrchr(b'\n', before)?..].trim_ascii_start();
    // Only the statements of a loop's body start like this.
    if !line.starts_with(b"auto tmp") || !line.ends_with(b" = ") {
        return None;
    }
    let rest = &code[at + "at::vec::".len()..];
    let rest = str::from_utf8(&rest[..memchr::memchr(b'>', rest).filter(|&end| end < 99)?]).ok()?;
    let (template, arguments) = rest.split_once('<')?;
    let mut arguments = arguments.split(',').map(str::trim);
    let bits = match (template, arguments.next()?) {
        ("Vectorized" | "VectorizedN" | "convert", "float" | "int32_t") => 32,
        ("Vectorized" | "VectorizedN" | "convert", "double" | "int64_t") => 64,
        _ => return None,
    };
    let vectors: u32 = arguments.next().map_or(Some(1), |count| count.parse().ok())?;
    let steps = memmem::rfind_iter(before, "+=static_cast<");
    let step = steps.filter_map(|at| number_after(&before[at..], ">(")).find(|&step| step > 1)?;
    step.checked_mul(bits)?.checked_div(vectors)
}

fn number(text: &[u8]) -> Option<u32> {
    let digits = text.iter().take(10).take_while(|byte| byte.is_ascii_digit()).count();
    str::from_utf8(&text[..digits]).ok()?.parse().ok()
}

fn number_after(text: &[u8], mark: &str) -> Option<u32> {
    number(&text[memmem::find(text, mark.as_bytes())? + mark.len()..])
}

/// The bits of the vectors that PyTorch chooses on this machine.
fn width_here() -> u32 {
    let has =
        |features: &[&str]| features.iter().all(|it| Build::here().cpu_features.contains(*it));
    let sve_bytes = || number(&std::fs::read("/proc/sys/abi/sve_default_vector_length").ok()?);
    match std::env::var("ATEN_CPU_CAPABILITY").as_deref() {
        _ if has(&["neon"]) => {
            if has(&["sve"]) && sve_bytes() == Some(32) {
                256
            } else {
                128
            }
        }
        Ok("default") => 0,
        Ok("avx2") => 256,
        Ok("avx512") => 512,
        _ if has(&["avx512f", "avx512vl", "avx512bw", "avx512dq"]) => 512,
        _ if has(&["avx2", "fma"]) => 256,
        _ => 0,
    }
}

fn check_features(build: &Build) -> Result<(), Refusal> {
    let lacking = build.cpu_features.difference(&Build::here().cpu_features);
    let lacking = Vec::from_iter(lacking.map(String::as_str));
    if lacking.is_empty() {
        return Ok(());
    }
    let why = format!(
        "it was built on a CPU with {}, which this one lacks. It would hit, and can kill the process \
         with SIGILL",
        text::excerpt(&lacking.join(", "))
    );
    Err(Refusal::harmful(Status::Suspect, Code::OtherCpu, why))
}

fn threads_asked_for() -> Option<u32> {
    number(std::env::var(THREADS_VARIABLE).ok()?.trim().as_bytes())
}

/// This takes seconds, so it is the last resort.
fn threads_of_interpreter(context: &Context) -> Option<u32> {
    #[derive(Default)]
    struct Threads(OnceLock<Option<u32>>);
    let interpreter = context.interpreter.as_ref()?;
    *context.memo::<Threads>().0.get_or_init(|| interpreter.ask(include_str!("threads.py"), ""))
}

/// A like machine with a like setting runs the program with as many threads, however it chooses them.
fn check_threads(built: u32, arrival: &Arrival) -> Result<(), Refusal> {
    let (asked, entry) = (threads_asked_for(), arrival.entry);
    let is_alike = entry.origin.build.as_ref().is_some_and(|it| it.cpus == Build::here().cpus)
        && entry.fact(THREADS_VARIABLE).and_then(|it| it.parse().ok()) == asked;
    if is_alike || asked == Some(built) {
        return Ok(());
    }
    match threads_of_interpreter(arrival.context).or(asked).or(Build::here().cpus) {
        Some(here) if here == built => Ok(()),
        here => Err(format!(
            "its key has {built} threads, and PyTorch uses {} here. If the program chooses that number \
             itself, set {THREADS_VARIABLE}={built}",
            here.unwrap_or(1)
        )
        .into()),
    }
}

fn check_slots(slots: u32, context: &Context) -> Result<(), Refusal> {
    let cpus = Build::here().cpus.unwrap_or(u32::MAX);
    let asked = || (cpus > slots).then(|| threads_of_interpreter(context)).flatten();
    let here = threads_asked_for().or_else(asked).unwrap_or(cpus);
    if here <= slots {
        return Ok(());
    }
    let why = format!(
        "its code has room for {slots} threads, and OpenMP may start {here} here. This release's keys \
         omit that, so it would hit, and can crash or give wrong results"
    );
    Err(Refusal::harmful(Status::Suspect, Code::OtherCpu, why))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(loops: &[(u32, &str)]) -> CpuCode {
        let text = |(step, value): &(u32, &str)| {
            format!(
                "for(; x0+=static_cast<int64_t>({step}L))\n {{\n  auto tmp0 = {value}(p);\n }}\n"
            )
        };
        let mut code = CpuCode::default();
        code.add(loops.iter().map(text).collect::<String>().as_bytes());
        code
    }

    #[test]
    fn a_loop_shows_the_width_of_its_vectors() {
        let small = (16, "at::vec::Vectorized<at::BFloat16>::loadu");
        for (loops, expected) in [
            (&[(16, "at::vec::Vectorized<float>::loadu")][..], Vectors::Bits(512)),
            (&[(8, "at::vec::VectorizedN<double,2>::loadu")], Vectors::Bits(256)),
            (&[small, (16, "at::vec::convert<float,2,at::BFloat16,1>")], Vectors::Bits(256)),
            (&[(4, "at::vec::Vectorized<int32_t>"), (1, "std::sin")], Vectors::Bits(128)),
            (&[small], Vectors::Unknown),
            (
                &[(8, "at::vec::Vectorized<float>"), (16, "at::vec::Vectorized<float>")],
                Vectors::Mixed,
            ),
            (&[(1, "std::sin")], Vectors::None),
        ] {
            assert_eq!(read(loops).vectors, expected, "{loops:?}");
        }
    }
}
