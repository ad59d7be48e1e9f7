//! A cache file: one zlib stream or zstd frame, with the compile time and then the executable.

use std::cell::RefCell;
use std::io::{self, Read};
use std::time::Duration;

use flate2::{Decompress, FlushDecompress, Status};
use zstd::stream::raw::{Decoder, Operation};

use crate::parse::cursor::Cursor;
use crate::parse::{Fault, damaged, elf, protobuf};
use crate::units::format_size;

/// A file may inflate to this, or to [`MAX_RATIO`] times its size if that is more.
const MAX_INFLATED: u64 = 256 << 20;
const MAX_RATIO: u64 = 32;

/// Attributes are looked for in this much of what it inflates to. The rest is only checked.
const KEPT_BYTES: usize = 16 << 20;
const CHUNK_BYTES: usize = 128 << 10;

const MAX_ARGUMENTS: usize = 10_000;

/// XLA's element types, by their numbers.
const TYPE_NAMES: [&str; 19] = [
    "invalid", "pred", "s8", "s16", "s32", "s64", "u8", "u16", "u32", "u64", "f16", "f32", "f64",
    "tuple", "opaque", "c64", "bf16", "token", "c128",
];

const ZSTD_MAGIC: &[u8] = b"\x28\xb5\x2f\xfd";

/// That of zstd, and zlib's at each level of compression.
pub const SIGNATURES: &[&[u8]] = &[ZSTD_MAGIC, b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda"];

pub struct Executable<'a> {
    pub compression: &'static str,
    start: &'a [u8],
}

/// Setting these up takes longer than inflating a small file.
struct Inflater {
    zlib: Decompress,
    zstd: Option<Decoder<'static>>,
    input: Vec<u8>,
    output: Vec<u8>,
}

thread_local! {
    static INFLATER: RefCell<Inflater> = RefCell::new(Inflater {
        zlib: Decompress::new(true),
        zstd: Decoder::new().ok(),
        input: vec![0; CHUNK_BYTES],
        // Only the pages that get written take memory.
        output: vec![0; KEPT_BYTES + CHUNK_BYTES],
    });
}

pub fn starts_like_one(start: &[u8]) -> bool {
    SIGNATURES.iter().any(|signature| start.starts_with(signature))
}

impl Executable<'_> {
    /// Unless `all` is set, stops once it has what is kept.
    pub fn read<T>(
        (file, bytes): (impl Read, u64),
        all: bool,
        look: impl FnOnce(&Executable) -> T,
    ) -> io::Result<Result<T, Fault>> {
        let limit = MAX_INFLATED.max(bytes.saturating_mul(MAX_RATIO));
        INFLATER.with_borrow_mut(|it| Ok(it.inflate(file, limit, all)?.map(|found| look(&found))))
    }

    /// Recorded in whole seconds, rounded down.
    pub fn compile_time(&self) -> Option<Duration> {
        self.start
            .first_chunk()
            .map(|seconds| Duration::from_secs(u32::from_be_bytes(*seconds).into()))
    }

    /// Other files seldom start with a number so small: no compilation takes a day.
    pub fn is_plausible(&self) -> bool {
        self.compile_time().is_some_and(|time| time.as_secs() < 86_400)
    }

    /// The platform and CPU, as far as they can be read. For a GPU that is not at all.
    pub fn target(&self) -> Vec<(&'static str, &str)> {
        let is_object = |path: &[u64]| {
            protobuf::field(self.message(), path).is_some_and(|it| it.starts_with(elf::MAGIC))
        };
        if !is_object(&[1, 4])
            && !is_object(&[1, 8, 1])
            && !self.text(&[1, 9, 1]).is_some_and(|it| it.contains("-linux"))
        {
            return Vec::new();
        }
        let fields = [("triple", 1), ("cpu", 2), ("features", 3)].into_iter();
        fields
            .filter_map(|(key, number)| Some((key, self.text(&[1, 9, number])?)))
            .chain([("platform", "cpu")])
            .collect()
    }

    /// The type and shape of each argument, such as `f32[37,4]`. Only a CPU's executable has them here.
    pub fn arguments(&self) -> Vec<String> {
        const TYPE: u64 = 2;
        const DIMENSIONS: u64 = 3;
        let program = protobuf::field(self.message(), &[1, 1, 1, 4]).unwrap_or_default();
        let describe = |shape: &[u8]| {
            let number = protobuf::number(shape, TYPE).unwrap_or(0);
            let name =
                TYPE_NAMES.get(number as usize).map_or(format!("type{number}"), |&it| it.into());
            let mut packed = Cursor::new(protobuf::field(shape, &[DIMENSIONS]).unwrap_or_default());
            let sizes = std::iter::from_fn(|| protobuf::varint(&mut packed)).take(64);
            format!("{name}[{}]", sizes.map(|size| size.to_string()).collect::<Vec<_>>().join(","))
        };
        protobuf::repeated(program, 1).take(MAX_ARGUMENTS).map(describe).collect()
    }

    /// The cache's directory, as the writer spelled it.
    pub fn home(&self) -> Option<&str> {
        self.text(&[2, 3, 3, 310])?.strip_suffix("/xla_gpu_per_fusion_autotune_cache_dir")
    }

    fn text(&self, path: &[u64]) -> Option<&str> {
        str::from_utf8(protobuf::field(self.message(), path)?)
            .ok()
            .filter(|text| text.len() <= 8192)
    }

    /// What follows the time, and the header that newer releases put there.
    fn message(&self) -> &[u8] {
        let all = self.start.get(4..).unwrap_or_default();
        let mut input = Cursor::new(all);
        let header = protobuf::varint(&mut input).and_then(|length| input.take(length).ok());
        if header.and_then(|it| protobuf::field(it, &[2])) == Some(b"pjrt_ifrt") {
            input.rest()
        } else {
            all
        }
    }
}

