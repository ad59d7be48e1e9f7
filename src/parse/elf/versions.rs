//! The versions of other libraries that a shared library needs, and those that it offers.

use std::collections::BTreeSet;

use object::Endianness;
use object::elf::FileHeader64;
use object::read::elf::FileHeader;

/// Records can point at each other in a circle.
const MAX_VERSIONS: usize = 4096;

/// Each library's file name with a version, such as `libstdc++.so.6` and `GLIBCXX_3.4.21`.
pub fn needed(bytes: &[u8]) -> Option<Vec<(&[u8], &[u8])>> {
    let header = FileHeader64::<Endianness>::parse(bytes).ok()?;
    let endian = header.endian().ok()?;
    let sections = header.sections(endian, bytes).ok()?;
    let (libraries, link) = sections.gnu_verneed(endian, bytes).ok()??;
    let (strings, mut needed) = (sections.strings(endian, bytes, link).ok()?, Vec::new());
    for (library, versions) in libraries.map_while(Result::ok).take(MAX_VERSIONS) {
        for version in versions.map_while(Result::ok).take(MAX_VERSIONS - needed.len()) {
            needed.push((library.file(endian, strings).ok()?, version.name(endian, strings).ok()?));
        }
    }
    Some(needed)
}

pub fn offered(bytes: &[u8]) -> Option<BTreeSet<Vec<u8>>> {
    let header = FileHeader64::<Endianness>::parse(bytes).ok()?;
    let endian = header.endian().ok()?;
    let sections = header.sections(endian, bytes).ok()?;
    let (versions, link) = sections.gnu_verdef(endian, bytes).ok()??;
    let strings = sections.strings(endian, bytes, link).ok()?;
    let versions = versions.map_while(Result::ok).take(MAX_VERSIONS);
    versions
        .map(|(_, mut names)| Some(names.next().ok()??.name(endian, strings).ok()?.into()))
        .collect()
}
