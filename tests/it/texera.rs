//! Texera's table, in a real PostgreSQL.

use std::io::Write;
use std::process::{Child, Stdio};

use cachectl::workflow::{Plan, PortCache, Produced, Reuse, TexeraTable};
use cachectl::{Gc, Hold, Survey};
use serde_json::json;

use crate::support::postgres::Postgres;
use crate::support::{Ran, Scratch, items, repo, run};

const TABLE: &str = "texera_db.operator_port_cache";
const EXECUTIONS: &str = "texera_db.operator_port_executions";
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
            PRIMARY KEY (workflow_id, global_port_id, {hash}));
        CREATE TABLE {EXECUTIONS} (result_uri TEXT)"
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
        let verified = on(&server, "verify").exits(1).says("hash-mismatch").says("7 ok, 1 broken");
        verified.says("URL is the one that you gave");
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
    let trimmed = Gc::default().trim_all_if(catalog, |_| Ok(true)).unwrap().unwrap();
    let outcome = &trimmed.accounts;
    assert_eq!(
        (trimmed.removed().len(), outcome.kept[0].why, outcome.remaining_entries),
        (5, Hold::InUse, 1)
    );
    assert!(
        outcome.orphaned_uris.len() == 4
            && outcome.orphaned_uris.iter().all(|uri| !uri.contains("scan"))
    );
    assert_eq!(count(&server), "1");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn only_results_that_nothing_refers_to_are_listed() {
    let server = filled();
    server.sql(&format!(
        "INSERT INTO {EXECUTIONS} VALUES ('vfs:///7/filter''; --'), (NULL);
        CREATE ROLE cleaner LOGIN PASSWORD 's3cr'; GRANT USAGE ON SCHEMA texera_db TO cleaner;
        GRANT SELECT ON {TABLE} TO cleaner"
    ));
    let clear = "clear --where workflow=7 --json";
    let as_cleaner = |flag: &str| {
        server.scratch.run(&format!("{clear} {flag} {}&user=cleaner&password=s3cr", server.url()))
    };
    for flag in ["--dry-run", ""] {
        as_cleaner(flag).exits(2).says("permission denied for table operator_port_cache");
    }
    for (grant, cause) in [
        (format!("GRANT DELETE ON {TABLE} TO cleaner"), "permission denied"),
        (
            format!(
                "GRANT SELECT ON {EXECUTIONS} TO cleaner; ALTER TABLE {EXECUTIONS} ENABLE ROW LEVEL SECURITY"
            ),
            "row-level security",
        ),
    ] {
        server.sql(&grant);
        let outcome = as_cleaner("--dry-run").exits(0).says(cause).says("none is listed").json();
        assert_eq!((items(&outcome["removed"]).len(), &outcome["orphaned_uris"]), (4, &json!([])));
    }
    for flag in ["--dry-run", ""] {
        let free = json!(["products", "totals"].map(|id| format!("vfs:///7/{id}'; --")));
        assert_eq!(on(&server, &format!("{clear} {flag}")).json()["orphaned_uris"], free);
    }

    server.sql(&format!(
        "INSERT INTO {TABLE} SELECT n, '', '', '', n, 0, 0, now() FROM generate_series(100, 999) n"
    ));
    assert!(on(&server, "clear --dry-run").says("more; --verbose").stdout.lines().count() < 100);
    on(&server, "clear --dry-run --verbose").says("\n  999\n");
    server.sql(&format!("DROP TABLE {EXECUTIONS}"));
    assert_eq!(
        on(&server, "clear --json").exits(0).says("no such table").json()["orphaned_uris"],
        json!([])
    );
    assert_eq!(count(&server), "0");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_export_is_told_that_it_cannot_hit() {
    let server = filled();
    let operator = json!({"operatorID": "a", "operatorType": "T", "operatorProperties": {}});
    server.scratch.write("export.json", json!({"operators": [operator], "links": []}).to_string());
    on(&server, "key dag export.json --in").exits(0).says("can never hit");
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
        (
            "inspect jdbc:mysql://h/db?user=me&Password=s3cr?s3cr".into(),
            "jdbc:mysql://h/db?user=me",
        ),
        ("put jdbc:postgresql:db?pass%77ord=s3cr key /dev/null".into(), "a store is a directory"),
        (format!("key dag plan.json {url}"), "unexpected argument"),
        (format!("put {url} key /dev/null"), "a store is a directory"),
    ] {
        keeps_secret(scratch.run(&words)).exits(2).says(cause);
    }
}
