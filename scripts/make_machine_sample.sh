#!/usr/bin/env bash
# Rewrites samples/machine with what real Triton, JAX, PyTorch and Warp write.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/install-tools.sh --with-torch
repo=$PWD
tools=${CACHECTL_TEST_TOOLS:-$repo/target/tools}

# The producers record where they and the programs are, so all runs from one neutral place.
work=/tmp/cachectl-sample
mkdir "$work"
trap 'rm -rf "$work"' EXIT
cd "$work"
cp "$repo"/tests/python/*.py .
ln -s "$tools" tools
mkdir machine tmp
cd machine
export HOME=$work TMPDIR=$work/tmp PYTHONDONTWRITEBYTECODE=1

# A relative variable gives relative paths, which hold wherever the sample is.
TRITON_CACHE_DIR=triton "$work/tools/triton-3.9/bin/python" "$work/triton_kernels.py" cuda cuda:8 hip tune
JAX_COMPILATION_CACHE_DIR=jax JAX_COMPILATION_CACHE_MAX_SIZE=1000000 \
  "$work/tools/jax-0.10/bin/python" "$work/jax_functions.py" step
JAX_COMPILATION_CACHE_DIR=jax JAX_COMPILATION_CACHE_MAX_SIZE=1000000 WITHOUT_ZSTD=1 \
  "$work/tools/jax-0.10/bin/python" "$work/jax_functions.py" predict
WARP_CACHE_PATH=warp "$work/tools/warp-1.20/bin/python" "$work/warp_kernels.py" particles
TORCHINDUCTOR_CACHE_DIR=inductor "$work/tools/torch-2.16/bin/python" "$work/torch_graphs.py" relu

# One probe of an instruction set is example enough.
find inductor -name '*.load_ok' | sort | tail -n +2 | while read -r mark; do
  key=$(basename "$mark" .so.load_ok)
  rm inductor/*/"$key".*
done
find . -type d -empty -delete
sed -i "s|$tools|$work/tools|g" triton/*/*.json
# A library names Python's directory. It is never loaded, so any text of that length will do.
prefix=$("$work/tools/torch-2.16/bin/python" -c 'import sys; print(sys.base_prefix)')
sed -i "s|$prefix|${prefix//[!\/]/x}|g" inductor/*/*.so
rm -rf "$repo/samples/machine"
cp -r . "$repo/samples/machine"
