#!/usr/bin/env bash
# Builds a wheel and a plain archive into target/dist. Their binary runs on glibc 2.17.
set -euo pipefail
cd "$(dirname "$0")/.."
tools=${CACHECTL_TEST_TOOLS:-$PWD/target/tools}
scripts/install-tools.sh --with-packaging
rm -rf target/dist
PATH=$tools/packaging/bin:$PATH maturin build --release --zig --compatibility manylinux2014 --out target/dist

unpacked=$(mktemp -d)
trap 'rm -rf "$unpacked"' EXIT
python3 -m zipfile --extract target/dist/*.whl "$unpacked"
version=$(cargo pkgid)
name=cachectl-${version##*[#@]}-$(uname -m)-linux
install -D "$unpacked"/*.data/scripts/cachectl "$unpacked/$name/bin/cachectl"
cp -r "$unpacked"/*.data/data/share README.md LICENSE-* docs "$unpacked/$name"
tar --create --gzip --owner=0 --group=0 --file "target/dist/$name.tar.gz" --directory "$unpacked" "$name"
ls target/dist
