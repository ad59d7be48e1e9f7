//! The Vulkan back end on lavapipe, under the validation layer.

use std::process::Command;

use serde_json::json;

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
fn silent(ran: Ran) -> serde_json::Value {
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
fn ran_on_vulkan_where_it_can(lines: serde_json::Value) {
    assert_eq!(strings(&lines, "backend")[..502], ["vulkan"; 502]);
    let has_formula = |line: &&serde_json::Value| {
        line["columns"][2].as_str().is_some_and(|it| it.starts_with("avg("))
    };
    let formulas: Vec<_> = items(&lines)[502..].iter().filter(has_formula).collect();
    assert!(formulas.len() > 20 && formulas.iter().all(|line| line["backend"] == "vulkan"));
    let says_why =
        |line: &serde_json::Value| line["reason"].as_str().unwrap().starts_with("no shader");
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
fn imported_columns_agree_with_duckdb() {
    ran_on_vulkan_where_it_can(silent(agrees_with_duckdb(validated)));
}

#[test]
#[ignore = "needs lavapipe, the validation layer and DuckDB"]
fn staged_and_split_columns_agree_with_duckdb() {
    let ran = agrees_with_duckdb(|scratch, words| {
        let mut command = validated(scratch, words);
        command.env("CACHECTL_VULKAN_NO_IMPORT", "1").env("CACHECTL_VULKAN_MAX_BUFFER", "32K");
        command
    });
    ran_on_vulkan_where_it_can(silent(ran));
}

#[test]
#[ignore = "needs lavapipe and the validation layer"]
fn eviction_clearing_and_a_column_past_the_buffer_limit() {
    let scratch = Scratch::new();
    // Eight bytes a row make this just more than lavapipe's 128 MiB.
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
fn a_scan_counts_its_copies_and_the_store_keeps_the_pipelines() {
    let scratch = Scratch::new();
    scratch.write("t.csv", format!("n,x\n{}", "1,1.5\n".repeat(140_000)));
    let script =
        "select sum(x) from t where n > 0; select count(*) from t where n < x;\n.cache stats";
    let ask = |variables: &[(&str, &str)]| {
        let mut command = validated(&scratch, "query t.csv --json --store store");
        command.envs(variables.iter().copied());
        silent(piped(&scratch, command, script))
    };
    let staged = ask(&[("CACHECTL_VULKAN_NO_IMPORT", "1")]);
    scratch.run("clear store --yes --where table=t").exits(0);
    let (cold, stored) = (ask(&[]), ask(&[]));
    assert_eq!(
        json!([cold[0]["scan"], stored[0]["scan"], stored[0]["rows"]]),
        json!(["miss", "store", [[210_000.0]]])
    );
    assert!(cold[0]["device"].as_str().unwrap().contains("software Vulkan"));
    let [staged, imported, mapped] =
        [&staged, &cold, &stored].map(|it| it[2]["bytes"].as_u64().unwrap());
    assert_eq!(staged - imported, 16 * 140_000);
    assert!(mapped > 32 * 140_000, "a mapped file is never imported");
    assert_eq!(json!([cold[1]["backend"], cold[1]["rows"]]), json!(["cpu", [[140_000]]]));
    assert!(cold[1]["reason"].as_str().unwrap().contains("no shader compares"));
    assert_eq!(
        items(&scratch.json("inspect --where name=vulkan-pipelines:* store")["entries"]).len(),
        1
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
