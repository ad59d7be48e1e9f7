//! Judges one Nautilus entry: is it sound, and can it ever hit?

use std::ffi::OsStr;
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use sha2::{Digest, Sha256};

use super::bytecode::Header;
use super::manifest::{Envelope, Manifest};
use super::sidecar::{Kind, Rows, Sidecar};
use super::{OBJECT, PUBLISHING_BLOB, SHORT_STEM, SIDECAR, privacy};
use crate::digest::sha256_of;
use crate::entry::{Code, Entry, Finding, Status};
use crate::format::{Check, Depth, Exam, Key, MAX_FILE_BYTES, Unread, has_role, with_role};
use crate::fs::check_size;
use crate::text;

/// Nautilus's own limit. Its limit on a payload is the one that we have on any file.
const MAX_MANIFEST_BYTES: u64 = (128 << 20) + 1024;

const MAX_SIDECAR_BYTES: u64 = 64 << 20;

const REJECTED: &str = "Nautilus cannot load it";
const NOT_READ: &str = "Nautilus still hits, since it reads only the object file";
const REBUILT: &str = "Nautilus still hits, and builds it again from the bytecode";

/// Whether NebulaStream would find a verified entry and use it, or else why not, where no finding
/// says so.
pub(crate) fn would_hit(entry: &Entry) -> Result<(), Option<&'static str>> {
    let is_harmless = |finding: &Finding| {
        finding.status == Status::Ok
            || [NOT_READ, REBUILT].iter().any(|it| finding.cause.contains(it))
    };
    let has = |suffix: &str| {
        entry.files.iter().any(|it| it.as_os_str().as_bytes().ends_with(suffix.as_bytes()))
    };
    if !matches!(entry.status, Status::Ok | Status::Broken)
        || !entry.findings.iter().all(is_harmless)
    {
        Err(None)
    } else if entry.name.len() == SHORT_STEM && !(has(".sym") && has(".constptrmap")) {
        Err(Some("with an explicit key, a blob is only used beside its .sym and .constptrmap"))
    } else {
        Ok(())
    }
}

pub fn with_sidecars(exam: &mut Exam) {
    exam.entry.attr("layout", "1");
    for blob in with_role(exam.files, PUBLISHING_BLOB) {
        if let Ok(bytes) = exam.read(&blob.name, MAX_FILE_BYTES) {
            bytecode(exam, &blob.name, &bytes, REJECTED);
        }
    }
    let mut version = "mlirbc".to_owned();
    for name in with_role(exam.files, SIDECAR).map(|file| &file.name) {
        let Some(kind) = Kind::from_suffix(&name[SHORT_STEM..]) else { continue };
        let Ok(bytes) = exam.read(name, MAX_SIDECAR_BYTES) else { continue };
        let bad = (Code::BadSidecar, REJECTED);
        let Some(sidecar) = exam.parsed(name, bad, Sidecar::parse(kind, &bytes)) else { continue };
        if kind == Kind::Symbols {
            version = sidecar.header.into();
        }
        if sidecar.is_outdated() {
            let cause = format!("{} has the outdated header {}", text::bytes(name), sidecar.header);
            exam.report(Code::OtherVersion, cause);
        } else if let Some(rows) = exam.parsed(name, bad, sidecar.rows()) {
            addresses(exam, &text::bytes(name), &rows);
        }
    }
    exam.entry.attr("version", version);
}

fn addresses(exam: &mut Exam, file: &str, rows: &Rows) {
    exam.entry.parts.push(format!("{file}: {} rows", rows.count));
    if let Some(line) = rows.unrelocatable_line {
        let cause =
            format!("{file} can never hit: line {line} has an address that is in no module");
        exam.report(Code::Unrelocatable, cause);
    }
    for (module, &is_needed) in &rows.modules {
        let (path, shown) = (Path::new(OsStr::from_bytes(module)), text::bytes(module));
        let gone = |kind| matches!(kind, ErrorKind::NotFound | ErrorKind::NotADirectory);
        if path.is_absolute() && path.metadata().is_err_and(|cause| gone(cause.kind())) {
            if is_needed {
                exam.report(Code::ModuleMissing, format!("{file} can never hit: {shown} is gone"));
            } else {
                let message =
                    format!("{shown} is gone, so the symbols in {file} are looked up by name");
                exam.report_as(Status::Ok, Code::ModuleMissing, message);
            }
        }
        exam.entry.attr("module", shown);
    }
}

