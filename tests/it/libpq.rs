//! Which server and database a URL and an environment lead to. `psql` is the oracle.

use std::process::Command;

use crate::support::postgres::{PASSWORD, Postgres};
use crate::support::{Ran, chmod, run};

/// `VARIABLE=value … URL`, then what `psql` reaches: a database, or `-` if it refuses. A third
/// column is the name by which we refuse instead. Server A has TLS, and B is read-only without.
const CASES: &str = "
    postgres://texera:$PW@127.0.0.1:$A/one | A one
    postgres://texera:$PW@/one?host=$DIR&port=$A | A one
    postgres://texera:$PW@127.0.0.1:$A/t@o | A t@o
    postgres://texera:$PW@127.0.0.1:$A/one?dbname=t%40o | A t@o
    PGPASSWORD=s3cr@t PGHOST=127.0.0.1 PGPORT=$B PGUSER=texera PGDATABASE=one postgres:// | B one
    PGHOSTADDR=127.0.0.1 PGPORT=$B postgres://texera:$PW@/one?host=$DIR | B one
    postgres://texera:$PW@/one?hostaddr=127.0.0.1&port=$A&sslmode=require | A one
    postgres://texera:$PW@127.0.0.1:0/one | -
    postgres://texera:$PW@127.0.0.1:$A/o%ne | -
    postgres://texera:$PW@127.0.0.1:$A/one?sslmode | -
    postgres://texera:$PW@127.0.0.1:$A/one?colour=red | -

    PGSERVICE=b postgres:// | B one
    PGSERVICE=b PGDATABASE=t@o PGPORT=$A postgres:// | B one
    PGSERVICE=b postgres:///t@o?port=$A | A t@o
    PGSERVICE=b postgres://?service=a | A t@o
    PGSERVICE=b PGSERVICEFILE=etc/pg_service.conf postgres:// | A one
    PGSERVICE=system PGSYSCONFDIR=etc postgres:// | A one
    PGSERVICE=none PGSYSCONFDIR=etc postgres://texera:$PW@127.0.0.1:$A/one | -
    PGSERVICE=spaced postgres://texera:$PW@127.0.0.1:$A/one | -
    PGSERVICE=nested postgres://texera:$PW@127.0.0.1:$A/one | -
    PGSERVICE=b PGSERVICEFILE=missing postgres:// | -
    PGSERVICE=b PGSERVICEFILE=marked PGSYSCONFDIR=. postgres:// | - | byte-order mark

    postgres://texera@127.0.0.1:$A/one | A one
    postgres://texera@127.0.0.1:$A/t@o | -
    postgres://texera@127.0.0.1:$B/t@o | B t@o
    PGPASSWORD=wrong postgres://texera@127.0.0.1:$A/one | -
    PGPASSFILE=open postgres://texera@127.0.0.1:$A/one | - | chmod it to 600

    postgres://texera:$PW@127.0.0.1:$B,127.0.0.1:$A/one | B one
    postgres://texera:$PW@/one?host=$DIR/none,127.0.0.1&port=$A | A one
    postgres://texera@127.0.0.1:$A,127.0.0.1:$B/t@o | -
    postgres://texera:$PW@127.0.0.1:$B,127.0.0.1:$A/one?sslmode=require | -
    postgres://texera:$PW@/one?host=127.0.0.1&port=$A,$B | -
    PGTARGETSESSIONATTRS=read-write postgres://texera:$PW@127.0.0.1:$B,127.0.0.1:$A/one | A one
    PGTARGETSESSIONATTRS=read-write postgres://texera:$PW@127.0.0.1:$B/one | - | target_session_attrs
    PGTARGETSESSIONATTRS=read-only postgres://texera:$PW@127.0.0.1:$A,127.0.0.1:$B/one | B one
    PGTARGETSESSIONATTRS=primary postgres://texera:$PW@127.0.0.1:$B,127.0.0.1:$A/one | B one
    PGTARGETSESSIONATTRS=standby postgres://texera:$PW@127.0.0.1:$B,127.0.0.1:$A/one | -
    PGTARGETSESSIONATTRS=prefer-standby postgres://texera:$PW@127.0.0.1:$B,127.0.0.1:$A/one | B one
    PGTARGETSESSIONATTRS=best postgres://texera:$PW@127.0.0.1:$A/one | -

    PGCHANNELBINDING=require postgres://texera:$PW@127.0.0.1:$A/one | A one
    PGCHANNELBINDING=require postgres://texera:$PW@127.0.0.1:$B/one | - | channel_binding
    PGREQUIRESSL=1 postgres://texera:$PW@127.0.0.1:$A/one | A one
    PGREQUIRESSL=1 postgres://texera:$PW@127.0.0.1:$B/one | - | does not support TLS
    PGREQUIRESSL=1 PGSSLMODE=disable postgres://texera:$PW@127.0.0.1:$B/one | B one
    postgres://texera:$PW@127.0.0.1:$B/one?requiressl=1 | -
    postgres://texera:$PW@127.0.0.1:$B/one?ssl=true | -
    postgres://texera:$PW@/one?host=$DIR&port=$A&sslmode=verify-full | A one
    postgres://texera:$PW@127.0.0.1:$A/one?sslmode=disable | -
    postgres://texera:$PW@127.0.0.1:$A/one?sslmode=allow | A one
    PGSSLMODE= postgres://texera:$PW@127.0.0.1:$A/one | -
    postgres://texera:$PW@127.0.0.1:$A/one?sslrootcert=other.crt | -
    postgres://texera:$PW@127.0.0.1:$A/one?sslmode=verify-ca&sslrootcert=ca.crt | A one
    postgres://texera:$PW@127.0.0.1:$A/one?sslmode=verify-ca&sslrootcert=other.crt | -
    postgres://texera:$PW@127.0.0.1:$A/one?sslmode=verify-full&sslrootcert=ca.crt | -
    postgres://texera:$PW@localhost:$A/one?sslmode=verify-full&sslrootcert=ca.crt | A one
    postgres://texera:$PW@localhost:$A/one?sslmode=verify-full | -
    postgres://texera:$PW@localhost:$A/one?sslmode=verify-full&sslrootcert=system | -
    HOME=wary postgres://texera:$PW@127.0.0.1:$A/one?sslmode=require | -
    postgres://texera:$PW@127.0.0.1:$A/one?ssl_max_protocol_version=TLSv1.2 | -
    postgres://texera:$PW@127.0.0.1:$A/one?ssl_min_protocol_version=TLSv1.3&sslsni=0 | A one
    postgres://client@127.0.0.1:$A/one?sslcert=client.crt&sslkey=client.key | A one
    postgres://client@127.0.0.1:$A/one | -
    PGGSSENCMODE=require postgres://texera:$PW@127.0.0.1:$A/one | - | gssencmode
    PGGSSENCMODE=disable postgres://texera:$PW@127.0.0.1:$A/one | A one
    PGREQUIREPEER=stranger postgres://texera:$PW@/one?host=$DIR&port=$A | - | requirepeer
    PGSSLCRL=none.crl postgres://texera:$PW@127.0.0.1:$A/one | A one | PGSSLCRL

    postgres://texera:$PW@127.0.0.1:$A/one?keepalives_idle=5&keepalives_count=2&tcp_user_timeout=9000 | A one
    postgres://texera:$PW@127.0.0.1:$A/one?keepalives=0&client_encoding=UTF8&connect_timeout=0 | A one
    postgres://texera:$PW@127.0.0.1:$A/one?connect_timeout=soon | -
