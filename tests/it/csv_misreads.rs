//! Files that are easy to read wrongly without noticing.

use std::io::Write;

use serde_json::{Value, json};

use crate::support::{Ran, Scratch, run};

pub fn ask(contents: impl AsRef<[u8]>, flags: &str, sql: &str) -> Ran {
    let scratch = Scratch::new();
    scratch.write("t.csv", contents);
    run(scratch.cachectl(&format!("query t.csv --json --backend cpu {flags} -c")).arg(sql))
}

#[track_caller]
pub fn silently(contents: &str, flags: &str, sql: &str) -> Value {
    let ran = ask(contents, flags, sql).exits(0);
    assert_eq!(ran.stderr, "", "{contents:?}");
    ran.json()["rows"].take()
}

#[test]
fn dates_compare_as_times_and_print_as_they_are() {
    for [early, middle, late] in [
        ["9/9/2023", "10/21/2023", "2/1/2024"],
        ["21.9.2023", "3.10.2023", "1.1.2024"],
        ["30-Sep-23", "1-Oct-23", "1-Jan-24"],
        ["September 9, 2023", "October 2nd, 2023", "April 1, 2024"],
        ["9/13/2023 9:00 AM", "9/13/2023 1:00 PM", "1/1/2024 12:00 AM"],
        ["2023-12-01T10:00:00+05:00", "2023-12-01T06:00:00Z", "2023-12-31 23:00:00-02"],
        ["2023-9-9", "2023-10-02", "2024-1-1"],
    ] {
        let file = format!("day;n\n{late};1\n{early};2\nNA;8\n{middle};4\n");
        let ordered = json!([[early], [middle], [late], [null]]);
        assert_eq!(silently(&file, "", "select day from t order by day"), ordered);
        assert_eq!(
            silently(&file, "", "select min(day), max(day), max(year(day)) from t"),
            json!([[early, late, 2024]])
        );
        for condition in [
            "day >= '2024-01-01'".into(),
            "day > DATE '2023-12-31'".into(),
            format!("day = '{late}'"),
        ] {
            assert_eq!(
                silently(&file, "", &format!("select sum(n) from t where {condition}")),
                json!([[1]])
            );
        }
    }
    assert_eq!(silently("t\n9:05\n10:00\n", "", "select max(t) from t"), json!([["10:00"]]));
    let twice = "day\n1/13/2024\n01/13/2024\n";
    assert_eq!(silently(twice, "", "select day from t"), json!([["1/13/2024"], ["01/13/2024"]]));
    assert_eq!(silently(twice, "", "select count(distinct day) from t"), json!([[1]]));
    ask(twice, "", "select * from t where day > '2024'").exits(2).says("'2024' is none");
    ask("day\n1/13/2024\n2/13/2024\nsoon\n", "", "select max(day) from t")
        .says("has 'soon', which is no date");
    for unread in
        ["Jan-24\nFeb-24", "05MAR2024\n15JAN2023", "3/25/2024 10:00 AM EST", "59:01\n100:00"]
    {
        ask(format!("day\n{unread}\n"), "", "select max(day) from t")
            .says("sorts and compares as text");
    }
    for literal in ["01/02/2024", "yesterday"] {
        ask("day\n2024-01-31\n", "", &format!("select * from t where day > '{literal}'"))
            .exits(2)
            .says("is none");
    }
    assert_eq!(
        silently(twice, "", "select max(day::date::varchar) from t"),
        json!([["2024-01-13"]])
    );
    ask("day\n1/13/2024\n13/1/2024\n", "", "select max(day) from t")
        .says("do not all fit one --date-order");
}

#[test]
fn only_a_query_that_depends_on_an_open_date_order_says_so() {
    let file = "day\n1/2/2024\n2/1/2024\n";
    for sql in [
        "select max(day) from t",
        "select month(day) from t",
        "select * from t order by 1",
        "select 1 from t where day in ('2024-01-02')",
    ] {
        ask(file, "", sql).exits(0).says("--date-order");
    }
    assert_eq!(
        silently(file, "", "select day, year(day) from t limit 1"),
        json!([["1/2/2024", 2024]])
    );
    let short = ask("day\n24-03-25\n23-12-31\n", "", "select max(year(day)) from t")
        .says("--date-order ymd");
    assert_eq!(short.json()["rows"], json!([[2024]]));
    ask("day\n24/03/25\n", "", "select year(day) from t").says("or else ymd");
    assert_eq!(silently(file, "--date-order dmy", "select max(day) from t"), json!([["1/2/2024"]]));
    assert_eq!(silently(file, "--date-order mdy", "select max(day) from t"), json!([["2/1/2024"]]));
}

