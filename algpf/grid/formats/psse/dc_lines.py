"""What the converters of PSS/E's DC lines inject when each line carries its schedule.

The work is in MW, kV, kA and ohms, in floating point. A line-commutated converter follows the
textbook equations of a six-pulse bridge, at the AC voltage and tap stored in the file.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import islice

from algpf.grid.formats.converters import converter, dc_note
from algpf.grid.formats.psse.records import RawFile, Record
from algpf.grid.model.elements import Bus, Generator
from algpf.runtime.errors import InputError

_DECIMALS = 6  # of a power in MW; the schedules themselves have fewer
_LOSS_PASSES = 20  # each gains the digits by which the losses are below the power
_BRIDGE = 3 * math.sqrt(2) / math.pi  # no-load DC voltage over AC line voltage


def dc_lines(
    raw: RawFile, bus_of: Callable[[Record, int], Bus]
) -> tuple[list[Generator], list[str]]:
    """Return the converters of all running DC lines, and the notes on them."""
    reader = _Converters(raw.base_mva, bus_of)
    converters: list[Generator] = []
    count, omitted = 0, set()
    for section, read in (
        ("two-terminal DC line", reader.two_terminal),
        ("VSC DC line", reader.voltage_source),
        ("multi-terminal DC line", reader.multi_terminal),
    ):
        records = iter(raw.sections[section])
        is_vsc, many = read == reader.voltage_source, read == reader.multi_terminal
        for head in records:
            sizes = [max(head.integer(k), 0) for k in (1, 2, 3)] if many else [2]
            lines = list(islice(records, sum(sizes)))
            if len(lines) < sum(sizes):
                raise head.error(f"the data end inside this {section}.")
            mode = head.code(4 if many else 1, "MDC", range(3), int(is_vsc))
            ends = lines[: sizes[0]]
            if not mode or any(bus_of(end, 0).type == "isolated" for end in ends):
                continue
            try:
                converters += read(head, ends, mode)
            except InputError:
                raise
            except (ArithmeticError, ValueError):
                raise head.error(
                    "this DC line cannot carry its schedule. Correct it, or block it with MDC = 0."
                ) from None
            count += 1
            if not is_vsc:
                omitted.add("how a line-commutated converter's reactive power varies with voltage")
            if many:
                omitted.add("the losses in the links of multi-terminal DC lines")
            elif not is_vsc and any(end.number(16 + (raw.version == 35)) for end in ends):
                omitted.add("the commutating capacitors of DC lines")
    return converters, dc_note(count) + [f"Left out: {thing}." for thing in sorted(omitted)]


def _floats(record: Record, *positions: int) -> list[float]:
    return [float(record.number(position)) for position in positions]


def _current(power: float, voltage: float, resistance: float) -> float:
    """Solve `power = (voltage + resistance * current) * current`."""
    return 2 * power / (voltage + math.sqrt(voltage**2 + 4 * resistance * power))


class _Converters:
    def __init__(self, base: Fraction, bus_of: Callable[[Record, int], Bus]) -> None:
        self.base = base
        self.bus_of = bus_of

    def per_unit(self, power: float) -> Fraction:
        return round(Fraction(power), _DECIMALS) / self.base

    def two_terminal(self, head: Record, ends: list[Record], mode: int) -> Iterator[Generator]:
        """VSCHD is held at the point that lies RCOMP from the inverter."""
        resistance, demand, voltage, compounding = _floats(head, 2, 3, 4, 6)
        if mode == 2:
            current = abs(demand) / 1000
        else:  # a positive demand is the rectifier's power, and a negative one the inverter's
            current = _current(abs(demand), voltage, resistance * (demand > 0) - compounding)
        inverter = voltage - compounding * current
        yield self.commutated(ends[0], inverter + resistance * current, current)
        yield self.commutated(ends[1], inverter, -current)

    def multi_terminal(self, head: Record, ends: list[Record], mode: int) -> Iterator[Generator]:
        """On each pole, the converter that holds the voltage takes what the others leave."""
        for negative, position in ((False, 5), (True, 7)):
            pole = [end for end in ends if (end.integer(15, 1) < 0) == negative]
            holder = next((end for end in pole if end.integer(0) == head.integer(position)), None)
            if holder is None:
                if pole:
                    raise head.error("no converter of this DC line holds its voltage (VCONV).")
                continue
            voltage, left = abs(float(holder.number(12))), 0.0
            for end in pole:
                if end is not holder:
                    current = float(end.number(12)) / (voltage if mode == 1 else 1000)
                    left += current
                    yield self.commutated(end, voltage, current)
            yield self.commutated(holder, voltage, -left)

    def commutated(self, end: Record, voltage: float, current: float) -> Generator:
        """The current is positive at a rectifier."""
        bus = self.bus_of(end, 0)
        bridges, widest, narrowest, resistance, reactance, rated = _floats(end, 1, 2, 3, 4, 5, 6)
        valve = float(bus.vm * end.positive(7, "TR", 1) / end.positive(8, "TAP", 1)) * rated
        drop = 3 / math.pi * reactance * abs(current)
        needed = voltage / bridges + drop + 2 * resistance * current
        # Where the stored tap would put the angle beyond its limits, tap control moves the tap.
        angle = math.acos(min(needed / (_BRIDGE * valve), 1))
        angle = max(min(angle, math.radians(widest)), math.radians(narrowest))
        end_angle = math.acos(math.cos(angle) * (1 - 2 * drop / needed))
        tangent = math.tan(angle)
        if drop:
            overlap = 2 * (end_angle - angle) + math.sin(2 * angle) - math.sin(2 * end_angle)
            tangent = overlap / (math.cos(2 * angle) - math.cos(2 * end_angle))
        drawn = (voltage + 2 * bridges * resistance * current) * current
        return converter(bus.id, self.per_unit(-drawn), self.per_unit(-abs(drawn) * tangent))

    def voltage_source(self, head: Record, ends: list[Record], _: int) -> Iterator[Generator]:
        """One end holds the DC voltage, and the other feeds DCSET into the AC network."""
        types = [end.code(1, "TYPE", range(3)) for end in ends]
        fed = [0.0, 0.0]
        if all(types):
            if sorted(types) != [1, 2]:
                raise head.error("one converter must be of TYPE 1, and the other of TYPE 2.")
            holder, other = types.index(1), types.index(2)
            fed[other], current = float(ends[other].number(3)), 0.0
            voltage, resistance = float(ends[holder].number(3)), float(head.number(2))
            for _ in range(_LOSS_PASSES):
                current = _current(fed[other] + _loss(ends[other], current), voltage, -resistance)
            fed[holder] = -voltage * current - _loss(ends[holder], current)
        for end, kind, power in zip(ends, types, fed, strict=True):
            number, setpoint = self.bus_of(end, 0).id, end.number(4, 1)
            if kind and end.code(2, "MODE", range(1, 3)) == 1:
                limits = end.number(12, -9999) / self.base, end.number(11, 9999) / self.base
                yield converter(number, self.per_unit(power), voltage=setpoint, limits=limits)
            elif kind:
                reactive = power * math.tan(math.acos(setpoint))
                yield converter(number, self.per_unit(power), self.per_unit(reactive))


def _loss(end: Record, current: float) -> float:
    constant, per_ampere, least = _floats(end, 5, 6, 7)  # in kW
    return max(constant + per_ampere * 1000 * abs(current), least) / 1000
