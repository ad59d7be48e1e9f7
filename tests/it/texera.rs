//! Texera's table, in a real PostgreSQL.

use std::io::Write;
use std::process::{Child, Stdio};

use cachectl::workflow::{Plan, PortCache, Produced, Reuse, TexeraTable};
use cachectl::{Gc, Hold, Survey};
use serde_json::json;

use crate::support::postgres::Postgres;
use crate::support::{Ran, Scratch, items, repo, run};

const TABLE: &str = "texera_db.operator_port_cache";
const SPELLINGS: [[&str; 3]; 3] = [
    ["subdag_hash", "fingerprint_json", "result_uri"],
    ["cache_key", "cache_key_json", "result_uri"],
    ["cache_key_hash", "cache_key_json", "storage_uri"],
];

/// Fills the table with the sample's four ports for workflows 7 and 8, which share the scan's result.
fn create(server: &Postgres, [hash, payload, uri]: [&str; 3]) {
    server.sql(&format!(
        "DROP SCHEMA IF EXISTS texera_db CASCADE; CREATE SCHEMA texera_db;
        CREATE TABLE {TABLE} (workflow_id INT, global_port_id VARCHAR(200), {hash} CHAR(64), {payload} TEXT, {uri} TEXT,
            tuple_count BIGINT, source_execution_id BIGINT, updated_at TIMESTAMPTZ, extra TEXT,
            PRIMARY KEY (workflow_id, global_port_id, {hash}))"
    ));
    let (table, plan) = (
        TexeraTable::connect(&server.url()).unwrap(),
        Plan::from_file(repo("samples/workflow.json")).unwrap(),
    );
    for workflow in [7, 8] {
        let stored = Reuse::new(&table, workflow).run(&plan, |operator, _| {
            let owner = if operator.id == "scan" { 0 } else { workflow };
            Ok::<_, cachectl::Error>(vec![Produced::new(
                format!("vfs:///{owner}/{}'; --", operator.id).into(),
                24,
            )])
        });
        assert_eq!(stored.unwrap().stored, 4);
    }
    server.sql(&format!("UPDATE {TABLE} SET updated_at = now() - workflow_id * interval '1 day'"));
}

fn filled() -> Postgres {
    let server = Postgres::start();
    create(&server, SPELLINGS[2]);
    server
}

fn on(server: &Postgres, words: &str) -> Ran {
    keeps_secret(server.scratch.run(&format!("{words} {}", server.url())))
}

#[track_caller]
fn keeps_secret(ran: Ran) -> Ran {
    assert!(!ran.stdout.contains("s3cr") && !ran.stderr.contains("s3cr"), "{ran:?}");
    ran
}

fn count(server: &Postgres) -> String {
    server.sql(&format!("SELECT count(*) FROM {TABLE}"))
}

