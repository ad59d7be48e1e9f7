//! Judges one of Triton's directories.

use std::path::Path;

use rustix::fs::{Access, AtFlags, accessat};
use rustix::io::Errno;

use super::NAME;
use super::kernel::{Group, Home, Metadata};
use super::names::*;
use super::proof::leads_to;
use crate::entry::{Action, Code, Finding, Status};
use crate::format::proof::mentions;
use crate::format::{CacheFile, Depth, Exam, Key, MAX_FILE_BYTES, Role, Shape, Unread, with_role};
use crate::fs::last_name;
use crate::parse::elf::{self, Image};
use crate::parse::{Fault, damaged, json};
use crate::text::{self, release};

/// From this release on, a group that lists a missing file is a miss.
const CHECKS_ITS_FILES_SINCE: (u32, u32) = (3, 8);

pub fn examine(exam: &mut Exam) {
    if exam.shape == Shape::Whole {
        examine_whole(exam);
    }
    let is_miss = |finding: &Finding| matches!(finding.code, Code::Moved | Code::MissingData);
    let is_compiled_again =
        exam.shape == Shape::Orphaned || exam.entry.findings.iter().any(is_miss);
    if is_compiled_again && exam.depth == Depth::Everything {
        check_writable(exam);
    }
}

/// Triton compiles into the directory that is there. If we may write to the cache, we are one of its users.
fn check_writable(exam: &mut Exam) {
    let key = exam.files[0].entry_name();
    let may_write = |path: &[u8]| accessat(&exam.dir.fd, path, Access::WRITE_OK, AtFlags::EACCESS);
    if may_write(b".").is_ok() && may_write(key) == Err(Errno::ACCESS) {
        let cause = format!(
            "{} is unfinished, and not writable for this user. Triton raises PermissionError whenever \
             it compiles that kernel",
            text::bytes(key)
        );
        exam.report(Code::NotWritable, cause).act(Action::RemoveAsOwner);
    }
}

fn examine_whole(exam: &mut Exam) {
    let (files, first) = (exam.files, &exam.files[0]);
    let (function, key) = (text::bytes(function(first)), text::bytes(first.entry_name()));
    exam.entry.name = format!("{function}-{}", &key[..8]);
    if exam.depth == Depth::Identity {
        return;
    }
    exam.entry.attr("function", function);
    let read = |exam: &mut Exam, role| {
        exam.read(&with_role(files, role).next()?.name, json::MAX_BYTES).ok()
    };
    match first.role() {
        HOST_MODULE => host_module(exam, first),
        TUNING => {
            exam.entry.attr("kind", "autotune");
            let Some(bytes) = read(exam, TUNING) else { return };
            let has_timings = |fields: json::Object| match fields.contains_key("configs_timings") {
                true => Ok(fields),
                false => damaged("it has no timings"),
            };
            let bad = (Code::BadJson, "Triton raises JSONDecodeError on every start");
            let result = exam.parsed(&first.name, bad, json::object(&bytes).and_then(has_timings));
            let key = result.as_ref().and_then(|fields| fields.get("key"));
            exam.key(|| Key::of(key.map(|key| ("tuning key", json::plain(key)))));
        }
        _ => {
            let (group, metadata) = (read(exam, GROUP), read(exam, METADATA));
            if let Some(group) = group.filter(|_| exam.entry.findings.is_empty()) {
                kernel(exam, &group, metadata.as_deref());
            }
        }
    }
}

fn host_module(exam: &mut Exam, library: &CacheFile) {
    exam.entry.attr("kind", "host-module");
    if exam.depth < Depth::Everything {
        return;
    }
    let Ok(bytes) = exam.read(&library.name, MAX_FILE_BYTES) else { return };
    let effect = if bytes.starts_with(elf::MAGIC) {
        "Loading it can kill the process with SIGBUS, on every start"
    } else {
        "Triton builds it again, or up to 3.3 raises ImportError on every start"
    };
    let image = exam.parsed(&library.name, (Code::BadLibrary, effect), Image::parse(&bytes));
    if image.is_some() && !mentions(&bytes, &["PyInit_"]) {
        exam.parsed::<()>(
            &library.name,
            (Code::BadLibrary, effect),
            Err(Fault::Unknown("a Python module")),
        );
    }
}

