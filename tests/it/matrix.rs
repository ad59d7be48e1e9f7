//! The quick part of the matrix of releases. `scripts/matrix.sh` runs all of it.

use std::process::Command;

use crate::support::{Scratch, python, repo, run};

fn passes(release: &str, workload: &str) {
    let scratch = Scratch::new();
    let mut matrix = Command::new(python(release));
    matrix.arg("-B").arg(repo("tests/matrix/run.py")).arg(format!("{release}/{workload}"));
    matrix.args(["--cachectl", env!("CARGO_BIN_EXE_cachectl"), "--work"]).arg(&scratch.root);
    run(&mut matrix).exits(0).says("1 workloads").says(" 0 that cachectl gets wrong");
}

#[test]
fn the_manual_lists_the_releases_of_the_matrix() {
    let read = |path| std::fs::read_to_string(repo(path)).unwrap();
    let (table, manual) = (read("tests/matrix/releases.txt"), read("docs/releases.md"));
    let rows = table.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
    let pins = rows.map(|row| row.split("==").nth(1).unwrap().split(' ').next().unwrap());
    let run: Vec<_> = pins.map(|pin| pin.trim_end_matches(".*")).collect();
    let second_cells = manual.lines().filter_map(|line| line.split(" | ").nth(1));
    let is_release = |word: &&str| word.starts_with(|first: char| first.is_ascii_digit());
    let listed: Vec<_> = second_cells.flat_map(|it| it.split(", ")).filter(is_release).collect();
    assert_eq!(listed, run);
}

#[test]
#[ignore = "needs Numba"]
fn numba() {
    passes("numba-0.68", "functions");
}

#[test]
#[ignore = "needs Triton"]
fn triton() {
    passes("triton-3.9", "kernels");
}

#[test]
#[ignore = "needs JAX"]
fn jax() {
    passes("jax-0.10", "limited");
}

#[test]
#[ignore = "needs Warp"]
fn warp() {
    passes("warp-1.20", "modules");
}
