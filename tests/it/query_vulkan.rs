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

#[test]
#[ignore = "needs lavapipe, the validation layer and DuckDB"]
fn imported_columns_agree_with_duckdb() {
    assert_eq!(strings(&silent(agrees_with_duckdb(validated)), "backend"), ["vulkan"; 502]);
}

#[test]
#[ignore = "needs lavapipe, the validation layer and DuckDB"]
fn staged_and_split_columns_agree_with_duckdb() {
    let ran = agrees_with_duckdb(|scratch, words| {
        let mut command = validated(scratch, words);
        command.env("CACHECTL_VULKAN_NO_IMPORT", "1").env("CACHECTL_VULKAN_MAX_BUFFER", "32K");
        command
    });
    assert_eq!(strings(&silent(ran), "backend"), ["vulkan"; 502]);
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
    scratch.write("t.csv", format!("n,x\n{}", "1,1.5\n".repeat(10_000)));
    let script =
        "select sum(x) from t where n > 0; select count(*) from t where n < x;\n.cache stats";
    let ask = |variables: &[(&str, &str)]| {
        let mut command = validated(&scratch, "query t.csv --json --store store");
        command.envs(variables.iter().copied());
        silent(piped(&scratch, command, script))
    };
    let (cold, imported, staged) = (ask(&[]), ask(&[]), ask(&[("CACHECTL_VULKAN_NO_IMPORT", "1")]));
    assert_eq!(
        json!([cold[0]["scan"], imported[0]["scan"], imported[0]["rows"]]),
        json!(["miss", "store", [[15_000.0]]])
    );
    assert!(cold[0]["device"].as_str().unwrap().contains("software Vulkan"));
    assert_eq!(
        staged[2]["bytes"].as_u64().unwrap() - imported[2]["bytes"].as_u64().unwrap(),
        160_000
    );
    assert_eq!(json!([cold[1]["backend"], cold[1]["rows"]]), json!(["cpu", [[10_000]]]));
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
