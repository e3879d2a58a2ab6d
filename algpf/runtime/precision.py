"""The one way to set the precision of FLINT's ball arithmetic."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from flint import ctx  # noqa: TID251

_LOCK = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work at `bits` bits in a block or a decorated function, and then restore the caller's.

    The precision is global, so threads take turns; they lose nothing, as FLINT holds the GIL.
    Inside, never wait for another thread (`Run.map`, `Run.kernel`), and never yield.
    """
    with _LOCK, ctx.workprec(bits):
        yield
