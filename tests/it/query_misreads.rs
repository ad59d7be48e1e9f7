//! Values and statements that are easy to answer wrongly without noticing.

use std::io::Write;

use serde_json::json;

use crate::csv_misreads::{ask, silently};
use crate::query::piped;
use crate::support::Scratch;

const DAYS: &str = "day,seen\n2024-01-31,2024-01-31T09:00:00\n2024-02-01,2024-01-31T11:00:00\n";
const NAMES: &str = "count,max,cents,price\n1,3,1234567,$5\n";

#[test]
fn text_that_only_starts_like_a_time_stays_text() {
    for [one, other] in [
        ["09:00-12:00", "10:00-11:00"],
        ["2024-03-05 09:00-12:00", "2024-03-05 10:00-11:00"],
        ["2024-03-05 22:00-06:00", "2024-03-05 23:00-05:00"],
        ["2024-03-05 (planned)", "2024-03-05 (done)"],
        ["Tue 5 March 2024", "Wed 5 March 2024"],
    ] {
        let sql = format!("select count(distinct slot), sum(slot = '{other}') from t");
        let ran = ask(format!("slot,n\n{one},1\n{other},2\n"), "", &sql).exits(0);
        let answer = ran.says("compares as text").json();
        assert_eq!(answer["rows"], json!([[2, 1]]), "{one}");
    }
}

#[test]
fn a_literal_that_is_no_date_is_never_compared_as_text() {
    for condition in [
        "day >= '20240101'",
        "day <= '2024-01'",
        "day = '2024'",
        "day in ('2024')",
        "seen <= '2024-01-31 24:00:00'",
        "seen < '2024-01-31 10:00:00 CET'",
    ] {
        ask(DAYS, "", &format!("select * from t where {condition}")).exits(2).says("write it like");
    }
    let in_utc = "select count(*) from t where seen > '2024-01-31 10:00:00+02'";
    assert_eq!(silently(DAYS, "", in_utc), json!([[2]]));
}

#[test]
fn a_literal_that_needs_a_guess_is_refused() {
    for (day, condition) in [
        ("March 5 2024", "day > '03/04/2024'"),
        ("05-Mar-24", "day > '03/04/24'"),
        ("2024-03-05", "day = date '24-03-05'"),
        ("3/25/65", "day = '3/25/65' or year(day) = 1"),
    ] {
        let sql = format!("select * from t where {condition}");
        ask(format!("day\n{day}\n"), "--last-year 2026", &sql).exits(2).says("2024-12-31");
    }
    let alike = "select count(*) from t where day = '5-Mar-24'";
    assert_eq!(silently("day\n05-Mar-24\n", "", alike), json!([[1]]));
}

#[test]
fn a_short_year_is_noticed_among_iso_dates() {
    let ran = ask("day\n2024-01-01\n24-03-05\n", "", "select min(year(day)) from t");
    assert_eq!(ran.says("--date-order").json()["rows"], json!([[2024]]));
}

#[test]
fn a_time_with_a_zone_wraps_at_midnight() {
    let sql = "select count(*) from t where slot = '04:00'";
    assert_eq!(silently("slot\n23:00:00-05:00\n05:00:00\n", "", sql), json!([[1]]));
}

#[test]
fn an_aggregate_of_nulls_gives_one_row() {
    for contents in ["k,x\n1,\n2,\n", "k,x\n"] {
        let rows = |what| ask(contents, "", &format!("select {what} from t")).json()["rows"].take();
        assert_eq!(rows("coalesce(max(x), 0)"), json!([[0]]));
        assert_eq!(rows("max(x) + 1"), json!([[null]]));
    }
}

#[test]
fn a_column_of_only_na_warns_unless_that_was_given_as_null() {
    let (contents, sql) = ("k,country\n1,NA\n", "select country from t");
    ask(contents, "--null=-", sql).exits(0).says("--text keeps them");
    assert_eq!(silently(contents, "--null NA", sql), json!([[null]]));
}

#[test]
fn a_guess_about_a_date_names_its_flag() {
    let (born, oldest) =
        ("name,born\nIda,3/25/65\nJon,7/14/72\n", "select name from t order by born");
    ask(born, "", oldest)
        .exits(0)
        .says("'3/25/65' in 'born' was read as in 2065")
        .says("--last-year");
    assert_eq!(silently(born, "--last-year 2026", oldest), json!([["Ida"], ["Jon"]]));
    let by_literal = "select year(born) from t where born = '3/25/65'";
    assert_eq!(silently(born, "--last-year 2026", by_literal), json!([[1965]]));
    assert_eq!(silently("day\n3/25/2065\n", "", "select year(day) from t"), json!([[2065]]));
    for part in ["month(day + interval 1 day)", "date_trunc('month', day)"] {
        ask("day\n01/02/2024\n", "", &format!("select {part} from t")).says("--date-order");
    }
}

