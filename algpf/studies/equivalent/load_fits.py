"""ZIP and exponential load models, fitted over a range of voltage."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from algpf.grid.model.closed_form import Range
from algpf.numerics.minimax import Function, Interpolant, best_power, best_quadratic, interpolate
from algpf.numerics.sparse_fit import rounded_up
from algpf.runtime.numbers import exact
from algpf.studies.equivalent.writing import times_ten

_DIGITS = 9
_BOUND = (
    "the largest difference from a Chebyshev interpolant of the operating branch, at the ends "
    "and at every turning point, plus an estimate of the interpolant's own error and of any "
    "hysteresis"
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

    def shares(self, v: float = 1.0) -> tuple[float, float, float]:
        """Return the shares of impedance, current and power at a voltage; NaN if it draws none."""
        total = self(v) or float("nan")
        return self.z * v**2 / total, self.i * v / total, self.p / total

    def cvr(self, v: float = 1.0) -> float:
        """Return the percent by which the load moves with one percent of the voltage."""
        impedance, current, _ = self.shares(v)
        return 2 * impedance + current

    def formula(self, times: str = " ", power: str = "^{}") -> str:
        """Write the load with these spellings of a product and of a power."""
        text = f"{self.z!r}{times}V{power.format(2)} + {self.i!r}{times}V + {self.p!r}"
        return text.replace("+ -", "- ")

    def statements(self, name: str) -> list[str]:
        """Return Python that gives the load this name."""
        return [
            f"impedance, current, power = {self.z!r}, {self.i!r}, {self.p!r}",
            f"{name} = impedance * V**2 + current * V + power",
        ]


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

    def statements(self, name: str) -> list[str]:
        """Return Python that gives the load this name."""
        return [
            f"nominal, exponent = {self.scale!r}, {self.exponent!r}",
            f"{name} = nominal * V**exponent",
        ]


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

    @property
    def voltages(self) -> Range:
        return Range("V", self.low, self.high, min(max(1.0, self.low), self.high))

    def parts(self, size: Fraction) -> list[list[Fraction]]:
        """Return the coefficients of V^2, V and 1 times a size, for P and for Q."""
        return [[exact(c, "ZIP") * size for c in (m.z, m.i, m.p)] for m in (self.p, self.q)]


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


@dataclass(frozen=True)
class MemberFit:
    """The models of one member of a family, or of one phase."""

    member: str
    zip: ZipFit
    exponential: ExponentialFit


def fit_loads(
    power: Function,
    low: float,
    high: float,
    labels: Sequence[str],
    is_smooth: bool = True,
    hysteresis: Iterable[float] = (),
) -> list[MemberFit]:
    """Return the minimax models of a function that gives, for each label, rows of P and of Q.

    Each row's `hysteresis` is added to its errors.
    """
    rows = interpolate(power, low, high, is_smooth)
    for row, gap in zip(rows, hysteresis, strict=False):
        row.doubt = float(gap)
    return [
        MemberFit(
            label,
            ZipFit(low, high, _zip(p), _zip(q)),
            ExponentialFit(low, high, _exponential(p), _exponential(q)),
        )
        for label, p, q in zip(labels, rows[::2], rows[1::2], strict=True)
    ]


def _zip(true: Interpolant) -> Zip:
    # The error is that of the coefficients as printed, so they are rounded first.
    v = true.grid()
    z, i, p = (0.0 if abs(c) < true.slack else _rounded(c) for c in best_quadratic(v, true(v)))
    model = Zip(z, i, p, 0.0)
    return replace(model, error=rounded_up(true.distance(model)))


def _exponential(true: Interpolant) -> Exponential:
    v = true.grid()
    scale, exponent = best_power(v, true(v))
    model = Exponential(_rounded(scale), round(exponent, _DIGITS - 1) + 0.0, 0.0)
    return replace(model, error=rounded_up(true.distance(model)))


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def python_source(title: str, base_mva: float, fits: Sequence[MemberFit]) -> str:
    """Return a module that imports nothing. The models after the first end in _1, _2 and so on."""
    lines = [f"# Load models of {title!a}, in per unit on {base_mva:g} MVA."]
    models = (
        (f"{kind}_load" + f"_{k}" * bool(k), each.member, getattr(each, kind))
        for k, each in enumerate(fits)
        for kind in ("zip", "exponential")
    )
    for name, member, fit in models:
        lines += [
            *("", "", f"def {name}(V):" + (f"  # {member!a}" if member else "")),
            f'    """Return P and Q in per unit on {base_mva:g} MVA. V may be a numpy array.',
            "",
            f"    For {fit.low!r} <= V <= {fit.high!r}, P is within {fit.p.error:g} and Q within "
            f"{fit.q.error:g}.",
            '    """',
            *(f"    {line}" for line in (*fit.p.statements("P"), *fit.q.statements("Q"))),
            "    return P, Q",
        ]
    return "\n".join(lines) + "\n"


def latex_rows(fit: ZipFit | ExponentialFit) -> list[str]:
    """Return the rows of an align environment for one fit."""
    span = rf"{fit.low!r} \le V \le {fit.high!r}"
    return [
        times_ten(rf"{name} &= {model.formula(' ', '^{{{}}}')} \pm {model.error:g}, & {span}")
        for name, model in (("P", fit.p), ("Q", fit.q))
    ]
