//! Files that are packed with gzip or zstd.

use std::io::{self, Read};

use flate2::bufread::GzDecoder;

use super::Refusal;
use crate::error::ErrorKind;
use crate::units::format_size;

/// Output beyond this size is only counted, and the file is inflated again if it is within the limit.
/// So a file past the limit never takes more memory than this.
const KEPT_UNMEASURED: u64 = 1 << 30;

/// The most that `zstd --long` can ask for. Only as much of it is touched as the file inflates to.
const MAX_WINDOW_LOG: u32 = if usize::BITS < 64 { 30 } else { 31 };

/// Reads one member after another. Like gzip, it allows the zeros that fill a last block.
struct GzipMembers<'a>(GzDecoder<&'a [u8]>);

impl Read for GzipMembers<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let (length, rest) = (self.0.read(buffer)?, *self.0.get_ref());
            if length > 0 || buffer.is_empty() || rest.iter().all(|&byte| byte == 0) {
                return Ok(length);
            }
            self.0 = GzDecoder::new(rest);
        }
    }
}

/// `None` if it is not packed.
pub(super) fn inflate(raw: &[u8], limit: u64) -> Result<Option<Vec<u8>>, Refusal> {
    let open = || -> io::Result<Option<Box<dyn Read>>> {
        Ok(match raw {
            [0x1f, 0x8b, ..] => Some(Box::new(GzipMembers(GzDecoder::new(raw)))),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                let mut decoder = zstd::Decoder::with_buffer(raw)?;
                decoder.window_log_max(MAX_WINDOW_LOG)?;
                Some(Box::new(decoder))
            }
            _ => None,
        })
    };
    let damaged = |cause: io::Error| match cause.kind() {
        io::ErrorKind::OutOfMemory => cause.into(),
        _ => Refusal::of_file(
            ErrorKind::Invalid,
            format!("it is compressed, and cut short or damaged ({cause})"),
        ),
    };
    let Some(mut reader) = open()? else { return Ok(None) };
    let mut text = Vec::new();
    let kept =
        (&mut reader).take(KEPT_UNMEASURED.min(limit)).read_to_end(&mut text).map_err(damaged)?
            as u64;
    let rest = io::copy(&mut reader.take(limit + 1 - kept), &mut io::sink()).map_err(damaged)?;
    if kept + rest > limit {
        let cause = format!("it inflates past the limit of {}", format_size(limit));
        return Err(Refusal::of_file(ErrorKind::Limit, cause));
    }
    if let (1.., Some(mut reader)) = (rest, open()?) {
        text.clear();
        text.try_reserve_exact((kept + rest) as usize).map_err(io::Error::from)?;
        reader.read_to_end(&mut text).map_err(damaged)?;
    }
    Ok(Some(text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_is_on_what_it_inflates_to() {
        let packed = zstd::encode_all(&[b'1'; 5000][..], 1).unwrap();
        assert_eq!(inflate(&packed, 5000).unwrap().unwrap().len(), 5000);
        assert_eq!(inflate(&packed, 4999).unwrap_err().kind, ErrorKind::Limit);
    }
}
