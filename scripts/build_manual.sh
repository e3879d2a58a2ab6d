#!/usr/bin/env bash
# Build the manual's site and notebooks, offline. Needs the extra `docs`. Any warning is an error.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
site=${1:-$root/build/manual}
cache=$(mktemp -d)
trap 'rm -rf "$cache"' EXIT
COLUMNS=90 python -m sphinx --quiet --fail-on-warning --conf-dir "$root/docs/site" --doctree-dir "$cache" \
    "$root" "$site"
echo "The manual is in $site/index.html."
