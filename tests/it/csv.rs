//! Files as people save them give the clean file's table, or a message that names the cause.

use cachectl::query::{Backend, Engine, Options, Value};
use proptest::prelude::*;
use serde_json::json;

use crate::support::{Ran, Scratch, run, seeded};

const CLEAN: &str = "name,units,price\nZoë,3,1.5\nBo,,-20.25\n";

fn select_all(contents: impl AsRef<[u8]>, flags: &str) -> Ran {
    let scratch = Scratch::new();
    scratch.write("t.csv", contents);
    run(scratch
        .cachectl(&format!("query t.csv --json --backend cpu {flags}"))
        .args(["-c", "select * from t"]))
}

#[track_caller]
fn rows(contents: &str, flags: &str) -> serde_json::Value {
    select_all(contents, flags).exits(0).json()["rows"].take()
}

#[test]
fn each_way_of_saving_gives_the_same_table() {
    let utf16 = |text: String, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    let german = CLEAN.replace(',', ";").replace('.', ",");
    let variants: [Vec<u8>; 20] = [
        CLEAN.trim_end().into(),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.replace('\n', "\n\n \n").into(),
        CLEAN.replace('\n', ",\n").into(),
        CLEAN.replace(',', "\t").into(),
        CLEAN.replace(',', "|").into(),
        CLEAN.replace(',', " , ").into(),
        CLEAN.replace(",,", ",NA,").into(),
        format!("\u{feff}{CLEAN}").into(),
        format!("{CLEAN},,\n,,\n\x1a").into(),
        format!("Sales report\n{CLEAN}").into(),
        format!("Sales, by person\n\n{CLEAN}").into(),
        format!("Sales report,,\n,,\n{CLEAN}").into(),
        format!("Sales, 2026\n{german}").into(),
        format!("sep=;\r\n{german}").into(),
        "\"name\",\"units\",\"price\"\r\n\"Zoë\",\"3\",\"1.5\"\r\n\"Bo\",\"\",\"-20.25\"".into(),
        utf16(format!("\u{feff}{}", CLEAN.replace(',', "\t")), u16::to_le_bytes),
        utf16(format!("\u{feff}{CLEAN}"), u16::to_be_bytes),
        german.into(),
    ];
    for variant in variants {
        let answer = select_all(&variant, "").exits(0).json();
        let expected = json!([["name", "units", "price"], [["Zoë", 3, 1.5], ["Bo", null, -20.25]]]);
        assert_eq!(
            json!([answer["columns"], answer["rows"]]),
            expected,
            "{}",
            variant.escape_ascii()
        );
    }
}

#[test]
fn no_encoding_is_guessed() {
    let latin: Vec<_> = CLEAN.chars().map(|c| c as u8).collect();
    let wide: Vec<_> = CLEAN.encode_utf16().flat_map(u16::to_be_bytes).collect();
    for (bytes, name) in [(latin, "windows-1252"), (wide, "utf-16be")] {
        select_all(&bytes, "").exits(2).says("--encoding");
        let answer = select_all(&bytes, &format!("--encoding {name}")).exits(0).json();
        assert_eq!(answer["rows"][0][0], "Zoë");
    }
}

#[test]
fn types_come_from_the_whole_file() {
    let last_row = |last: &str| {
        let rows = rows(&format!("a,b\n{}{last},x\n", "1,x\n".repeat(40_000)), "");
        json!([rows[0][0], rows[40_000][0]])
    };
    assert_eq!(last_row("-9223372036854775808"), json!([1, i64::MIN]));
    assert_eq!(last_row("2.5"), json!([1.0, 2.5]));
    assert_eq!(last_row("\"1,234,567\""), json!([1, 1_234_567]));
    assert_eq!(last_row("N/A"), json!([1, null]));
    for text in ["007", "12 kg", "9223372036854775808", "192.168.100.200"] {
        assert_eq!(last_row(text), json!(["1", text]));
    }
}

#[test]
fn what_is_ambiguous_names_the_line_and_the_flag_that_settles_it() {
    for (contents, cause, flags, settled) in [
        (
            "a;b\nx;7\ny;1,234\n",
            "line 3: '1,234' in the column 'b'",
            "--decimal ,",
            json!([["x", 7.0], ["y", 1.234]]),
        ),
        (
            "a;b\nx;1.234\n",
            "line 2: '1.234' in the column 'b'",
            "--decimal ,",
            json!([["x", 1234]]),
        ),
        (
            "a,b\n\"x\ny\",1\nz\n",
            "line 4: it has 1 field and the header has 2",
            "--ragged fit",
            json!([["x\ny", 1], ["z", null]]),
        ),
        ("a,b\n1,2,3\n4,5,6\n7,8\n", "line 2: it has 3 fields", "--ragged skip", json!([[7, 8]])),
        ("price\n1,5\n2,5\n", "line 2: it has 2 fields", "--delimiter ;", json!([[1.5], [2.5]])),
        ("a;b,c\nx;y,z\n", "line 1: both ',' and ';'", "--delimiter ;", json!([["x", "y,z"]])),
        (
            "w\tl\n1.250\t1,2\n",
            "line 2: '1.250' in the column 'w'",
            "--decimal .",
            json!([[1.25, "1,2"]]),
        ),
        ("1,2\n3,4\n", "line 1: it holds only numbers", "--no-header", json!([[1, 2], [3, 4]])),
        ("2025,2026\n3,4\n", "line 1: it holds only numbers", "--skip 0", json!([[3, 4]])),
    ] {
        select_all(contents, "").exits(2).says(cause).says(flags.split(' ').next().unwrap());
        assert_eq!(rows(contents, flags), settled, "{contents:?}");
    }
    assert_eq!(rows("a;b\n1,234;0,5\n", ""), json!([[1.234, 0.5]]), "another column settles it");
}