";

/// In each database, the table's one row has the server's and the database's name for a URI.
fn start(name: &str, options: &str) -> (Postgres, String) {
    let server = Postgres::start();
    server.sql("CREATE ROLE client LOGIN SUPERUSER");
    for database in ["one", "t@o"] {
        server.sql(&format!("CREATE DATABASE \"{database}\""));
        let table = format!(
            "CREATE TABLE operator_port_cache AS SELECT 1 workflow_id, '' global_port_id, '' cache_key,
                '' cache_key_json, '{name} {database}' result_uri, 0 tuple_count, 0 source_execution_id, now() updated_at"
        );
        run(server.psql().args(["-c", &format!("\\c {database}"), "-c", &table])).exits(0);
    }
    let certify = |name: &str, more: &str| {
        let words = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -keyout {name}.key -out {name}.crt {more}"
        );
        run(server.program("openssl").args(words.split_whitespace())).exits(0);
    };
    let signed = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE";
    certify("ca", "");
    certify("other", "");
    certify("client", signed);
    certify("db", &format!("{signed} -addext subjectAltName=DNS:localhost"));
    let kind = if options.contains("ssl=on") { "hostssl" } else { "host" };
    let rules = format!(
        "local all all scram-sha-256\nhostssl all client 127.0.0.1/32 cert\n{kind} all all 127.0.0.1/32 scram-sha-256"
    );
    server.scratch.write("data/pg_hba.conf", rules);
    // TLS needs TCP, so it listens on a free loopback port.
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    server.restart(&format!("-c listen_addresses=127.0.0.1 -p {port} {options}"));
    (server, port.to_string())
}

