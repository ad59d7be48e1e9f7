#!/usr/bin/env bash
# Reruns the comparisons with other tools, or only those named, and prints the ratios.
set -euo pipefail
cd "$(dirname "$0")/.."
tools=${CACHECTL_TEST_TOOLS:-$PWD/target/tools}
scripts/install-tools.sh --with-peers --with-torch
cargo build --locked --release --quiet
"$tools/peers/bin/python" -B benches/compare.py "$@"
