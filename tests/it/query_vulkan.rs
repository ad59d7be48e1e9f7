//! The Vulkan back end on lavapipe, under the validation layer.

use std::process::Command;

use serde_json::{Value, json};

use crate::query::{agrees_with_duckdb, lines, piped};
use crate::support::{Ran, Scratch, items, run, strings};

fn validated(scratch: &Scratch, words: &str) -> Command {
    let mut command = scratch.cachectl(&format!("{words} --backend vulkan"));
    command
        .env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation")
        .env("VK_LOADER_DEBUG", "layer");
    command.env("VK_LAYER_ENABLES", "VK_VALIDATION_FEATURE_ENABLE_SYNCHRONIZATION_VALIDATION_EXT");
    command
}

/// Returns the JSON lines, once it is sure that the layer was there and had nothing to say.
#[track_caller]
fn silent(ran: Ran) -> Value {
    assert_eq!(ran.code, Some(0), "{}", ran.stderr);
    assert!(
        ran.stderr.contains("Insert instance layer \"VK_LAYER_KHRONOS_validation\""),
        "{}",
        ran.stderr
    );
    let complaint =
        ran.stdout.lines().chain(ran.stderr.lines()).find(|line| line.contains("Validation "));
    assert_eq!(complaint, None);
    lines(&ran)
}

/// The first statements compute nothing. Of the others, sums of formulas have shaders too.
fn ran_on_vulkan_where_it_can(lines: Value) {
    assert_eq!(strings(&lines, "backend")[..502], ["vulkan"; 502]);
    // One with a long decimal is exact, and so no formula of floats.
    let is_formula =
        |title: &str| title.starts_with("avg(") && !title.starts_with("avg((id - small) *");
    let has_formula = |line: &&Value| line["columns"][2].as_str().is_some_and(is_formula);
    let formulas: Vec<_> = items(&lines)[502..].iter().filter(has_formula).collect();
    assert!(formulas.len() > 20 && formulas.iter().all(|line| line["backend"] == "vulkan"));
    let says_why = |line: &Value| line["reason"].as_str().unwrap().starts_with("no kernel");
    assert!(items(&lines).iter().all(|line| line["backend"] == "vulkan" || says_why(line)));
}

#[test]
#[ignore = "needs lavapipe and the validation layer"]
fn best_practice_has_nothing_against_our_allocations() {
    let scratch = Scratch::new();
    let rows: String = (0..140_000)
        .map(|row| format!("{},0.5,w{}\n", if row % 8 == 0 { row } else { 1 }, row % 3))
        .collect();
    scratch.write("t.csv", format!("n,x,s\n{rows}"));
    let mut command = validated(&scratch, "query t.csv --csv");
    command.env("VK_LAYER_ENABLES", "VK_VALIDATION_FEATURE_ENABLE_BEST_PRACTICES_EXT");
    let ran = piped(
        &scratch,
        command,
        "select n, sum(x * 2) from t where s in ('w0', 'w1', 'w2') group by n order by 2 desc limit 1",
    );
    let ran = ran.exits(0).says("1,122500.0").says("Insert instance layer");
    let about_memory =
        |line: &&str| line.contains("BestPractices") && line.to_lowercase().contains("alloc");
    assert_eq!(ran.stdout.lines().chain(ran.stderr.lines()).find(about_memory), None);
}

#[test]
#[ignore = "needs lavapipe, the validation layer and DuckDB"]
fn answers_agree_with_duckdb() {
    ran_on_vulkan_where_it_can(silent(agrees_with_duckdb(validated)));
}

#[test]
#[ignore = "needs lavapipe, the validation layer and DuckDB"]
fn split_columns_and_the_choices_for_hardware_agree_with_duckdb() {
    let ran = agrees_with_duckdb(|scratch, words| {
        let mut command = validated(scratch, words);
        command.env("CACHECTL_VULKAN_AS_HARDWARE", "1").env("CACHECTL_VULKAN_MAX_BUFFER", "32K");
        command
    });
    ran_on_vulkan_where_it_can(silent(ran));
}

#[test]
#[ignore = "needs lavapipe and the validation layer"]
fn eviction_clearing_and_a_column_of_several_segments() {
    let scratch = Scratch::new();
    // This is just more than four segments.
    scratch.write("long.csv", format!("n\n{}7\n-9\n", "1\n".repeat(1 << 24)));
    scratch.write("empty.csv", "n\n");
    let script = "select n, count(*), sum(n) from long group by n; select n from long where n <> 1;\n\
        select count(*) from empty;\n.cache stats\n.cache clear\nselect max(n) from empty;";
    let lines = silent(piped(
        &scratch,
        validated(&scratch, "query long.csv empty.csv --json --cache-entries 1"),
        script,
    ));
    let rows = [0, 1, 2, 4].map(|at| json!([lines[at]["backend"], lines[at]["rows"]]));
    let groups = json!([[1, 1 << 24, 1 << 24], [7, 1, 7], [-9, 1, -9]]);
    assert_eq!(
        rows,
        [groups, json!([[7], [-9]]), json!([[0]]), json!([[null]])]
            .map(|rows| json!(["vulkan", rows]))
    );
    assert_eq!(lines[3]["evictions"], 1);
}