fn reached(ran: &Ran) -> String {
    assert!(!ran.stdout.contains("s3cr") && !ran.stderr.contains("s3cr"), "{ran:?}");
    let report: serde_json::Value = serde_json::from_str(&ran.stdout).unwrap_or_default();
    report["entries"][0]["attrs"]["uri"][0].as_str().unwrap_or("-").into()
}

#[test]
#[ignore = "needs PostgreSQL and openssl"]
fn we_reach_what_psql_reaches_or_refuse_by_name() {
    let tls = "-c ssl=on -c ssl_cert_file=../db.crt -c ssl_key_file=../db.key -c ssl_ca_file=../ca.crt -c ssl_min_protocol_version=TLSv1.3";
    let ((a, port_a), (_b, port_b)) =
        (start("A", tls), start("B", "-c default_transaction_read_only=on"));
    let home = &a.scratch;
    let fill = |text: &str| {
        let text = text.replace("$DIR", home.root.to_str().unwrap()).replace("$PW", "s3cr%40t");
        text.replace("$A", &port_a).replace("$B", &port_b)
    };
    let login = format!("host=127.0.0.1\r\n  user=texera\npassword={PASSWORD}");
    let own = format!(
        "[b]\n# first\n{login}\nport=$B\ndbname=one\ndbname=t@o\n\n[a]\n{login}\nport=$A\ndbname=t@o
        [spaced]\nport = 1\n[nested]\nservice=a\n"
    );
    home.write(".pg_service.conf", fill(&own));
    home.write("marked", fill(&format!("\u{feff}{own}")));
    let system = ["b", "system"].map(|name| format!("[{name}]\n{login}\nport=$A\ndbname=one\n"));
    home.write("etc/pg_service.conf", fill(&system.concat()));
    let passwords = fill("#*:*:*:*:no\n*:$A:one:texera:s3cr\\@t\r\n127.0.0.1:$B:*:*:s3cr@t:more\n");
    chmod(&home.write(".pgpass", &passwords), 0o600);
    chmod(&home.write("open", &passwords), 0o644);
    home.write("wary/.postgresql/root.crt", home.read("other.crt"));

    for case in CASES.lines().map(str::trim).filter(|line| !line.is_empty()).map(fill) {
        let columns: Vec<_> = case.split(" | ").collect();
        let (variables, url) = columns[0].rsplit_once(' ').unwrap_or(("", columns[0]));
        let ask = |mut command: Command| {
            let variables = variables.split_whitespace().filter_map(|pair| pair.split_once('='));
            run(command.envs(variables).arg(url))
        };
        let mut psql = home.command(a.program("psql").get_program());
        psql.args(["-XqAtw", "-c", "SELECT result_uri FROM operator_port_cache"]);
        let theirs = ask(psql);
        assert_eq!(
            Some(theirs.stdout.trim()).filter(|it| !it.is_empty()).unwrap_or("-"),
            columns[1],
            "{case}: {theirs:?}"
        );
        let ours = ask(home.cachectl("inspect --json"));
        assert_eq!(
            reached(&ours),
            if columns.len() > 2 { "-" } else { columns[1] },
            "{case}: {ours:?}"
        );
        if let Some(name) = columns.get(2) {
            ours.exits(2).says(name);
        }
    }

    let jdbc = |query: &str| {
        let url = format!("jdbc:postgresql://localhost:$A/one?user=texera&password=$PW&{query}");
        home.run(&fill(&format!("inspect --json {url}")))
    };
    assert_eq!(reached(&jdbc("currentSchema=texera_db,public")), "A one");
    assert_eq!(reached(&jdbc("ssl=true&sslrootcert=ca.crt")), "A one");
    assert_eq!(reached(&jdbc("ssl=true").exits(2)), "-");
    assert_eq!(reached(&jdbc("currentSchema=texera_db").exits(2).says("no table")), "-");
}
