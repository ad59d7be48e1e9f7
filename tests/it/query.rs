//! The engine on the CPU, its caches, and the shell.

use std::fs::{self, File};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};

use cachectl::ErrorKind;
use cachectl::query::{Backend, Engine, Options, Source, Value};
use serde_json::json;

use crate::support::{Ran, Scratch, files_under, items, python, repo, run, strings};

fn engine(files: &[std::path::PathBuf]) -> Engine {
    let mut options = Options::default();
    options.backend = Backend::Cpu;
    let mut engine = Engine::new(options).unwrap();
    files.iter().for_each(|file| drop(engine.add_table(file).unwrap()));
    engine
}

pub fn piped(scratch: &Scratch, mut command: Command, statements: &str) -> Ran {
    run(command.stdin(File::open(scratch.write("statements.sql", statements)).unwrap()))
}

pub fn lines(ran: &Ran) -> serde_json::Value {
    ran.stdout
        .lines()
        .map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap())
        .collect()
}

/// Runs the random queries with `command`, checks them against DuckDB, and returns the output.
pub fn agrees_with_duckdb(command: impl Fn(&Scratch, &str) -> Command) -> Ran {
    let scratch = Scratch::new();
    let oracle = |args: &[&str]| {
        run(scratch.command(python("peers")).arg(repo("tests/python/random_queries.py")).args(args))
            .exits(0)
    };
    oracle(&[]);
    let mut command =
        command(&scratch, "query tiny.csv medium.csv large.csv --json --date-order mdy");
    let ran = run(command.stdin(File::open(scratch.path("queries.sql")).unwrap()));
    assert_eq!(ran.code, Some(0), "{}", ran.stderr);
    scratch.write("ours.json", &ran.stdout);
    oracle(&["ours.json"]).says("902 agree");
    ran
}

#[test]
#[ignore = "needs DuckDB"]
fn the_cpu_agrees_with_duckdb() {
    agrees_with_duckdb(|scratch, words| scratch.cachectl(&format!("{words} --backend cpu")));
}

