"""The buses of a dynamic model, as text: their balances, and their loads."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from algpf.grid.model.admittance import Complex, turns_ratio
from algpf.grid.model.amounts import Amount
from algpf.grid.model.circuit import Circuit
from algpf.grid.model.laws import Exponent
from algpf.runtime.errors import InputError

Pair = tuple[str, str]
"""The two parts of a complex number."""

LOAD_LAWS = {"impedance": 2, "current": 1, "power": 0}
"""The exponent of the voltage that each gives a load about its value at the power flow."""


def outflows(circuit: Circuit) -> dict[int, list[Pair]]:
    """Return the currents that leave each bus by its shunts and branches."""
    moved = sorted({*circuit.impedances, *circuit.couplings})
    fixed = [branch for k, branch in enumerate(circuit.branches) if k not in moved]
    currents = defaultdict(list)
    for number, row in replace(circuit, branches=fixed).matrix.items():
        currents[number] = [times(constant(y), phasor(other)) for other, y in row.items()]
    for position in moved:
        for number, parts in branch_currents(circuit, position).items():
            currents[number] += parts
    return currents


def branch_currents(circuit: Circuit, position: int) -> dict[int, list[Pair]]:
    """Return the series and the charging current that enter a branch at each of its buses."""
    branch = circuit.branches[position]
    r, x = f"({branch.r})", f"({branch.x})"
    if position in circuit.impedances:
        r, x = map(amount, circuit.impedances[position])
    series = f"{r}/({r}^2 + {x}^2)", f"-{x}/({r}^2 + {x}^2)"
    if position in circuit.couplings:
        series = times((circuit.couplings[position], "0"), series)
    charging = "0", f"({branch.b / 2})"
    inverse_ratio = turns_ratio(branch).inverse()
    start, end = times(constant(inverse_ratio), phasor(branch.from_bus)), phasor(branch.to_bus)
    currents = {}
    for number, near, far, ratio in (
        (branch.from_bus, start, end, constant(inverse_ratio.conjugate())),
        (branch.to_bus, end, start, ("1", "0")),
    ):
        drop = f"{near[0]} - ({far[0]})", f"{near[1]} - ({far[1]})"
        currents[number] = [times(ratio, times(series, drop)), times(ratio, times(charging, near))]
    return currents


def monitored_branch(circuit: Circuit, start: int, end: int) -> int:
    """Return the position of the branch between two buses. Parallel ones must be alike."""
    found = [k for k, b in enumerate(circuit.branches) if {b.from_bus, b.to_bus} == {start, end}]
    if not found:
        raise InputError(f"no branch in service joins the monitored buses {start} and {end}.")
    if len({(b.r, b.x, b.b, b.tap) for b in (circuit.branches[k] for k in found)}) > 1:
        raise InputError(
            f"unlike branches join the monitored buses {start} and {end}, and a case keeps no "
            "circuit names to tell them apart. Monitor another branch, or 0 for the plant's output."
        )
    return found[0]


def load_at(circuit: Circuit, number: int, square: str) -> Pair:
    """Return what the load of a bus draws at the voltage with this square."""

    def term(size: Amount, exponent: Exponent) -> str:
        return f"{amount(size)}*{magnitude_to(square, exponent)}"

    active, reactive = circuit.load(number).draw(term)
    return " + ".join(active) or "0", " + ".join(reactive) or "0"


def magnitude_to(square: str, exponent: Exponent) -> str:
    shapes: Mapping[Exponent, str] = {0: "1", 1: f"sqrt({square})", 2: f"({square})"}
    return shapes.get(exponent, f"({square})^({exponent}/2)")


def phasor(number: int) -> Pair:
    return f"Vd{number}", f"Vq{number}"


def squared(number: int) -> str:
    return f"(Vd{number}^2 + Vq{number}^2)"


def amount(size: Amount) -> str:
    terms = (f"({value})*{name}" if name else f"({value})" for value, name in size.terms)
    return f"({' + '.join(terms)})"


def constant(value: Complex) -> Pair:
    return str(value.real), str(value.imag)


def times(first: Pair, second: Pair) -> Pair:
    (a, b), (c, d) = first, second
    if b == "0":
        return second if a == "1" else (f"({a})*({c})", f"({a})*({d})")
    return f"({a})*({c}) - ({b})*({d})", f"({a})*({d}) + ({b})*({c})"


def conjugate(value: Pair) -> Pair:
    return value[0], f"-({value[1]})"
