//! Fingerprints, schedules and the executor, on the native store.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::time::Duration;

use cachectl::workflow::{Input, Operator, Plan, PortCache, Produced, Reuse, Upsert};
use cachectl::{Error, ErrorKind, Store};
use proptest::prelude::*;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::support::{Scratch, files_under, items, python, repo, run, seeded, strings};

/// Operator `n` has only lower ones upstream. The lists are not shuffled.
fn random_plan(seed: u64) -> Value {
    let rng = &mut fastrand::Rng::with_seed(seed);
    let text = |rng: &mut fastrand::Rng| -> String {
        (0..rng.usize(0..6))
            .map(|_| {
                rng.choice("ab \"\\/\n\t\x01\x1f\x7fé日😀\u{2028}),".chars().collect::<Vec<_>>())
                    .unwrap()
            })
            .collect()
    };
    let (mut operators, mut links) = (Vec::<Value>::new(), Vec::new());
    for number in 0..rng.usize(1..12) {
        let (id, layer) = (format!("{}{number}", text(rng)), rng.choice(["main", "main", "probe"]));
        for _ in 0..rng.usize(0..3).min(number) {
            let source = &operators[rng.usize(0..number)];
            let output = rng.choice(items(&source["outputs"])).unwrap();
            let from = json!({"id": source["id"], "layer": source["layer"], "port": output["port"], "internal": output["internal"]});
            links.push(json!({"from": from, "to": {"id": id, "layer": layer, "port": rng.choice([0, 2, 10]), "internal": rng.bool()}}));
        }
        let output = |&port: &u32| {
            let mut output =
                json!({"port": port, "internal": rng.bool(), "visible": rng.u8(0..5) == 0});
            rng.bool().then(|| output["schema"] = text(rng).into());
            output
        };
        let outputs: Vec<_> = [10, 0, 2][..1 + number % 3].iter().map(output).collect();
        operators.push(json!({"id": id, "layer": layer, "exec": text(rng), "outputs": outputs, "cost": rng.choice(["1ns", "1s", "1s"])}));
    }
    json!({"operators": operators, "links": links})
}

fn plan(json: &Value) -> Plan {
    Plan::from_json(&json.to_string()).unwrap()
}

fn hashes(json: &Value) -> BTreeMap<String, String> {
    plan(json).fingerprints().unwrap().into_iter().map(|port| (port.port, port.hash)).collect()
}

fn digest_of_inputs(operator: &Operator, inputs: &[Input]) -> Result<Vec<Produced>, Error> {
    let all = inputs.iter().fold(Sha256::new_with_prefix(&operator.exec), |hash, input| {
        hash.chain_update([input.port as u8]).chain_update(input.data)
    });
    Ok(operator
        .outputs
        .iter()
        .map(|output| {
            Produced::new(all.clone().chain_update([output.port as u8]).finalize().to_vec(), 3)
        })
        .collect())
}

#[test]
#[ignore = "needs Python"]
fn payloads_and_hashes_agree_with_an_independent_script() {
    let (scratch, plans) = (Scratch::new(), (0..100).map(random_plan).collect::<Vec<_>>());
    let file = scratch.write("plans.json", json!(plans).to_string());
    let expected =
        run(scratch.command(python("peers")).arg(repo("tests/python/fingerprints.py")).arg(file))
            .json();
    for (plan, expected) in plans.iter().zip(items(&expected)) {
        scratch.write("plan.json", plan.to_string());
        let ours = scratch.json("key dag plan.json");
        let ours = items(&ours["ports"])
            .iter()
            .map(|port| (port["port"].as_str().unwrap(), json!([port["hash"], port["payload"]])));
        assert_eq!(&ours.collect::<Value>(), expected);
    }
}

