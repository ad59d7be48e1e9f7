#!/usr/bin/env bash
# Runs the formatters' checks and the linters.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/install-tools.sh
python_tools=${CACHECTL_TEST_TOOLS:-target/tools}/peers/bin

cargo fmt --check
cargo clippy --locked --all-targets -- -D warnings
for features in '' cli query vulkan postgres; do
  cargo clippy --locked --all-targets --no-default-features --features "$features" -- -D warnings
done
CACHECTL_PORTABLE=1 cargo clippy --locked --no-default-features --features cli -- -D warnings
RUSTDOCFLAGS='-D warnings' cargo doc --locked --no-deps
"$python_tools/ruff" check --quiet
"$python_tools/ruff" format --check --quiet
"$python_tools/mypy"
shellcheck .ci/run scripts/*.sh
mandoc -T lint -W error man/*.1