#[test]
fn answers_that_duckdb_is_not_asked_about() {
    let scratch = Scratch::new();
    let big = i64::MAX;
    let engine = engine(&[
        scratch.write("t.csv", format!("n,x,a,b\n{big},1.5,b,c\n{big},2,b,a\n1,1,,\n")),
        scratch.write("none.csv", "n,s\n"),
    ]);
    for (sql, expected) in [
        ("select sum(n) from t", format!("[[{}]]", 2 * i128::from(big) + 1)),
        ("select x from t where n = x", "[[1.0]]".into()),
        ("select T.x from t T where a < b", "[[1.5]]".into()),
        ("select a as k, count(1) from t group by k", r#"[["b",2],[null,1]]"#.into()),
        (
            "select x from t where 1 = 1 and not false and n > '1' limit 1 offset 1",
            "[[2.0]]".into(),
        ),
        ("select count(*), sum(n), min(s) from none where s = 'x'", "[[0,null,null]]".into()),
        ("select s, count(*) from none group by s", "[]".into()),
        ("select count(distinct s), sum(n * 2e0) from none", "[[0,null]]".into()),
        (
            "select sum(case when n < 2 then n * 2 end), sum(n) + 1 from t",
            format!("[[2,{}]]", 2 * i128::from(big) + 2),
        ),
        ("select sum(n * 2) from t where n < 2", "[[2]]".into()),
        (
            "select a like 'b!%' escape '!', a || '%' like 'b!%' escape '!' from t limit 1",
            "[[false,true]]".into(),
        ),
        ("show tables", r#"[["none"],["t"]]"#.into()),
        ("DESCRIBE T;", r#"[["n","int64"],["x","float64"],["a","text"],["b","text"]]"#.into()),
    ] {
        let answer = engine.query(sql).unwrap();
        assert_eq!(
            serde_json::to_string(&answer.rows().map(Vec::from_iter).collect::<Vec<_>>()).unwrap(),
            expected,
            "{sql}"
        );
    }
}

#[test]
fn anything_else_is_refused_by_name() {
    let engine = engine(&[repo("samples/sales.csv")]);
    for (sql, named) in [
        ("select distinct on (region) * from sales", "DISTINCT ON"),
        ("select * from sales a join sales b on a.units = b.units", "JOIN"),
        ("select * from sales union select * from sales", "UNION"),
        ("with x as (select 1) select * from sales", "WITH"),
        ("select * from (select * from sales)", "a subquery"),
        ("select * from sales where units in (select 1)", "a subquery"),
        ("select units & 1 from sales", "the operator &"),
        ("select md5(region) from sales", "the function MD5"),
        ("select sum(distinct units) from sales", "DISTINCT"),
        ("select units::blob from sales", "a cast to BLOB"),
        ("select sum(units) over () from sales", "OVER"),
        ("select sum(units) filter (where price > 1) from sales", "FILTER"),
        ("select * exclude (units) from sales", "EXCLUDE"),
        ("select * from sales where region similar to 'n%'", "SIMILAR"),
        ("select * from sales tablesample (5)", "TABLESAMPLE"),
        ("select * from sales fetch first 1 row only", "FETCH"),
        ("select * from sales where units = $1", "a placeholder"),
        ("select units isnull from sales", "ISNULL"),
        ("select * from sales /* /* */ where units = 1 -- */", "a comment inside a comment"),
        ("delete from sales", "DELETE"),
    ] {
        let error = engine.query(sql).unwrap_err();
        assert!(error.kind() == ErrorKind::Unsupported && error.cause().contains(named), "{error}");
    }
    for (sql, cause) in [
        ("select * from slaes", "the tables are: sales"),
        ("select unit from sales", "sales has region, product, units, price"),
        ("select region, count(*) from sales", "'region' must be in GROUP BY"),
        ("select sum(region) from sales", "is text, with values such as 'east'"),
        ("select * from sales where region = 5", "write '5'"),
        ("select * from sales where units = 'many'", "'many' is none"),
        ("select * from sales limit -1", "not negative"),
        ("select units from sales order by 2", "no position"),
        ("select units * 9223372036854775807 from sales", "overflows"),
        ("select units % 0 from sales", "division by zero"),
        ("select region + 1 from sales", "needs numbers, but 'region' is text"),
        ("select year(region) from sales", "needs a date"),
        ("select * from sales where region < date '2024-01-01'", "cannot be compared"),
        ("select * from sales where sum(units) > 1", "use HAVING"),
        ("select sum(max(units)) from sales", "inside another"),
        ("select units + 1 from sales group by units + 2", "must be in GROUP BY"),
        ("select distinct region from sales order by units", "what is selected"),
        ("select units, price as units from sales order by units", "ambiguous"),
        ("select *\nfrom sales where )", "Line: 2"),
    ] {
        let error = engine.query(sql).unwrap_err();
        assert!(error.kind() == ErrorKind::Invalid && error.cause().contains(cause), "{error}");
    }
    let chain = |terms: usize| {
        format!("select units from sales where units = 0{}", " or units = 0".repeat(terms))
    };
    assert_eq!(engine.query(&chain(680)).unwrap().rows().len(), 0);
    let sum = |terms: usize| format!("select units{} from sales", " + 1".repeat(terms));
    assert_eq!(engine.query(&sum(63)).unwrap().rows().len(), 24);
    let doubling = (0..14).fold("units".to_owned(), |inner, _| format!("nullif({inner}, 1)"));
    for sql in [chain(681), sum(64), sum(2000), format!("select {doubling} from sales")] {
        assert_eq!(engine.query(&sql).unwrap_err().kind(), ErrorKind::Limit);
    }
}

#[test]
fn a_second_query_scans_nothing_and_a_changed_file_is_seen() {
    let scratch = Scratch::new();
    let engine = engine(&[scratch.write("t.csv", "a\n1\n")]);
    let ask = |sql| {
        let answer = engine.query(sql).unwrap();
        (answer.value(0, 0).to_string(), answer.profile().scan, answer.profile().plan)
    };
    assert_eq!(ask("select max(a) from t where a > 0"), ("1".into(), Source::Miss, Source::Miss));
    assert_eq!(ask("SELECT MAX(a) FROM t WHERE a>5"), ("NULL".into(), Source::Hit, Source::Hit));
    scratch.write("t.csv", "a\n22\n");
    assert_eq!(ask("select max(a) from t where a > 0"), ("22".into(), Source::Miss, Source::Hit));
    scratch.write("t.csv", "b,a\n1,2.5\n");
    assert_eq!(ask("select max(a) from t where a > 0"), ("2.5".into(), Source::Miss, Source::Miss));
    assert_eq!(engine.scan_stats().entries, 1, "the old scans are dropped");
}

#[test]
fn a_plan_serves_only_the_constants_that_it_computed_with() {
    let engine = engine(&[repo("samples/sales.csv")]);
    for (factor, bound, source) in [(2, 0, Source::Miss), (2, 1, Source::Hit), (3, 1, Source::Miss)]
    {
        let sql =
            format!("select max(UNITS * {factor}) / MAX(units) from sales where units > {bound}");
        let answer = engine.query(&sql).unwrap();
        assert_eq!(
            (answer.value(0, 0), answer.profile().plan),
            (Value::Float(factor.into()), source)
        );
        assert_eq!(answer.columns(), [format!("max(units * {factor}) / max(units)")]);
    }
}

#[test]
fn a_stored_scan_is_of_one_file_and_only_its_used_columns_are_verified() {
    let scratch = Scratch::new();
    let ask = |sql: &str| {
        let answer =
            run(scratch.cachectl("query t.csv --json --store store -c").arg(sql)).exits(0).json();
        json!([answer["scan"], answer["rows"][0][0]])
    };
    let mut keys = Vec::new();
    for number in [1, 2] {
        let time = std::time::UNIX_EPOCH;
        crate::support::set_times(
            &scratch.write("t.csv", format!("a,b\nneedle,{number}\n")),
            time,
            time,
        );
        assert_eq!(ask("select b from t"), json!(["miss", number]));
        keys.push(scratch.json("key scan t.csv"));
    }
    assert_eq!(keys[0], keys[1]);
    let entry = crate::support::caches::file_with(&scratch.path("store"), ".cachectl");
    crate::support::caches::change(&entry, |bytes| {
        let at = bytes.windows(6).position(|it| it == b"needle").unwrap();
        bytes[at] = b'N';
    });
    assert_eq!(ask("select b from t"), json!(["store", 2]));
    assert_eq!(ask("select a from t"), json!(["miss", "needle"]));
    assert_eq!(ask("select a from t"), json!(["store", "needle"]));
}

#[test]
fn rayon_jobs_can_share_an_engine() {
    use rayon::prelude::*;
    let scratch = Scratch::new();
    let engine = engine(&[scratch.write("t.csv", format!("a\n{}", "1\n".repeat(100_000)))]);
    let ask = |_| {
        assert_eq!(engine.query("select count(*) from t").unwrap().value(0, 0), Value::Int(100_000))
    };
    for _ in 0..5 {
        engine.clear_scans();
        std::thread::scope(|scope| {
            scope.spawn(|| ask(0));
            (0..8).into_par_iter().for_each(ask);
        });
    }
}

#[test]
fn a_ninth_table_evicts_the_first_and_a_257th_plan_a_quarter() {
    let scratch = Scratch::new();
    let engine =
        engine(&(1..=9).map(|n| scratch.write(format!("t{n}.csv"), "a\n1\n")).collect::<Vec<_>>());
    for table in [1, 2, 3, 4, 5, 6, 7, 8, 1, 9] {
        engine.warm(&format!("t{table}")).unwrap();
    }
    let evicted: Vec<_> =
        engine.tables().into_iter().filter(|table| !table.cached).map(|table| table.name).collect();
    assert_eq!((evicted, engine.scan_stats().evictions), (vec!["t1".to_owned()], 1));
    (0..257).for_each(|n| drop(engine.plan(&format!("select a as x{n} from t9")).unwrap()));
    assert_eq!((engine.plan_stats().entries, engine.plan_stats().evictions), (193, 64));
}

#[test]
fn a_table_over_the_limit_is_answered_but_not_kept() {
    let scratch = Scratch::new();
    scratch.write("t.csv", format!("a\n{}", "1\n".repeat(100_000)));
    for (limit, scans, entries) in [("0.7", ["miss", "miss"], 0), ("0.9", ["miss", "hit"], 1)] {
        let command =
            scratch.cachectl(&format!("query t.csv --json --backend cpu --cache-limit {limit}"));
        let lines = lines(
            &piped(&scratch, command, "select sum(a) from t; select sum(a) from t;\n.cache stats")
                .exits(0),
        );
        assert_eq!(
            json!([lines[0]["scan"], lines[1]["scan"], lines[1]["rows"]]),
            json!([scans[0], scans[1], [[100_000]]])
        );
        assert_eq!(lines[2]["entries"], entries);
    }
}

#[test]
fn a_file_that_keeps_changing_gives_a_whole_answer_or_is_refused() {
    let scratch = Scratch::new();
    let contents = format!("a\n{}", "7\n".repeat(30_000));
    let (engine, done) = (engine(&[scratch.write("t.csv", &contents)]), AtomicBool::new(false));
    let results: Vec<_> = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                scratch.write("t.csv", &contents);
            }
        });
        let results = (0..60)
            .map(|_| engine.query("select count(*) from t where a <> 7 or a is null"))
            .collect();
        done.store(true, Ordering::Relaxed);
        results
    });
    for result in results {
        match result {
            Ok(answer) => assert_eq!(answer.value(0, 0), Value::Int(0)),
            Err(error) => assert!(
                error.cause().contains("it changed") || error.cause().contains("empty"),
                "{error}"
            ),
        }
    }
}