#[test]
fn answers_that_were_checked_against_duckdb() {
    let digits = "v,k\n956.0342718892493,a\n1.5,b\n";
    for (contents, sql, expected) in [
        (digits, "count(*) from t where abs(v) = 956.0342718892493", json!([[1]])),
        (digits, "k from t group by k having max(v) = 956.0342718892493", json!([["a"]])),
        (
            "shop\n1\n1\n",
            "shop as s, count(*) as shop from t group by 1 having shop > 1",
            json!([]),
        ),
        (
            "shop\n1\n1\n",
            "shop as s, count(*) as shop from t group by s having shop > 1",
            json!([]),
        ),
        ("at\n9999-12-31 23:59:59-05\n", "at::varchar from t", json!([["10000-01-01 04:59:59"]])),
        ("w,x\nᾳ,1e-7\n", "upper(w), x::varchar from t", json!([["ᾼ", "1e-07"]])),
        ("open\nt\nf\n", "count(*) from t where open::boolean", json!([[1]])),
        (NAMES, "count+1, max-1 from t", json!([[2, 2]])),
        (NAMES, "round(avg(cents * 3.141592653589793), 6) from t", json!([[3878506.617564]])),
        (NAMES, "cast(substr(price, 2) as double) from t", json!([[5.0]])),
        (NAMES, "2.5::int, 2.5e0::int, ' -2.5'::int, true::int from t", json!([[3, 2, -3, 1]])),
        ("at\n9:05\n", "hour(at), extract(minute from at) from t", json!([[9, 5]])),
        (DAYS, "max(date_trunc('week', seen)) from t", json!([["2024-01-29 00:00:00"]])),
    ] {
        let answer = ask(contents, "", &format!("select {sql}")).exits(0).json();
        assert_eq!(answer["rows"], expected, "{sql}");
    }
}

#[test]
fn a_refusal_names_the_construct_or_the_value() {
    for (selected, named) in [
        ("cast(max as decimal(10,2))", "a cast to DECIMAL(10,2) is not supported"),
        ("sum(cents) over (partition by max)", "OVER (PARTITION BY max) is not supported"),
        ("cents at time zone 'UTC'", "is not supported"),
        ("max::varchar(3)", "a cast to VARCHAR(3) is not supported"),
        ("price::double", "'$5' is not a number"),
        ("('1' || price)::int", "'1$5' is not a number"),
        ("'inf'::int", "'inf' is not an integer"),
        ("cents::smallint", "overflows"),
        ("date_trunc('fortnight', date '2024-01-01')", "DATE_TRUNC takes"),
    ] {
        let ran = ask(NAMES, "", &format!("select {selected} from t")).exits(2).says(named);
        assert!(!ran.stderr.contains("$0"), "{}", ran.stderr);
    }
}

#[test]
fn odd_files_are_read_or_get_their_own_message() {
    ask("score\n1\n\n2\n\n", "", "select count(*) from t").exits(0).says("empty rows at the end");
    ask("x,y,z\n\0,5,6\n", "", "select count(*) from t").exits(2).says("NUL bytes");
    let gzipped = |text: &str| {
        let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
        gzip.write_all(text.as_bytes()).and_then(|()| gzip.finish()).unwrap()
    };
    let mut long_window = zstd::Encoder::new(Vec::new(), 1).unwrap();
    long_window.window_log(31).unwrap();
    long_window.write_all(b"n\n1\n2\n").unwrap();
    let padded = [gzipped("n\n1\n"), gzipped("2\n"), vec![0; 500]].concat();
    for packed in [&padded, &long_window.finish().unwrap()] {
        assert_eq!(ask(packed, "", "select sum(n) from t").exits(0).json()["rows"], json!([[3]]));
    }
    ask([padded, vec![1]].concat(), "", "select sum(n) from t").exits(2).says("damaged");
}

#[test]
fn the_limit_on_length_is_on_the_statement_as_it_was_typed() {
    let scratch = Scratch::new();
    scratch.write("t.csv", "n\n1\n2\n");
    let list = Vec::from_iter((0..120_000).map(|it| it.to_string())).join(",");
    let sql = format!("select count(*) from t where n in ({list})");
    let ran = piped(&scratch, scratch.cachectl("query t.csv --json"), &sql);
    assert_eq!(ran.exits(0).json()["rows"], json!([[2]]));
}