#[test]
fn what_is_no_table_names_the_cause() {
    for (contents, cause) in [
        (&b""[..], "it is empty"),
        (b"a,b\n1,\"open\n2,3\n", "line 2: a quote opens a field and is never closed"),
        (b"a,b\n1,\"x\"y\n", "line 2: a quoted field goes on"),
        (b"a\ncaf\xc3\xa9\ncaf\xe9\n", "line 3: it is not valid UTF-8"),
        (b"\x1f\x8b\x08", "it is compressed"),
        (b"PK\x03\x04", "save it as CSV"),
        (b"a\0\0\0\0b", "NUL bytes"),
    ] {
        select_all(contents, "").exits(2).says(cause);
    }
    let header =
        |columns: usize| (0..columns).map(|n| format!("c{n}")).collect::<Vec<_>>().join(",");
    select_all(header(4096), "").exits(0);
    select_all(header(4097), "").exits(2).says("limit of 4096 columns");
}

#[test]
fn null_words_are_text_among_text_unless_asked() {
    let contents = "country,zip\nNA,-999\nDE,10115\n";
    select_all(contents, "").exits(0).says("'NA' in the text column 'country' was kept as text");
    assert_eq!(rows(contents, "--text zip"), json!([["NA", "-999"], ["DE", "10115"]]));
    assert_eq!(rows(contents, "--null NA --null -999"), json!([[null, null], ["DE", 10115]]));
    assert_eq!(
        select_all("a,A,\n5\" disk,2,3\n", "").json()["columns"],
        json!(["a", "A_2", "column3"])
    );
}

#[test]
fn numbers_that_became_text_and_a_row_of_totals_are_pointed_out() {
    for odd in ["$5", "(2.5)", "−3", "1 234", "#DIV/0!"] {
        select_all(format!("a,b\nx,1\ny,{odd}\n"), "")
            .exits(0)
            .says(&format!("'b' is text, with values such as '{odd}'"));
    }
    select_all("a,b\nx,1\nTotal,1\n", "").exits(0).says("the last row starts with 'Total'");
    assert_eq!(select_all("zip,day\n01067,2026-01-02\n10115,2026-01-03\n", "").exits(0).stderr, "");
}

#[test]
fn awkward_first_and_last_lines() {
    for (contents, expected) in [
        ("Sales,,\nregion,2023,2024\nn,1,2\n", json!([["n", 1, 2]])),
        ("\"a\nb\",c\r1,2\r", json!([[1, 2]])),
        ("\"a\rb\",c\n1,2\n", json!([[1, 2]])),
        ("a,b\n3,4\x1a", json!([[3, 4]])),
        ("x\n1\n\n3\n\n", json!([[1], [null], [3]])),
    ] {
        assert_eq!(rows(contents, ""), expected, "{contents:?}");
    }
    select_all("ann,1\nbob,2\n", "").exits(0).says("--no-header");
    select_all("id;ip\n1;192.168.100.200\n", "").exits(0).says("points between thousands");
}

#[test]
fn text_that_starts_to_repeat_late_still_groups() {
    let scratch = Scratch::new();
    let words: String = (0..400_000).map(|row| format!("w{:x}\n", row % 20_000)).collect();
    scratch.write("t.csv", format!("word\n{words}"));
    let mut command = scratch.cachectl("query t.csv --csv -c");
    command
        .arg("select count(*) as n from t group by word order by n limit 1")
        .env("RAYON_NUM_THREADS", "1");
    assert_eq!(run(&mut command).exits(0).stdout, "n\n20\n");
}

proptest! {
    #![proptest_config(seeded(12))]
    /// Large enough for several stretches, which start inside quoted line breaks as often as not.
    #[test]
    fn quoted_line_breaks_survive_parallel_parsing(words in prop::collection::vec("x[a\n\n,\"é ]{0,60}", 1..40)) {
        let scratch = Scratch::new();
        let word = |row: usize| &words[row % words.len()];
        let lines: String = (0..6000).map(|row| format!("{row},\"{}\"\n", word(row).replace('"', "\"\""))).collect();
        let mut options = Options::default();
        options.backend = Backend::Cpu;
        let mut engine = Engine::new(options).unwrap();
        engine.add_table(scratch.write("t.csv", format!("row,word\n{lines}"))).unwrap();
        let answer = engine.query("select * from t").unwrap();
        prop_assert!(answer.rows().flatten().eq((0..6000).flat_map(|row| [Value::Int(row as i128), Value::Text(word(row))])));
    }
}
