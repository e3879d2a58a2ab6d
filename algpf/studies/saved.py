"""Results read back from their JSON."""

import json
import math
import pkgutil
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import algpf.studies
from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath
from algpf.runtime.rebuild import MismatchError, rebuild
from algpf.runtime.result import FORMAT_VERSION, Result
from algpf.runtime.text import printable, read_text


def load_result(path: FilePath) -> Any:
    """Open a result that `--output`, `--json` or `result.save` wrote, without recomputing it."""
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
    kind = _result_type(name, data)
    try:
        _restore_infinities(data)
        return rebuild(kind, data)
    except MismatchError as error:
        fault = printable(f"{'.'.join(error.place) or 'it'} {error}", 300)
        raise InputError(f"{name}: the saved result is damaged: {fault}.") from None


def result_types() -> Iterator[type[Result]]:
    """Yield every type of result, importing a study only when the earlier ones did not do."""
    seen: set[type[Result]] = set()
    modules = pkgutil.walk_packages(algpf.studies.__path__, "algpf.studies.")
    for module in (__name__, *(found.name for found in modules)):
        import_module(module)
        family = [Result]
        for kind in family:
            family += kind.__subclasses__()
        for kind in family[1:]:
            public = kind.__module__.startswith("algpf.") and not kind.__name__.startswith("_")
            if public and kind not in seen:
                seen.add(kind)
                yield kind


def _result_type(name: str, data: Any) -> type[Result]:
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
    for kind in result_types():
        if kind.__name__ == data["algpf_result"]:
            return kind
    stranger = printable(data["algpf_result"], 60)
    raise InputError(f"{name} holds a {stranger}, which this algpf does not know. Upgrade algpf.")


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
