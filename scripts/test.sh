#!/usr/bin/env bash
# Runs every test, those against real producers included, and installs what they need.
# PyTorch takes 5 GB, so its tests run only with --with-torch.
set -euo pipefail
cd "$(dirname "$0")/.."
case ${1:-} in
--with-torch) skipped=() ;;
'') skipped=(--skip with_torch) ;;
*) echo "usage: $0 [--with-torch]" >&2 && exit 2 ;;
esac
scripts/install-tools.sh "$@"
cargo test --locked --lib --bins --tests -- --include-ignored "${skipped[@]}"
cargo test --locked --doc
# What systems other than Linux would run in place of its own calls.
CACHECTL_PORTABLE=1 cargo test --locked --no-default-features --features cli --test it
