//! Writes Nautilus entries of layouts 2 and 3 from the format's description.

use std::path::PathBuf;

use sha2::{Digest, Sha256};

use super::{Scratch, chmod, repo};

pub const LAYOUT_2: &str = "nautilus.persistent.module-cache.jitlink.2";
pub const LAYOUT_3: &str = "NAUTILUS-MODULE-CACHE-1";
pub const LAYOUT_3_V2: &str = "NAUTILUS-MODULE-CACHE-2";
const OBJECT: &[u8] = b"\x7fELF stands in for machine code";

pub fn sample_blob() -> Vec<u8> {
    std::fs::read(repo("samples/healthy/nautilus/5d1c0f3a9b7e2c48.mlirbc")).unwrap()
}

fn string(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    [&(bytes.as_ref().len() as u64).to_le_bytes(), bytes.as_ref()].concat()
}

fn strings(texts: &[&str]) -> Vec<u8> {
    texts.iter().flat_map(string).collect()
}

fn u32(value: u32) -> Vec<u8> {
    value.to_le_bytes().into()
}

fn digest(bytes: &[u8]) -> Vec<u8> {
    string(hex::encode(Sha256::digest(bytes)))
}

const TARGET: [&str; 5] = ["19.1.7", "x86_64-unknown-linux-gnu", "znver3", "+avx2", "e-m:e"];

fn layout_2(version: &str, key: &str) -> (Vec<u8>, Vec<u8>) {
    let key_manifest =
        [strings(&[version, "build", "intr", "schema", "c", key, "mlir"]), strings(&TARGET)]
            .concat();
    let import = [strings(&["malloc", "ab12"]), vec![0; 8]].concat();
    let payload = [
        string("schema"),
        string(&key_manifest),
        string("module"),
        digest(OBJECT),
        digest(&sample_blob()),
        vec![1],
        u32(1),
        import,
    ]
    .concat();
    let length = (payload.len() as u64).to_le_bytes();
    (key_manifest, [b"NMCACHE", &length[..], &Sha256::digest(&payload), &payload].concat())
}

fn layout_3(magic: &str, key: &str) -> (Vec<u8>, Vec<u8>) {
    let image = [string("ab12"), vec![0; 8]].concat();
    let compatibility =
        [image.repeat(2), strings(&TARGET), strings(&["options", "ext"]), u32(8), vec![1]].concat();
    let (number, bindings) = match magic {
        LAYOUT_3 => (u32(1), Vec::new()),
        _ => (u32(2), [u32(1), strings(&["identity", "type", "symbol"])].concat()),
    };
    let key_manifest = [
        string(magic),
        number.clone(),
        string(key),
        bindings.clone(),
        compatibility.clone(),
        vec![9; 12],
    ]
    .concat();
    let export = [
        string("execute"),
        vec![4],
        u32(2),
        vec![4, 4],
        u32(1),
        strings(&["a", "b"]),
        u32(0),
        string("abi"),
    ];
    let import = [strings(&["malloc", "ab12"]), vec![0; 9]].concat();
    let descriptor = [
        number,
        compatibility,
        u32(1),
        export.concat(),
        u32(1),
        import,
        bindings,
        string("module"),
        digest(OBJECT),
        digest(&sample_blob()),
    ]
    .concat();
    let payload = [string(&key_manifest), string(&descriptor), digest(&descriptor)].concat();
    (key_manifest, [string(magic), string(&payload), digest(&payload)].concat())
}

/// Writes a private entry into `nes/`, and returns its path without an extension.
pub fn write_entry(scratch: &Scratch, version: &str, key: &str) -> PathBuf {
    let layout = if version.starts_with("NAUTILUS") { layout_3 } else { layout_2 };
    let (key_manifest, manifest) = layout(version, key);
    let stem = scratch.path("nes").join(hex::encode(Sha256::digest(key_manifest)));
    for (extension, bytes) in
        [("mlirbc", sample_blob()), ("o", OBJECT.into()), ("manifest", manifest)]
    {
        chmod(&scratch.write(stem.with_extension(extension), bytes), 0o600);
    }
    chmod(&scratch.path("nes"), 0o700);
    stem
}
