//! CuPy's kernel cache: a file per kernel, which starts with the hash of its own rest.

use md5::Md5;
use sha1::{Digest, Sha1};

use super::{
    About, CacheFile, Claim, Depth, Exam, Format, Location, MAX_FILE_BYTES, MissHints, Role,
    disown, in_home, with_role,
};
use crate::Result;
use crate::parse::cursor::Cursor;
use crate::parse::elf::Image;
use crate::text::{self, is_hex};
use crate::walk::Dir;

const BINARY: Role = Role::publisher(0);
const SOURCE: Role = Role::payload(1);

pub(crate) struct Cupy;

impl Format for Cupy {
    fn about(&self) -> &'static About {
        &const {
            About {
                name: "cupy",
                attributes: &["arch", "function"],
                location: Location {
                    defaults: || Vec::from_iter(in_home(".cupy/kernel_cache")),
                    variable: Some("CUPY_CACHE_DIR"),
                    ..Location::NONE
                },
                misses: MissHints {
                    unrecorded: "the kernel's source and options, and the compiler's version",
                    ..MissHints::NONE
                },
                named_at: Depth::Identity,
                needs_proof: true,
                ..About::DEFAULT
            }
        }
    }

    fn claim(&self, name: &[u8]) -> Option<Claim> {
        let (binary, role) =
            name.strip_suffix(b".cu").map_or((name, BINARY), |binary| (binary, SOURCE));
        let stem = [&b".cubin"[..], b".ltoir", b".hsaco"]
            .into_iter()
            .find_map(|suffix| binary.strip_suffix(suffix))?;
        (is_hex(stem, 40) || stem.strip_suffix(b"_2").is_some_and(|it| is_hex(it, 32)))
            .then(|| Claim::new(0..binary.len(), role))
    }

    /// Other tools name binaries by a hash too, but none starts them with one.
    fn group(&self, dir: &Dir, files: &mut [CacheFile]) -> Result<()> {
        let has_hash = |file: &CacheFile| {
            dir.read_start(&file.name, digits(file)).is_ok_and(|it| is_hex(&it, digits(file)))
        };
        if dir.place.name() != b"kernel_cache" && !with_role(files, BINARY).any(has_hash) {
            disown(files);
        }
        Ok(())
    }

    fn examine(&self, exam: &mut Exam) {
        let Some(file) = with_role(exam.files, BINARY).next() else { return };
        let read = match exam.depth {
            Depth::Identity => exam.dir.read_start(&file.name, digits(file)),
            _ => exam.dir.read(&file.name, MAX_FILE_BYTES),
        };
        let Ok(bytes) = exam.accessed(&file.name, read) else { return };
        let (hash, rest) = bytes.split_at(digits(file).min(bytes.len()));
        // A cut, a zeroed sector or one flipped bit leaves this much of a hash.
        exam.is_foreign = hash.iter().filter(|byte| !byte.is_ascii_hexdigit()).count() > 1
            && hash.iter().any(|&byte| byte != 0);
        if exam.is_foreign || exam.depth == Depth::Identity {
            return;
        }
        if let Ok(image) = Image::parse(after_names(rest).unwrap_or(rest)) {
            image.gpu.into_iter().for_each(|arch| exam.entry.attr("arch", arch.to_string()));
            image.functions.iter().for_each(|name| exam.entry.attr("function", text::bytes(name)));
        }
        exam.key_is_attributes();
        let actual = if digits(file) == 40 {
            hex::encode(Sha1::digest(rest))
        } else {
            hex::encode(Md5::digest(rest))
        };
        if actual.as_bytes() != hash {
            let name = text::bytes(&file.name);
            exam.broken(
                "hash-mismatch",
                format!("{name} does not match the hash at its start. CuPy compiles it again"),
            );
        }
    }
}

/// Older releases use MD5.
fn digits(file: &CacheFile) -> usize {
    if file.name[32] == b'_' { 32 } else { 40 }
}

/// Skips the list of C++ names that may precede the binary.
pub(crate) fn after_names(bytes: &[u8]) -> Option<&[u8]> {
    let mut input = Cursor::new(bytes.strip_prefix(b"\x93CUPYNE\0")?);
    for _ in 0..input.u32().ok()? {
        input.u32().and_then(|length| input.take(length.into())).ok()?;
    }
    Some(input.rest())
}
