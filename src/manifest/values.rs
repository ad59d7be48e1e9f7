//! Paths and digests as a manifest spells them.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::fmt::Write;
use std::io::{self, Read};
use std::ops::Deref;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::digest::sha256_of;
use crate::fs::MAX_DEPTH;
use crate::text;

const MAX_PATH_BYTES: usize = 4096;
const MAX_NAME_BYTES: usize = 255;

/// A path. In JSON, a `%` and each byte that is not UTF-8 are written as `%` and two hex digits.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Name(Box<[u8]>);

/// A SHA-256, in hex.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Digest(pub [u8; 32]);

impl Name {
    pub fn as_path(&self) -> &Path {
        OsStr::from_bytes(self).as_ref()
    }

    pub fn shown(&self) -> Cow<'_, str> {
        text::bytes(self)
    }
}

/// Whether a path is relative, leads only downwards, and is one that a walk could list.
pub(crate) fn is_plain_path(path: &[u8]) -> bool {
    let names = || path.split(|&byte| byte == b'/');
    let is_name = |name: &[u8]| {
        !matches!(name, b"" | b"." | b"..") && name.len() <= MAX_NAME_BYTES && !name.contains(&0)
    };
    path.len() <= MAX_PATH_BYTES && names().all(is_name) && names().count() <= MAX_DEPTH + 1
}

/// `dir` may be empty.
pub(crate) fn joined(dir: &[u8], name: &[u8]) -> Vec<u8> {
    if dir.is_empty() { name.into() } else { [dir, b"/", name].concat() }
}

impl Deref for Name {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl From<&[u8]> for Name {
    fn from(bytes: &[u8]) -> Self {
        Self(bytes.into())
    }
}

impl From<Vec<u8>> for Name {
    fn from(bytes: Vec<u8>) -> Self {
        Self(bytes.into())
    }
}

impl From<&Path> for Name {
    fn from(path: &Path) -> Self {
        path.as_os_str().as_bytes().into()
    }
}

impl Serialize for Name {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        if let Some(plain) = str::from_utf8(self).ok().filter(|text| !text.contains('%')) {
            return to.serialize_str(plain);
        }
        let mut text = String::new();
        for chunk in self.utf8_chunks() {
            text.push_str(&chunk.valid().replace('%', "%25"));
            chunk.invalid().iter().for_each(|byte| _ = write!(text, "%{byte:02x}"));
        }
        to.serialize_str(&text)
    }
}

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let text = String::deserialize(from)?;
        if !text.contains('%') {
            return Ok(text.into_bytes().into());
        }
        let mut pieces = text.as_bytes().split(|&byte| byte == b'%');
        let mut bytes = pieces.next().unwrap_or_default().to_vec();
        for piece in pieces {
            let (digits, rest) = piece.split_at_checked(2).unwrap_or((b"%", b""));
            bytes
                .extend(hex::decode(digits).map_err(|_| D::Error::custom("a path has a stray %"))?);
            bytes.extend(rest);
        }
        Ok(bytes.into())
    }
}

impl Digest {
    pub fn of(input: impl Read) -> io::Result<Self> {
        sha256_of(input).map(Self)
    }

    pub fn of_bytes(bytes: &[u8]) -> Self {
        Self(<sha2::Sha256 as sha2::Digest>::digest(bytes).into())
    }
}

impl Serialize for Digest {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(data_encoding::HEXLOWER.encode_mut_str(&self.0, &mut [0; 64]))
    }
}

impl<'de> Deserialize<'de> for Digest {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let (text, mut digest) = (<&str>::deserialize(from)?.as_bytes(), [0; 32]);
        let is_read =
            text.len() == 64 && data_encoding::HEXLOWER.decode_mut(text, &mut digest).is_ok();
        if is_read {
            Ok(Self(digest))
        } else {
            Err(D::Error::custom("a digest is not 64 hex digits"))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_bytes_come_back() {
        for bytes in [&b"a/b.json"[..], b"100%", b"%41", b"caf\xe9/\xc3\xa9\n\"", b""] {
            let text = serde_json::to_string(&Name::from(bytes)).unwrap();
            assert_eq!(&*serde_json::from_str::<Name>(&text).unwrap(), bytes, "{text}");
        }
        assert!(serde_json::from_str::<Name>(r#""a%4""#).is_err());
    }

    #[test]
    fn only_paths_that_lead_down_are_plain() {
        assert!(is_plain_path(b"a/..b/c"));
        for path in ["", "/a", "a/", "a//b", "../a", "a/../b", "./a", "a\0"] {
            assert!(!is_plain_path(path.as_bytes()), "{path:?}");
        }
    }
}
