//! Files that are packed with gzip or zstd.

use std::io::{self, Read};

use super::Refusal;
use crate::ErrorKind;
use crate::units::format_size;

/// A file that inflates to more is first only measured, so that one past the limit takes no more.
const KEPT_UNMEASURED: u64 = 1 << 30;

/// `None` if it is not packed.
pub(super) fn inflate(raw: &[u8], limit: u64) -> Result<Option<Vec<u8>>, Refusal> {
    let open = || -> io::Result<Option<Box<dyn Read>>> {
        Ok(match raw {
            [0x1f, 0x8b, ..] => Some(Box::new(flate2::bufread::MultiGzDecoder::new(raw))),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                Some(Box::new(zstd::Decoder::with_buffer(raw)?))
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