#[test]
fn with_a_store_a_new_process_starts_warm_and_without_one_nothing_is_left() {
    let scratch = Scratch::new();
    let file = scratch.write("sales.csv", fs::read(repo("samples/sales.csv")).unwrap());
    let ask = |flags: &str| {
        run(scratch
            .cachectl(&format!("query sales.csv --json {flags}"))
            .args(["-c", "select * from sales"]))
        .exits(0)
        .json()
    };
    let cold = ask("");
    assert_eq!(files_under(&scratch.root), std::slice::from_ref(&file));
    for source in ["miss", "store"] {
        let answer = ask("--store store");
        assert_eq!((&answer["scan"], &answer["rows"]), (&json!(source), &cold["rows"]));
    }
    assert_eq!(
        ask("--store store --text units")["scan"],
        "miss",
        "other options give another table"
    );
    fs::write(file, "a\n").unwrap();
    assert_eq!(ask("--store store")["scan"], "miss");
    assert_eq!(ask("--store store")["scan"], "store");
    let entries = &scratch.json("inspect --where table=sales store")["entries"];
    assert_eq!(strings(entries, "status"), ["ok"], "a new scan takes the old one's place");
}

#[test]
#[ignore = "needs Polars"]
fn a_stored_scan_is_arrow_ipc() {
    let scratch = Scratch::new();
    let file = scratch.write("t.csv", "n,x,s\n1,0.5,b\n,2,\n");
    scratch.run("query t.csv --store store -c .warm").exits(0);
    for column in ["n", "x", "s"] {
        scratch
            .run(&format!("get store scan:{} --sidecar {column} -o {column}", file.display()))
            .exits(0);
    }
    let read = "import polars; print(polars.DataFrame([polars.read_ipc_stream(c)[c] for c in 'nxs']).rows())";
    run(scratch.command(python("peers")).args(["-c", read]))
        .exits(0)
        .says("[(1, 0.5, 'b'), (None, 2.0, None)]");
}

