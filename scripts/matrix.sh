#!/usr/bin/env bash
# Runs real producers over tests/matrix/releases.txt, or over the releases that match the arguments,
# and reports each state of a cache that cachectl gets wrong. --help has the options.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/install-tools.sh
cargo build --locked --release --quiet
python3 -B tests/matrix/run.py --cachectl target/release/cachectl --work target/matrix "$@"