fn kernel(exam: &mut Exam, group: &[u8], metadata: Option<&[u8]>) {
    exam.entry.attr("kind", "kernel");
    let files = exam.files;
    let hash = hash_of(files[0].entry_name()).map(hex::encode);
    let is_for_this_key =
        |metadata: Metadata| match hash.is_none() || metadata.text("hash") == hash.as_deref() {
            true => Ok(metadata),
            false => damaged("its hash is not the one that its directory is named for"),
        };
    let metadata = metadata.zip(with_role(files, METADATA).next()).and_then(|(bytes, file)| {
        exam.parsed(
            &file.name,
            (Code::BadMetadata, "Triton raises an error on every start"),
            Metadata::parse(bytes).and_then(is_for_this_key),
        )
    });
    let version = metadata.as_ref().and_then(|metadata| describe(exam, metadata));
    let bad = (
        Code::BadGroup,
        "Triton raises an error on every start, or from 3.7.1 on may compile again",
    );
    if let Some(group) = exam.parsed(&files[0].name, bad, Group::parse(group)) {
        check_listed_files(exam, &group, version);
    }
    if exam.depth == Depth::Everything {
        files.iter().for_each(|file| check_contents(exam, file));
    }
}

/// Returns the release's major and minor number.
fn describe(exam: &mut Exam, metadata: &Metadata) -> Option<(u32, u32)> {
    // Before 3.3 only the spelling of the key tells, and that leaves several releases. The last of
    // them stands for the entry's.
    let by_spelling: &[&str] = match exam.files[0].entry_name().len() {
        32 => &["2.1", "2.2", "2.3"],
        64 => &["3.0", "3.1"],
        43 => &["3.2"],
        _ => &[],
    };
    let recorded = metadata.text("triton_version");
    let version = recorded.or(by_spelling.last().copied());
    let named = [
        ("version", version.map(Into::into)),
        ("backend", metadata.target("backend")),
        ("arch", metadata.target("arch")),
    ];
    let named: Vec<(_, String)> =
        named.into_iter().filter_map(|(key, value)| Some((key, value?))).collect();
    named.iter().for_each(|(key, value)| exam.entry.attr(key, value));
    for (key, value) in metadata.options() {
        match key {
            "num_warps" | "num_stages" | "num_ctas" => exam.entry.attr(key, value),
            _ => exam.entry.attr("option", format!("{key}={value}")),
        }
    }
    let first_stage = with_role(exam.files, SOURCE)
        .chain(with_role(exam.files, FIRST_STAGE))
        .next()
        .filter(|_| exam.context.wants_keys);
    let code = first_stage
        .and_then(|file| exam.dir.read(&file.name, json::MAX_BYTES).ok())
        .unwrap_or_default();
    exam.key(|| {
        Key::of(named.into_iter().chain(metadata.options()).chain(code_inputs(&text::bytes(&code))))
    });
    let version = version?;
    let fits = |here: &str| match recorded {
        Some(recorded) => here == recorded,
        None => by_spelling.iter().any(|it| release(it) == release(here)),
    };
    if let Some(here) = exam.context.version_of(NAME).filter(|here| !fits(here)) {
        exam.report(
            Code::OtherVersion,
            format!("it is from Triton {version}, and the interpreter has {here}"),
        );
    }
    release(version)
}

/// The key covers the function's text and first line, of which the first stage is the only trace.
fn code_inputs(stage: &str) -> Vec<(&'static str, String)> {
    let (places, code): (Vec<_>, Vec<_>) = stage.lines().partition(|line| line.starts_with("#loc"));
    let line = places.first().and_then(|place| place.rsplit(':').nth(1));
    let words = code.iter().flat_map(|line| line.split_whitespace());
    let code: Vec<_> = words.filter(|word| !word.starts_with("loc(")).collect();
    [("line", line.unwrap_or_default().into()), ("code", code.join(" "))].into()
}