#[test]
#[ignore = "needs lavapipe and the validation layer"]
fn a_scan_counts_its_narrow_copies_and_the_store_keeps_the_kernels() {
    let scratch = Scratch::new();
    scratch.write("t.csv", format!("n,x,unused\n{}", "1,1.5,7\n".repeat(140_000)));
    let script = "select count(*) from t where n < x;\n.cache stats\nselect sum(x) from t where n > 0;\n.cache stats";
    let ask =
        || silent(piped(&scratch, validated(&scratch, "query t.csv --json --store store"), script));
    let (cold, stored) = (ask(), ask());
    assert_eq!(
        json!([cold[0]["backend"], cold[0]["kernel"], cold[0]["rows"]]),
        json!(["cpu", null, [[140_000]]])
    );
    assert!(cold[0]["reason"].as_str().unwrap().contains("no kernel compares"));
    assert_eq!(
        json!([cold[2]["kernel"], stored[2]["kernel"], stored[2]["rows"]]),
        json!(["miss", "store", [[210_000.0]]])
    );
    assert!(cold[2]["device"].as_str().unwrap().contains("software Vulkan"));
    let on_device = cold[3]["bytes"].as_u64().unwrap() - cold[1]["bytes"].as_u64().unwrap();
    assert!(
        (2 * 140_001..3 * 140_000).contains(&on_device),
        "a byte a row for each column: {on_device}"
    );
    assert_eq!(
        items(&scratch.json("inspect --where name=vulkan-pipelines:* store")["entries"]).len(),
        1
    );
}

/// The same lines from the device and from the CPU.
fn on_both(scratch: &Scratch, script: &str) -> Value {
    let on_device = silent(piped(scratch, validated(scratch, "query t.csv --json"), script));
    let on_cpu = lines(
        &piped(scratch, scratch.cachectl("query t.csv --json --backend cpu"), script).exits(0),
    );
    assert_eq!(items(&on_device).len(), items(&on_cpu).len());
    for (ours, theirs) in items(&on_device).iter().zip(items(&on_cpu)) {
        assert!(ours["rows"] == theirs["rows"], "{} differs", ours["columns"]);
    }
    on_device
}

#[test]
#[ignore = "needs lavapipe and the validation layer"]
fn other_constants_reuse_the_kernel_and_none_enters_its_source() {
    let scratch = Scratch::new();
    scratch.write("t.csv", "secret,n,x\nhush,1,0.5\nb,20,0.25\nhush,300,1\n");
    let statement = |(word, low, high, factor)| {
        format!(
            "select sum(x * {factor}e0) from t where secret in ('{word}', 'b') and secret <> '{word}!' and n between {low} and {high};\n"
        )
    };
    let constants =
        [("hush", 0, 31337, 4711), ("absent", 0, 500, 4711), ("b", 9, 2, 4711), ("hush", 1, 1, 3)];
    let script = String::from_iter(constants.map(statement));
    let lines = on_both(&scratch, &script);
    assert_eq!(strings(&lines, "kernel"), ["miss", "hit", "hit", "hit"]);
    assert!(lines[0]["compile_ms"].as_f64() > Some(0.0) && lines[1]["compile_ms"] == 0.0);

    let ran = piped(
        &scratch,
        scratch.cachectl("query t.csv --backend vulkan --debug --profile"),
        &script,
    )
    .says("(miss), execute");
    let source = ran.stderr.split_once("@compute").unwrap().1.split_once("output[copy").unwrap().0;
    assert!(
        ["secret", "hush", "31337", "4711"].iter().all(|word| !source.contains(word)),
        "{source}"
    );
}

#[test]
#[ignore = "needs lavapipe and the validation layer"]
fn a_formula_gives_each_row_the_bits_that_the_cpu_does() {
    let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(1));
    let mut row = |id| {
        let cents = if id % 7 == 0 {
            String::new()
        } else {
            format!("{}e-2", rng.i32(-99_999_999..99_999_999))
        };
        format!("{id},{cents},{},{}e-4,{}\n", rng.f64(), rng.u8(..), rng.i64(..))
    };
    scratch.write("t.csv", format!("id,a,b,c,n\n{}", String::from_iter((0..3000).map(&mut row))));
    let lines = on_both(
        &scratch,
        "select id, sum(a), sum(a * b + c), avg(c * b - c * a), sum(n * b) from t group by id",
    );
    assert_eq!(lines[0]["backend"], "vulkan");
}

