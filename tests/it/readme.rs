//! What the README shows really happens.

use std::path::Path;

use crate::support::{Scratch, copy_tree, python, repo, run};

/// The text of the README's code block that contains `marker`.
fn block(marker: &str) -> String {
    let readme = std::fs::read_to_string(repo("README.md")).unwrap();
    readme
        .split("```")
        .skip(1)
        .step_by(2)
        .find(|block| block.contains(marker))
        .unwrap()
        .split_once('\n')
        .unwrap()
        .1
        .into()
}

fn checkout() -> Scratch {
    let scratch = Scratch::new();
    copy_tree(&repo("samples"), &scratch.path("samples"));
    scratch
}

/// Each piece of `shown` between two `…` is in `printed`, but for ids, times and sizes, which vary.
#[track_caller]
fn assert_shows(printed: &str, shown: &str) {
    let stable = |text: &str| -> String {
        let varies = |word: &str| {
            let word = word.trim_matches(['(', ')', ',', '.']);
            word.contains(char::is_numeric) && word.starts_with(|c: char| c.is_ascii_hexdigit())
        };
        text.split_whitespace()
            .flat_map(|word| [if varies(word) { "#" } else { word }, " "])
            .collect()
    };
    for piece in shown.split('…') {
        assert!(stable(printed).contains(&stable(piece)), "{printed}");
    }
}

#[test]
fn the_first_command_prints_the_table() {
    let block = block("$ cargo run");
    let (command, shown) = block.split_once('\n').unwrap();
    let scratch = checkout();
    let mut cachectl = scratch.cachectl(command.split_once(" -- ").unwrap().1);
    assert_shows(&run(cachectl.env("HOME", scratch.path("home"))).exits(0).stdout, shown);
}

#[test]
#[ignore = "needs Numba 0.68"]
fn the_tour_explains_a_miss() {
    let (scratch, block) = (checkout(), block("$ cachectl bench run"));
    let (command, shown) = block.strip_prefix("$ cachectl ").unwrap().split_once('\n').unwrap();
    let mut bench = scratch.cachectl(command);
    bench.env("PATH", python("numba-0.68").parent().unwrap());
    assert_shows(&run(&mut bench).exits(0).stdout, shown);
}

#[test]
fn the_tour_runs() {
    let (scratch, bin) = (checkout(), Path::new(env!("CARGO_BIN_EXE_cachectl")).parent().unwrap());
    let path = format!("{}:{}", bin.display(), std::env::var("PATH").unwrap());
    run(scratch.command("sh").args(["-e", "-c", &block("cachectl verify")]).env("PATH", path))
        .exits(0)
        .says("Passed.")
        .says("Region 1");
}

#[test]
fn each_help_ends_with_examples() {
    let scratch = Scratch::new();
    for page in crate::support::files_under(&repo("man")) {
        let words =
            page.file_stem().unwrap().to_str().unwrap().replace("cachectl", "").replace('-', " ");
        let help = scratch.run(&format!("{words} --help")).exits(0).stdout;
        assert!(help.rsplit("\n\n").next().unwrap().starts_with("Examples:\n  "), "{help}");
    }
}
