"""A process in which OpenDSS compiles and settles a circuit, and writes what it holds.

An OpenDSS script is a program, so it runs here, with bounded time, memory and output. The arguments
are the folder to which the process is confined and the file to write. It starts while the files are
still being copied, and then reads its job from the standard input.

The answer is a line of JSON, and then the bytes of all complex arrays.
"""

import contextlib
import ctypes
import gc
import json
import os
import resource
import struct
import sys
from pathlib import Path

MAX_SECONDS = 120
MAX_MEMORY = 4 * 2**30
_MAX_FILE = 2**30


def _confine(folder: str) -> None:
    """Where Linux has Landlock, leave no file outside the folder, and no port, within reach."""
    for kind, most in (
        (resource.RLIMIT_AS, MAX_MEMORY),
        (resource.RLIMIT_CPU, MAX_SECONDS),
        (resource.RLIMIT_FSIZE, _MAX_FILE),
        (resource.RLIMIT_CORE, 0),
    ):
        with contextlib.suppress(ValueError, OSError):  # the user's own limit is lower
            resource.setrlimit(kind, (most, most))
    if sys.platform != "linux":
        return
    library, (create, add, restrict) = ctypes.CDLL(None), (444, 445, 446)
    if (version := library.syscall(create, None, 0, 1)) < 1:
        return
    files, execute, ports, no_new_privileges = (1 << 13 + min(version - 1, 2)) - 1, 1, 3, 38
    rules = library.syscall(create, struct.pack("QQ", files, ports * (version >= 4)), 16, 0)
    beneath = struct.pack("=Qi", files - execute, os.open(folder, os.O_PATH))
    if library.syscall(add, rules, 1, beneath, 0) == 0:
        library.prctl(no_new_privileges, 1, 0, 0, 0)
        library.syscall(restrict, rules, 0)


def main(folder: str, answer: str) -> None:
    from algpf.grid.formats.opendss.library import EngineError, Library
    from algpf.grid.formats.opendss.solving import compile_script, settle
    from algpf.grid.formats.opendss.survey import survey

    gc.disable()
    dss = Library()
    dss.DSS_Set_AllowDOScmd(False)
    dss.DSS_Set_AllowEditor(False)
    dss.DSS_Set_AllowForms(False)
    dss.DSS_Set_DataPath(os.fsencode(folder))
    script, hour = json.load(sys.stdin)
    with open(answer, "wb") as file:
        _confine(folder)
        try:
            repairs = compile_script(dss, script, Path(folder))
            if not dss.DSS_Get_NumCircuits():
                raise EngineError(0, "it defines no circuit. Name the master file.")
            found = settle(dss, hour)
            found["repairs"] = repairs
            found |= survey(dss, found["by_admittance"])
        except EngineError as error:
            found = {"number": error.args[0], "error": error.args[1]}
        file.write(json.dumps(found, check_circular=False).encode() + b"\n" + dss.phasors)
    os._exit(0)  # the engine would spend a while in freeing its circuit


if __name__ == "__main__":
    main(*sys.argv[1:])
