"""Read a result back from its JSON, and refuse one that is damaged."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath
from algpf.runtime.rebuild import MismatchError, rebuild
from algpf.runtime.result import FORMAT_VERSION, Result
from algpf.runtime.text import printable, read_text


def open_result(path: FilePath, kinds: Sequence[type[Result]], advice: str) -> Any:
    """Return a result of one of these kinds. The `advice` ends the message about any other."""
    name = printable(str(Path(path)))
    try:
        data = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}: this is not JSON, or it is cut off ({error.msg})."
        ) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(f"{name}: this JSON nests too deeply, or has too long a number.") from None
    kind = _result_type(name, data, kinds, advice)
    try:
        _restore_infinities(data)
        return _sound(rebuild(kind, data))
    except MismatchError as error:
        fault = printable(f"{'.'.join(error.place) or 'it'} {error}", 300)
        raise InputError(f"{name}: the saved result is damaged: {fault}.") from None


def _sound(result: Result) -> Result:
    """Refuse fields that each have the right type, but do not fit together."""
    try:
        broken = [claim for claim, holds in result._invariants().items() if not holds]
        if not broken:
            result.report()
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise MismatchError(f"has fields that do not fit together ({error})") from None
    if broken:
        raise MismatchError(f"is not true that {broken[0]}")
    return result


def _result_type(name: str, data: Any, kinds: Sequence[type[Result]], advice: str) -> type[Result]:
    if not isinstance(data, dict) or not isinstance(data.get("algpf_result"), str):
        raise InputError(f"{name} is not a result of algpf. Save one with --output FILE.")
    version = data.get("format_version")
    if type(version) is not int or version < 1:
        raise InputError(f"{name}: the saved result is damaged: it has no format_version.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {version}, and this algpf reads up to {FORMAT_VERSION}. "
            "Upgrade algpf."
        )
    for kind in kinds:
        if kind.__name__ == data["algpf_result"]:
            return kind
    stranger = printable(data["algpf_result"], 60)
    raise InputError(f"{name} holds a {stranger}, {advice}")


def _restore_infinities(data: dict[str, Any]) -> None:
    try:
        for entry in data.get("infinities", ()):
            *route, last = entry["at"]
            holder: Any = data
            for step in route:
                holder = holder[step]
            holder[last] = math.copysign(math.inf, entry["sign"])
    except (LookupError, TypeError, ValueError, OverflowError):
        raise MismatchError("lists an infinity at a place that it does not have") from None
