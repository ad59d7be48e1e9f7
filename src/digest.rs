//! SHA-256 of streams, in constant memory.

use std::io::{self, Read, Write};

use sha2::{Digest, Sha256};

/// Large enough to make system calls rare, small enough to stay in a core's own cache.
const CHUNK_BYTES: usize = 128 << 10;

pub(crate) fn sha256_of(input: impl Read) -> io::Result<[u8; 32]> {
    copy_hashing(input, io::sink()).map(|(digest, _)| digest).map_err(CopyError::into_inner)
}

/// Which side of a copy failed, since users need to be told the right path.
pub(crate) enum CopyError {
    Read(io::Error),
    Write(io::Error),
}

impl CopyError {
    pub fn into_inner(self) -> io::Error {
        let (Self::Read(error) | Self::Write(error)) = self;
        error
    }
}

/// Returns the digest and the length of what was copied.
pub(crate) fn copy_hashing(
    mut input: impl Read,
    mut output: impl Write,
) -> Result<([u8; 32], u64), CopyError> {
    // Most inputs are small, and clearing a whole chunk would take longer than hashing them.
    let mut chunk = vec![0; 8 << 10];
    let (mut hash, mut total) = (Sha256::new(), 0);
    loop {
        let length = match input.read(&mut chunk) {
            Ok(0) => return Ok((hash.finalize().into(), total)),
            Ok(length) => length,
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
            Err(cause) => return Err(CopyError::Read(cause)),
        };
        hash.update(&chunk[..length]);
        output.write_all(&chunk[..length]).map_err(CopyError::Write)?;
        total += length as u64;
        if length == chunk.len() {
            chunk.resize(CHUNK_BYTES, 0);
        }
    }
}
