#![no_main]

use cachectl::workflow::{Plan, Reuse};

libfuzzer_sys::fuzz_target!(|json: &str| {
    let Ok(plan) = Plan::from_json(json) else { return };
    for port in plan.fingerprints().unwrap() {
        assert!(port.payload().ends_with("]}"));
    }
    assert!(plan.changes_since(&plan).is_empty());
    plan.to_mermaid(Some(&Reuse::without_cache().schedule(&plan).unwrap()));
});
