#!/usr/bin/env bash
# Fuzzes each parser, or only those named, for FUZZ_SECONDS each under a memory cap.
# A finding is saved under fuzz/artifacts, and belongs in a test.
set -euo pipefail
cd "$(dirname "$0")/.."
tools=${CACHECTL_TEST_TOOLS:-$PWD/target/tools}
PATH=$tools/bin:$PATH
command -v cargo-fuzz >/dev/null || cargo install --quiet --root "$tools" cargo-fuzz

seed() {
  mkdir -p "fuzz/corpus/$1"
  case $1 in
  pickle) cp samples/healthy/__pycache__/* fuzz/corpus/pickle ;;
  archive)
    cp tests/data/archive-v1.tar.zst fuzz/corpus/archive
    tar --zstd -xOf tests/data/archive-v1.tar.zst .cachectl-seal >fuzz/corpus/archive/manifest
    zstd -dc tests/data/archive-v1.tar.zst >fuzz/corpus/archive/inflated
    ;;
  bytecode) cp samples/healthy/nautilus/*.mlirbc fuzz/corpus/bytecode ;;
  sidecar) cp samples/healthy/nautilus/*.sym fuzz/corpus/sidecar ;;
  manifest) cp tests/data/store-v1/*/*.cachectl fuzz/seeds/*.manifest fuzz/corpus/manifest ;;
  csv) cp samples/sales.csv fuzz/corpus/csv ;;
  sizes) printf '1.5 GiB' >fuzz/corpus/sizes/size && printf '1h 30m' >fuzz/corpus/sizes/duration ;;
  sql) cp fuzz/seeds/*.sql fuzz/corpus/sql ;;
  plan) cp samples/workflow.json fuzz/corpus/plan ;;
  text)
    cp samples/healthy/kernels.py fuzz/seeds/*.txt samples/machine/inductor/*/*.py fuzz/corpus/text
    cp --backup=numbered samples/machine/triton/*/*.ptx fuzz/corpus/text
    for path in samples/machine/{inductor,warp}/*/*; do
      printf %s "$path" >"fuzz/corpus/text/path-${path##*/}"
    done
    ;;
  triton) cp --backup=numbered samples/machine/triton/*/*.json fuzz/corpus/triton ;;
  binary)
    cp -f samples/machine/*/*/*.{hsaco,so} fuzz/corpus/binary
    cp --backup=numbered samples/machine/triton/*/*.cubin fuzz/corpus/binary
    { printf gpch && head -c 8188 /dev/zero; } >fuzz/corpus/binary/header
    printf '\x93CUPYNE\0\1\0\0\0\1\0\0\0f' >fuzz/corpus/binary/names
    ;;
  graph) cp samples/machine/inductor/fxgraph/*/*/* samples/machine/inductor/aotautograd/*/* fuzz/corpus/graph ;;
  jax)
    cp samples/machine/jax/*-cache fuzz/corpus/jax
    "$tools/jax-0.10/bin/python" -c 'import sys, zstandard
sys.stdout.buffer.write(zstandard.decompress(sys.stdin.buffer.read()))' \
      <"$(echo samples/machine/jax/jit_step-*-cache)" >fuzz/corpus/jax/inflated
    ;;
  esac
}

targets=("$@")
((${#targets[@]})) || mapfile -t targets < <(cargo fuzz list)
status=0
for target in "${targets[@]}"; do
  seed "$target"
  # The parsers have no unsafe code, so overflow checks matter more than a sanitizer, which would
  # need a nightly compiler.
  RAYON_NUM_THREADS=1 cargo fuzz run --sanitizer none --debug-assertions --codegen-units 16 "$target" -- \
    -max_total_time="${FUZZ_SECONDS:-180}" -rss_limit_mb=512 -timeout=10 || status=1
done
exit "$status"