#[test]
fn the_shell_goes_on_after_a_bad_statement() {
    let scratch = Scratch::new();
    scratch.write("t.csv", "a,b\n1,x;\n");
    let script = "\u{feff}.help\r\n.schema\n.profile on\nnonsense;\n.nonsense\nselect a\nfrom t -- why;\nwhere b = 'x;';\n\
        .refresh t\n.cache stats\n.cache clear\n.tables\nselect b as last from t";
    let ran = piped(&scratch, scratch.cachectl("query t.csv"), script)
        .exits(2)
        .says("Expected: an SQL statement");
    let ran = ran
        .says("no such command")
        .says("time: scan")
        .says("ran on: the CPU")
        .says("scan cache: 1 hit, 1 miss");
    for shown in [
        ".profile on|off",
        "t      b       text",
        "a\n1\n",
        "HIT RATE",
        "no      t.csv",
        "last\nx;\n",
    ] {
        assert!(ran.stdout.contains(shown), "no {shown:?} in {}", ran.stdout);
    }
}

#[test]
fn text_stays_text_in_csv_and_on_the_screen() {
    let scratch = Scratch::new();
    scratch.write("t.csv", "a,n\n=1+1,-1\n\"x,\"\"y\",\n\x1b[2J,2\n");
    let shown = |flags| {
        piped(&scratch, scratch.cachectl(&format!("query t.csv {flags}")), "select * from t")
            .exits(0)
            .stdout
    };
    assert_eq!(shown("--csv"), "a,n\n'=1+1,-1\n\"x,\"\"y\",\n\x1b[2J,2\n");
    assert_eq!(shown("--csv --verbatim").as_bytes(), scratch.read("t.csv"));
    assert!(shown("").contains(r"\x1b[2J"));
}

#[test]
fn the_benchmarks_report_their_phases() {
    let scratch = Scratch::new();
    let report = scratch.json("bench query --rows 500 --runs 3 --backend cpu");
    assert_eq!(strings(&report["phases"], "name"), ["cold", "store", "warm", "disk"]);
    assert_eq!(
        json!([report["backend"], report["rows"], report["hit_rate"]]),
        json!(["cpu", 500, 0.75])
    );
    assert_eq!(items(&report["phases"][0]["samples_ms"]).len(), 3);
    run(scratch
        .cachectl("bench query --runs 1 -c")
        .arg("select max(units) from sales")
        .arg(repo("samples/sales.csv")))
    .exits(0)
    .says("24 rows")
    .says("page cache");
    assert_eq!(strings(&scratch.json("bench plan --runs 3")["phases"], "name"), ["cold", "warm"]);
}
