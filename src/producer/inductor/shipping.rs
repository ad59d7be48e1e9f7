//! Nothing needs a rewrite after a move. But the keys leave out much of the machine, and the source
//! of a custom operator, so only the code and the manifest can tell where an entry is right.

use std::process::{Command, Stdio};
use std::sync::OnceLock;

use memchr::memmem;

use super::cpu_code::CpuCode;
use super::names::*;
use super::{Inductor, graph, include, places};
use crate::entry::Skip;
use crate::format::shipping::{
    AS_IS, Arrival, Change, Packing, Placement, Refusal, Rules, Shipping, read,
};
use crate::format::{Context, Format, Role, has_role, with_role};
use crate::fs::Dir;
use crate::text;

impl Shipping for Inductor {
    fn rules(&self) -> Rules {
        Rules {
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
        let (first, context) = (&packing.listed[0], packing.context);
        let is_compiled = matches!(first.role(), SOURCE | OBJECT | LIBRARY | HEADER);
        let mut cpu_code = CpuCode::default();
        cpu_code.is_there = is_compiled || packing.entry.values("device").contains(&"cpu");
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
            if !is_probe(&first.name, &code) {
                cpu_code.add(&code);
            }
        }
        cpu_code.record(packing);
        packing.record(AS_IS, packing.entry.values("operator").first().map(|it| why_as_is(it)));
        if is_compiled || first.role() == PICKLE {
            packing
                .record_of_build("torch", || context.version_of(self.about().name).map(Into::into));
        }
        if is_compiled {
            packing.record_of_build("compiler", || compiler(context));
        }
        if has_role(packing.listed, LIBRARY) && first.name.ends_with(b".main.cpp") {
            packing.needs_directory =
                places().pop().map(|root| root.join(text::bytes(HEADERS).as_ref()));
        }
        // A hit would make the lock again, and so break the seal.
        packing.files.splice(..0, with_role(packing.listed, Role::LOCK));
        Ok(())
    }

    fn place(&self, arrival: &Arrival, placement: &mut Placement) -> Result<(), Refusal> {
        let Arrival { entry, context, .. } = arrival;
        if entry.key.starts_with(HEADERS) && arrival.home.is_none() {
            place_header(arrival, placement)?;
        }
        match (CpuCode::recorded(entry), arrival.home) {
            (Some(code), _) => code.check(arrival)?,
            (None, Some(dir)) => check_files(arrival, dir)?,
            (None, None) => {}
        }
        let versions = entry.fact("torch").zip(context.version_of(self.about().name));
        if let Some((built, here)) = versions.filter(|(built, here)| built != here) {
            return Err(
                format!("it is from PyTorch {built}, and the interpreter has {here}").into()
            );
        }
        let Some(built) = entry.fact("compiler").filter(|_| arrival.home.is_none()) else {
            return Ok(());
        };
        match compiler(context) {
            Some(here) if here == built => Ok(()),
            Some(here) => Err(format!("its compiler was {built}, and is {here} here").into()),
            None => {
                Err(String::from("there is no C++ compiler here, which even a hit runs").into())
            }
        }
    }

    fn rewrite(&self, arrival: &Arrival, _: &Placement, dir: &Dir) -> Result<Vec<Change>, Refusal> {
        if CpuCode::recorded(arrival.entry).is_none() && arrival.home.is_none() {
            check_files(arrival, dir)?;
        }
        Ok(Vec::new())
    }
}

/// PyTorch looks for precompiled headers in its default place, wherever its cache is.
fn place_header(arrival: &Arrival, placement: &mut Placement) -> Result<(), Refusal> {
    let default = places().pop();
    if !arrival.target.is_for_later {
        *placement = arrival.known_place(default, "");
    } else if let Some(default) = default.filter(|it| *it != placement.cache_seen_as()) {
        return Err(format!("PyTorch looks for its header only in {}", text::path(&default)).into());
    }
    Ok(())
}

/// For a record that says nothing of the code.
fn check_files(arrival: &Arrival, dir: &Dir) -> Result<(), Refusal> {
    let mut cpu_code = CpuCode::default();
    cpu_code.is_there = arrival.entry.fact("code").is_some();
    for file in &arrival.entry.files {
        let role = claim(&file.name).map(|it| it.role);
        let Some(role @ (PICKLE | PYTHON | SOURCE)) = role else { continue };
        let code = read(dir, &file.name)?;
        if !is_probe(&file.name, &code) {
            cpu_code.add(&code);
        }
        if role == PICKLE
            && !arrival.target.takes_as_is
            && arrival.home.is_none()
            && let Some(operator) = graph::custom_operators(&code).first()
        {
            return Err(Refusal::new(Skip::NeedsAsIs, why_as_is(operator)));
        }
    }
    cpu_code.check(arrival)
}

/// PyTorch builds one for each instruction set that it might use.
fn is_probe(name: &[u8], code: &[u8]) -> bool {
    name.ends_with(b".cpp") && memmem::find(code, b"_chk_kernel").is_some()
}

fn why_as_is(operator: &str) -> String {
    format!("it calls the custom operator {operator}, whose source and gradient are in no key")
}

/// How PyTorch's C++ compiler names its release, which is in the key of all that it builds.
fn compiler(context: &Context) -> Option<String> {
    #[derive(Default)]
    struct Compiler(OnceLock<Option<String>>);
    let ask = || {
        let usual = if cfg!(target_os = "macos") { "clang++" } else { "g++" };
        let mut command = Command::new(std::env::var_os("CXX").unwrap_or(usual.into()));
        let said =
            command.arg("--version").env("LC_ALL", "C").stdin(Stdio::null()).output().ok()?;
        Some(text::bytes(&said.stdout).lines().next()?.to_owned())
    };
    context.memo::<Compiler>().0.get_or_init(ask).clone()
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
