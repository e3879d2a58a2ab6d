"""A device's polynomials in all its modes, written out once and checked."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from algpf.grid.model.amounts import Amount, Span
from algpf.grid.model.devices.base import Device, Guard
from algpf.grid.model.devices.expressions import Expression
from algpf.grid.model.devices.unknowns import Terminal, Unknowns
from algpf.grid.model.elements import ONE
from algpf.runtime.errors import InputError


class Statement:
    """`equations` and `guards` have a list for each mode. There the guards name modes by number.

    The `states` of a device are its own unknowns, and then the shorthands of `x`.
    """

    def __init__(self, device: Device, x: Unknowns) -> None:
        self.x, self.modes = x, list(device.modes)
        self._numbers = {mode: k for k, mode in enumerate(self.modes)}
        if not self.modes or len(self._numbers) < len(self.modes):
            raise InputError("it needs a mode, and each only once.")
        powers = tuple(map(x.quadratic, device.draws(x)))
        self.draws = powers if any(powers) else ()
        self.equations = [[*map(x.quadratic, device.equations(m, x))] for m in self.modes]
        self.guards = [[*map(self._numbered, device.guards(m, x))] for m in self.modes]
        self.own = len(device.unknowns)
        self.states = self.own + len(x.shorthands)
        self.exponents = {symbol.key for symbol in x.symbols if symbol.kind == "magnitude"}
        for mode, equations in zip(self.modes, self.equations, strict=True):
            if len(equations) != self.own + len(device.governs):
                raise InputError(
                    f"it has {self.own} unknown(s), but {len(equations)} equation(s) in the mode "
                    f"{mode!r}."
                )

    def _numbered(self, guard: Guard) -> Guard:
        for mode in (guard.to,) if guard.sliding is None else (guard.to, guard.sliding):
            if mode not in self._numbers:
                raise InputError(f"a guard leads to {mode!r}, which is not among its modes.")
        sliding = -1 if guard.sliding is None else self._numbers[guard.sliding]
        slack = self.x.compact(Expression.of(guard.slack))
        return Guard(slack, self._numbers[guard.to], guard.jumps, guard.delay, sliding)


class Connection(NamedTuple):
    """A device in a circuit."""

    device: Device
    span: Span
    statement: Statement


def connect(
    devices: Sequence[Device],
    node_of: Callable[[Terminal], int],
    ground: int | None,
    values: Mapping[str, Fraction],
    free: Iterable[str],
) -> list[Connection]:
    """State some devices. Their parameters have these `values`, unless they are `free`."""
    amounts = {name: Amount(value) for name, value in values.items()}
    amounts |= {name: Amount(ONE, name) for name in free if name in values}

    def span_of(terminals: Iterable[Terminal]) -> Span:
        nodes = [node_of(terminal) for terminal in terminals]
        if len(nodes) not in (1, 2) or len(set(nodes)) < len(nodes):
            raise InputError("it needs one terminal, or two different ones.")
        return nodes[0], nodes[1] if nodes[1:] else ground

    connections, stated = [], dict[Hashable, Statement]()
    for device in devices:
        try:
            design = device.design
            if (statement := stated.get(design)) is None:
                statement = Statement(device, Unknowns(device.unknowns, span_of, amounts))
                if design is not None:
                    stated[design] = statement
            connections.append(Connection(device, span_of(device.terminals), statement))
        except InputError as error:
            raise InputError(f"{device.name}: {error}") from None
    return connections
