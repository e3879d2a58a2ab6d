"""What readers share of JSON, archives and optional packages."""

import io
import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from algpf.runtime.errors import AlgpfError, InputError
from algpf.runtime.text import printable

_DIGITS = 14  # a change to per unit in floating point leaves noise in the last two
ROUNDING_NOTE = f"Values computed by {{}} are rounded to {_DIGITS} digits."


def rounded(value: float) -> float:
    return float(f"{float(value):.{_DIGITS}g}")


def parse_json(text: str, source: str, numbers_as_text: bool = False) -> Any:
    number = str if numbers_as_text else None
    try:
        return json.loads(text, parse_float=number, parse_int=number, strict=False)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    except (RecursionError, ValueError):
        message = f"{source}: the JSON is nested too deeply, or a number too long."
        raise InputError(message) from None


def check_archive(data: bytes, source: str, limit: int) -> None:
    """Refuse a zip file that unpacks to more than `limit` bytes, whatever sizes it declares."""
    from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

    with ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > limit:
            raise InputError(f"{source} unpacks to more than the limit of {limit // 2**20} MiB.")
        for member in members:
            if member.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
                raise InputError(f"{source} is packed by a method other than deflate.")
            with archive.open(member) as stream:  # a false size fails the checksum
                while stream.read(2**20):
                    pass


@contextmanager
def calling(package: str, extra: str, source: str) -> Iterator[None]:
    """Keep an optional package quiet, and turn whatever it raises on odd files into one line."""
    loggers = [logging.getLogger(name) for name in (package, extra)]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except AlgpfError:
        raise
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == package:
            message = f"{source} needs the extra '{extra}'. Run: pip install {package}"
        else:
            message = f"{source}: {package} cannot read it; {_cause(error)}."
        raise InputError(message) from None
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _cause(error: Exception) -> str:
    detail = printable(" ".join(str(error).split()).rstrip("."), 200)
    if isinstance(error, LookupError | AttributeError):
        return f"a table, column or entry that it refers to is missing ({detail})"
    if isinstance(error, TypeError):
        return f"an entry is empty, or is text where a number belongs ({detail})"
    return detail or "it is damaged"
