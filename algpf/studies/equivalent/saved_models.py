"""A load model that a user names: a result, or the file that it was saved in."""

import os
from pathlib import Path

from algpf.runtime.errors import InputError
from algpf.runtime.text import read_text
from algpf.studies.common.stored import open_result
from algpf.studies.equivalent.result import Equivalent


def saved_model(given: object) -> Equivalent | None:
    """Return a fitted model, or None for what may be a case."""
    if isinstance(given, str | os.PathLike) and _holds_result(Path(given)):
        advice = "and not the load model of one feeder, which `equivalent --output` saves."
        given = open_result(given, [Equivalent], advice)
    if not isinstance(given, Equivalent):
        return None
    if given.closed_form is None and given.zip is None:
        raise InputError(
            f"the equivalent of {given.case} has no fitted model. Make it again with "
            "--closed-form or --zip LO HI."
        )
    return given


def _holds_result(path: Path) -> bool:
    is_json = path.suffix.lower() in (".json", "") and os.path.isfile(path)
    return is_json and '"algpf_result"' in read_text(path)