fn bytecode(exam: &mut Exam, name: &[u8], bytes: &[u8], effect: &str) {
    let bad = (Code::BadBytecode, effect);
    let Some(header) = exam.parsed(name, bad, Header::parse(bytes)) else { return };
    exam.entry.attr("bytecode_version", header.version.to_string());
    exam.entry.attr("producer", text::bytes(header.producer));
    let Some(module) = exam.parsed(name, bad, header.module()) else { return };
    for dialect in module.dialects {
        exam.entry.attr("dialect", text::bytes(dialect));
    }
    let sections: Vec<_> =
        module.sections.iter().map(|(name, bytes)| format!("{name} {bytes} B")).collect();
    exam.entry.parts.push(format!("{}: {}", text::bytes(name), sections.join(", ")));
}

pub fn with_manifest(exam: &mut Exam) {
    let stem = exam.files[0].entry_name();
    let name = [stem, b".manifest"].concat();
    let bad = (Code::BadManifest, REJECTED);
    let Ok(bytes) = exam.read(&name, MAX_MANIFEST_BYTES) else { return };
    let Some(envelope) = exam.parsed(&name, bad, Envelope::open(&bytes)) else { return };
    exam.entry.attr("version", text::bytes(envelope.version));
    let Some(manifest) = exam.parsed(&name, bad, envelope.manifest()) else { return };
    exam.entry.attr("layout", envelope.layout.to_string());
    let name = text::bytes(&name);
    describe(exam, &name, &manifest);
    if manifest.stem.as_bytes() != stem {
        let cause = format!("{name} was renamed: its key belongs to {}. {REJECTED}", manifest.stem);
        exam.report(Code::StemMismatch, cause);
    }
    payloads(exam, stem, &manifest);
    if envelope.layout == 3 {
        privacy::check(exam);
    }
}

fn describe(exam: &mut Exam, file: &str, manifest: &Manifest) {
    let Manifest { key, target, exports, imports, .. } = manifest;
    let named = [
        ("key", *key),
        ("llvm", target.llvm),
        ("triple", target.triple),
        ("cpu", target.cpu),
        ("features", target.features),
    ];
    for (attribute, value) in named.into_iter().chain(exports.iter().map(|name| ("export", *name)))
    {
        exam.entry.attr(attribute, text::bytes(value));
    }
    let version = exam.entry.values("version").concat();
    let inputs =
        named.iter().chain(&target.others).map(|(name, value)| (*name, text::bytes(value)));
    exam.key(|| Key::of(inputs.chain([("version", version.into())])));
    exam.entry.parts.push(format!("{file}: {imports} imports"));
}

fn payloads(exam: &mut Exam, stem: &[u8], manifest: &Manifest) {
    let (blob, object) = ([stem, b".mlirbc"].concat(), [stem, b".o"].concat());
    let mut object_flaw = None;
    if manifest.object_digest.is_empty() {
        if has_role(exam.files, OBJECT) {
            exam.report(
                Code::UnusedData,
                format!("{} is not in the manifest", text::bytes(&object)),
            );
        }
    } else if exam.depth == Depth::Everything {
        let digest = exam.dir.open(&object[..]).and_then(|(file, meta)| {
            check_size(meta.bytes, MAX_FILE_BYTES).and_then(|()| sha256_of(file))
        });
        let digest = exam.accessed(&object, digest);
        object_flaw = flaw(digest, manifest.object_digest);
        if digest.is_ok() && object_flaw.is_none() {
            exam.checked(&object, Check::Hash);
        }
    }
    let bytes = exam.read(&blob, MAX_FILE_BYTES);
    let digest = bytes.as_ref().map(|bytes| Sha256::digest(bytes).into()).map_err(|why| *why);
    let blob_flaw = flaw(digest, manifest.blob_digest);

    let has_object = !manifest.object_digest.is_empty() && object_flaw.is_none();
    let without_blob = if has_object { NOT_READ } else { REJECTED };
    let without_object = if blob_flaw.is_none() { REBUILT } else { REJECTED };
    for (name, flaw, effect) in
        [(&blob, blob_flaw, without_blob), (&object, object_flaw, without_object)]
    {
        if let Some((code, cause)) = flaw {
            exam.report(code, format!("{} {cause}. {effect}", text::bytes(name)));
        }
    }
    if let (Ok(bytes), None) = (bytes, blob_flaw) {
        bytecode(exam, &blob, &bytes, without_blob);
        exam.checked(&blob, Check::Hash);
    }
}

/// A finding's code, and its cause.
fn flaw(digest: Result<[u8; 32], Unread>, expected: &[u8]) -> Option<(Code, &'static str)> {
    match digest {
        Ok(digest) if hex::encode(digest).as_bytes() == expected => None,
        Ok(_) => Some((Code::DigestMismatch, "does not match its digest in the manifest")),
        Err(Unread::Missing) => Some((Code::MissingPayload, "is in the manifest, but missing")),
        Err(Unread::Reported) => None,
    }
}
