"""A short seeded pass of the parsers' fuzzer."""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import pytest

FUZZER = Path(__file__).parents[2] / "scripts" / "fuzz.py"
RUNS = 1500
# Read from the text, as importing the fuzzer would instrument algpf for all other tests.
TARGETS = re.findall(r'^    "(\w+)": \(', FUZZER.read_text().partition("\nTARGETS")[2], re.M)


def test_the_targets_are_found():
    assert {"matpower", "raw", "csv", "system"} <= set(TARGETS)


@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64") or sys.version_info >= (3, 14),
    reason="atheris has no wheel for this platform",
)
@pytest.mark.parametrize("target", TARGETS)
def test_a_parser_reads_or_refuses_what_the_fuzzer_makes(target, tmp_path):
    done = subprocess.run(
        [sys.executable, FUZZER, target, f"-runs={RUNS}", "-seed=1"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONHASHSEED": "0"},
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert done.returncode == 0, done.stdout + done.stderr[-3000:]
    assert f"Done {RUNS} runs" in done.stderr