/// Triton opens the paths in the group, and not the files beside it. We only ask whether they exist.
fn check_listed_files(exam: &mut Exam, group: &Group, release: Option<(u32, u32)>) {
    let (key, file) = (exam.files[0].entry_name(), text::bytes(&exam.files[0].name));
    let own = exam.dir.place.join(key);
    let home = match &group.home {
        Home::At(home) if home.contains('\\') && !home.starts_with('/') => {
            let cause = format!(
                "its group points into {}, on Windows. Triton compiles it again",
                text::excerpt(home)
            );
            exam.report(Code::Moved, cause).act(Action::RemoveStale(None));
            return;
        }
        Home::At(_) if exam.context.is_moving => &own,
        Home::At(home) => Path::new(home),
        Home::Beside => &own,
        Home::Garbled => {
            exam.report(
                Code::BadGroup,
                format!("{file} lists paths that are not those of its files"),
            );
            return;
        }
    };
    let lists = |roles: &[Role]| {
        group.names.iter().any(|it| role(it.as_bytes()).is_some_and(|it| roles.contains(&it)))
    };
    // Without the metadata it is a miss.
    if lists(&[METADATA]) && !lists(&[BINARY, HOST_MODULE, UNKNOWN_STAGE]) {
        exam.report(
            Code::MissingBinary,
            format!("{file} lists no binary. Triton raises KeyError on every start"),
        );
        return;
    }
    let shown = text::path(home.parent().unwrap_or(home));
    let is_elsewhere = home.is_absolute() && !leads_to(home, &own);
    let mut missing = Vec::new();
    for name in group.names.iter().filter(|name| !name.contains('/')) {
        let is_there = if is_elsewhere {
            home.join(&**name).exists()
        } else {
            let path = [key, b"/", name.as_bytes()].concat();
            let is_listed = exam.files.iter().any(|file| *file.name == path);
            is_listed || exam.accessed(&path, exam.dir.open(&path)).err() != Some(Unread::Missing)
        };
        missing.extend((!is_there).then_some(&**name));
    }
    let is_miss = missing.iter().any(|name| name.ends_with(".json"))
        || release >= Some(CHECKS_ITS_FILES_SINCE);
    // Of another vendor's stages, one is the binary.
    let binary_roles: &[_] =
        if lists(&[BINARY, HOST_MODULE]) { &[BINARY, HOST_MODULE] } else { &[UNKNOWN_STAGE] };
    let may_be_binary =
        |name: &str| role(name.as_bytes()).is_some_and(|it| binary_roles.contains(&it));
    if let Some(binary) = missing.iter().find(|name| may_be_binary(name) && !is_miss) {
        let path = text::path(&home.join(binary)).into_owned();
        let candidates = group.names.iter().filter(|name| may_be_binary(name)).count();
        if binary_roles == [UNKNOWN_STAGE] && candidates > 1 {
            let effect = "If that is the binary, Triton raises KeyError on every start";
            exam.report_as(
                Status::Suspect,
                Code::MissingBinary,
                format!("{path} is gone. {effect}"),
            );
        } else {
            let cause = format!("{path} is gone. Triton raises KeyError on every start");
            exam.report(Code::MissingBinary, cause);
        }
    } else if is_elsewhere {
        let (code, effect) = if is_miss && !missing.is_empty() {
            (Code::Moved, "Triton compiles it again, and fails if this cache is read-only")
        } else {
            (Code::Copied, "Triton silently uses the files there, and not these")
        };
        let cause = format!("its group points into {shown}. {effect}");
        exam.report(code, cause);
    } else if !leads_to(home, &own) {
        let message = format!(
            "its group points into the relative path {shown}, which is not this cache's. Unless that \
             is a link to here, Triton compiles it again"
        );
        exam.report_as(Status::Ok, Code::Moved, message);
    } else if let Some(name) = missing.first() {
        let effect = if is_miss { "will compile it again" } else { "does not need it" };
        exam.report(
            Code::MissingData,
            format!("{} is missing; Triton {effect}", text::excerpt(name)),
        );
    }
}

fn check_contents(exam: &mut Exam, file: &CacheFile) {
    if !matches!(file.role(), BINARY | STAGE | FIRST_STAGE | SOURCE) {
        return;
    }
    let Ok(bytes) = exam.read(&file.name, MAX_FILE_BYTES) else { return };
    if file.role() == BINARY {
        let expected =
            if last_name(&file.name).ends_with(b".cubin") { Image::NVIDIA } else { Image::AMD };
        let checked = Image::parse(&bytes).and_then(|image| {
            if image.machine == expected {
                Ok(())
            } else {
                damaged("it is for another kind of processor")
            }
        });
        exam.parsed(
            &file.name,
            (Code::BadBinary, "Triton hits, and hands these bytes to the driver"),
            checked,
        );
    } else if str::from_utf8(&bytes).is_err() {
        let name = text::bytes(&file.name);
        exam.report(
            Code::BadStage,
            format!("{name} is not UTF-8. Triton raises UnicodeDecodeError on every start"),
        );
    }
}
