"""The one way in which the program prints, saves and draws."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TextIO, cast

from algpf._kernels._core import watch_limits
from algpf.cli.progress import BAR
from algpf.runtime.assurance import WARNING
from algpf.runtime.errors import InputError
from algpf.runtime.files import require_writable
from algpf.runtime.text import printable
from algpf.studies.common.drawing import format_of

if TYPE_CHECKING:
    from algpf.runtime.result import Result


class Output(NamedTuple):
    """Where a command's result goes: to standard output, to `files`, and to a figure."""

    as_json: bool = False
    files: Sequence[Path] = ()
    plot: Path | None = None

    def expect(self, kind: type[Result]) -> list[str]:
        """Refuse, before any work, what could not be written. Return the formats of the files."""
        for path in self.files:
            require_writable(path)
        if self.plot is not None:
            format_of(self.plot)
            require_writable(self.plot)
        return [kind.format_for(path) for path in self.files]

    def emit(self, result: Result, save: Callable[[Path], None] | None = None) -> None:
        """Save, print and draw a result. A step that fails stops no other, and is reported last."""
        BAR.close()
        watch_limits(0.0, 0.0)
        saved, failures = [], []

        @contextmanager
        def step(path: Path | None = None) -> Iterator[None]:
            try:
                yield
            except InputError as error:
                is_named = path is None or str(error).startswith(f"{path}:")
                failures.append(str(error) if is_named else f"{path} was not written. {error}")

        for path in self.files:
            with step(path):
                (save or result.save)(path)
                saved.append(path)
        with step():
            show([result.json_pieces()] if self.as_json else _report(result, saved))
        for path in saved:
            remark(f"Saved the result to {path}.")
        if self.plot is not None:
            with step(self.plot):
                cast(Any, result).plot(self.plot)
                remark(f"Saved the figure to {self.plot}.")
        if failures:
            raise InputError(" ".join(failures))


def _report(result: Result, saved: Sequence[Path]) -> Iterator[str]:
    for lines in result.report():
        yield from lines.split("\n")
    if result.is_abridged():
        holders = [path for path in saved if result.format_for(path) in (".json", ".txt")]
        if holders:
            yield f"The full polynomials are in {holders[0]}."
        else:
            yield "To save the full polynomials, add --output FILE.json or --output FILE.txt."


def show(lines: Iterable[str | Iterable[str]]) -> None:
    """Print on standard output. A line may come in pieces."""
    try:
        _write(sys.stdout, lines)
    except BrokenPipeError:
        pass  # The reader, such as `head`, has all that it wants.
    except OSError as error:
        raise InputError(f"Standard output cannot be written: {error.strerror}.") from None


def remark(line: str) -> None:
    """Print on standard error, if that is possible: there is nowhere else to complain."""
    with suppress(OSError):
        _write(sys.stderr, [line])


def tell(notes: Iterable[str]) -> None:
    """Print notes and warnings that are in no report."""
    for note in notes:
        remark(note if note.startswith(WARNING) else f"Note: {note}")


def _write(stream: TextIO | None, lines: Iterable[str | Iterable[str]]) -> None:
    if stream is None:  # It was closed when the program started.
        return
    try:
        for line in lines:
            for piece in [line] if isinstance(line, str) else line:
                stream.write(printable(piece))
            stream.write("\n")
        stream.flush()
    except OSError:
        # Python would try the buffer again at exit, and print a traceback.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise
