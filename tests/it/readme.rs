//! What the README shows really happens.

use std::path::Path;

use crate::support::{Scratch, copy_tree, repo, run};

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

#[test]
fn the_first_command_prints_the_table() {
    let block = block("$ cargo run");
    let (command, shown) = block.split_once('\n').unwrap();
    let printed = checkout().run(command.split_once(" -- ").unwrap().1).exits(0).stdout;
    // Ids depend on the path, ages on the time, and the size on disk on the file system.
    let stable = |text: &str| -> Vec<String> {
        let varies = |word: &str| {
            word.starts_with(|c: char| c.is_ascii_hexdigit())
                && word.len() <= 12
                && word.contains(char::is_numeric)
        };
        let is_id = |word: &str| {
            word.len() >= 6 && word.len() <= 12 && word.chars().all(|c| c.is_ascii_hexdigit())
        };
        text.split_whitespace()
            .map(|word| if varies(word) || is_id(word) { "#" } else { word }.into())
            .collect()
    };
    assert_eq!(stable(&printed), stable(shown));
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
