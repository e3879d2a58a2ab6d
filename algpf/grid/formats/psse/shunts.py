"""The voltage control of PSS/E's switched shunts."""

from fractions import Fraction

from algpf.grid.formats.psse.records import RawFile, Record
from algpf.grid.model.elements import MOST_SETTINGS, ZERO, ShuntControl

DISCRETE, CONTINUOUS = 1, 2
BLOCKS = 8


def shunt_control(record: Record, raw: RawFile, initial: int) -> ShuntControl | None:
    """Return the control of a shunt whose BINIT is at `initial`, if it keeps a voltage."""
    mode = 2 if raw.version == 35 else 1
    band = mode + (1 if raw.version < 32 else 3)  # ADJM and STAT come between
    code, high, low = record.integer(mode, 1), record.number(band, 1), record.number(band + 1, 1)
    if code not in (DISCRETE, CONTINUOUS) or not 0 < low <= high:
        return None
    blocks = _blocks(record, initial + 1, has_status=raw.version == 35)
    in_any_order = raw.version >= 32 and record.integer(mode + 1) == 1
    steps = _steps(blocks, in_any_order)
    if code == CONTINUOUS:
        steps = {min(steps), max(steps)}
    if not 2 <= len(steps) <= MOST_SETTINGS:
        return None
    return ShuntControl(
        record.number(initial) / raw.base_mva,
        tuple(step / raw.base_mva for step in steps),
        low,
        high,
        regulated=abs(record.integer(band + 2)) or None,
        continuous=code == CONTINUOUS,
    )


def _blocks(record: Record, first: int, has_status: bool) -> list[tuple[int, Fraction]]:
    """Return the number and the Mvar of the steps in each block. The first zero ends them."""
    blocks, width = [], 3 if has_status else 2
    for k in range(first + has_status, first + BLOCKS * width, width):
        count, size = record.integer(k), record.number(k + 1)
        if not (count and size):
            break
        if not 0 < count <= MOST_SETTINGS:
            raise record.error(f"{record.label(k)} is {count}, which is no number of steps.")
        if not has_status or record.integer(k - 1, 1):
            blocks.append((count, size))
    return blocks


def _steps(blocks: list[tuple[int, Fraction]], in_any_order: bool) -> set[Fraction]:
    """Reactors and capacitors each come on in the order given, unless any may be combined."""
    steps, reactors, capacitors = {ZERO}, ZERO, ZERO
    for size in (size for count, size in blocks for _ in range(count)):
        reactors, capacitors = reactors + min(size, ZERO), capacitors + max(size, ZERO)
        if in_any_order and len(steps) <= MOST_SETTINGS:
            steps |= {step + size for step in steps}
        steps |= {reactors, capacitors}
    return steps
