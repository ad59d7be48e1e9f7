//! The ways into each parser, for the targets in `fuzz/`. Only a fuzzing build has this module.
#![allow(missing_docs)]

use crate::format::native::record::Record;
use crate::format::nautilus::{bytecode, manifest, sidecar};
use crate::format::numba::data::{Function, wrapped_kernel};
use crate::format::numba::source::SourceText;
use crate::format::numba::{bitcode, index};
use crate::parse::elf;

pub fn pickle(bytes: &[u8]) {
    if let Ok(index) =
        index::version(bytes).and_then(|(version, body)| index::Index::parse(version, body))
    {
        let _ = index.stamp.to_string();
        index.overloads.iter().for_each(|overload| {
            _ = (overload.signature.comparable(), overload.signature.to_string())
        });
    }
    if let Ok(Function { listing: Some(listing), .. }) = Function::parse(bytes, "0.68.0") {
        listing.first_difference(&SourceText::new(include_bytes!("../samples/healthy/kernels.py")));
    }
    let _ = wrapped_kernel(bytes, "0.68.0");
    // Inside a pickle, a change of length would hardly ever reach these two.
    let from = |magic: &[u8]| &bytes[memchr::memmem::find(bytes, magic).unwrap_or(0)..];
    let _ = (elf::check(from(b"\x7fELF"), |_, _| {}), bitcode::check(from(b"BC\xc0\xde")));
}

pub fn bytecode(bytes: &[u8]) {
    let _ = bytecode::Header::parse(bytes).and_then(bytecode::Header::module);
}

pub fn sidecar(bytes: &[u8]) {
    for kind in
        [sidecar::Kind::Symbols, sidecar::Kind::ConstantPointers, sidecar::Kind::DynamicPointers]
    {
        let _ = sidecar::Sidecar::parse(kind, bytes).and_then(|sidecar| sidecar.rows());
    }
}

/// Nautilus's manifests and the store's. Their checksums are off, or no change would get past them.
pub fn manifest(bytes: &[u8]) {
    let _ = manifest::Envelope::open(bytes).and_then(|envelope| envelope.manifest());
    if let Ok(record) = Record::parse(bytes) {
        let _ = (record.verify_bytes(bytes), record.created(), record.range_of(None));
    }
}

/// The first byte chooses the options.
pub fn csv(bytes: &[u8]) {
    use crate::query::{CsvOptions, Ragged};
    let Some((&choice, text)) = bytes.split_first() else { return };
    let options = CsvOptions {
        ragged: [Ragged::Error, Ragged::Fit, Ragged::Skip, Ragged::Fit][usize::from(choice & 3)],
        no_header: choice & 4 != 0,
        decimal: [None, None, Some(b'.'), Some(b',')][usize::from(choice >> 3 & 3)],
        skip: (choice & 32 != 0).then_some(1),
        delimiter: (choice & 64 != 0).then_some(b' '),
        ..CsvOptions::default()
    };
    let Ok(table) = crate::scan::csv::parse(text, &options, "fuzz") else { return };
    for column in &table.columns {
        let (min, max) = column.key_range();
        for key in (0..table.rows).filter_map(|row| column.key(row)) {
            assert!((min..=max).contains(&key));
            assert!(!column.text(key).contains('\u{fffd}') || !text.is_ascii());
        }
    }
}
