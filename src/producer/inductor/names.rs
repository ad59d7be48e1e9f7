//! Paths from the root. A key is a letter and a hash, and lies in the directory that its second
//! and third characters name.

use std::path::Path;

use sha2::{Digest, Sha256};

use crate::format::{Claim, Role};
use crate::fs::{last_name, names_upwards};
use crate::text::is_hex;

pub const PICKLE: Role = Role::publisher(0);
pub const PYTHON: Role = Role::publisher(1);
// A kernel's files in the order of removal, so that a damaged source cannot rebuild the library.
pub const SOURCE: Role = Role::publisher(2);
/// With `cpp_wrapper_build_separate`, a wrapper and its kernels are compiled apart and then linked.
pub const OBJECT: Role = Role::publisher(3);
pub const LIBRARY: Role = Role::publisher(4);
pub const HEADER: Role = Role::publisher(5);
pub const LOADED_MARK: Role = Role::payload(6);
pub const TUNING: Role = Role::publisher(7);
/// A kernel's measured time, or the number of its fastest variant.
pub const MEASUREMENT: Role = Role::publisher(8);
/// A `.h` that is damaged. A sound one is housekeeping.
pub const DAMAGED_INCLUDE: Role = Role::publisher(9);

const HASH_CHARS: usize = 51;
pub const KEY_CHARS: usize = HASH_CHARS + 1;

pub const HEADERS: &[u8] = b"precompiled_headers";

/// The start of a SHA-256 in lower-case base32.
pub fn hash(bytes: &[u8]) -> String {
    data_encoding::BASE32_NOPAD.encode(&Sha256::digest(bytes))[..HASH_CHARS].to_ascii_lowercase()
}

/// Whether `name` starts with the key of `code`, which has no white space at its ends.
pub fn is_named_for(name: &[u8], code: &[u8]) -> bool {
    name[1..].starts_with(hash(code).as_bytes())
}

/// A hash defeats branch prediction, so this has no early exit.
fn is_base32(text: &[u8], length: usize) -> bool {
    text.len() == length
        && text.iter().fold(true, |all, byte| {
            all & (byte.is_ascii_lowercase() | (b'2'..=b'7').contains(byte))
        })
}

pub fn is_hash(text: &[u8]) -> bool {
    is_base32(text, HASH_CHARS)
}

pub fn is_key(text: &[u8], letter: u8) -> bool {
    text.first() == Some(&letter) && is_hash(&text[1..])
}

/// Whether a path is that of a pickle or of generated Python, both of which are named by a hash.
pub fn is_named_for_contents(path: &[u8]) -> bool {
    let name = last_name(path);
    is_hash(name) || name.strip_suffix(b".py").is_some_and(|key| is_key(key, b'c'))
}

pub fn reach(dir: &Path) -> Option<usize> {
    let mut names = names_upwards(dir);
    match [(); 3].map(|()| names.next().unwrap_or_default()) {
        [key, shard, b"fxgraph"] if is_key(key, b'f') && key[1..3] == *shard => Some(3),
        [key, b"aotautograd", _] if is_key(key, b'a') => Some(2),
        [shard, b"fxgraph", _] if is_base32(shard, 2) => Some(2),
        [b"locks", HEADERS, _] => Some(2),
        [b"locks" | b"cache" | HEADERS, ..] => Some(1),
        [name, ..] if is_base32(name, 2) => Some(1),
        [name, ..] if name.ends_with(b"_CxxBuild") => Some(2),
        _ => None,
    }
}

pub fn claim(path: &[u8]) -> Option<Claim> {
    let name = last_name(path);
    let dir = &path[..path.len() - name.len() - 1];
    let (key, suffix) =
        name.split_at_checked(KEY_CHARS).filter(|(key, _)| is_key(key, b'c')).unwrap_or_default();
    // The key alone names the entry, so that its lock is in it too.
    let of_key = |role| Some(Claim::new(dir.len() + 1..dir.len() + 1 + KEY_CHARS, role));
    let is_shard = is_base32(dir.strip_prefix(b"fxgraph/").unwrap_or(dir), 2);
    if is_shard && name.is_empty() {
        return Some(Claim::new(0..dir.len(), Role::SHARED_DIRECTORY));
    }
    if dir.ends_with(b"_CxxBuild") {
        let (parent, stem) =
            (&dir[..dir.len() - last_name(dir).len() - 1], last_name(dir).get(..KEY_CHARS)?);
        let is_in_place = is_key(stem, b'c') && (parent == HEADERS || stem[1..3] == *parent);
        return (is_in_place && name.is_empty()).then(|| Claim::new(0..dir.len(), Role::DIRECTORY));
    }
    if (dir.starts_with(b"fxgraph/") && !is_shard) || dir.starts_with(b"aotautograd/") {
        let role = match name {
            [] => Role::DIRECTORY,
            _ if is_hash(name) || (name == b"entry" && dir[0] == b'a') => PICKLE,
            _ => is_temporary(name).then_some(Role::TEMPORARY)?,
        };
        return Some(Claim::new(0..dir.len(), role));
    }
    match (dir, suffix) {
        (b"locks", b".lock") => of_key(Role::LOCK),
        _ if last_name(dir) == b"locks" => {
            (suffix == b".lock").then(|| Claim::whole(path, Role::HOUSEKEEPING))
        }
        _ if is_temporary(name) => Some(Claim::whole(path, Role::TEMPORARY)),
        (b"cache", _) => is_hex(name, 64).then(|| Claim::whole(path, TUNING)),
        (HEADERS, b".h.gch") => of_key(HEADER),
        (HEADERS, b".h") => Some(Claim::whole(path, Role::HOUSEKEEPING)),
        (HEADERS, _) => None,
        _ if name.strip_suffix(b".best_config").is_some_and(|stem| is_hex(stem, 64)) => {
            Some(Claim::whole(path, TUNING))
        }
        // It lies beside the wrapper that it is linked with.
        (_, b".optimized.o") if is_base32(dir, 2) => of_key(OBJECT),
        _ if key.get(1..3) != Some(dir) => None,
        (_, b".h") => Some(Claim::whole(path, Role::HOUSEKEEPING)),
        (_, b".py") => of_key(PYTHON),
        (_, b".main.cpp" | b".optimized.cpp" | b".cpp") => of_key(SOURCE),
        (_, b".main.o") => of_key(OBJECT),
        (_, b".main.so" | b".so") => of_key(LIBRARY),
        (_, b".so.load_ok") => of_key(LOADED_MARK),
        (_, b".best_config") => Some(Claim::whole(path, TUNING)),
        (_, b".kernel_perf" | b".picked_kernel") => Some(Claim::whole(path, MEASUREMENT)),
        _ => None,
    }
}

/// `.<pid>.<thread>.tmp`
fn is_temporary(name: &[u8]) -> bool {
    let numbers = name.strip_prefix(b".").and_then(|name| name.strip_suffix(b".tmp"));
    let is_number = |part: &&[u8]| !part.is_empty() && part.iter().all(u8::is_ascii_digit);
    numbers.is_some_and(|it| matches!(it.split(|&byte| byte == b'.').collect::<Vec<_>>()[..], [a, b] if is_number(&a) && is_number(&b)))
}

/// The lock under which a kernel, a header or their working directory is built.
pub fn lock_of(path: &[u8]) -> Option<Vec<u8>> {
    let key = last_name(path).get(..KEY_CHARS).filter(|key| is_key(key, b'c'))?;
    let dir: &[u8] =
        if path.starts_with(HEADERS) { b"precompiled_headers/locks/" } else { b"locks/" };
    Some([dir, key, b".lock"].concat())
}
