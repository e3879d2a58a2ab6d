#!/usr/bin/env bash
# Test with the oldest version of each library that pyproject.toml allows, in a fresh environment.
# Arguments go to pytest, in place of the manual, the docstrings' examples and the tests of figures.
set -euo pipefail
cd "$(dirname "$0")/.."
environment=$(mktemp -d)
trap 'rm -rf "$environment"' EXIT
python3 -m venv "$environment"
source "$environment/bin/activate"

# Print the requirements of the named extras, or of algpf itself for "base", with each >= as ==.
floors() {
    python - "$@" <<'END'
import sys, tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
lists = project["optional-dependencies"] | {"base": project["dependencies"]}
print("\n".join(each.replace(">=", "==") for name in sys.argv[1:] for each in lists[name]))
END
}
install() { python -m pip install --quiet --disable-pip-version-check --no-compile "$@"; }
run_tests() { python -m pytest --quiet --disable-warnings "$@"; }

install --editable . --requirement <(floors base cases opendss powsybl xlsx) hypothesis pytest pytest-timeout
if [ $# -gt 0 ]; then
    run_tests "$@"
    exit
fi
run_tests tests/test_manual.py tests/test_docstrings.py tests/grid/formats/test_{opendss,spreadsheet}.py \
    -k "not formats.md and not exports.md"
# The tests of regions read LP files with a part of SciPy that its floor lacks.
run_tests tests/studies tests/cli --ignore tests/studies/region/test_region.py --ignore tests/studies/attach \
    -k "figure or plot or draw"

# pandapower needs a newer SciPy and networkx than algpf does, so the tests that use it come last.
install --requirement <(floors pandapower) andes
run_tests tests/grid/formats/test_{pandapower,powsybl}.py tests/studies/attach tests/test_manual.py \
    -k "attach or pandapower or powsybl or formats.md or exports.md"
