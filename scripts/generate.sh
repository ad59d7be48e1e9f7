#!/usr/bin/env bash
# Rewrites completions/ and man/ from the clap definition, and the wheel's links to them.
set -euo pipefail
cd "$(dirname "$0")/.."
rm -rf completions man
for shell in bash zsh fish; do
  cargo run --quiet -- generate "$shell" --dir completions
done
cargo run --quiet -- generate man --dir man

rm -rf wheel
link() {
  mkdir -p "wheel/data/share/$2"
  ln -rs "$1" "wheel/data/share/$2/${3:-}"
}
for page in man/*.1; do
  link "$page" man/man1
done
link completions/cachectl.bash bash-completion/completions cachectl
link completions/cachectl.fish fish/vendor_completions.d
link completions/_cachectl zsh/site-functions
