#!/usr/bin/env bash
# Run the engines' tests on kernels built with the address and undefined-behaviour sanitizers.
# Needs GCC, CMake, nanobind, and the test dependencies without algpf itself installed.
set -euo pipefail
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
cd "$(dirname "$0")/.."
cp -r algpf tests scripts pyproject.toml "$copy"
cd "$copy"
cmake -S algpf/_kernels -B build -DALGPF_SANITIZE=ON -DPython_EXECUTABLE="$(command -v python)"
cmake --build build --parallel "$(nproc)"
cp build/_core*.so algpf/_kernels/
[ $# -gt 0 ] || set -- tests/algebra tests/polytopes tests/homotopy tests/grid/radial \
  tests/moments tests/numerics tests/tracing tests/studies/margin tests/studies/solve/test_radial.py
# The sanitizer must load first, and with the C++ library, or it cannot follow exceptions.
LD_PRELOAD="$(g++ -print-file-name=libasan.so) $(g++ -print-file-name=libstdc++.so)" \
  ASAN_OPTIONS=detect_leaks=0 PYTHONPATH="$copy" python -m pytest --quiet --capture=sys "$@"
