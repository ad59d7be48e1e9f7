//! The ways into each parser, for the targets in `fuzz/`. Only a fuzzing build has this module.
#![allow(missing_docs)]

use std::io::Write;
use std::os::unix::ffi::OsStrExt;

use crate::parse::elf;
use crate::parse::pickle::Pickle;
use crate::producer::inductor::graph::{self, Graph};
use crate::producer::inductor::{header, include, tuning};
use crate::producer::jax::executable::Executable;
use crate::producer::native::record::Record;
use crate::producer::nautilus::{bytecode, manifest, sidecar};
use crate::producer::numba::data::{Function, wrapped_kernel};
use crate::producer::numba::shipping::rewrite;
use crate::producer::numba::source::SourceText;
use crate::producer::numba::symbol::Symbol;
use crate::producer::numba::{bitcode, closures, index, namesakes};
use crate::producer::triton::kernel::{Group, Metadata};
use crate::producer::{FORMATS, cupy, vllm, warp};
use crate::python::outline::Outline;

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
    let _ = rewrite::rewrite_index(bytes, None, |name| Some([name, b"0.nbc"].concat()));
    let _ = rewrite::with_source(bytes, "/a.py".as_ref(), ("/".as_ref(), "/b".as_ref()));
    // Inside a pickle, a change of length would hardly ever reach these two.
    let from = |magic: &[u8]| &bytes[memchr::memmem::find(bytes, magic).unwrap_or(0)..];
    closures::definitions(from(b"\x7fELF"), 0);
    let _ = (elf::check(from(b"\x7fELF"), |_, _| {}), bitcode::check(from(b"BC\xc0\xde")));
}

/// Once as an archive, once as what an archive inflates to, and once as a manifest.
pub fn archive(bytes: &[u8]) {
    for input in [bytes, &zstd::encode_all(bytes, 1).unwrap()] {
        let _ = crate::ship::read_and_discard(input);
    }
    if let Ok(manifest) = crate::manifest::Manifest::parse(bytes) {
        let mut written = Vec::new();
        manifest.write(&mut written).unwrap();
        assert!(crate::manifest::Manifest::parse(&written).is_ok());
    }
}

/// Python's source, generated code, vLLM's index, and the names of symbols and files.
pub fn text(bytes: &[u8]) {
    let source = String::from_utf8_lossy(bytes);
    let outline = Outline::new(&source);
    let _ = (
        outline.makes_names(),
        Outline::imports_in(bytes),
        vllm::check::strings_of_index(bytes),
        include::included_paths(bytes).count(),
        vllm::shipping::pointed_at(bytes, "/cache".as_ref(), "e/index.py".as_ref()),
        crate::producer::inductor::shipping::binary_named_in(bytes),
        crate::producer::inductor::cpu_code::CpuCode::default().add(bytes),
        crate::producer::inductor::graph::custom_operators(bytes),
        tuning::is_numbers(bytes),
        warp::check_ptx(bytes, &["kernel".into()]),
    );
    let _ = Symbol::parse(bytes).map(|symbol| (symbol.dotted_name(), symbol.count()));
    // As a walk offers a path: from the directory that the format calls the cache's.
    let path = [b"/cache/", bytes].concat();
    let slashes: Vec<_> = memchr::memrchr_iter(b'/', &path).collect();
    let dir = std::path::Path::new(std::ffi::OsStr::from_bytes(&path[..slashes[0]]));
    if dir.components().count() == slashes.len() && !dir.ends_with("..") {
        for format in FORMATS {
            let start = format.reach(dir).and_then(|levels| slashes.get(levels));
            let _ = start.map(|start| format.claim(&path[start + 1..]));
        }
    }
}

pub fn triton(bytes: &[u8]) {
    let _ = Group::parse(bytes).map(|group| group.is_for(b"key", b"f"));
    let _ = Metadata::parse(bytes).map(|it| (it.options().count(), it.target("arch")));
}

/// Libraries and GPU code, as Triton, Inductor, Warp and CuPy keep them.
pub fn binary(bytes: &[u8]) {
    let _ = elf::Image::parse(cupy::after_names(bytes).unwrap_or(bytes));
    let _ = elf::Image::gpu_of(bytes);
    let _ = header::check(bytes, bytes.len() as u64);
}

/// Once as a file, and once as what a file inflates to, which no checksum then guards.
pub fn jax(bytes: &[u8]) {
    let mut packed = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::none());
    packed.write_all(bytes).unwrap();
    for file in [bytes, &packed.finish().unwrap()] {
        let look =
            |it: &Executable| _ = (it.compile_time(), it.target(), it.home(), it.arguments());
        let _ = Executable::read((file, file.len() as u64), true, look).unwrap();
    }
}

/// Inductor's graphs, and the artifacts that vLLM makes of them.
pub fn graph(bytes: &[u8]) {
    let _ = Pickle::parse(bytes).map(|(pickle, _)| Graph::read(&pickle).map(|it| it.key()));
    let _ = (graph::operators(bytes), vllm::check::check_artifact(bytes));
    let _ = vllm::check::check_model(bytes);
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
        escape: (choice & 128 != 0).then_some(b'\\'),
        ..CsvOptions::default()
    };
    let Ok(table) = crate::query::scan::csv::parse(text, &options, "fuzz", &false.into()) else {
        return;
    };
    for at in 0..table.outline.heads.len() {
        let Ok(column) = table.column(at) else { panic!("a column that was read is ready") };
        let (min, max) = column.key_range();
        for key in (0..table.outline.rows).filter_map(|row| column.key(row)) {
            assert!((min..=max).contains(&key));
            assert!(!column.text(key).contains('\u{fffd}') || !text.is_ascii());
        }
    }
}
