"""The `algpf` program: find the command, run it, and turn errors into an exit status."""

import gc
import io
import os
import sys
from collections.abc import Sequence

from algpf._kernels._core import watch_interrupt, watch_limits
from algpf.cli.headings import USES, use_of
from algpf.cli.output import Output, remark, show
from algpf.cli.progress import BAR
from algpf.runtime.errors import AlgpfError, InputError, LimitError
from algpf.runtime.files import guarding_inputs
from algpf.runtime.version import VERSION

_OVERVIEW = """\
usage: algpf COMMAND [options]
       algpf COMMAND --help
       algpf --version

The AC power flow equations as exact polynomials.

{commands}

Example: algpf boundary two_bus --param V --param Pd2 --param Qd2"""


def _overview(texts: dict[str, str]) -> list[str]:
    """Return the program's help, with the first line of each command's under its use."""
    width = max(map(len, texts)) + 2
    sections = []
    for use in USES:
        names = [name for name in texts if use_of(name) == use]
        lines = [f"  {name:{width}}{texts[name].splitlines()[0]}" for name in names]
        if lines:
            sections.append("\n".join([f"{use}:", *lines]))
    return _OVERVIEW.format(commands="\n\n".join(sections)).splitlines()


def _dispatch(name: str = "--help", *words: str) -> None:
    if name == "--version":
        show([f"algpf {VERSION}"])
        return
    # These come after `main` has set the process up, and has begun to watch for Ctrl-C.
    from algpf.cli.arguments import parse
    from algpf.cli.commands import COMMANDS

    if name in ("--help", "-h"):
        show(_overview({key: str(action.__doc__) for key, (action, _) in COMMANDS.items()}))
        return
    if name not in COMMANDS:
        raise InputError(f"{name} is not a command. The commands are {', '.join(COMMANDS)}.")
    action, options = COMMANDS[name]
    arguments = parse(name, action.__doc__ or "", options, words)
    output = Output(**{key: arguments.pop(key) for key in Output._fields if key in arguments})
    if any(option.group == "running" for option in options):
        arguments["progress"] = BAR
        watch_limits(arguments.get("timeout", 0.0), arguments.get("max_memory", 0.0) * 1e9)
    with guarding_inputs(remark):
        action(output, **arguments)


def execute(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    try:
        try:
            _dispatch(*arguments)
        except MemoryError:
            raise LimitError("The job ran out of memory.") from None
        finally:
            BAR.close()
    except SystemExit as finished:
        return int(finished.code or 0)
    except AlgpfError as error:
        remark(str(error))
        return error.exit_status
    except KeyboardInterrupt:
        return 130
    return 0


def main() -> None:
    """Run the program."""
    # Our matrices are small or sparse, and idle BLAS threads would spin on the kernels' cores.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    # Imports and case files make many objects and no garbage.
    gc.set_threshold(200_000)
    # Workers need the GIL only briefly between kernels, and should not wait long for it.
    sys.setswitchinterval(5e-4)
    watch_interrupt()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for letters that the terminal lacks
    status = execute(sys.argv[1:])
    gc.freeze()  # spares the interpreter a last sweep
    sys.exit(status)
