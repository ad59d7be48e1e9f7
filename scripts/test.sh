#!/usr/bin/env bash
# Runs every test, those against real producers included, and installs what they need.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/install-tools.sh
cargo test --locked --lib --bins --tests -- --include-ignored
cargo test --locked --doc
