//! NebulaStream's compilation cache: an MLIR blob with text sidecars (layout 1), or with an object
//! file and a checksummed manifest (layouts 2 and 3).

pub(crate) mod bytecode;
mod examine;
pub(crate) mod manifest;
pub(crate) mod sidecar;

use std::io::Read;
use std::path::PathBuf;

use super::{CacheFile, Claim, Exam, Format, Shape, has_role, with_role};
use crate::Result;
use crate::text::is_hex;
use crate::walk::Dir;

// In the order of removal. What makes an entry visible goes first: the manifest, else the blob.
const MANIFEST: u8 = 0;
const OBJECT: u8 = 1;
const BLOB: u8 = 2;
const SIDECAR: u8 = 3;

const SHORT_STEM: usize = 16;
const LONG_STEM: usize = 64;

pub(crate) struct Nautilus;

impl Format for Nautilus {
    fn name(&self) -> &'static str {
        "nautilus"
    }

    fn attributes(&self) -> &'static [&'static str] {
        &[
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
        ]
    }

    fn known_places(&self) -> Vec<PathBuf> {
        // Any user can make that name a link to somewhere else.
        let default = PathBuf::from("/tmp/nes-compilation-cache");
        if default.is_symlink() { Vec::new() } else { vec![default] }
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
            .filter(|&role| role != Claim::LOCK)
            .map(|_| Claim::new(0..name.len(), Claim::TEMPORARY))
    }

    /// Other build caches name files `<sha256>.o` or `<sha256>.manifest` too.
    fn confirm(&self, dir: &Dir, files: &mut Vec<CacheFile>) -> Result<()> {
        let is_long = |file: &CacheFile| is_hex(&file.file_name()[..=SHORT_STEM], SHORT_STEM + 1);
        let is_long_blob = |file: &CacheFile| {
            is_long(file) && file.file_name()[LONG_STEM..].starts_with(b".mlirbc")
        };
        let has_our_magic = |file: &CacheFile| {
            let mut start = Vec::new();
            let read =
                dir.open(&*file.name).and_then(|(file, _)| file.take(64).read_to_end(&mut start));
            read.is_ok() && manifest::has_magic(&start)
        };
        if !files.iter().any(is_long_blob) && !with_role(files, MANIFEST).any(has_our_magic) {
            files.retain(|file| !is_long(file));
        }
        Ok(())
    }

    fn shape(&self, files: &[CacheFile]) -> Shape {
        let publisher = if files[0].entry_name().len() == SHORT_STEM { BLOB } else { MANIFEST };
        if has_role(files, publisher) { Shape::Whole } else { Shape::Orphaned }
    }

    fn examine(&self, exam: &mut Exam) {
        if exam.files[0].entry_name().len() == SHORT_STEM {
            examine::with_sidecars(exam);
        } else {
            examine::with_manifest(exam);
        }
    }

    fn decisive_files(&self, stem: &[u8]) -> Vec<Vec<u8>> {
        let suffixes: &[&[u8]] =
            if stem.len() == SHORT_STEM { &[b".mlirbc"] } else { &[b".manifest", b".lock"] };
        suffixes.iter().map(|suffix| [stem, suffix].concat()).collect()
    }
}

fn role(stem: usize, suffix: &[u8]) -> Option<u8> {
    match (stem, suffix) {
        (_, b".mlirbc") => Some(BLOB),
        (SHORT_STEM, _) => sidecar::Kind::from_suffix(suffix).map(|_| SIDECAR),
        (_, b".manifest") => Some(MANIFEST),
        (_, b".o") => Some(OBJECT),
        (_, b".lock") => Some(Claim::LOCK),
        _ => None,
    }
}
