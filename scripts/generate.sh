#!/usr/bin/env bash
# Rewrites completions/ and man/ from the clap definition.
set -euo pipefail
cd "$(dirname "$0")/.."
rm -rf completions man
for shell in bash zsh fish; do
  cargo run --quiet -- generate "$shell" --dir completions
done
cargo run --quiet -- generate man --dir man