proptest! {
    #![proptest_config(seeded(100))]
    #[test]
    fn an_edit_changes_exactly_the_hashes_at_and_below_it(seed: u64, edited: prop::sample::Index, kind in 0..3) {
        let old = random_plan(seed);
        let mut new = old.clone();
        let edited = edited.index(items(&old["operators"]).len());
        let target = &old["operators"][edited];
        match kind {
            0 => new["operators"][edited]["exec"] = "edited".into(),
            1 => new["operators"][edited]["outputs"][0]["schema"] = "edited".into(),
            _ => {
                new["operators"].as_array_mut().unwrap().push(json!({"id": "extra", "layer": "main", "exec": ""}));
                new["links"].as_array_mut().unwrap().push(json!({"from": {"id": "extra"}, "to": {"id": target["id"], "layer": target["layer"]}}));
            }
        }
        let mut below = BTreeSet::from([target["id"].as_str().unwrap(), "extra"]);
        for link in items(&old["links"]) {
            if below.contains(link["from"]["id"].as_str().unwrap()) {
                below.insert(link["to"]["id"].as_str().unwrap());
            }
        }
        let (before, after) = (hashes(&old), hashes(&new));
        let changed: BTreeSet<_> = after.keys().filter(|port| before.get(*port) != after.get(*port)).cloned().collect();
        let is_below = |port: &&String| below.iter().any(|id| port.starts_with(&format!("(logicalOpId={id},layerName=")));
        prop_assert_eq!(&changed, &after.keys().filter(is_below).cloned().collect());
        prop_assert_eq!(changed, plan(&new).changes_since(&plan(&old)).into_iter().map(|change| change.port).collect());

        for list in ["operators", "links"] {
            fastrand::Rng::with_seed(seed).shuffle(new[list].as_array_mut().unwrap());
        }
        prop_assert_eq!(hashes(&new), after);
    }

    #[test]
    fn a_cached_run_gives_an_uncached_runs_results(seed: u64) {
        let (scratch, mut json, mut rng) = (Scratch::new(), random_plan(seed), fastrand::Rng::with_seed(seed));
        let store = Store::open(&scratch.root).unwrap();
        for round in 0..4 {
            let plan = plan(&json);
            let foreseen = Reuse::new(&store, 1).schedule(&plan).unwrap();
            let cached = Reuse::new(&store, 1).run(&plan, digest_of_inputs).unwrap();
            prop_assert_eq!(&cached.results, &Reuse::without_cache().run(&plan, digest_of_inputs).unwrap().results);
            prop_assert_eq!(&cached.schedule.execute, &foreseen.execute);
            for region in &foreseen.regions {
                prop_assert!(region.operators.iter().all(|label| foreseen.skip.contains(label) == region.skipped));
            }
            prop_assert_eq!(foreseen.regions.iter().map(|region| region.operators.len()).sum::<usize>(), plan.operators().len());
            json["operators"][rng.usize(0..plan.operators().len())]["exec"] = format!("round {round}").into();
            for file in files_under(&scratch.root).iter().filter(|file| file.extension().is_some_and(|e| e == "cachectl") && rng.u8(0..4) == 0) {
                let mut bytes = fs::read(file).unwrap();
                bytes[0] ^= 1;
                fs::write(file, bytes).unwrap();
            }
        }
    }
}

fn export() -> Value {
    let operator = |id: &str, inputs: &[&str], outputs: &[&str]| {
        let ports = |names: &[&str]| {
            names.iter().map(|name| json!({"portID": name, "displayName": ""})).collect::<Value>()
        };
        json!({"operatorID": id, "operatorType": "T", "operatorVersion": "1", "operatorProperties": {"a": 1, "b": {"c": 2}},
               "inputPorts": ports(inputs), "outputPorts": ports(outputs), "customDisplayName": id})
    };
    let link = |from: &str, port: &str, to: &str| json!({"linkID": "l", "source": {"operatorID": from, "portID": port}, "target": {"operatorID": to, "portID": "input-3"}});
    json!({
        "operators": [operator("split", &[], &["output-1", "output-0"]), operator("sort", &["input-3"], &["output-0"]), operator("view", &["input-3"], &[])],
        "links": [link("split", "output-0", "sort"), link("sort", "output-0", "view")],
        "operatorPositions": {"split": {"x": 1, "y": 2}},
        "commentBoxes": [],
    })
}

