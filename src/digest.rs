//! Digests of streams, in constant memory, and quick hashes of values.

use std::hash::{BuildHasher, Hash};
use std::io::{self, Read};

use sha2::{Digest, Sha256};

/// Large enough to make system calls rare, small enough to stay in a core's own cache.
const CHUNK_BYTES: usize = 128 << 10;

/// The same for equal values throughout a run. It is never stored.
pub(crate) fn quick_hash(value: impl Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(value)
}

pub(crate) fn sha256_of(input: impl Read) -> io::Result<[u8; 32]> {
    Ok(feed(Sha256::new(), input)?.finalize().into())
}

pub(crate) fn hex_digest<D: Digest>(input: impl Read) -> io::Result<String> {
    Ok(hex::encode(feed(D::new(), input)?.finalize()))
}

fn feed<D: Digest>(mut hash: D, mut input: impl Read) -> io::Result<D> {
    // Most inputs are small, and clearing a whole chunk would take longer than hashing them.
    let mut chunk = vec![0; 8 << 10];
    loop {
        match input.read(&mut chunk) {
            Ok(0) => return Ok(hash),
            Ok(length) => {
                hash.update(&chunk[..length]);
                if length == chunk.len() {
                    chunk.resize(CHUNK_BYTES, 0);
                }
            }
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => return Err(cause),
        }
    }
}