#[test]
#[ignore = "needs PostgreSQL"]
fn every_command_in_each_spelling() {
    let server = Postgres::start();
    for spelling @ [_, payload, _] in SPELLINGS {
        create(&server, spelling);
        on(&server, "verify --expect version=1").exits(0).says("8 ok");
        on(&server, "inspect").exits(0).says("7/scan:0/");
        on(&server, "stats --prometheus").exits(0).says("} 8\n");
        let dag =
            format!("key dag {} --json --workflow 7 --in", repo("samples/workflow.json").display());
        let report = on(&server, &dag).exits(0).json();
        assert_eq!(
            json!([
                report["execute"],
                report["ports"][0]["location"],
                report["ports"][0]["tuples"]
            ]),
            json!([[], "vfs:///0/scan'; --", 24])
        );

        server.sql(&format!("UPDATE {TABLE} SET {payload} = {payload} || ' ' WHERE workflow_id = 7 AND global_port_id LIKE '%totals%'"));
        on(&server, "verify").exits(1).says("hash-mismatch").says("7 ok, 1 broken");
        assert_eq!(on(&server, &dag).json()["execute"], json!(["totals"]));

        on(&server, "gc --max-size 1G").exits(2).says("live elsewhere");
        let [dry, real] = ["--dry-run", ""].map(|flag| {
            on(&server, &format!("clear --where workflow=7 --json {flag}")).exits(0).json()
        });
        assert_eq!(
            real["orphaned_uris"],
            json!(["filter", "products", "totals"].map(|id| format!("vfs:///7/{id}'; --")))
        );
        assert_eq!(
            (&dry["removed"], &dry["orphaned_uris"]),
            (&real["removed"], &real["orphaned_uris"])
        );
        assert_eq!(
            server.sql(&format!("SELECT workflow_id, count(*) FROM {TABLE} GROUP BY 1")),
            "8|4"
        );
        assert_eq!(TexeraTable::connect(&server.url()).unwrap().invalidate(8).unwrap(), 4);

        create(&server, spelling);
        on(&server, "gc --max-age 180h --max-entries 1").exits(0).says("4 max-age, 3 max-entries");
        assert_eq!(server.sql(&format!("SELECT workflow_id FROM {TABLE}")), "7");
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_forks_rows_are_sound() {
    let server = filled();
    let sha = |text| format!("encode(sha256('{text}'), 'hex')");
    let payload = r#"{"version": 2}"#;
    server.sql(&format!(
        "INSERT INTO {TABLE} VALUES (9, '(logicalOpId=a,layerName=saved-version,portId=0)', {}, '{payload}', 'uri', NULL, NULL, now()),
            (9, 'any', {}, '{payload}', 'uri', NULL, NULL, 'infinity')",
        sha("uri"),
        sha(payload)
    ));
    on(&server, "verify --where workflow=9 --expect version=2").exits(0).says("2 ok");
    on(&server, "gc --where workflow=9 --max-age 1d").exits(0).says("Nothing to remove");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_row_that_is_rewritten_meanwhile_is_spared() {
    let server = filled();
    let catalog = Survey::new([server.url()]).list().unwrap();
    server.sql(&format!(
        "UPDATE {TABLE} SET extra = 'x' WHERE workflow_id = 7 AND global_port_id LIKE '%scan%'"
    ));
    server.sql(&format!("DELETE FROM {TABLE} WHERE global_port_id LIKE '%filter%'"));
    let outcome = Gc::default().clear(catalog).unwrap();
    assert_eq!(
        (outcome.removed.len(), outcome.kept[0].why, outcome.remaining_entries),
        (5, Hold::InUse, 1)
    );
    assert!(
        outcome.orphaned_uris.len() == 4
            && outcome.orphaned_uris.iter().all(|uri| !uri.contains("scan"))
    );
    assert_eq!(count(&server), "1");
}

/// Locks workflow 7's rows until its input is closed.
fn lock_rows(server: &Postgres) -> Child {
    let mut holder = server
        .psql()
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    writeln!(
        holder.stdin.as_mut().unwrap(),
        "BEGIN; SELECT FROM {TABLE} WHERE workflow_id = 7 FOR UPDATE;"
    )
    .unwrap();
    server.await_row("SELECT 1 FROM pg_stat_activity WHERE state = 'idle in transaction' AND query LIKE '%FOR UPDATE;'");
    holder
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_server_that_stops_or_stalls_mid_run_leaves_nothing_half_done() {
    let server = Postgres::start();
    for spelling in SPELLINGS {
        create(&server, spelling);
        // Workflow 8's rows go for their age, and then the run has to wait for workflow 7's.
        let (gc, mut holder) = ("gc --max-age 180h --max-entries 0 --json", lock_rows(&server));
        let ran = std::thread::scope(|scope| {
            let cleaner = scope.spawn(|| on(&server, gc));
            server.await_row("SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND application_name = 'cachectl'");
            server.restart("-c listen_addresses=''");
            cleaner.join().unwrap()
        });
        holder.wait().unwrap();
        let outcome = ran.exits(2).says("cannot remove rows from postgres:///postgres").json();
        assert_eq!(
            json!([
                outcome["removed"],
                outcome["remaining_entries"],
                items(&outcome["errors"]).len()
            ]),
            json!([[], 8, 1])
        );
        assert_eq!(count(&server), "8");
    }
    let mut holder = lock_rows(&server);
    keeps_secret(server.scratch.run(&format!("clear {}&connect_timeout=1", server.url())))
        .exits(2)
        .says("timed out");
    holder.wait().unwrap();
    assert_eq!(count(&server), "8");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn passwords_and_missing_tables() {
    let server = Postgres::start();
    let bare = format!("verify postgres://texera@/postgres?host={}", server.scratch.root.display());
    let with =
        |password| keeps_secret(run(server.scratch.cachectl(&bare).env("PGPASSWORD", password)));
    with("s3cr@t").exits(2).says("it has no table operator_port_cache");
    for spelling in SPELLINGS {
        create(&server, spelling);
        with("s3cr@t").exits(0);
        with("s3cr-wrong").exits(2).says("password authentication failed");
        with("").exits(2).says("set PGPASSWORD");
    }
    server.sql("CREATE TABLE public.operator_port_cache (other INT)");
    with("s3cr@t").exits(2).says("?schema=NAME");
    server.scratch.run(&format!("verify {}&schema=texera_db", server.url())).exits(0);
    server
        .scratch
        .run(&format!("verify {}&schema=public", server.url()))
        .exits(2)
        .says("three known sets of columns");
}

#[test]
#[ignore = "needs PostgreSQL and openssl"]
fn each_sslmode() {
    let server = filled();
    // TLS needs TCP, so this server listens on a free loopback port.
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let verify =
        |host: &str, parameters: &str| {
            keeps_secret(server.scratch.run(&format!(
                "verify postgres://texera:s3cr@t@{host}:{port}/postgres?{parameters}"
            )))
        };
    let listen = format!("-c listen_addresses=127.0.0.1 -p {port}");
    server.restart(&listen);
    verify("127.0.0.1", "sslmode=prefer").exits(0);
    verify("127.0.0.1", "sslmode=require").exits(2).says("does not support TLS");

    let certify = |name: &str, more: &str| {
        let words = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -keyout {name}.key -out {name}.crt {more}"
        );
        run(server.program("openssl").args(words.split_whitespace())).exits(0);
    };
    certify("ca", "");
    certify("other", "");
    certify(
        "db",
        "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost",
    );
    std::fs::write(
        server.scratch.path("data/pg_hba.conf"),
        "hostssl all all 127.0.0.1/32 scram-sha-256",
    )
    .unwrap();
    server.restart(&format!(
        "{listen} -c ssl=on -c ssl_cert_file=../db.crt -c ssl_key_file=../db.key"
    ));
    for (host, parameters, code) in [
        ("127.0.0.1", "sslmode=disable", 2),
        ("127.0.0.1", "", 0),
        ("127.0.0.1", "sslmode=require", 0),
        ("127.0.0.1", "sslmode=verify-ca&sslrootcert=ca.crt", 0),
        ("127.0.0.1", "sslmode=verify-ca&sslrootcert=other.crt", 2),
        ("127.0.0.1", "sslmode=verify-full&sslrootcert=ca.crt", 2),
        ("localhost", "sslmode=verify-full&sslrootcert=ca.crt", 0),
        ("localhost", "sslmode=verify-full", 2),
        ("localhost", "sslrootcert=system", 2),
    ] {
        verify(host, parameters).exits(code);
    }
}

#[test]
fn a_silent_server_times_out_and_no_mistake_shows_the_password() {
    let scratch = Scratch::new();
    let _silent = std::os::unix::net::UnixListener::bind(scratch.path(".s.PGSQL.5432")).unwrap();
    let url = format!("postgres://me:s3cr@/db?host={}&connect_timeout=1", scratch.root.display());
    for (words, cause) in [
        (format!("inspect {url}"), "timed out"),
        (format!("inspect {url}&port=1"), "No such file"),
        (format!("inspect {url}&sslmode=maybe"), "its sslmode must be"),
        (
            format!("inspect {}", url.replace("postgres", "postgress")),
            "cannot open postgress://me@/db",
        ),
        (format!("inspect {}", url.replace("s3cr", "s3cr?s3cr")), "cannot use the postgres:// URL"),
        (format!("key dag plan.json {url}"), "unexpected argument"),
        (format!("put {url} key /dev/null"), "a store is a directory"),
    ] {
        keeps_secret(scratch.run(&words)).exits(2).says(cause);
    }
}