impl Inflater {
    fn inflate(
        &mut self,
        mut file: impl Read,
        limit: u64,
        all: bool,
    ) -> io::Result<Result<Executable<'_>, Fault>> {
        let too_large =
            || Fault::Limit(format!("it inflates past the limit of {}", format_size(limit)));
        let mut unread = 0..read_some(&mut file, &mut self.input)?;
        let first = &self.input[unread.clone()];
        let is_zstd = match first {
            [] => return Ok(damaged("it is empty")),
            [0x78, ..] => false,
            _ if first.starts_with(ZSTD_MAGIC) => true,
            _ => return Ok(damaged("it does not start like zlib or zstd")),
        };
        if is_zstd
            && zstd::zstd_safe::get_frame_content_size(first).is_ok_and(|size| size > Some(limit))
        {
            return Ok(Err(too_large()));
        }
        let zstd = self.zstd.as_mut().ok_or(io::ErrorKind::OutOfMemory)?;
        if is_zstd {
            zstd.reinit()?
        } else {
            self.zlib.reset(true)
        }
        let (mut kept, mut inflated) = (0, 0);
        loop {
            let (input, output) = (&self.input[unread.clone()], &mut self.output[kept..]);
            let step = if is_zstd {
                zstd.run_on_buffers(input, output)
                    .map(|it| (it.bytes_read, it.bytes_written, it.remaining == 0))
            } else {
                let (zlib, before) = (&mut self.zlib, inflated);
                let taken = zlib.total_in();
                let status =
                    zlib.decompress(input, output, FlushDecompress::None).map_err(io::Error::other);
                status.map(|it| {
                    (
                        (zlib.total_in() - taken) as usize,
                        (zlib.total_out() - before) as usize,
                        it == Status::StreamEnd,
                    )
                })
            };
            let (read, written, has_ended) = match step {
                Ok(step) => step,
                Err(cause) if cause.to_string().contains("too much memory") => {
                    return Ok(Err(Fault::Limit(
                        "its window is larger than the limit of 128 MiB".into(),
                    )));
                }
                Err(cause) => return Ok(damaged(format!("it does not inflate ({cause})"))),
            };
            (unread.start, inflated) = (unread.start + read, inflated + written as u64);
            kept = KEPT_BYTES.min(kept + written);
            if inflated > limit {
                return Ok(Err(too_large()));
            } else if has_ended || (!all && kept == KEPT_BYTES) {
                return Ok(Ok(Executable {
                    compression: if is_zstd { "zstd" } else { "zlib" },
                    start: &self.output[..kept],
                }));
            } else if read == 0 && written == 0 {
                let is_stuck = !unread.is_empty();
                unread = 0..read_some(&mut file, &mut self.input)?;
                if is_stuck || unread.is_empty() {
                    return Ok(damaged("it is cut short"));
                }
            }
        }
    }
}

fn read_some(file: &mut impl Read, buffer: &mut [u8]) -> io::Result<usize> {
    loop {
        match file.read(buffer) {
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            result => return result,
        }
    }
}