#[test]
#[ignore = "needs lavapipe"]
fn sums_that_cancel_repeat_and_the_benchmark_allows_for_atomics() {
    let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(1));
    let mut rows: Vec<_> =
        (0..20_000).map(|row| (row % 50, (rng.f64() * 9e10).round() / 100.0)).collect();
    rows.extend(rows.clone().into_iter().map(|(account, amount)| (account, -amount)));
    rng.shuffle(&mut rows);
    let text = String::from_iter(
        rows.iter().map(|(it, amount)| format!("{it},{},{amount}\n", it * (1i64 << 40))),
    );
    scratch.write("t.csv", format!("few,hashed,amount\n{text}"));
    let bench = |key: &str| {
        let mut command = scratch.cachectl("bench query t.csv --backend vulkan --json --runs 3 -c");
        run(command.arg(format!("select {key}, sum(amount) from t group by 1"))).exits(0).json()
    };
    let report = bench("few");
    assert_eq!(json!([report["backend"], report["same_answer"]]), json!(["vulkan", true]));
    let compile_ms = |phase: usize| report["phases"][phase]["compile_ms"].as_f64().unwrap();
    assert!(compile_ms(0) > 0.0 && compile_ms(2) == 0.0);
    assert_eq!(bench("hashed")["backend"], "vulkan");
}

#[test]
#[ignore = "needs lavapipe and the validation layer"]
fn a_large_statement_runs_on_the_device_or_says_why_not() {
    let scratch = Scratch::new();
    let joined = |count: usize, between: &str, part: &dyn Fn(usize) -> String| {
        Vec::from_iter((0..count).map(part)).join(between)
    };
    let row = |row: usize| joined(100, ",", &|column| (row * 31 % (column + 2) * 1001).to_string());
    scratch.write(
        "t.csv",
        format!("{}\n{}\n", joined(100, ",", &|it| format!("c{it}")), joined(5000, "\n", &row)),
    );
    let statements = [
        format!(
            "select c1, {} from t group by 1",
            joined(30, ",", &|it| format!("sum(c{} * ({it}e0 - c9))", it % 9))
        ),
        format!(
            "select count(*) from t where c99 in ({})",
            joined(50_000, ",", &|it| (it * 2).to_string())
        ),
        format!("select {} from t", joined(100, ",", &|it| format!("sum(c{it})"))),
        format!(
            "select count(*) from t where {}",
            joined(300, " or ", &|it| format!("c{} in ({it}, 1, 2, 3, 4)", it % 9))
        ),
        format!(
            "select c1, {} from t group by 1",
            joined(300, ",", &|it| format!("sum(c2 * {it}e0)"))
        ),
    ];
    let lines = on_both(&scratch, &statements.join(";\n"));
    assert_eq!(strings(&lines, "backend"), ["vulkan", "vulkan", "cpu", "cpu", "cpu"]);
    let reasons = strings(&lines, "reason");
    assert!(
        reasons[2].contains("columns")
            && reasons[3..].iter().all(|it| it.contains("long to compile")),
        "{reasons:?}"
    );
}

#[test]
#[ignore = "needs lavapipe"]
fn auto_opens_no_device_for_a_small_table_or_a_first_run() {
    let scratch = Scratch::new();
    scratch.write("small.csv", "n\n1\n");
    scratch.write("large.csv", format!("n\n{}", "1\n".repeat(2_000_000)));
    let mut command = scratch.cachectl("query small.csv large.csv --json");
    command.env("CACHECTL_VULKAN_AS_HARDWARE", "1").env("VK_LOADER_DEBUG", "all");
    let ran =
        piped(&scratch, command, "select sum(n) from small; select sum(n) from large").exits(0);
    assert_eq!(ran.stderr, "");
    let lines = lines(&ran);
    let reasons = strings(&lines, "reason");
    assert!(
        reasons[0].contains("too small") && reasons[1].contains("not yet run often enough"),
        "{reasons:?}"
    );
}

#[test]
fn without_a_device_vulkan_is_an_error_and_auto_takes_the_cpu() {
    let scratch = Scratch::new();
    scratch.write("t.csv", "n\n1\n");
    let ask = |backend| {
        let mut command = scratch.cachectl(&format!("query t.csv --json --backend {backend}"));
        run(command
            .args(["-c", "select n from t"])
            .env("VK_ICD_FILENAMES", scratch.path("no-driver.json")))
    };
    ask("vulkan").exits(2).says("cannot use Vulkan: there is no Vulkan").says("--backend cpu");
    assert_eq!(ask("auto").exits(0).json()["backend"], "cpu");
}
