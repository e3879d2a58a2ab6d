"""What every public function does with its arguments before its own work starts."""

import functools
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints

from algpf.runtime.errors import InputError
from algpf.runtime.run import Run
from algpf.runtime.text import printable

F = TypeVar("F", bound=Callable[..., Any])

# `help` and `--help` both describe the shared arguments with these words.
MEANINGS = {
    "case": "A Network, a file, or the name of a built-in, MATPOWER or PGLib case.",
    "set": 'New values of parameters, in per unit, as in {"Pd2": 0.4}.',
    "define": 'New parameters, and the rates at which each moves others: {"solar": {"Pd2": -1}}.',
    "controls": "A feeder's taps and capacitors: hold, the default, or follow.",
    "load_law": "A feeder's loads outside vminpu and vmaxpu: keep their law, or do as in opendss.",
    "hour": "Take a feeder's loads and outputs from their shapes, at this hour.",
    "ranges": "None, since nothing here varies.",
    "seed": "Seed of every random choice.",
    "jobs": "Threads to use; all cores by default.",
    "timeout": "Stop after this many seconds.",
    "max_memory": "Stop at this many GB of memory.",
    "checkpoint": "Keep finished work in this folder, and resume from it.",
    "scheduler": "Spread the work over this Dask cluster.",
    "force": "Start a job even if it looks too large.",
    "progress": "Called with a stage's label, the steps done, and their total or None.",
}


class KeywordError(InputError, TypeError):
    """A function has no such keyword. Python's own error for this is a TypeError."""


def study(*methods: str) -> Callable[[F], F]:
    """Make a function `public`, and check its `method` against these.

    A study with nothing to range over declares `ranges: None`, and any range is refused.
    """

    def decorate(function: F) -> F:
        name = function.__name__
        is_fixed = function.__annotations__["ranges"] in (None, "None")
        choice = f"choose from {', '.join(methods)}"
        if len(methods) == 1:
            choice = f"{name} has only one, {methods[0]}"

        @functools.wraps(function)
        def checked(*arguments: Any, method: Any = None, ranges: Any = None, **more: Any) -> Any:
            if method is not None and method not in methods:
                raise InputError(f"unknown method {printable(repr(method), 40)}: {choice}.")
            if is_fixed and ranges not in (None, {}):
                raise InputError(f"{name} varies no parameter, so it takes no --range.")
            return function(*arguments, method=method, ranges=ranges, **more)

        return public(cast(F, checked), method=f"None, or {' or '.join(methods)}.")

    return decorate


def public(function: F, **meanings: str) -> F:
    """Refuse unknown keywords, accept numpy and pandas values, and list every argument in `help`.

    `**options` stands for the keywords of `Run`. The docstring describes the function's own
    arguments in lines of "name: meaning", and the shared ones are added before its example.
    """
    parameters = dict(inspect.signature(function).parameters)
    if parameters.pop("options", None):
        parameters |= inspect.signature(Run).parameters

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for key in keywords:
            if key not in parameters:
                raise KeywordError(_unknown(function, key, list(parameters)))
        leading = [_native(function, *pair) for pair in zip(parameters, arguments, strict=False)]
        named = {key: _native(function, key, value) for key, value in keywords.items()}
        return function(*leading, *arguments[len(leading) :], **named)

    text, *example = re.split(
        r"(?=\n\n(?:Examples?:|>>>))", inspect.cleandoc(function.__doc__ or "")
    )
    shared = [
        f"\n{name}: {meaning}"
        for name, meaning in (meanings | MEANINGS).items()
        if name in parameters and f"\n{name}: " not in text
    ]
    call.__doc__ = text + "\n" * ("\n\n" not in text) + "".join(shared + example)
    bare = [each.replace(annotation=each.empty) for each in parameters.values()]
    vars(call)["__signature__"] = inspect.Signature(bare)  # Spelt out, the types fill a screen.
    return cast(F, call)


def _unknown(function: Callable[..., Any], key: str, known: list[str]) -> str:
    from difflib import get_close_matches

    name = function.__qualname__.removesuffix(".__init__")
    known = [each for each in known if each not in ("self", "cls")]
    close = get_close_matches(key, known, n=1)
    advice = f"Did you mean {close[0]}?" if close else f"It takes {', '.join(known)}."
    return f"{name}() has no keyword {printable(repr(key), 40)}. {advice}"


def _native(function: Callable[..., Any], name: str, value: Any) -> Any:
    """Return a numpy or pandas scalar or vector as Python's number, list or dictionary."""
    if not hasattr(value, "dtype") or getattr(value, "ndim", None) not in (0, 1):
        return value
    if value.ndim == 0:
        # By way of its digits, a float32 0.1 stays 0.1.
        return float(str(value)) if value.dtype.kind == "f" else value.item()
    items = [_native(function, name, item) for item in getattr(value, "array", value)]
    hint = get_type_hints(function).get(name)
    wants_mapping = Mapping in map(get_origin, (hint, *get_args(hint)))
    if not (wants_mapping and hasattr(value, "keys")) or value.index.dtype.kind == "i":
        return items
    if not value.index.is_unique:
        raise InputError(f"{name}: {value.index[value.index.duplicated()][0]} is given twice.")
    return dict(zip(value.index, items, strict=True))