#[test]
fn only_what_changes_a_result_changes_an_exports_hashes() {
    let (original, mut moved) = (export(), export());
    moved["operatorPositions"]["split"]["x"] = 900.into();
    moved["commentBoxes"] = json!([{"comments": ["hello"]}]);
    moved["operators"][1]["customDisplayName"] = "Sort it".into();
    moved["operators"][1]["viewResult"] = true.into();
    moved["operators"][2]["isDisabled"] = true.into();
    for wrapped in
        [&moved, &json!({"wid": 7, "content": moved}), &json!({"content": moved.to_string()})]
    {
        assert_eq!(hashes(wrapped), hashes(&original));
    }
    let reordered = Plan::from_json(
        &original.to_string().replace(r#""a":1,"b":{"c":2}"#, r#""b":{"c":2},"a":1"#),
    )
    .unwrap();
    assert!(reordered.changes_since(&plan(&original)).is_empty());
    assert!(
        reordered.fingerprints().unwrap()[2].payload().contains(r#""fromPortId":1,"#),
        "a port's number is its place"
    );

    let scratch = Scratch::new();
    scratch.write("old.json", original.to_string());
    moved["operators"][0]["operatorProperties"]["b"]["c"] = 3.into();
    scratch.write("new.json", moved.to_string());
    scratch
        .run("key dag new.json --against old.json")
        .exits(0)
        .says("sort:0\n  split: its property b changed\n3 of 3 ports changed");
}

#[test]
fn an_input_ports_demands_change_the_hash_and_their_defaults_do_not() {
    for (field, value, changes) in [
        ("partitionRequirement", json!({"type": "hash", "hashAttributeNames": ["a"]}), true),
        ("dependencies", json!([{"id": 0, "internal": false}]), true),
        ("partitionRequirement", json!({"type": "none"}), false),
        ("partitionRequirement", Value::Null, false),
        ("dependencies", json!([]), false),
    ] {
        let mut edited = export();
        edited["operators"][1]["inputPorts"][0][field] = value;
        assert_eq!(hashes(&edited) != hashes(&export()), changes, "{edited}");
    }
}

#[test]
fn control_characters_are_escaped_as_jackson_does() {
    let plan = plan(&json!({"operators": [{"id": "a", "exec": "\u{1b}\\u001b\n"}]}));
    let payload = plan.fingerprints().unwrap()[0].payload();
    assert!(payload.contains(r#""protoString":"\u001B\\u001b\n""#), "{payload}");
}

#[test]
fn a_faulty_plan_names_the_operator() {
    let with = |ids: &[&str], links: &[(&str, u32, &str)]| {
        let operators: Value = ids.iter().map(|id| json!({"id": id, "exec": ""})).collect();
        let links: Value = links
            .iter()
            .map(|(from, port, to)| json!({"from": {"id": from, "port": port}, "to": {"id": to}}))
            .collect();
        json!({"operators": operators, "links": links})
    };
    let mut dangling = export();
    dangling["links"][0]["source"]["portID"] = "output-9".into();
    for (json, cause) in [
        (
            with(&["a", "b", "z"], &[("z", 0, "z"), ("z", 0, "b"), ("b", 0, "a")]),
            "the operator 'z' is part of a cycle",
        ),
        (with(&["a"], &[("a", 0, "b")]), "there is no operator 'b'"),
        (with(&["a", "b"], &[("a", 1, "b")]), "the operator 'a' has no output port 1"),
        (with(&["a", "a"], &[]), "two operators have the id 'a'"),
        (dangling, "the operator 'split' has no port 'output-9'"),
        (json!({"operators": [], "edges": []}), "no 'links'"),
        (json!({"operators": [{"id": "a", "exec": "", "shema": ""}]}), "unknown field `shema`"),
        (json!([]), "no object"),
    ] {
        let error = Plan::from_json(&json.to_string()).unwrap_err();
        assert!(error.cause().contains(cause), "{error}");
    }
}

#[test]
fn a_chain_just_within_and_past_the_limits() {
    let chain = |length: usize, exec: &str| {
        let operators: Value =
            (0..length).map(|n| json!({"id": n.to_string(), "exec": exec})).collect();
        let links: Value = (1..length)
            .map(|n| json!({"from": {"id": (n - 1).to_string()}, "to": {"id": n.to_string()}}))
            .collect();
        Plan::from_json(&json!({"operators": operators, "links": links}).to_string())
    };
    let run = Reuse::without_cache().run(&chain(10_000, "").unwrap(), digest_of_inputs).unwrap();
    assert_eq!((run.results.len(), run.schedule.regions.len()), (1, 1));
    assert_eq!(chain(10_001, "").unwrap_err().kind(), ErrorKind::Limit);
    assert_eq!(
        chain(3000, &"x".repeat(8000)).unwrap().fingerprints().unwrap_err().kind(),
        ErrorKind::Limit
    );
}

/// The sample workflow as `plan.json`, with all its ports in `store/` for workflows 7 and 8.
fn warm_sample() -> (Scratch, Store, String) {
    let (scratch, json) =
        (Scratch::new(), fs::read_to_string(repo("samples/workflow.json")).unwrap());
    let store = Store::open(scratch.path("store")).unwrap();
    for workflow in [7, 8] {
        Reuse::new(&store, workflow)
            .run(&Plan::from_json(&json).unwrap(), digest_of_inputs)
            .unwrap();
    }
    scratch.write("plan.json", &json);
    (scratch, store, json)
}

#[test]
fn the_entry_of_another_port_is_not_intact() {
    let (scratch, store, json) = warm_sample();
    let plan = Plan::from_json(&json).unwrap();
    let ports = plan.fingerprints().unwrap();
    let intact = || {
        let of = |id| ports.iter().filter(|port| store.is_intact(id, port).unwrap()).count();
        of(7) + of(8)
    };
    assert_eq!(intact(), 8);
    let is_entry = |file: &_| fs::read(file).unwrap().windows(5).any(|it| it == b"port:");
    let files: Vec<_> = files_under(&scratch.path("store")).into_iter().filter(is_entry).collect();
    for file in &files[1..] {
        fs::remove_file(file).unwrap();
        fs::copy(&files[0], file).unwrap();
    }
    assert_eq!(intact(), 1);
}

#[test]
fn an_edit_runs_only_what_is_below_it() {
    let (scratch, store, json) = warm_sample();
    scratch.write("plan.json", json.replace("> 10", "> 20"));
    let report = scratch.json("key dag plan.json --workflow 7 --in store");
    assert_eq!(
        json!([report["skip"], report["execute"]]),
        json!([["scan", "products"], ["filter", "totals"]])
    );
    assert_eq!(report["regions"][0], json!({"skipped": true, "operators": ["scan", "products"]}));
    assert_eq!(
        json!([report["ports"][0]["hit"], report["ports"][0]["tuples"], report["ports"][1]["hit"]]),
        json!([true, 3, false])
    );
    assert_eq!(report["saved_seconds"].as_f64().unwrap().round(), 46.0);
    scratch
        .run("key dag plan.json --workflow 7 --in store")
        .exits(0)
        .says("port:7:")
        .says("saves about 46.0 s");
    scratch.run("key dag plan.json --workflow 7 --in store --port filter:0").exits(1);
    scratch
        .run("key dag plan.json --workflow 7 --in store --mermaid")
        .says("subgraph r2[\"2: execute\"]")
        .says("-.->");
    assert_eq!(scratch.json("key dag plan.json --workflow 9 --in store")["skip"], json!([]));
    assert_eq!(scratch.json("stats store")["hits"], 0, "asking is no use");

    assert_eq!(items(&scratch.json("clear --where workflow=7 store")["removed"]).len(), 4);
    assert_eq!((store.invalidate(7).unwrap(), store.invalidate(8).unwrap()), (0, 4));
}

#[test]
fn what_is_dearer_to_read_is_recomputed_and_not_stored() {
    let scratch = Scratch::new();
    let store = Store::open(&scratch.root).unwrap();
    let with_cost = |cost| plan(&json!({"operators": [{"id": "a", "exec": "", "cost": cost}]}));
    let (cheap, dear) = (with_cost("1ms"), with_cost("1s"));
    let large =
        |_: &Operator, _: &[Input]| Ok::<_, Error>(vec![Produced::new(vec![0; 4 << 20], 1)]);
    let reuse = Reuse::new(&store, 1);
    assert_eq!(
        (reuse.run(&cheap, large).unwrap().stored, reuse.run(&dear, large).unwrap().stored),
        (0, 1)
    );
    assert_eq!(reuse.schedule(&dear).unwrap().skip, ["a"]);
    let schedule = reuse.schedule(&cheap).unwrap();
    assert!(schedule.hits[0].is_some() && schedule.execute == ["a"]);
}

#[test]
fn cost_eviction_keeps_the_dear_port() {
    let (scratch, store, json) = warm_sample();
    let (plan, mut dear) = (Plan::from_json(&json).unwrap(), Upsert::new(b""));
    dear.cost = Some(Duration::from_secs(100));
    store.upsert(7, &plan.fingerprints().unwrap()[1], &dear).unwrap();
    store.put("newer, of no known cost", b"").unwrap();
    scratch.run("gc --policy cost --max-entries 1 --keep-recent 0 store").exits(0);
    assert_eq!(scratch.json("inspect store")["entries"][0]["attrs"]["operator"], json!(["filter"]));
}

#[test]
fn a_label_stays_text_in_mermaid() {
    let chart =
        plan(&json!({"operators": [{"id": "a\"]\nclick <b>", "exec": ""}]})).to_mermaid(None);
    assert_eq!(chart, "flowchart LR\n  n0[\"a#34;#93;#92;nclick #60;b#62;\"]\n");
}

#[test]
fn bench_workflow_reports_each_shape_and_mode() {
    let report = Scratch::new().json("bench workflow --runs 1 --operators 4");
    assert_eq!(
        strings(&report["phases"], "name")[4..8],
        ["diamond 4 no cache", "diamond 4 cold", "diamond 4 warm", "diamond 4 edited"]
    );
    assert_eq!(
        [0, 1, 2, 3].map(|mode| report["phases"][mode]["hit_rate"].clone()),
        [0.0, 0.0, 1.0, 0.5]
    );
}
