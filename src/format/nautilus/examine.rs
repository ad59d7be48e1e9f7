//! Judges one Nautilus entry: is it sound, and can it ever hit?

use std::ffi::OsStr;
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use sha2::{Digest, Sha256};

use super::bytecode::Header;
use super::manifest::{Envelope, Manifest};
use super::sidecar::{Kind, Rows, Sidecar};
use super::{BLOB, OBJECT, SHORT_STEM, SIDECAR};
use crate::digest::sha256_of;
use crate::format::{Depth, Exam, Key, Unread, has_role, with_role};
use crate::text;
use crate::walk::check_size;

/// Nautilus's own limits.
const MAX_PAYLOAD_BYTES: u64 = 1 << 30;
const MAX_MANIFEST_BYTES: u64 = (128 << 20) + 1024;

const MAX_SIDECAR_BYTES: u64 = 64 << 20;

const REJECTED: &str = "Nautilus cannot load it";

pub fn with_sidecars(exam: &mut Exam) {
    exam.entry.attr("layout", "1");
    for blob in with_role(exam.files, BLOB) {
        if let Ok(bytes) = exam.read(&blob.name, MAX_PAYLOAD_BYTES) {
            bytecode(exam, &blob.name, &bytes);
        }
    }
    let mut version = "mlirbc".to_owned();
    for name in with_role(exam.files, SIDECAR).map(|file| &file.name) {
        let Some(kind) = Kind::from_suffix(&name[SHORT_STEM..]) else { continue };
        let Ok(bytes) = exam.read(name, MAX_SIDECAR_BYTES) else { continue };
        let bad = ("bad-sidecar", REJECTED);
        let Some(sidecar) = exam.parsed(name, bad, Sidecar::parse(kind, &bytes)) else { continue };
        if kind == Kind::Symbols {
            version = sidecar.header.into();
        }
        if sidecar.is_outdated() {
            let cause = format!("{} has the outdated header {}", text::bytes(name), sidecar.header);
            exam.stale("other-version", cause);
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
        exam.stale("unrelocatable", cause);
    }
    for module in &rows.modules {
        let (path, shown) = (Path::new(OsStr::from_bytes(module)), text::bytes(module));
        let gone = |kind| matches!(kind, ErrorKind::NotFound | ErrorKind::NotADirectory);
        if path.is_absolute() && path.metadata().is_err_and(|cause| gone(cause.kind())) {
            exam.stale("module-missing", format!("{file} can never hit: {shown} is gone"));
        }
        exam.entry.attr("module", shown);
    }
}

fn bytecode(exam: &mut Exam, name: &[u8], bytes: &[u8]) {
    let bad = ("bad-bytecode", REJECTED);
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
    let bad = ("bad-manifest", REJECTED);
    let Ok(bytes) = exam.read(&name, MAX_MANIFEST_BYTES) else { return };
    let Some(envelope) = exam.parsed(&name, bad, Envelope::open(&bytes)) else { return };
    exam.entry.attr("version", text::bytes(envelope.version));
    let Some(manifest) = exam.parsed(&name, bad, envelope.manifest()) else { return };
    exam.entry.attr("layout", envelope.layout.to_string());
    let name = text::bytes(&name);
    describe(exam, &name, &manifest);
    if manifest.stem.as_bytes() != stem {
        let cause = format!("{name} was renamed: its key belongs to {}. {REJECTED}", manifest.stem);
        exam.broken("stem-mismatch", cause);
    }
    payloads(exam, stem, &manifest);
    if envelope.layout == 3 {
        privacy(exam);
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
    let blob = [stem, b".mlirbc"].concat();
    let bytes = exam.read(&blob, MAX_PAYLOAD_BYTES);
    let digest = bytes.as_ref().map(|bytes| Sha256::digest(bytes).into()).map_err(|why| *why);
    if matches_digest(exam, &blob, digest, manifest.blob_digest) {
        bytecode(exam, &blob, &bytes.unwrap_or_default());
    }

    let object = [stem, b".o"].concat();
    if manifest.object_digest.is_empty() {
        if has_role(exam.files, OBJECT) {
            exam.note("unused-data", format!("{} is not in the manifest", text::bytes(&object)));
        }
    } else if exam.depth == Depth::Everything {
        let digest = exam.dir.open(&object[..]).and_then(|(file, meta)| {
            check_size(meta.bytes, MAX_PAYLOAD_BYTES).and_then(|()| sha256_of(file))
        });
        let digest = exam.accessed(&object, digest);
        matches_digest(exam, &object, digest, manifest.object_digest);
    }
}

fn matches_digest(
    exam: &mut Exam,
    name: &[u8],
    actual: Result<[u8; 32], Unread>,
    expected: &[u8],
) -> bool {
    let (code, cause) = match actual {
        Ok(digest) if hex::encode(digest).as_bytes() == expected => return true,
        Ok(_) => ("digest-mismatch", "does not match its digest in the manifest"),
        Err(Unread::Missing) => ("missing-payload", "is in the manifest, but missing"),
        Err(Unread::Reported) => return false,
    };
    exam.broken(code, format!("{} {cause}. {REJECTED}", text::bytes(name)));
    false
}

/// Layout 3 ignores what anyone else could have touched, a typical result of restoring a CI cache.
fn privacy(exam: &mut Exam) {
    let dir = exam.dir.place.meta;
    let mut ignored = |code, message| exam.entry.find(crate::Status::Stale, code, message);
    if dir.mode & 0o077 != 0 {
        let mode = dir.mode & 0o7777;
        ignored(
            "not-private",
            format!("Nautilus ignores a directory of mode {mode:o}; chmod it to 700"),
        );
    }
    for file in exam.files {
        let (name, mode) = (text::bytes(&file.name), file.meta.mode & 0o7777);
        if mode & !0o600 != 0 {
            ignored(
                "not-private",
                format!("Nautilus ignores {name} for its mode {mode:o}; chmod it to 600"),
            );
        }
        if file.meta.owner != dir.owner {
            let message = format!("Nautilus ignores {name}; chown it to its directory's owner");
            ignored("not-private", message);
        }
        if file.meta.links > 1 {
            let message =
                format!("Nautilus ignores {name} for its second hard link; replace it with a copy");
            ignored("hard-linked", message);
        }
    }
}
