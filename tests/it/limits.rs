//! The bounds in `docs/limits.md`, each just met and just passed. Those on nesting, pickles, keys,
//! SQL, columns and operators are tested beside their features.

use std::fs::File;

use cachectl::workflow::{Endpoint, Link, Operator, Output, Plan};
use cachectl::{ErrorKind, Filter};

use crate::support::Scratch;
use crate::support::manifest::sample_blob;

/// Whether any entry under `path` says that something is past a limit.
fn is_refused(scratch: &Scratch, path: &str) -> bool {
    let report = scratch.json(&format!("inspect {path}"));
    report["summary"]["unchecked"] == 1 && report["entries"].to_string().contains("the limit of")
}

#[test]
fn sizes_of_cache_files() {
    let manifest = format!("project/nautilus/{}.manifest", "a".repeat(64));
    for (file, limit) in [
        ("project/__pycache__/kernels.total-18.py311.nbi", 64 << 20),
        ("project/__pycache__/kernels.total-18.py311.1.nbc", 1 << 30),
        ("project/nautilus/5d1c0f3a9b7e2c48.mlirbc", 1 << 30),
        ("project/nautilus/5d1c0f3a9b7e2c48.mlirbc.sym", 64 << 20),
        (&manifest, (128 << 20) + 1024),
    ] {
        let scratch = Scratch::with_sample("healthy");
        scratch.write(manifest.replace("manifest", "mlirbc"), sample_blob());
        let file = File::create(scratch.path(file)).unwrap();
        for bytes in [limit, limit + 1] {
            file.set_len(bytes).and_then(|()| file.set_modified(std::time::UNIX_EPOCH)).unwrap();
            assert_eq!(is_refused(&scratch, "."), bytes > limit, "{file:?} of {bytes} bytes");
        }
    }
}

#[test]
fn size_of_a_source_and_of_a_json_file() {
    let scratch = Scratch::new();
    let file = File::create(scratch.path("large")).unwrap();
    for bytes in [64 << 20, (64 << 20) + 1] {
        file.set_len(bytes).unwrap();
        for command in ["key numba large", "key dag large"] {
            assert_eq!(
                scratch.run(command).stderr.contains("limit of 64.0 MiB"),
                bytes > 64 << 20,
                "{command}"
            );
        }
    }
}

#[test]
fn an_index_that_repeats_one_long_string() {
    let scratch = Scratch::new();
    let long = [&b"X\0\0\x10\0"[..], &[b'f'; 1 << 20], b"\x940"].concat();
    // The key `((), ("-", "c", <the long string>))`, and its data file's name.
    let overload = b")\x8c\x01-\x8c\x01ch\0\x87\x86\x8c\x01x";
    for (overloads, expected) in [(63, false), (64, true)] {
        let index = [
            &b"\x80\x04\x8c\x060.68.1.\x80\x04"[..],
            &long,
            b"N}(",
            &overload.repeat(overloads),
            b"u\x86.",
        ];
        scratch.write("k.f-1.py311.nbi", index.concat());
        assert_eq!(is_refused(&scratch, "."), expected, "{overloads} overloads");
    }
}

#[test]
fn strings_and_dialects_in_bytecode() {
    let varint = |value: usize| [&[0], &(value as u64).to_le_bytes()[..]].concat();
    let section = |id: u8, data: &[u8]| [&[id], &varint(data.len())[..], data].concat();
    let scratch = Scratch::new();
    for (strings, dialects, expected) in
        [(1 << 22, 4096, false), ((1 << 22) + 1, 1, true), (1, 4097, true)]
    {
        let blob = [
            b"ML\xefR\x01producer\0".to_vec(),
            section(0, &[varint(strings), vec![5; strings], b"a\0".repeat(strings)].concat()),
            section(1, &[varint(dialects), vec![1; dialects]].concat()),
            [section(2, b""), section(3, b"\x01\x01"), section(4, b"\x01")].concat(),
        ];
        scratch.write("0123456789abcdef.mlirbc", blob.concat());
        assert_eq!(
            scratch.verdicts("."),
            [format!("0123456789abcdef {}", if expected { "unchecked over-limit" } else { "ok" })]
        );
    }
}

#[test]
fn length_of_a_pattern() {
    for (length, is_accepted) in [(4096, true), (4097, false)] {
        assert_eq!(
            format!("name={}", "?*".repeat(4097).split_at(length).0).parse::<Filter>().is_ok(),
            is_accepted
        );
    }
    assert!(format!("name={}a{}", "{".repeat(2000), "}".repeat(2000)).parse::<Filter>().is_err());
}

#[test]
fn links_and_ports_of_a_plan() {
    for count in [100_000, 100_001] {
        let links = (0..count)
            .map(|port| Link::new(Endpoint::new("a", 0), Endpoint::new("b", port)))
            .collect();
        let mut wide = Operator::new("a", "");
        wide.outputs = (0..count).map(Output::new).collect();
        for plan in [
            Plan::new(vec![Operator::new("a", ""), Operator::new("b", "")], links),
            Plan::new(vec![wide], Vec::new()),
        ] {
            assert_eq!(
                plan.err().map(|error| error.kind()),
                (count > 100_000).then_some(ErrorKind::Limit)
            );
        }
    }
}

#[test]
#[cfg(feature = "query")]
fn size_of_a_csv_file_and_cells_of_short_rows() {
    let scratch = Scratch::new();
    File::create(scratch.path("t.csv")).unwrap().set_len((16 << 30) + 1).unwrap();
    scratch.run("query t.csv -c .warm").exits(2).says("limit of 16.0 GiB");
    // Each row has two bytes, and the first 2²⁰ cells are free.
    for (columns, code) in [(138, 0), (139, 2)] {
        let header: Vec<_> = (0..columns).map(|n| format!("c{n}")).collect();
        scratch.write("t.csv", format!("{}\n{}", header.join(","), "1\n".repeat(100_000)));
        scratch.run("query t.csv --ragged fit --delimiter , --skip 0 -c .warm").exits(code);
    }
}