#[test]
fn values_that_look_like_something_else() {
    assert_eq!(
        silently("who,score\nNA,9\nb,NaN\nc,100\n", "--null NA", "select max(score) from t"),
        json!([[100]])
    );
    assert_eq!(
        silently("a,b\n+4930123456,+5\n+1202555012345,-2\n", "", "select * from t"),
        json!([["+4930123456", 5], ["+1202555012345", -2]])
    );
    ask("amount\n9\n100\n05\n", "", "select max(amount) from t")
        .says("'05', so it sorts and compares as text");
    let votes = "people,votes\n\"1,500,000\",\"1,200\"\n7,30\n";
    assert_eq!(silently(votes, "--decimal .", "select sum(votes) from t"), json!([[1230]]));
    let guessed = ask(votes, "", "select sum(votes) from t").says("only because of another column");
    assert_eq!(guessed.json()["rows"], json!([[1230]]));
    let flags = "user,interval,top,date,ok\nann,5,1,2024-01-02,True\nbob,7,2,2024-01-03,False\nann,9,3,2024-01-04,True\n";
    let sql = "select user, sum(interval), max(top), min(date) from t where ok = true or not ok group by user order by count(1)";
    assert_eq!(
        silently(flags, "", sql),
        json!([["bob", 7, 2, "2024-01-03"], ["ann", 14, 3, "2024-01-02"]])
    );
    assert_eq!(silently(flags, "", "select top from t where ok = 'f'"), json!([[2]]));
    let sql = "select user, sum(top) as top from t group by user having top > 3 and max(top) = 3";
    assert_eq!(silently(flags, "", sql), json!([["ann", 4]]));
}

#[test]
fn a_guess_that_could_go_either_way_is_reported() {
    for (contents, advice) in [
        ("d\n9.9.23\n21.2.24\n", "dates or versions"),
        ("d\n9 Mär 2023\n1 Okt 2024\n", "no date or time that cachectl reads"),
        ("d\n19-SEP-23 10.00.00.000000 AM\n", "no date or time that cachectl reads"),
        ("d\n9/19/2023 1pm\n", "no date or time that cachectl reads"),
        ("alice,\nbob,4\ncarl,5\n", "--no-header"),
        ("alice,007\nbob,008\n", "--no-header"),
        ("a,b\n1,2\n#mid,x\n3,4\n", "--comment '#'"),
        ("Sales report, March\nregion,units\nN,2\nS,4\n", "give --skip"),
        ("c,n\nNA,1\nNA,2\n", "--text keeps them"),
        ("a,b\n'x',1\n'z',2\n", "--quote"),
    ] {
        ask(contents, "", "select * from t").exits(0).says(advice);
    }
    let latest = silently("d\n9.9.23\n21.2.24\n", "--date-order dmy", "select max(d) from t");
    assert_eq!(latest, json!([["21.2.24"]]));
    let two = "a,b\n9/19/2023,1/2/2024\n";
    assert_eq!(ask(two, "", "select b - a from t").says("as mdy").json()["rows"], json!([[105]]));
    assert_eq!(silently(two, "", "select substr(a::varchar, 1, 7) from t"), json!([["2023-09"]]));
    let rounded = silently("p\n2.675\n-1.115\n0.125\n", "", "select round(p, 2) from t");
    assert_eq!(rounded, json!([[2.67], [-1.11], [0.13]]));
}

#[test]
fn a_warning_is_about_a_column_that_the_query_uses() {
    let file = "mode,n\nNONE,1\nAIR,2\n";
    assert_eq!(silently(file, "", "select sum(n) from t"), json!([[3]]));
    assert_eq!(
        ask(file, "", "select mode from t; select max(mode) from t")
            .stderr
            .matches("'NONE' in")
            .count(),
        1
    );
}

