//! The checksummed manifests of layouts 2 and 3. Integers are little-endian, and a string is a
//! 64-bit length and the bytes.

use sha2::{Digest, Sha256};

use crate::parse::cursor::Cursor;
use crate::parse::{Fault, damaged};
use crate::text::{self, is_hex};

pub const LAYOUT_2_MAGIC: &[u8] = b"NMCACHE";
const LAYOUT_2_VERSION: &[u8] = b"nautilus.persistent.module-cache.jitlink.2";
const LAYOUT_3_FAMILY: &[u8] = b"NAUTILUS-MODULE-CACHE-";
const LAYOUT_3_VERSIONS: [&[u8]; 2] = [b"NAUTILUS-MODULE-CACHE-1", b"NAUTILUS-MODULE-CACHE-2"];

/// Nautilus's own limit on the records of one list.
const MAX_RECORDS: u32 = 100_000;

/// What can be said of a manifest of any version whose checksum holds.
#[derive(Debug)]
pub struct Envelope<'a> {
    pub layout: u8,
    pub version: &'a [u8],
    payload: &'a [u8],
}

#[derive(Debug)]
pub struct Manifest<'a> {
    /// The stem that the entry's files must have.
    pub stem: String,
    pub key: &'a [u8],
    pub target: Target<'a>,
    pub exports: Vec<&'a [u8]>,
    pub imports: u32,
    /// Empty if the entry has no object file.
    pub object_digest: &'a [u8],
    pub blob_digest: &'a [u8],
}

#[derive(Debug)]
pub struct Target<'a> {
    pub llvm: &'a [u8],
    pub triple: &'a [u8],
    pub cpu: &'a [u8],
    pub features: &'a [u8],
    /// What else the key says about the build, by name.
    pub others: Vec<(&'static str, &'a [u8])>,
}

pub fn has_magic(start: &[u8]) -> bool {
    start.starts_with(LAYOUT_2_MAGIC)
        || start.get(8..).is_some_and(|s| s.starts_with(LAYOUT_3_FAMILY))
}

impl<'a> Envelope<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self, Fault> {
        if let Some(rest) = bytes.strip_prefix(LAYOUT_2_MAGIC) {
            let mut input = Cursor::new(rest);
            let (length, checksum) = (input.u64()?, input.array::<32>()?);
            let payload = input.take(length)?;
            input.finish("it")?;
            check_digest(payload, hex::encode(checksum).as_bytes(), "its contents")?;
            let [_binding_schema, key_manifest] = strings(&mut Cursor::new(payload))?;
            return Ok(Self {
                layout: 2,
                version: string(&mut Cursor::new(key_manifest))?,
                payload,
            });
        }
        if !has_magic(bytes) {
            return damaged("it is cut short, or is no Nautilus manifest");
        }
        let mut input = Cursor::new(bytes);
        let version = string(&mut input)?;
        let number = version.strip_prefix(LAYOUT_3_FAMILY).and_then(|n| str::from_utf8(n).ok());
        if number.is_none_or(|n| n.parse::<u32>().is_err()) {
            return damaged("its version is garbled");
        }
        // The checksum leaves the magic out, but the key manifest repeats it, two lengths further on.
        let inner = input.rest().get(16..).and_then(|rest| string(&mut Cursor::new(rest)).ok());
        let parts = strings(&mut input).and_then(|parts| input.finish("it").map(|()| parts));
        let has_our_envelope = match parts {
            Ok([_, checksum]) => checksum.len() == 64,
            Err(_) => inner == Some(version) && is_cut_short(bytes, version),
        };
        if !has_our_envelope && !LAYOUT_3_VERSIONS.contains(&version) {
            return Ok(Self { layout: 3, version, payload: &[] });
        }
        let [payload, checksum] = parts?;
        check_digest(payload, checksum, "its contents")?;
        if inner.is_some_and(|inner| inner != version && inner.starts_with(LAYOUT_3_FAMILY)) {
            return damaged("its version is garbled");
        }
        Ok(Self { layout: 3, version, payload })
    }

    pub fn manifest(&self) -> Result<Manifest<'a>, Fault> {
        let mut input = Cursor::new(self.payload);
        let manifest = match (self.layout, self.version) {
            (2, LAYOUT_2_VERSION) => layout_2(&mut input)?,
            (3, magic) if LAYOUT_3_VERSIONS.contains(&magic) => layout_3(&mut input, magic)?,
            (_, other) => {
                let version = text::bytes(other);
                return Err(Fault::Newer(format!("the version {}", text::excerpt(&version))));
            }
        };
        input.finish("its payload")?;
        let object_sound = manifest.object_digest.is_empty() || is_hex(manifest.object_digest, 64);
        if !object_sound || !is_hex(manifest.blob_digest, 64) {
            return damaged("a digest in it is no SHA-256");
        }
        Ok(manifest)
    }
}

/// Whether it ends inside its payload, which no later trailer could explain.
fn is_cut_short(bytes: &[u8], version: &[u8]) -> bool {
    string(&mut Cursor::new(&bytes[8 + version.len()..])).is_err()
}

