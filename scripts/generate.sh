#!/usr/bin/env bash
# Rewrites completions/ and man/ from the clap definition, and the wheel's links to them and to
# the exact cache's Python.
set -euo pipefail
cd "$(dirname "$0")/.."
rm -rf completions man
for shell in bash zsh fish; do
  cargo run --quiet -- generate "$shell" --dir completions
done
cargo run --quiet -- generate man --dir man

rm -rf wheel
link() {
  mkdir -p "wheel/$2"
  ln -rs "$1" "wheel/$2/${3:-}"
}
for page in man/*.1; do
  link "$page" data/share/man/man1
done
link completions/cachectl.bash data/share/bash-completion/completions cachectl
link completions/cachectl.fish data/share/fish/vendor_completions.d
link completions/_cachectl data/share/zsh/site-functions
for file in src/exact/*.pth src/exact/cachectl_exact/{,startup/}*.py; do
  link "$file" "purelib/$(dirname "${file#src/exact/}")"
done
