//! The three Nautilus layouts, with blobs from real `mlir-opt`.

use std::fs;

use serde_json::json;

use crate::support::manifest::{LAYOUT_2, LAYOUT_3, LAYOUT_3_V2, sample_blob, write_entry};
use crate::support::{Scratch, chmod, run};

const BLOB: &str = "nes/0123456789abcdef.mlirbc";

/// The status and codes of the only entry.
fn verdict(scratch: &Scratch) -> String {
    let [verdict] = &scratch.verdicts("nes")[..] else { panic!("{:?}", scratch.verdicts("nes")) };
    verdict.split_once(' ').unwrap().1.into()
}

#[test]
#[ignore = "needs mlir-opt 16, 19 and 22"]
fn bytecode_of_each_release_and_version() {
    let scratch = Scratch::new();
    let source = r#"
        func.func @f(%a: f32) -> f32 attributes {w = dense_resource<r> : tensor<2xi32>} {
          %0 = math.sqrt %a : f32
          return %0 : f32
        }
        {-# dialect_resources: {builtin: {r: "0x400000000100000002000000"}} #-}"#;
    scratch.write("f.mlir", source);
    scratch.write(BLOB, "");
    let older = (0..6).map(|version| (19, version, format!("--emit-bytecode-version={version}")));
    let current = [(16, 0), (19, 6), (22, 6)]
        .map(|(release, version)| (release, version, "--verify-each".into()));
    for (release, version, flag) in older.chain(current) {
        run(scratch.command(format!("mlir-opt-{release}")).args([
            "--emit-bytecode",
            &flag,
            "f.mlir",
            "-o",
            BLOB,
        ]))
        .exits(0);
        let entry = &scratch.json("inspect nes")["entries"][0];
        assert_eq!(entry["status"], "ok", "{entry}");
        assert_eq!(entry["attrs"]["bytecode_version"], json!([version.to_string()]));
        assert!(
            entry["attrs"]["producer"][0].as_str().unwrap().starts_with(&format!("MLIR{release}."))
        );
        let dialects = entry["attrs"]["dialect"].to_string();
        assert!(dialects.contains("\"func\"") && dialects.contains("\"math\""), "{dialects}");

        let whole = scratch.read(BLOB);
        let prefixes = Scratch::new();
        for length in 0..whole.len() {
            prefixes.write(format!("{length:016x}.mlirbc"), &whole[..length]);
        }
        for verdict in prefixes.verdicts(".").iter().filter(|verdict| !verdict.contains(" broken "))
        {
            let blob = prefixes.path(format!("{}.mlirbc", &verdict[..16]));
            run(scratch.command(format!("mlir-opt-{release}")).arg(blob)).exits(0);
        }
    }
}

#[test]
fn sidecars() {
    let sym = |rows: &str| ("sym", format!("nautilus.mlirbc.sym.v2{rows}"));
    let constptr = |rows: &str| ("constptrmap", format!("nautilus.mlirbc.constptr.v1\n{rows}"));
    for ((suffix, text), expected) in [
        (sym(""), "ok"),
        (sym("\n\nf\t0x10\ng\t0xAB\t/bin/sh\t0x0\n"), "ok"),
        (sym("\nf\t0x10\t/no/such/module\t0x0\n"), "ok module-missing"),
        (sym("\nf\t0x10\t-\t-\n"), "ok"),
        (sym("\n0x10\t0x10\t/bin/sh\t0x0\n"), "ok"),
        (sym("\n0x10\t0x10\t/no/such/module\t0x0\n"), "stale module-missing"),
        (sym("\n0x10\t0x10\n"), "stale unrelocatable"),
        (constptr("0x1\t/no/such/module\t0x2\n"), "stale module-missing"),
        (sym("\nf\t16\n"), "broken bad-sidecar"),
        (sym("\nf\t0x10\t/bin/sh\n"), "broken bad-sidecar"),
        (("sym", "nautilus.mlirbc.sym.v3\nanything".into()), "stale unknown-version"),
        (("sym", "nautilus.mlirbc.sym.v1\n".into()), "stale other-version"),
        (("sym", String::new()), "broken bad-sidecar"),
        (constptr("0x1\t/bin/sh\t0x2\n"), "ok"),
        (constptr("0x1\t-\t-\n"), "stale unrelocatable"),
        (constptr("0x1\n"), "broken bad-sidecar"),
        (("dynptrmap", "nautilus.mlirbc.dynptr.v1\n0x1\tstate\n".into()), "ok"),
    ] {
        let scratch = Scratch::new();
        scratch.write(format!("{BLOB}.{suffix}"), &text);
        assert_eq!(verdict(&scratch), "debris orphaned");
        scratch.write(BLOB, sample_blob());
        assert_eq!(verdict(&scratch), expected, "{text:?}");
    }
}

#[test]
fn a_resaved_sidecar_names_the_cause() {
    let scratch = Scratch::new();
    scratch.write(BLOB, sample_blob());
    for (text, cause) in [
        ("nautilus.mlirbc.sym.v2\r\n", "CRLF"),
        ("\u{feff}nautilus.mlirbc.sym.v2\n", "byte-order mark"),
    ] {
        scratch.write(format!("{BLOB}.sym"), text);
        scratch.run("verify nes").exits(1).says(cause);
    }
}

#[test]
fn manifests_show_their_key_and_target() {
    for (version, layout) in [(LAYOUT_2, "2"), (LAYOUT_3, "3"), (LAYOUT_3_V2, "3")] {
        let scratch = Scratch::new();
        write_entry(&scratch, version, "nes:auto:o=0:h=h[]");
        let entry = &scratch.json("inspect nes")["entries"][0];
        assert_eq!(entry["status"], "ok", "{entry}");
        for (key, value) in [
            ("version", version),
            ("layout", layout),
            ("key", "nes:auto:o=0:h=h[]"),
            ("llvm", "19.1.7"),
            ("cpu", "znver3"),
        ] {
            assert_eq!(entry["attrs"][key], json!([value]));
        }
    }
}

#[test]
fn an_object_that_was_not_read_does_not_count_as_hashed() {
    let scratch = Scratch::new();
    let object = write_entry(&scratch, LAYOUT_2, "key").with_extension("o");
    fs::File::options().write(true).open(object).unwrap().set_len(1 << 40).unwrap();
    let verified = scratch.run("verify --json nes").json();
    assert_eq!(verified["checked"]["unchecked_bytes"], 1u64 << 40, "{verified}");
}

#[test]
fn payloads_and_stems_are_checked() {
    for version in [LAYOUT_2, LAYOUT_3, LAYOUT_3_V2] {
        for (payload, other) in [("o", "mlirbc"), ("mlirbc", "o")] {
            let scratch = Scratch::new();
            let stem = write_entry(&scratch, version, "key");
            fs::write(stem.with_extension(payload), "other").unwrap();
            assert_eq!(verdict(&scratch), "broken digest-mismatch");
            fs::remove_file(stem.with_extension(payload)).unwrap();
            assert_eq!(verdict(&scratch), "broken missing-payload");
            assert!(!scratch.run("verify nes").says("still hits").stdout.contains("cannot load"));
            fs::write(stem.with_extension(other), "other").unwrap();
            assert!(!scratch.run("verify nes").says("cannot load").stdout.contains("still hits"));
        }
        let scratch = Scratch::new();
        let stem = write_entry(&scratch, version, "key");
        let other = stem.with_file_name("0".repeat(64));
        for extension in ["o", "mlirbc", "manifest"] {
            fs::rename(stem.with_extension(extension), other.with_extension(extension)).unwrap();
        }
        assert_eq!(verdict(&scratch), "broken stem-mismatch");
        fs::remove_file(other.with_extension("manifest")).unwrap();
        assert_eq!(verdict(&scratch), "debris orphaned");
    }
}

#[test]
fn a_newer_version_is_no_damage() {
    for version in ["nautilus.persistent.module-cache.jitlink.3", "NAUTILUS-MODULE-CACHE-3"] {
        let scratch = Scratch::new();
        let manifest = write_entry(&scratch, version, "key").with_extension("manifest");
        scratch.run("verify nes").exits(1).says("nothing was checked: it is newer");
        assert_eq!(verdict(&scratch), "stale unknown-version");
        scratch.run(&format!("verify nes --expect version={LAYOUT_3}")).exits(1).says(version);
        let whole = scratch.read(&manifest);
        let mut flipped = whole.clone();
        flipped[whole.len() / 2] ^= 1;
        for damaged in [&flipped[..], &whole[..whole.len() / 2]] {
            fs::write(&manifest, damaged).unwrap();
            assert_eq!(verdict(&scratch), "broken bad-manifest");
        }
    }
    let scratch = Scratch::new();
    scratch.write(BLOB, b"ML\xefR\x0fMLIR30\0whatever comes next");
    assert_eq!(verdict(&scratch), "stale unknown-version");
}

#[test]
fn layout_3_ignores_what_is_not_private() {
    let scratch = Scratch::new();
    let object = write_entry(&scratch, LAYOUT_3, "key").with_extension("o");
    chmod(&scratch.write(format!("nes/{}.lock", "1".repeat(64)), ""), 0o600);
    assert_eq!(verdict(&scratch), "ok", "a lone lock is no entry");
    for (path, open, private) in
        [(&object, 0o640, 0o600), (&object, 0o700, 0o600), (&scratch.path("nes"), 0o750, 0o700)]
    {
        chmod(path, open);
        assert_eq!(verdict(&scratch), "stale not-private");
        chmod(path, private);
    }
    fs::hard_link(&object, scratch.path("second")).unwrap();
    assert_eq!(verdict(&scratch), "stale hard-linked");
}

#[test]
fn a_declined_directory_is_mended_and_not_emptied() {
    let scratch = Scratch::new();
    write_entry(&scratch, LAYOUT_3_V2, "key");
    let is_spared = |path: &str, code: &str, advice: &str| {
        scratch.run(&format!("verify --strict {path}")).exits(1).says(advice);
        assert!(scratch.verdicts(path)[0].ends_with(&format!("stale {code}")));
        let outcome = scratch.json(&format!("gc --stale --keep-recent 0 {path}"));
        assert_eq!(json!([outcome["removed"], outcome["kept"][0]["why"]]), json!([[], "mendable"]));
    };
    std::os::unix::fs::symlink(&scratch.root, scratch.path("link")).unwrap();
    is_spared("link/nes", "unsafe-directory", "symlink");
    chmod(&scratch.root, 0o775);
    is_spared("nes", "unsafe-directory", "go-w");
    chmod(&scratch.root, 0o755);
    chmod(&scratch.path("nes"), 0o755);
    is_spared("nes", "not-private", "chmod it to 700");
    chmod(&scratch.path("nes"), 0o700);
    assert_eq!(verdict(&scratch), "ok");
}

#[test]
fn another_tools_hashed_objects_are_foreign() {
    let scratch = Scratch::new();
    for extension in ["o", "manifest", "lock", "o.tmp.1"] {
        scratch.write(format!("build/{}.{extension}", "a".repeat(64)), "not from Nautilus");
    }
    scratch.write("build/0123456789abcdef.mlirbc", sample_blob());
    let stats = scratch.json("stats build");
    assert_eq!((&stats["entries"], &stats["foreign_files"]), (&json!(1), &json!(4)));
}
