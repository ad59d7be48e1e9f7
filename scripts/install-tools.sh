#!/usr/bin/env bash
# Installs the real producers, peers and linters that the tests and benchmarks run.
# Debian packages go into the system; all else goes into target/tools. Safe to run again.
set -euo pipefail
cd "$(dirname "$0")/.."
tools=${CACHECTL_TEST_TOOLS:-$PWD/target/tools}

debian_packages=(
  btrfs-progs e2fsprogs fish g++ git libvulkan1 mandoc mesa-vulkan-drivers mlir-16-tools mlir-19-tools
  mlir-22-tools openssl postgresql python3-dev python3-venv shellcheck strace util-linux
  vulkan-validationlayers zsh zstd
)

install_debian_packages() {
  local package missing=() sudo=()
  for package in "$@"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  ((EUID == 0)) || sudo=(sudo)
  echo "Installing ${missing[*]}"
  "${sudo[@]}" apt-get update -qq
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

install_virtualenv() {
  local dir=$tools/$1
  shift
  [[ $(cat "$dir/installed" 2>/dev/null) != "$*" ]] || return 0
  echo "Installing $* into $dir"
  python3 -m venv "$dir"
  "$dir/bin/python" -m pip install --quiet --disable-pip-version-check "$@"
  echo "$*" >"$dir/installed"
}

install_debian_packages "${debian_packages[@]}"
install_virtualenv numba-0.60 'numba==0.60.*'
install_virtualenv numba-0.67 'numba==0.67.*'
install_virtualenv numba-0.68 'numba==0.68.*' ipython==9.19.1 librosa==0.11.0 quantecon==0.11.4
install_virtualenv pytensor pytensor==3.0.7
install_virtualenv triton-3.4 triton==3.4.0 setuptools
install_virtualenv triton-3.9 triton==3.9.0 setuptools
install_virtualenv jax-0.4 jax==0.4.30 jaxlib==0.4.30 filelock
install_virtualenv jax-0.10 jax==0.10.2 filelock zstandard
install_virtualenv warp-1.20 warp-lang==1.20.1
install_virtualenv uv uv==0.13.15
install_virtualenv peers duckdb==2.0.1 libcachesim==0.3.5 mypy==2.5.0 polars==2.2.0 ruff==0.17.8

if [[ " $* " == *" --with-torch "* ]]; then
  install_virtualenv torch-2.16 torch==2.16.0 numpy
fi

if [[ " $* " == *" --with-peers "* ]]; then
  install_debian_packages ccache hyperfine time
  install_virtualenv libraries 'numba==0.68.*' librosa==0.11.0 quantecon==0.11.4 stumpy==1.14.1 umap-learn==0.6.1 pytest
  install_virtualenv oasis 'numba==0.68.*' oasislmf==2.5.8
  install_virtualenv tpch tpchgen-cli==4.0.0
  [[ -x $tools/bin/diskus ]] || cargo install --quiet --root "$tools" diskus
fi

if [[ " $* " == *" --with-packaging "* ]]; then
  install_virtualenv packaging maturin==1.16.0 ziglang==0.17.1
fi