fn layout_2<'a>(input: &mut Cursor<'a>) -> Result<Manifest<'a>, Fault> {
    let [_binding_schema, key_manifest, _module, object_digest, blob_digest] = strings(input)?;
    if input.u8()? != 1 {
        return damaged("the flag after its digests is not 1");
    }
    let imports = records(input, |input| strings::<2>(input).and(input.u64()).map(drop))?;
    let [_, build, intrinsics, schema, _, key, _, llvm, triple, cpu, features, layout] =
        strings(&mut Cursor::new(key_manifest))?;
    let others = vec![
        ("compiler build id", build),
        ("intrinsics", intrinsics),
        ("binding schema", schema),
        ("data layout", layout),
    ];
    let target = Target { llvm, triple, cpu, features, others };
    let stem = hex::encode(Sha256::digest(key_manifest));
    Ok(Manifest { stem, key, target, exports: Vec::new(), imports, object_digest, blob_digest })
}

fn layout_3<'a>(input: &mut Cursor<'a>, magic: &[u8]) -> Result<Manifest<'a>, Fault> {
    let number = if magic == LAYOUT_3_VERSIONS[0] { 1 } else { 2 };
    let descriptor_version = |input: &mut Cursor| match input.u32()? {
        found if found == number => Ok(()),
        other => Err(Fault::Newer(format!("descriptor version {other}"))),
    };
    // Version 2 lists an identity, a type and a symbol for each binding.
    let bindings = |input: &mut Cursor<'a>| {
        let start = input.rest();
        if number == 2 {
            records(input, |binding| strings::<3>(binding).map(drop))?;
        }
        Ok::<_, Fault>(&start[..start.len() - input.rest().len()])
    };
    let [key_manifest, descriptor, descriptor_digest] = strings(input)?;
    check_digest(descriptor, descriptor_digest, "its descriptor")?;

    let input = &mut Cursor::new(key_manifest);
    if string(input)? != magic {
        return damaged("its key has another version than the manifest");
    }
    descriptor_version(input)?;
    let key = string(input)?;
    let bound = bindings(input)?;
    let (mut target, keyed_for) = compatibility(input)?;
    target.others.extend((number == 2).then_some(("bindings", bound)));

    let input = &mut Cursor::new(descriptor);
    descriptor_version(input)?;
    if compatibility(input)?.1 != keyed_for {
        return damaged("its key and its descriptor are for different targets");
    }
    let mut exports = Vec::new();
    records(input, |input| {
        exports.push(string(input)?);
        let _return_type = input.u8()?;
        records(input, |argument| argument.u8().map(drop))?;
        records(input, |attribute| strings::<2>(attribute).map(drop))?;
        let _calling_convention = input.u32()?;
        string(input).map(drop)
    })?;
    let imports = records(input, |input| strings::<2>(input).and(input.array::<9>()).map(drop))?;
    bindings(input)?;
    let [_module, object_digest, blob_digest] = strings(input)?;
    input.finish("its descriptor")?;
    let stem = hex::encode(Sha256::digest(key_manifest));
    Ok(Manifest { stem, key, target, exports, imports, object_digest, blob_digest })
}

/// The target, and the whole block's bytes for comparing.
fn compatibility<'a>(input: &mut Cursor<'a>) -> Result<(Target<'a>, &'a [u8]), Fault> {
    let start = input.rest();
    let mut others = Vec::new();
    for image in ["first build id", "second build id"] {
        others.push((image, string(input)?));
        let _offset = input.u64()?;
    }
    let [llvm, triple, cpu, features, layout, options, extensions] = strings(input)?;
    others.extend([
        ("data layout", layout),
        ("options digest", options),
        ("extensions", extensions),
    ]);
    let (_pointer_size, _little_endian) = (input.u32()?, input.u8()?);
    Ok((Target { llvm, triple, cpu, features, others }, &start[..start.len() - input.rest().len()]))
}

fn string<'a>(input: &mut Cursor<'a>) -> Result<&'a [u8], Fault> {
    input.u64().and_then(|length| input.take(length))
}

fn strings<'a, const N: usize>(input: &mut Cursor<'a>) -> Result<[&'a [u8]; N], Fault> {
    let mut all = [&[][..]; N];
    for one in &mut all {
        *one = string(input)?;
    }
    Ok(all)
}

fn records<'a>(
    input: &mut Cursor<'a>,
    mut each: impl FnMut(&mut Cursor<'a>) -> Result<(), Fault>,
) -> Result<u32, Fault> {
    let count = input.u32()?;
    if count > MAX_RECORDS {
        return damaged(format!("it lists {count} records, and Nautilus accepts {MAX_RECORDS}"));
    }
    (0..count).try_for_each(|_| each(input)).map(|()| count)
}

fn check_digest(bytes: &[u8], expected: &[u8], what: &str) -> Result<(), Fault> {
    if hex::encode(Sha256::digest(bytes)).as_bytes() != expected && !cfg!(fuzzing) {
        return damaged(format!("the checksum of {what} is wrong"));
    }
    Ok(())
}
