"""The exact power flow equations, for people and for other programs."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from flint import fmpq_mpoly

from algpf.algebra.polynomials.formats import (
    write_bertini,
    write_julia,
    write_macaulay2,
    write_msolve,
    write_phc,
    write_singular,
)
from algpf.algebra.polynomials.polynomial import Polynomial
from algpf.algebra.polynomials.system import IMAGINARY_UNIT, PolynomialSystem, ring, terms_of
from algpf.grid.cases import Case, Settings, as_grid
from algpf.grid.formulations.exact import ExactFlow
from algpf.grid.model.circuit import Circuit, circuit_of
from algpf.grid.model.parameters import Definitions, parse_parameters
from algpf.grid.network import Network
from algpf.runtime.assurance import WARNING, Assurance
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.interface import study
from algpf.runtime.result import Result, same_length
from algpf.runtime.text import printable
from algpf.studies.common.reports import latex_word

MAX_BUSES = 700  # a polynomial lists every exponent of every term
_LATEX_TERMS_A_LINE = 4
_FITTED = (
    "A closed-form load is a fit. Only solutions within its ranges, and with its t and Um not "
    "negative, are those of the feeder."
)


@dataclass(frozen=True, kw_only=True)
class Equations(Result):
    """A square system of polynomials equal to zero, and `text`, the same in the chosen format.

    `supply` holds two more, linear in `P` and in `Q`, that give what the slack supplies. In the
    conjugate form the polynomials also hold `I`, the square root of -1.
    """

    case: str
    form: str
    variables: tuple[str, ...]
    parameters: tuple[str, ...]
    equations: tuple[Polynomial, ...]
    meanings: tuple[str, ...]
    supply: tuple[Polynomial, ...]
    text: str = ""

    @property
    def system(self) -> PolynomialSystem:
        """The equations as `solve`, `groebner` and `eliminate` take them."""
        polynomials = tuple(fmpq_mpoly(f.to_flint(), ring(f.variables)) for f in self.equations)
        gaussian = self.form == "conjugate"
        return PolynomialSystem(self.variables, polynomials, self.parameters, gaussian)

    def to_sympy(self) -> list[Any]:
        """Return the left-hand sides as sympy expressions."""
        import sympy

        unit = {sympy.Symbol(IMAGINARY_UNIT): sympy.I}
        return [equation.to_sympy().xreplace(unit) for equation in self.equations]

    def headline(self) -> str:
        return f"{self.case}: {len(self.equations)} equations in {self.form} form"

    def report(self) -> list[str]:
        return [self.text.rstrip("\n")]

    def _invariants(self) -> dict[str, bool]:
        return {
            "the system is square": same_length(self.variables, self.equations, self.meanings),
            "the equations are in the variables": all(
                {*self.variables, *self.parameters} == {*f.variables} - {IMAGINARY_UNIT}
                for f in self.equations
            ),
        }


@study("exact")
def equations(
    case: Case,
    params: Iterable[str] = (),
    *,
    form: str = "rectangular",
    format: str = "text",
    method: str | None = None,
    ranges: None = None,
    set: Settings = None,
    define: Definitions = None,
) -> Equations:
    """Return the power flow equations, with the parameters in `params` left free.

    params: The free parameters.
    form: rectangular, conjugate or voltage-current.
    format: That of the result's `text`: text, latex, sympy, msolve, singular, phcpack, julia,
        macaulay2 or bertini.

    >>> system = algpf.equations("two_bus", ["V"])
    >>> system.variables, len(system.to_sympy())
    (('Vd2', 'Vq2'), 2)
    """
    writer = _WRITERS.get("phcpack" if format == "phc" else format.lower())
    if writer is None:
        raise InputError(f"unknown format {format!r}. The formats are {', '.join(_WRITERS)}.")
    network = as_grid(case, set, define)
    if len(network.buses) > MAX_BUSES:
        raise LimitError(
            f"{network.name} has {len(network.buses)} buses, and equations are written out for at "
            f"most {MAX_BUSES}. Use solve --method newton, or margin."
        )
    free = parse_parameters(network, params)
    if any(parameter.kind == "k" for parameter in free):
        circuit = circuit_of(network, free, takes_models=True, takes_couplings=True)
    else:
        circuit = network.circuit(free)
    modes, notes = _operating_modes(network, circuit)
    if circuit.wiring is None:
        flow = ExactFlow(circuit, form, modes)
    else:
        from algpf.grid.formulations.phase_exact import ROUNDED, ExactPhases

        flow = ExactPhases(circuit, form, modes)
        notes += [ROUNDED, "Ld and Lq, or L and M, are a load's current. Node 0 is the ground."]
    if network.has_models:
        notes.append(_FITTED)
    if form == "conjugate" and format.lower() == "msolve":
        notes.append("For msolve I is one more unknown, with two values, so each count doubles.")
    system = flow.system()
    result = Equations(
        method="exact construction",
        seed=0,
        assurance=Assurance.NUMERICAL if network.has_models else Assurance.PROVED,
        notes=(*notes, *_mode_notes(flow), *network.notes),
        case=network.name,
        form=form,
        variables=system.variables,
        parameters=system.parameters,
        equations=tuple(map(Polynomial, system.equations)),
        meanings=tuple(flow.meanings(network.label)),
        supply=tuple(map(_relation, "PQ", flow.supplied())),
    )
    return replace(result, text=writer(result))


def _operating_modes(network: Network, circuit: Circuit) -> tuple[list[int] | None, list[str]]:
    """Return the modes of the devices in the case as given, and a note if those are not known."""
    if all(len(each.statement.modes) == 1 for each in circuit.devices):
        return None, []
    from algpf.grid.operating.solution import operating_point

    if (outcome := operating_point(network)).converged:
        return outcome.state.modes.tolist(), []
    return None, [
        f"{WARNING}The case has no operating solution, so each device is in its first mode."
    ]


def _mode_notes(flow: ExactFlow) -> list[str]:
    """Say which mode each device is in, and the inequalities within which that holds."""
    notes, devices = [], flow.devices
    for k, ((device, _, statement), mode) in enumerate(
        zip(flow.circuit.devices, devices.modes, strict=True)
    ):
        if guards := [f"{devices.value(k, each.slack)} >= 0" for each in statement.guards[mode]]:
            position = device.position(statement.modes[mode])
            notes.append(
                f"For {device.name}, the mode is {position}. It holds while {' and '.join(guards)}."
            )
    return notes


def _relation(name: str, value: fmpq_mpoly) -> Polynomial:
    wider = ring((name, *value.context().names()))
    return Polynomial(wider.gen(0) - value.project_to_context(wider))


def _comments(result: Equations, mark: str) -> list[str]:
    lines = [result.headline(), *(f"Note: {note}" for note in result.notes)]
    # TeX turns ^^M into a line end before it looks for comments.
    return [f"{mark} {printable(line).replace('^^', '^ ^')}" for line in lines]


def _solved_supplies(result: Equations) -> Iterable[tuple[str, Any, Any]]:
    """Yield each of P and Q with its numerator and its positive denominator."""
    for name, relation in zip("PQ", result.supply, strict=True):
        polynomial = relation.to_flint()
        scale = polynomial.derivative(0).leading_coefficient()
        numerator = scale * polynomial.context().gen(0) - polynomial
        yield name, (numerator if scale > 0 else -numerator), abs(scale)


def _quotient(numerator: Any, denominator: Any) -> str:
    return str(numerator) if denominator == 1 else f"({numerator})/{denominator}"


def _text(result: Equations) -> str:
    lines = [printable(result.headline()), f"Unknowns: {', '.join(result.variables) or 'none'}"]
    lines += [f"Parameters: {', '.join(result.parameters)}"] * bool(result.parameters)
    lines += ["I is the square root of -1."] * (result.form == "conjugate")
    for meaning, equation in zip(result.meanings, result.equations, strict=True):
        lines += ["", f"{meaning}:", f"  {equation} = 0"]
    lines += ["", "the slack supplies:"]
    lines += [f"  {name} = {_quotient(*parts)}" for name, *parts in _solved_supplies(result)]
    lines += [""] * bool(result.notes) + [f"Note: {printable(note)}" for note in result.notes]
    return "\n".join(lines) + "\n"


def _python(result: Equations) -> str:
    lines = [*_comments(result, "#"), "from sympy import I, Rational, symbols", ""]
    for group, names in (("variables", result.variables), ("parameters", result.parameters)):
        listed = f"[{', '.join(names)}] = symbols({list(names)})" if names else "[]"
        lines.append(f"{group} = {listed}")
    lines.append("equations = [")
    for meaning, equation in zip(result.meanings, result.equations, strict=True):
        lines.append(f"    {str(equation).replace('^', '**')},  # {meaning}")
    lines.append("]")
    for name, numerator, denominator in _solved_supplies(result):
        lines.append(f"{name} = Rational(1, {denominator})*({str(numerator).replace('^', '**')})")
    return "\n".join(lines) + "\n"


def _latex_name(name: str) -> str:
    special = {"lam": r"\lambda", IMAGINARY_UNIT: r"\mathrm{j}"}
    match = re.fullmatch(r"(\w)([a-z]?)([\d_]+)", name)
    if match is None or match[3][0] == "_":
        return special.get(name) or latex_word(name)
    return f"{match[1]}_{{{','.join(filter(None, [match[2], *match[3].split('_')]))}}}"


def _latex_sum(polynomial: Any) -> str:
    names = [_latex_name(name) for name in polynomial.context().names()]
    pieces = []
    for position, (powers, value) in enumerate(terms_of(polynomial).items()):
        factors = [n if e == 1 else f"{n}^{{{e}}}" for n, e in zip(names, powers, strict=True) if e]
        factors = [str(abs(value))] * (abs(value) != 1 or not factors) + factors
        if position and not position % _LATEX_TERMS_A_LINE:
            pieces.append("\\\\\n    &\\quad")
        pieces += ["-" if value < 0 else "+" * bool(position), *factors]
    return " ".join(pieces).strip() or "0"


def _latex(result: Equations) -> str:
    rows = [f"  0 &= {_latex_sum(equation.to_flint())}" for equation in result.equations]
    rows += [
        f"  {'' if denominator == 1 else denominator}{name} &= {_latex_sum(numerator)}"
        for name, numerator, denominator in _solved_supplies(result)
    ]
    body = [r"\begin{align*}", " \\\\\n".join(rows), r"\end{align*}"]
    return "\n".join([*_comments(result, "%"), *body]) + "\n"


def _commented(result: Equations, mark: str, text: str) -> str:
    return "\n".join([*_comments(result, mark), text])


def _bertini(result: Equations) -> str:
    """The conjugates form a group of their own, which leaves far fewer paths."""
    is_conjugate = result.form == "conjugate"
    second = [name for name in result.variables if is_conjugate and name[0] in "WKM"]
    return _commented(result, "%", write_bertini(_scaled_to_one(result.system), second))


_WRITERS: dict[str, Callable[[Equations], str]] = {
    "text": _text,
    "latex": _latex,
    "sympy": _python,
    "msolve": lambda result: write_msolve(result.system),
    "singular": lambda result: write_singular(result.system),
    "phcpack": lambda result: write_phc(_scaled_to_one(result.system)),
    "julia": lambda result: _commented(result, "#", write_julia(_scaled_to_one(result.system))),
    "macaulay2": lambda result: _commented(result, "--", write_macaulay2(result.system)),
    "bertini": _bertini,
}


def _scaled_to_one(system: PolynomialSystem) -> PolynomialSystem:
    """A numerical solver's tolerances are absolute, and cleared denominators would defeat them."""
    scaled = tuple(f / max(map(abs, f.coeffs()), default=1) for f in system.equations)
    return replace(system, equations=scaled)
