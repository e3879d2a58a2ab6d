"""Refusing a relaxation that will not fit, before any memory is taken."""

from algpf.runtime.errors import LimitError
from algpf.runtime.resources import address_space, allowed_memory
from algpf.runtime.run import Run


def require_memory(needed: float, what: str, run: Run) -> None:
    allowed = address_space() if run.force else allowed_memory(run.max_memory)
    if needed > allowed.bytes:
        raise LimitError(
            f"The relaxation ({what}) needs about {min(needed, 10**200) / 1e9:.3g} GB, and "
            f"{allowed.bytes / 1e9:.3g} GB is allowed. "
            f"Use a lower order, or raise {allowed.setting}."
        )
