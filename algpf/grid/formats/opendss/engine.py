"""Run a script in a process of its own, on copies of its files, and word what went wrong."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from algpf.grid.formats.opendss import worker
from algpf.grid.formats.opendss.mirror import Mirror
from algpf.runtime.errors import InputError
from algpf.runtime.text import printable

Record = dict[str, Any]

_SHELL_COMMAND = 283  # the engine's number for that error
_ARRAYS = {"admittance", "own_admittance", "closed_admittance", "currents"}
_ARRAYS |= {"voltages", "direct", "unloaded"}
_PLACE = re.compile(r'\[file: "(.*)", line: (\d+)\]')


def compiled(path: Path, hour: float | None = None) -> Record:
    """Return what the worker found in a script."""
    name = printable(str(path))
    if find_spec("dss_python_backend") is None:
        raise InputError(f"{name} is an OpenDSS script. To read it: pip install OpenDSSDirect.py")
    with tempfile.TemporaryDirectory(prefix="algpf-") as temporary:
        folder = Path(temporary).resolve()
        mirror, answer = Mirror(folder / "files"), folder / "answer"
        with _started(folder, answer) as process:
            try:
                job = json.dumps([str(mirror.copy(path)), hour]).encode()
                errors = process.communicate(job, worker.MAX_SECONDS)[1]
            except subprocess.TimeoutExpired:
                errors = b""
            finally:
                process.kill()
        if process.returncode in (-signal.SIGXCPU, -signal.SIGKILL):
            raise InputError(
                f"{name} did not end within {worker.MAX_SECONDS} s. Take any long study out of it."
            )
        if process.returncode or not answer.stat().st_size:
            cause = errors.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(
                f"{name}: OpenDSS stopped{cause and f' ({printable(cause, 100)})'}. A file that "
                "redirects to itself does that, as does one that needs over "
                f"{worker.MAX_MEMORY >> 30} GB."
            )
        found = _unpacked(answer.read_bytes())
    if "error" in found:
        raise InputError(_worded(found, name, mirror))
    return found


def _started(folder: Path, answer: Path) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", worker.__name__, str(folder), str(answer)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        cwd=folder,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )


def _unpacked(answer: bytes) -> Record:
    """Put each array where the JSON has its place among all. Count nodes from 0, the ground -1."""
    text, _, arrays = answer.partition(b"\n")
    found: Record = json.loads(text)
    phasors = np.frombuffer(arrays, complex)
    for record in (found, *found.get("elements", ())):
        for key in _ARRAYS.intersection(record):
            record[key] = phasors[slice(*record[key])]
    for record in found.get("elements", ()):
        record["nodes"] = tuple([node - 1 for node in record.get("nodes", ())])
    return found


def _worded(found: Record, name: str, mirror: Mirror) -> str:
    """The engine gives the innermost file and line first."""
    text = found["error"].replace(str(mirror.root), "")
    if place := _PLACE.search(text):
        name = f"{printable(place[1].removeprefix(os.getcwd() + os.sep))}, line {place[2]}"
    if found["number"] == _SHELL_COMMAND:
        return f"{name}: a script may not run a shell command. Take that line out."
    cause = " ".join(_PLACE.sub("", text).split())
    for file, reason in mirror.left_out.items():
        if re.search(
            rf"(?<![\w.-]){re.escape(file.removesuffix('.dss'))}(\.dss)?(?![\w-])", cause.lower()
        ):
            return f"{name}: {reason}"
    return f"{name}: {printable(cause, 300).rstrip('.')}."
