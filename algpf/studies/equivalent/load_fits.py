"""ZIP and exponential load models, fitted over a range of voltage."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

from algpf.numerics.minimax import Function, Interpolant, best_power, best_quadratic, interpolate

_DIGITS = 9
_BOUND = (
    "the largest difference from a Chebyshev interpolant of the operating branch, at the ends "
    "and at every turning point, plus an estimate of the interpolant's own error"
)


@dataclass(frozen=True)
class Zip:
    """The load `z V^2 + i V + p`, which is off by at most `error`. All are in per unit."""

    z: float
    i: float
    p: float
    error: float

    def __call__(self, v: Any) -> Any:
        return (self.z * v + self.i) * v + self.p

    def formula(self, times: str = " ", power: str = "^{}") -> str:
        """Write the load with these spellings of a product and of a power."""
        text = f"{self.z!r}{times}V{power.format(2)} + {self.i!r}{times}V + {self.p!r}"
        return text.replace("+ -", "- ")


@dataclass(frozen=True)
class Exponential:
    """The load `scale V^exponent`, which is off by at most `error`. All are in per unit."""

    scale: float
    exponent: float
    error: float

    def __call__(self, v: Any) -> Any:
        return self.scale * v**self.exponent

    def formula(self, times: str = " ", power: str = "^{}") -> str:
        """Write the load with these spellings of a product and of a power."""
        return f"{self.scale!r}{times}V{power.format(repr(self.exponent))}"


@dataclass(frozen=True)
class ZipFit:
    """ZIP models of P and Q from `low` to `high`. `bound` says how their errors were found."""

    low: float
    high: float
    p: Zip
    q: Zip
    bound: str = _BOUND

    def __call__(self, v: Any) -> tuple[Any, Any]:
        return self.p(v), self.q(v)


@dataclass(frozen=True)
class ExponentialFit:
    """Exponential models of P and Q from `low` to `high`."""

    low: float
    high: float
    p: Exponential
    q: Exponential
    bound: str = _BOUND

    def __call__(self, v: Any) -> tuple[Any, Any]:
        return self.p(v), self.q(v)


def fit_loads(power: Function, low: float, high: float) -> tuple[ZipFit, ExponentialFit]:
    """Return the minimax models of a function that gives a row of P and a row of Q."""
    p, q = interpolate(power, low, high)
    return (
        ZipFit(low, high, _zip(p), _zip(q)),
        ExponentialFit(low, high, _exponential(p), _exponential(q)),
    )


def _zip(true: Interpolant) -> Zip:
    # The error is that of the coefficients as printed, so they are rounded first.
    v = true.grid()
    z, i, p = (0.0 if abs(c) < true.slack else _rounded(c) for c in best_quadratic(v, true(v)))
    model = Zip(z, i, p, 0.0)
    return replace(model, error=_rounded_up(true.distance(model)))


def _exponential(true: Interpolant) -> Exponential:
    v = true.grid()
    scale, exponent = best_power(v, true(v))
    model = Exponential(_rounded(scale), round(exponent, _DIGITS - 1) + 0.0, 0.0)
    return replace(model, error=_rounded_up(true.distance(model)))


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def _rounded_up(error: float) -> float:
    error += 1e-12  # what a power flow itself leaves
    unit = 10.0 ** (math.floor(math.log10(error)) - 2)
    return float(f"{math.ceil(error / unit) * unit:.3g}")


def python_source(title: str, base_mva: float, zip_fit: ZipFit, exponential: ExponentialFit) -> str:
    """Return a module that defines both models, and imports nothing."""
    lines = [f"# Load models of {title!a}, in per unit on {base_mva:g} MVA."]
    for name, fit in (("zip_load", zip_fit), ("exponential_load", exponential)):
        lines += [
            "",
            "",
            f"def {name}(V):",
            f'    """Return P and Q for {fit.low!r} <= V <= {fit.high!r}, '
            f'within {fit.p.error:g} and {fit.q.error:g}."""',
            f"    P = {fit.p.formula(' * ', '**{}')}",
            f"    Q = {fit.q.formula(' * ', '**{}')}",
            "    return P, Q",
        ]
    return "\n".join(lines) + "\n"


def latex_rows(fit: ZipFit | ExponentialFit) -> list[str]:
    """Return the rows of an align environment for one fit."""
    span = rf"{fit.low!r} \le V \le {fit.high!r}"
    return [
        _times_ten(rf"{name} &= {model.formula(' ', '^{{{}}}')} \pm {model.error:g}, & {span}")
        for name, model in (("P", fit.p), ("Q", fit.q))
    ]


def _times_ten(text: str) -> str:
    return re.sub(r"e([+-]\d+)", lambda match: rf" \cdot 10^{{{int(match[1])}}}", text)
