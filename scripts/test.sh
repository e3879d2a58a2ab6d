#!/usr/bin/env bash
# Install the checkout with its development tools, lint, check types and layers, build the manual, and test.
set -euo pipefail
cd "$(dirname "$0")/.."
# Many tests start a process, and each would compile its libraries again.
unset PYTHONDONTWRITEBYTECODE
python -m pip install --quiet --disable-pip-version-check --no-compile --editable ".[dev]"
ruff check .
ruff format --check .
mypy
lint-imports
scripts/build_manual.sh
OPENBLAS_NUM_THREADS=1 python -m pytest --quiet --numprocesses auto --dist worksteal "$@"
