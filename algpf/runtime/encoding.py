"""Values as JSON data and back, exactly, without pickle: reading a file runs no code.

Null, booleans, text, lists and ordinary numbers stand for themselves. Anything else is an object
whose one key names its type, as in `{"tuple": [1, 2]}`.
"""

import base64
import math
from collections.abc import Callable
from typing import Any

_SAFE_INTEGER = 2**53  # Many readers of JSON round a longer one.
_ARRAY_KINDS = "biufc"


def encode(value: Any) -> object:
    """Return `value` as JSON data."""
    kind = type(value)
    if value is None or kind in (bool, str):
        return value
    if kind is int:
        return value if abs(value) < _SAFE_INTEGER else {"int": f"{value:x}"}
    if kind is float:
        return value if math.isfinite(value) else {"float": repr(value)}
    if kind is list:
        return [encode(item) for item in value]
    if kind is tuple:
        return {"tuple": encode(list(value))}
    if kind is dict:
        return {"dict": [encode(list(pair)) for pair in value.items()]}
    if kind is bytes:
        return {"bytes": base64.b64encode(value).decode()}
    if kind.__module__ == "numpy":
        return _encode_numpy(value)
    raise TypeError(f"a value of type {kind.__name__} cannot be stored")


def _encode_numpy(value: Any) -> object:
    if not hasattr(value, "__len__") or isinstance(value, str):
        return encode(value.item())
    if value.dtype.kind not in _ARRAY_KINDS:
        raise TypeError(f"an array of {value.dtype} cannot be stored")
    return {"array": [value.dtype.str, list(value.shape), encode(value.tobytes())]}


def decode(data: object) -> Any:
    """Undo `encode`. Data that it cannot have written raise ValueError or TypeError."""
    if isinstance(data, list):
        return [decode(item) for item in data]
    if not isinstance(data, dict):
        return data
    ((tag, content),) = data.items()
    if tag not in _DECODERS:
        raise ValueError("a type is unknown")
    return _DECODERS[tag](decode(content))


def _array(parts: list[Any]) -> object:
    import numpy as np

    dtype, shape, content = parts
    if np.dtype(dtype).kind not in _ARRAY_KINDS:
        raise ValueError("an array does not hold numbers")
    return np.frombuffer(content, dtype).reshape(shape).copy()


_DECODERS: dict[str, Callable[[Any], object]] = {
    "int": lambda digits: int(digits, 16),
    "float": float,
    "tuple": tuple,
    "dict": dict,
    "bytes": lambda text: base64.b64decode(text, validate=True),
    "array": _array,
}
