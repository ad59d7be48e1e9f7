//! Paths: `<key>/<function>.<stage>`, with `__grp__<function>.json` to list them.

use data_encoding::{BASE32_NOPAD, BASE64URL_NOPAD, HEXLOWER};

use crate::format::{CacheFile, Claim, Role};
use crate::fs::last_name;
use crate::text::is_hex;

// In the order of removal, every prefix of which is a clean miss.
pub const GROUP: Role = Role::publisher(0);
pub const METADATA: Role = Role::payload(1);
pub const BINARY: Role = Role::payload(2);
/// Another vendor's stage, which only the group can vouch for.
pub const UNKNOWN_STAGE: Role = Role::payload(3);
pub const STAGE: Role = Role::payload(4);
/// The first stage of IR. It goes late, so that what a kill leaves can be recognised.
pub const FIRST_STAGE: Role = Role::payload(5);
/// From 3.4 on a compilation writes this before all else, and a dump never has it.
pub const SOURCE: Role = Role::payload(6);
pub const HOST_MODULE: Role = Role::publisher(7);
pub const TUNING: Role = Role::publisher(8);

pub const TEMPORARY_PREFIX: &[u8] = b"tmp.pid_";
const GROUP_PREFIX: &[u8] = b"__grp__";
const TUNING_SUFFIX: &[u8] = b".autotune.json";

/// Whether a directory's name is a key: a SHA-256, or up to 2.3 an MD5.
pub fn is_key(name: &[u8]) -> bool {
    is_hex(name, 32) || hash_of(name).is_some()
}

/// The SHA-256 that a directory's name spells, as 3.0, 3.2 or later releases do.
pub fn hash_of(key: &[u8]) -> Option<[u8; 32]> {
    let encoding = match key.len() {
        64 => &HEXLOWER,
        43 => &BASE64URL_NOPAD,
        52 => &BASE32_NOPAD,
        _ => return None,
    };
    let mut hash = [0; 32];
    encoding.decode_mut(key, &mut hash).ok().map(|_| hash)
}

/// `path` starts with a key.
pub fn claim(path: &[u8]) -> Option<Claim> {
    let key = memchr::memchr(b'/', path)?;
    let name = &path[key + 1..];
    let role = match name {
        [] | [.., b'/'] => Role::DIRECTORY,
        _ if name.starts_with(TEMPORARY_PREFIX) && name.contains(&b'/') => {
            role(last_name(name)).map(|_| Role::TEMPORARY)?
        }
        _ if name.windows(9).any(|part| part == b".tmp.pid_") => Role::TEMPORARY,
        _ => role(name)?,
    };
    Some(Claim::new(0..key, role))
}

/// Whether only Triton gives a host module this name.
pub fn is_usual_module(file: &CacheFile) -> bool {
    matches!(function(file), b"cuda_utils" | b"hip_utils" | b"__triton_launcher")
}

pub fn role(name: &[u8]) -> Option<Role> {
    let first = name.split(|&byte| byte == b'.').next()?;
    Some(match &name[memchr::memrchr(b'.', name).filter(|_| !first.is_empty())?..] {
        b".json" if name.starts_with(GROUP_PREFIX) => GROUP,
        b".json" if name.ends_with(TUNING_SUFFIX) => TUNING,
        b".json" => METADATA,
        b".cubin" | b".hsaco" => BINARY,
        b".ttgir" | b".glir" | b".llir" | b".ptx" | b".amdgcn" | b".sass" => STAGE,
        b".ttir" => FIRST_STAGE,
        b".source" => SOURCE,
        // Unless it lies beside a kernel's files, where it is a CPU back end's binary.
        b".so" => HOST_MODULE,
        _ => UNKNOWN_STAGE,
    })
}

/// The name of the function or module that a file is of.
pub fn function(file: &CacheFile) -> &[u8] {
    let name = last_name(&file.name);
    let stem = &name[..memchr::memrchr(b'.', name).unwrap_or(name.len())];
    match file.role() {
        GROUP => stem.strip_prefix(GROUP_PREFIX).unwrap_or(stem),
        TUNING => name.strip_suffix(TUNING_SUFFIX).unwrap_or(stem),
        HOST_MODULE => name.split(|&byte| byte == b'.').next().unwrap_or(stem),
        _ => stem,
    }
}
