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
