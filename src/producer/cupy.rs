//! CuPy's kernel cache: a file per kernel, whose first 40 bytes are the SHA-1 of the remainder.

use std::io::{self, Read, Seek, SeekFrom};

use md5::Md5;
use sha1::Sha1;

use crate::digest::hex_digest;
use crate::entry::Code;
use crate::error::Result;
use crate::format::proof::{by_starts, mentions};
use crate::format::shipping::{Rules, Shipping};
use crate::format::{
    About, CacheFile, Check, Claim, Depth, Exam, Format, Location, MAX_FILE_BYTES, MissHints,
    Proof, Role, disown, has_role, with_role,
};
use crate::fs::{Dir, check_size, in_home};
use crate::parse::cursor::Cursor;
use crate::parse::elf::Image;
use crate::parse::is_remnant_of;
use crate::text::{self, is_hex};

const BINARY: Role = Role::publisher(0);
const SOURCE: Role = Role::payload(1);

/// Of a larger file the rest is only hashed, and its functions are not listed.
const KEPT_BYTES: usize = 16 << 20;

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
                probe: crate::format::is_installed!("cupy"),
                named_at: Depth::Identity,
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
            dir.must_go_by_name(&file.name)
                || dir
                    .read_start(&file.name, digits(file))
                    .is_ok_and(|it| is_hex(&it, digits(file)))
        };
        if dir.place.name() != b"kernel_cache" && !with_role(files, BINARY).any(has_hash) {
            disown(files);
        }
        Ok(())
    }

    fn prove(&self, dir: &Dir, files: &[CacheFile]) -> io::Result<Proof> {
        by_starts(dir, files, |file, start| {
            let hash = &start[..digits(file).min(start.len())];
            let wrong_digits = hash.iter().filter(|byte| !byte.is_ascii_hexdigit()).count();
            let is_cuda =
                || mentions(start, &["#include", "#define", "__global__", "extern \"C\""]);
            let digits_before_damage = hash.iter().take_while(|it| it.is_ascii_hexdigit()).count();
            match file.role() {
                // CuPy saves the kernel's source as the user wrote it, so its contents cannot tell.
                SOURCE if has_role(files, BINARY) || is_cuda() => Proof::NeedsPlace,
                // A hash followed by a space is a line of `sha1sum`'s output, not a kernel.
                BINARY if start.get(hash.len()).is_some_and(u8::is_ascii_whitespace) => {
                    Proof::Foreign
                }
                BINARY if wrong_digits == 0 && start.len() > hash.len() => Proof::Proven,
                // A cut, a zeroed sector or one flipped bit leaves this much of a hash.
                BINARY
                    if wrong_digits <= 1
                        || is_remnant_of(&hash[digits_before_damage..], &[0; 40]) =>
                {
                    Proof::NeedsPlace
                }
                _ => Proof::Foreign,
            }
        })
    }

    fn shipping(&self) -> Option<&'static dyn Shipping> {
        Some(&Rules::DEFAULT)
    }

    fn examine(&self, exam: &mut Exam) {
        let Some(file) = with_role(exam.files, BINARY).next() else { return };
        let Ok(start) = exam.accessed(&file.name, exam.dir.read_start(&file.name, KEPT_BYTES))
        else {
            return;
        };
        let (hash, rest) = start.split_at(digits(file).min(start.len()));
        describe(exam, after_names(rest).unwrap_or(rest));
        let is_whole = start.len() < KEPT_BYTES;
        if exam.depth == Depth::Identity || (!is_whole && exam.depth < Depth::Everything) {
            return;
        }
        let digest = || {
            let input: Box<dyn Read> = match is_whole {
                true => Box::new(rest),
                false => {
                    let (mut opened, meta) = exam.dir.open(&file.name)?;
                    check_size(meta.bytes, MAX_FILE_BYTES)?;
                    opened.seek(SeekFrom::Start(hash.len() as u64)).map(|_| Box::new(opened))?
                }
            };
            if digits(file) == 40 { hex_digest::<Sha1>(input) } else { hex_digest::<Md5>(input) }
        };
        let Ok(actual) = exam.accessed(&file.name, digest()) else { return };
        exam.checked(&file.name, Check::Hash);
        if actual.as_bytes() != hash {
            let name = text::bytes(&file.name);
            exam.report(
                Code::HashMismatch,
                format!("{name} does not match the hash at its start. CuPy compiles it again"),
            );
        }
    }
}

fn describe(exam: &mut Exam, binary: &[u8]) {
    // CuPy drops the last byte of what NVRTC gives it. That is the top of a number, and is zero.
    let restored = [binary, &[0]].concat();
    if let Some(arch) = Image::gpu_of(binary) {
        exam.entry.attr("arch", arch.to_string());
    }
    for name in Image::parse(&restored).iter().flat_map(|image| &image.functions) {
        exam.entry.attr("function", text::bytes(name));
    }
    exam.key_is_attributes();
}

/// The length of the hash in a file's name: MD5's in older releases, then SHA-1's.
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
