#![no_main]

use std::sync::LazyLock;

use cachectl::query::{Backend, Engine, Options};

static ENGINE: LazyLock<Engine> = LazyLock::new(|| {
    let mut options = Options::default();
    options.backend = Backend::Cpu;
    let mut engine = Engine::new(options).unwrap();
    engine.add_table(concat!(env!("CARGO_MANIFEST_DIR"), "/../samples/sales.csv")).unwrap();
    engine
});

libfuzzer_sys::fuzz_target!(|sql: &str| {
    if let Ok(answer) = ENGINE.query(sql) {
        answer.rows().flatten().for_each(|value| drop(value.to_string()));
    }
});
