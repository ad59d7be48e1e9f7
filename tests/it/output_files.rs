//! What cachectl writes is whole, and shows no secret.

use std::os::unix::fs::{MetadataExt, symlink};

use crate::support::{Scratch, chmod, files_under, run};

fn with_store() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("blob", "salaries");
    scratch.run("put store key blob").exits(0);
    scratch
}

fn mode(scratch: &Scratch, path: &str) -> u32 {
    scratch.path(path).metadata().unwrap().mode() & 0o777
}

fn shell(scratch: &Scratch, script: &str) -> crate::support::Ran {
    run(scratch.command("sh").args(["-c", script, env!("CARGO_BIN_EXE_cachectl")]))
}

#[test]
fn a_link_is_followed_and_a_failure_leaves_the_old_file() {
    for (failing, working) in [
        ("pack stroe -o link", "pack store -o link"),
        ("run --in store --record link -- ./absent", "run --in store --record link -- true"),
        ("get store other -o link", "get store key -o link"),
    ] {
        let scratch = with_store();
        symlink("kept/target", scratch.path("link")).unwrap();
        scratch.write("kept/target", "old");
        assert_ne!(scratch.run(failing).code, Some(0));
        assert_eq!(scratch.read("kept/target"), b"old");
        scratch.run(working).exits(0);
        assert!(scratch.read("kept/target") != b"old" && scratch.path("link").is_symlink());
        std::fs::remove_file(scratch.path("kept/target")).unwrap();
        scratch.run(working).exits(0);
        assert_eq!(files_under(&scratch.path("kept")), [scratch.path("kept/target")]);
    }
}

#[test]
fn an_archive_is_not_replaced_by_an_empty_one() {
    let scratch = with_store();
    scratch.write("old.tar.zst", "old");
    scratch.run("pack store --where name=other -o old.tar.zst").exits(1).says("was not written");
    assert_eq!(scratch.read("old.tar.zst"), b"old");
}

#[test]
fn an_open_descriptor_is_written_as_it_is() {
    let scratch = with_store();
    shell(&scratch, r#"{ printf 'the '; "$0" get store key -o /dev/stdout; } > out"#).exits(0);
    assert_eq!(scratch.read("out"), b"the salaries");
}

#[test]
fn no_file_is_more_readable_than_its_source() {
    let scratch = with_store();
    crate::support::caches::sample(&scratch, "machine/triton");
    chmod(&scratch.write("replaced", ""), 0o644);
    let script = r#"umask 022; chmod -R a+rX triton
        "$0" pack store -o new && "$0" pack store -o replaced && "$0" get store key -o got &&
        "$0" run --in store --record record -- "$0" put store other blob &&
        "$0" pack triton -o public && "$0" seal triton && cp -p triton/.cachectl-seal public-seal &&
        chmod 750 triton && "$0" pack triton -o of-group &&
        (umask 077; echo 4711 > triton/pin) && "$0" seal triton"#;
    shell(&scratch, script).exits(0);
    for private in ["new", "replaced", "got", "record", "triton/.cachectl-seal"] {
        assert_eq!(mode(&scratch, private), 0o600, "{private}");
    }
    assert_eq!(
        ["public", "public-seal", "of-group"].map(|it| mode(&scratch, it)),
        [0o644, 0o644, 0o640]
    );
    chmod(&scratch.path("got"), 0o755);
    scratch.run("get store key -o got").exits(0);
    assert_eq!(mode(&scratch, "got"), 0o755);
}

#[test]
#[cfg(feature = "query")]
#[ignore = "needs setpriv from util-linux"]
fn a_shared_store_does_not_share_a_private_table() {
    let scratch = with_store();
    run(scratch.command("chmod").args(["-R", "a+rwX", "store"])).exits(0);
    chmod(&scratch.write("pay.csv", "name,salary\nann,123456\n"), 0o600);
    let query = |mut command: std::process::Command| run(command.args(["-c", "SELECT * FROM pay"]));
    query(scratch.cachectl("query pay.csv --store store")).exits(0).says("123456");
    let entry = &scratch.json("inspect --where table=pay store")["entries"][0];
    let file =
        format!("{}/{}", entry["dir"].as_str().unwrap(), entry["files"][0].as_str().unwrap());
    assert_eq!(mode(&scratch, &file), 0o600);
    chmod(&scratch.path("pay.csv"), 0);
    query(scratch.cachectl("query pay.csv --store store"));
    query(scratch.cachectl_unprivileged("query pay.csv --store store")).says("Permission denied");
}

#[test]
#[ignore = "needs strace"]
fn a_file_that_cannot_be_synced_replaces_nothing() {
    let scratch = with_store();
    scratch.write("out", "old");
    run(&mut scratch.with_fault("fsync", "error=EIO", "pack store -o out")).exits(2);
    assert_eq!(scratch.read("out"), b"old");
}

#[test]
fn no_output_shows_a_password() {
    let scratch = Scratch::new();
    for connection in ["host=/none password=hunter2 dbname=x", "host=/none PASSWORD = 'a hunter2'"]
    {
        for words in ["stats", "gc --json .", "get store key"] {
            let ran = run(scratch.cachectl(words).arg(connection)).exits(2);
            assert!(!format!("{ran:?}").contains("hunter2"), "{ran:?}");
        }
    }
    for exec in
        [r#"{\"password\": \"hunter2\"}"#, "read mysql://me:hunter2@db/x", "API_KEY=hunter2"]
    {
        let plan = format!(r#"{{"operators": [{{"id": "scan", "exec": "{exec}"}}], "links": []}}"#);
        scratch.write("plan.json", plan);
        let ran = scratch.run("key dag plan.json --json").exits(0).says("(hidden)");
        assert!(!ran.stdout.contains("hunter2"), "{ran:?}");
    }
}

#[test]
fn put_stores_nothing_of_a_command_that_failed() {
    let scratch = with_store();
    shell(&scratch, r#""$0" put store key -- sh -c 'echo half; exit 3'"#)
        .exits(3)
        .says("nothing was stored");
    scratch.run("put store key -- ./absent").exits(127);
    shell(&scratch, r#"false | "$0" put store key"#).exits(2).says("--allow-empty");
    assert_eq!(scratch.run("get store key").stdout, "salaries");

    shell(
        &scratch,
        r#""$0" put store key --sidecar log=log -- sh -c 'echo whole; echo done > log'"#,
    )
    .exits(0);
    assert_eq!(scratch.run("get store key").stdout, "whole\n");
    assert_eq!(scratch.run("get store key --sidecar log").stdout, "done\n");
    assert!(scratch.json("inspect store")["entries"][0]["cost_seconds"].as_f64() > Some(0.0));
    shell(&scratch, r#"true | "$0" put store key --allow-empty"#).exits(0);
    assert_eq!(scratch.run("get store key").exits(0).stdout, "");
}
