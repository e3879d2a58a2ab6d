"""Make and save figures, without pyplot's global state."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath, write_atomic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")


def new_figure(width: float = 7.0, height: float = 5.0) -> "Figure":
    """Return an empty figure of this size in inches, which a notebook can show."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    figure.__dict__["_repr_png_"] = lambda: _render(figure, "png")
    return figure


def literal(text: str) -> str:
    """Return a user's text as a label that matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def format_of(path: FilePath) -> str:
    """Return the image format that a file name asks for."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise InputError(f"{path}: the name of a figure must end in .png, .svg or .pdf.")
    return suffix


def save(figure: "Figure", path: FilePath | None) -> "Figure":
    """Return the figure. If there is a path, write it in the format that the name asks for."""
    if path is not None:
        write_atomic(path, _render(figure, format_of(path)))
    return figure


def _render(figure: "Figure", image_format: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=image_format, dpi=150)
    return buffer.getvalue()