#[test]
fn where_the_table_starts_and_how_wide_it_is() {
    for (contents, columns, rows) in [
        ("Report,,,\n,,,\na,b,c,\nx,y,z,\nu,v,w,\n", json!(["a", "b", "c"]), 2),
        ("# by a tool, version 2\nid,v\n1,2\n3,4\n", json!(["id", "v"]), 2),
        ("#one\n#two, three\n#id,v\n1,2\n", json!(["#id", "v"]), 1),
        ("#,name\n#1,a\n#2,b\n", json!(["#", "name"]), 2),
        ("# of calls,agent\nnone,a\nmany,b\n", json!(["# of calls", "agent"]), 2),
        ("#,name\n1,ann\n", json!(["#", "name"]), 1),
        ("\"x\",\"y\"\n\"one\",1.5,6\n\"two\",2,4\n", json!(["column1", "x", "y"]), 2),
        ("id,units\n1,5,\n2,6,\n", json!(["id", "units"]), 2),
        ("a,b\nx,y,\nz,5,\n", json!(["a", "b"]), 2),
        ("id,units,\n1,5\n2,6\n", json!(["id", "units"]), 2),
        (",2019,2020\nDE,1,2\nFR,3,4\n", json!(["column1", "2019", "2020"]), 2),
    ] {
        let answer = ask(contents, "", "select * from t").exits(0).json();
        assert_eq!(
            (&answer["columns"], answer["rows"].as_array().unwrap().len()),
            (&columns, rows),
            "{contents:?}"
        );
    }
    for (contents, advice) in [
        ("2/28/2008,1:00:00,NaN\n2/28/2008,2:00:00,71.5\n", "--no-header"),
        ("ann,2024-01-02\nbob,2024-01-03\n", "--no-header"),
        ("ann,true\nbob,false\n", "--no-header"),
        ("ann,NA\nbob,3\n", "--no-header"),
        ("name\nSmith, John\nDoe, Jane\n", "line 2: it has 2 fields"),
        ("name,age\nSmith, John,30\nDoe, Jane,40\n", "line 2: it has 3 fields"),
        ("id,name,note\n1,ann,\n2,Doe, Jane,\n", "line 3: it has 4 fields"),
    ] {
        ask(contents, "", "select count(*) from t").says(advice);
    }
}

#[test]
fn each_flag_for_quotes_and_comments_is_named_where_it_helps() {
    for (contents, advice, flags, rows) in [
        (
            "n\tsong\n1\t\"One\n2\tTwo\n3\t12\"\n",
            "--quote none",
            "--quote none",
            json!([[1, "\"One"], [2, "Two"], [3, "12\""]]),
        ),
        (
            "n\tfilm\n1\t\"X\" returns\r\n",
            "--quote none",
            "--quote none",
            json!([[1, "\"X\" returns"]]),
        ),
        (
            "n,s\n1,\"a \\\"b\\\" \\\\\"\n2,c\\,d\\e\n",
            r"--escape '\'",
            r"--escape \",
            json!([[1, r#"a "b" \"#], [2, r"c,d\e"]]),
        ),
        ("n,s\n1,'a,''b'\n2,\"\n", "--quote", "--quote '", json!([[1, "a,'b"], [2, "\""]])),
        (
            "n,s\n1,\"a\n#b\"\n#c\n2,d\n",
            "--comment '#'",
            "--comment #",
            json!([[1, "a\n#b"], [2, "d"]]),
        ),
        ("n\n1\n# c\n2\n", "--comment '#'", "--comment #", json!([[1], [2]])),
    ] {
        ask(contents, "", "select * from t").says(advice);
        assert_eq!(silently(contents, flags, "select * from t"), rows);
    }
    ask("a,b\n", "--quote ,", "select * from t").exits(2).says("must differ");
}

#[test]
fn packed_files_are_read_and_other_formats_are_named() {
    let (scratch, text) = (Scratch::new(), b"a,b\n1,2\n");
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(text).unwrap();
    for (name, packed) in [
        ("t.csv.gz", gzip.finish().unwrap()),
        ("t.tsv.zst", zstd::encode_all(&text[..], 1).unwrap()),
    ] {
        let sum = || {
            run(scratch.cachectl(&format!("query {name} --json -c")).arg("select sum(b) from t"))
        };
        scratch.write(name, &packed);
        assert_eq!(sum().exits(0).json()["rows"], json!([[2]]));
        scratch.write(name, &packed[..packed.len() - 3]);
        sum().exits(2).says("cut short");
    }
    for (contents, cause) in [
        (&b"{\"a\":1,\"b\":\"x\"}\n"[..], "it is JSON"),
        (b"[\n  {\"a\": 1}\n]", "it is JSON"),
        (b"<!DOCTYPE html>\n<html>", "HTML"),
        (b"name\n\xc4\xa3\xd0\xcd\n\xd6\xd0\xce\xc4\n", "--encoding"),
    ] {
        ask(contents, "", "select * from t").exits(2).says(cause);
    }
}

#[test]
fn a_dictionary_that_is_sorted_late_gives_the_same_answers() {
    let scratch = Scratch::new();
    let words: String = (0..300_000u32)
        .map(|row| format!("{},w{:x}\n", row, row.wrapping_mul(7919) % 200_003))
        .collect();
    scratch.write("t.csv", format!("n,word\n300000,\n{words}"));
    let sql = "select count(distinct word), min(word), max(word), count(word) from t";
    for source in ["miss", "store"] {
        let answer = run(scratch.cachectl("query t.csv --json --store store -c").arg(sql)).json();
        assert_eq!(
            json!([answer["scan"], answer["rows"]]),
            json!([source, [[200_003, "w0", "wffff", 300_000]]])
        );
    }
}
