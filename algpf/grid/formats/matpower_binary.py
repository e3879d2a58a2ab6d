"""MATPOWER cases in MAT-files: one struct, or the separate variables of version 1."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from algpf.grid.formats.pypower import convert
from algpf.grid.model.data import NetworkData
from algpf.runtime.errors import InputError
from algpf.runtime.text import printable, read_bytes

MAX_SECONDS = 60


def read(path: Path) -> NetworkData:
    source = printable(str(path))
    variables = _variables(read_bytes(path), source)
    cases = [
        name for name, value in variables.items() if isinstance(value, dict) and "bus" in value
    ]
    if "mpc" in cases or len(cases) == 1:
        return convert(variables["mpc" if "mpc" in cases else cases[0]], source, path.stem)
    if cases:
        names = printable(", ".join(cases), 100)
        raise InputError(f"{source} holds several cases ({names}). Call the one to read mpc.")
    if "bus" not in variables:
        raise InputError(f"{source} holds neither a case struct nor a variable called bus.")
    return convert(variables, source, path.stem)


def _variables(data: bytes, source: str) -> dict[str, Any]:
    if data.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise InputError(f"{source}: this kind of MAT-file is not read. Save it with -v7.")
    worker = [sys.executable, "-P", str(Path(__file__).with_name("mat_worker.py"))]
    try:
        done = subprocess.run(worker, input=data, capture_output=True, timeout=MAX_SECONDS)
    except subprocess.TimeoutExpired:
        raise InputError(f"{source} was not read within the limit of {MAX_SECONDS} s.") from None
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        detail = f" ({printable(cause, 100)})" if cause else ""
        raise InputError(f"{source} is damaged, too large, or not a MAT-file{detail}.")
    variables: dict[str, Any] = json.loads(done.stdout)
    return variables
