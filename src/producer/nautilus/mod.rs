//! NebulaStream's compilation cache: an MLIR blob with text sidecars (layout 1), or with an object
//! file and a checksummed manifest (layouts 2 and 3).

pub(crate) mod bytecode;
mod examine;
pub(crate) mod manifest;
mod privacy;
pub(crate) mod sidecar;

use std::io;
use std::time::Duration;

pub(crate) use self::examine::would_hit;
use crate::error::Result;
use crate::format::proof::by_starts;
use crate::format::removal::Batch;
use crate::format::shipping::{Rules, Shipping};
use crate::format::{
    About, CacheFile, Claim, Exam, Format, Location, Lock, MissHints, Proof, Role, Shape, with_role,
};
use crate::fs::Dir;
use crate::parse::{elf, is_remnant_of};
use crate::text::is_hex;

// In the order of removal. What makes an entry visible goes first: the manifest, else the blob.
const MANIFEST: Role = Role::publisher(0);
const OBJECT: Role = Role::payload(1);
const BLOB: Role = Role::payload(2);
/// In layout 1 there is no manifest.
const PUBLISHING_BLOB: Role = Role::publisher(2);
const SIDECAR: Role = Role::payload(3);

const SHORT_STEM: usize = 16;
const LONG_STEM: usize = 64;

pub(crate) struct Nautilus;

impl Format for Nautilus {
    fn about(&self) -> &'static About {
        &const {
            About {
                name: "nautilus",
                attributes: &[
                    "bytecode_version",
                    "cpu",
                    "dialect",
                    "export",
                    "features",
                    "key",
                    "layout",
                    "llvm",
                    "module",
                    "producer",
                    "triple",
                    "version",
                ],
                requires_expected_keys: true,
                misses: MissHints {
                    unrecorded: "the query's plan, where the key has only a hash of it",
                    ..MissHints::NONE
                },
                location: Location {
                    defaults: || vec!["/tmp/nes-compilation-cache".into()],
                    defaults_are_public: true,
                    ..Location::NONE
                },
                write_time: Duration::from_millis(50),
                ..About::DEFAULT
            }
        }
    }

    fn claim(&self, name: &[u8]) -> Option<Claim> {
        let stem = [SHORT_STEM, LONG_STEM].into_iter().find(|&at| name.get(at) == Some(&b'.'))?;
        if !is_hex(&name[..stem], stem) {
            return None;
        }
        let suffix = &name[stem..];
        if let Some(role) = role(stem, suffix) {
            return Some(Claim::new(0..stem, role));
        }
        let final_suffix = &suffix[..memchr::memmem::find(suffix, b".tmp.")?];
        role(stem, final_suffix)
            .filter(|&role| role != Role::LOCK)
            .map(|_| Claim::whole(name, Role::TEMPORARY))
    }

    /// Other build caches name files `<sha256>.o` or `<sha256>.manifest` too.
    fn group(&self, dir: &Dir, files: &mut [CacheFile]) -> Result<()> {
        let is_long = |file: &CacheFile| is_hex(&file.name[..=SHORT_STEM], SHORT_STEM + 1);
        let is_long_blob =
            |file: &CacheFile| is_long(file) && file.name[LONG_STEM..].starts_with(b".mlirbc");
        let has_our_magic = |file: &CacheFile| {
            dir.must_go_by_name(&file.name)
                || dir.read_start(&file.name, 64).is_ok_and(|start| manifest::has_magic(&start))
        };
        if !files.iter().any(is_long_blob) && !with_role(files, MANIFEST).any(has_our_magic) {
            files.iter_mut().filter(|file| is_long(file)).for_each(CacheFile::disown);
        }
        Ok(())
    }

    fn prove(&self, dir: &Dir, files: &[CacheFile]) -> io::Result<Proof> {
        by_starts(dir, files, |file, start| {
            if manifest::has_magic(start) {
                Proof::Proven
            } else if is_remnant_of(start, elf::MAGIC) {
                // Any compiler's object file starts so.
                Proof::NeedsPlace
            } else {
                let is_common_name = matches!(file.role(), OBJECT | Role::TEMPORARY);
                let mismatch = if is_common_name { Proof::Foreign } else { Proof::Garbled };
                let signatures = [bytecode::MAGIC, b"nautilus.mlirbc.", manifest::LAYOUT_2_MAGIC];
                Proof::of_signature(start, &signatures, mismatch)
            }
        })
    }

    fn examine(&self, exam: &mut Exam) {
        let stem = exam.files[0].entry_name();
        match (exam.shape, stem.len()) {
            (Shape::Orphaned, _) => exam.report_if_not_regular(&publisher(stem)),
            (_, SHORT_STEM) => examine::with_sidecars(exam),
            _ => examine::with_manifest(exam),
        }
    }

    fn locks(&self, files: &[CacheFile]) -> Vec<Lock> {
        with_role(files, Role::LOCK).map(|file| Lock::Entry(file.name.to_vec())).collect()
    }

    fn shipping(&self) -> Option<&'static dyn Shipping> {
        Some(&const { Rules { is_private: true, ..Rules::DEFAULT } })
    }

    fn remove(&self, batch: &mut Batch) {
        batch.each_watching(|entry| {
            if entry.item.shape != Shape::Temporary && entry.may_have_new_names() {
                entry.check_not_added(&publisher(entry.item.name))?;
                entry.check_not_added(&[entry.item.name, b".lock"].concat())?;
            }
            entry.remove()
        });
    }
}

/// The file whose presence makes an entry visible.
fn publisher(stem: &[u8]) -> Vec<u8> {
    [stem, if stem.len() == SHORT_STEM { b".mlirbc" } else { b".manifest" }].concat()
}

fn role(stem: usize, suffix: &[u8]) -> Option<Role> {
    match (stem, suffix) {
        (SHORT_STEM, b".mlirbc") => Some(PUBLISHING_BLOB),
        (_, b".mlirbc") => Some(BLOB),
        (SHORT_STEM, _) => sidecar::Kind::from_suffix(suffix).map(|_| SIDECAR),
        (_, b".manifest") => Some(MANIFEST),
        (_, b".o") => Some(OBJECT),
        (_, b".lock") => Some(Role::LOCK),
        _ => None,
    }
}
