"""Operators, functions and constants of the MATLAB subset, charged to a budget of work."""

import cmath
import math
from collections.abc import Callable, Iterable
from fractions import Fraction

from algpf.grid.formats.matlab.values import (
    ARITHMETIC,
    FALSE,
    MAX_BITS,
    TESTS,
    TRUE,
    Cell,
    Entry,
    MatlabError,
    Matrix,
    NonReal,
    Number,
    Operator,
    UnknownName,
    Value,
    as_integer,
    as_matrix,
    as_real,
    as_scalar,
    bounded,
    from_float,
    from_parts,
    scalar,
)


def _columns(names: str, numbers: list[int]) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


# What MATPOWER's idx_* functions return, in the order in which they return it.
COLUMN_NAMES = {
    "idx_bus": _columns(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        [*range(1, 5), *range(1, 18)],
    ),
    "idx_brch": _columns(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS "
        "PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": _columns(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_cost": _columns(
        "PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, *range(1, 6)]
    ),
}

_INEXACT: dict[str, Callable[[float], float]] = {
    name: getattr(math, name)
    for name in ("sin", "cos", "tan", "asin", "acos", "atan", "log", "log10")
} | {
    "sind": lambda degrees: math.sin(math.radians(degrees)),
    "cosd": lambda degrees: math.cos(math.radians(degrees)),
    "tand": lambda degrees: math.tan(math.radians(degrees)),
    "acosd": lambda x: math.degrees(math.acos(x)),
    "deg2rad": math.radians,
    "rad2deg": math.degrees,
}
_EXACT: dict[str, Callable[[Fraction], Fraction | int]] = {
    "floor": math.floor,
    "ceil": math.ceil,
    "round": lambda x: math.floor(abs(x) + Fraction(1, 2)) * (1 if x > 0 else -1),
}
_PREDICATES: dict[str, Callable[[Entry], bool]] = {
    "isinf": lambda x: isinstance(x, float) and math.isinf(x),
    "isnan": lambda x: isinstance(x, float) and math.isnan(x),
}
_REDUCTIONS: dict[str, Callable[[list[Number]], Number]] = {
    "max": lambda entries: max((x for x in entries if x == x), default=math.nan),
    "min": lambda entries: min((x for x in entries if x == x), default=math.nan),
    "any": lambda entries: TRUE if any(entries) else FALSE,
    "all": lambda entries: TRUE if all(entries) else FALSE,
}
_PARTS: dict[str, Callable[[Entry], Entry]] = {
    "real": lambda x: x.real,
    "imag": lambda x: x.imag or FALSE,
    "conj": lambda x: NonReal(x.real, -x.imag) if isinstance(x, NonReal) else x,
}
_CONSTANTS: dict[str, Entry] = {
    **dict.fromkeys(("Inf", "inf"), math.inf),
    **dict.fromkeys(("NaN", "nan"), math.nan),
    **dict.fromkeys("ij", NonReal(FALSE, TRUE)),
    "nargin": FALSE,
}


class Library:
    def __init__(self, budget: int) -> None:
        self.budget = budget
        self.spent = 0
        self.rounded: set[str] = set()  # the functions whose values were not rational

    def spend(self, steps: int) -> None:
        self.spent += steps
        if self.spent > self.budget:
            raise MatlabError(f"the statements need more than the limit of {self.budget} steps.")

    def checked(self, number: Entry) -> Entry:
        """Bound a computed number, and charge long ones for the time that they take."""
        if isinstance(number, NonReal):
            self.checked(number.real)
            self.checked(number.imag)
            self.spend(4)
            return number
        number = bounded(number)
        if isinstance(number, Fraction):
            self.spent += (number.numerator.bit_length() + number.denominator.bit_length()) >> 7
            if self.spent > self.budget:
                self.spend(0)
        return number

    def map(self, function: Callable[[Entry], Entry], value: Value) -> Matrix:
        matrix = as_matrix(value)
        self.spend(matrix.size)
        return Matrix([[self.checked(function(entry)) for entry in row] for row in matrix.rows])

    def test(self, holds: Callable[[Entry], bool], value: Value) -> Matrix:
        return Matrix(self.map(lambda x: TRUE if holds(x) else FALSE, value).rows, logical=True)

    def binary(self, symbol: str, left: Matrix, right: Matrix) -> Matrix:
        if symbol == "*" and 1 not in (left.size, right.size):
            return self.product(left, right)
        if not {"/": right.size == 1, "^": left.size == right.size == 1}.get(symbol, True):
            raise MatlabError(f"'{symbol}' between tables is not supported; '.{symbol}' is.")
        function = ARITHMETIC.get(symbol) or TESTS.get(symbol) or self.power
        return Matrix(self.paired(function, left, right).rows, logical=symbol in TESTS)

    def product(self, left: Matrix, right: Matrix) -> Matrix:
        if not left.size or not right.size:
            return Matrix([])
        if left.shape[1] != right.shape[0]:
            raise MatlabError(f"the sizes {left.shape} and {right.shape} do not agree.")
        self.spend(2 * left.size * right.shape[1])
        columns, times = list(zip(*right.rows, strict=True)), ARITHMETIC["*"]
        return Matrix([[self.total(map(times, row, c)) for c in columns] for row in left.rows])

    def paired(self, function: Operator, left: Matrix, right: Matrix) -> Matrix:
        if not left.size or not right.size:
            return Matrix([])
        if any(a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
            raise MatlabError(f"the sizes {left.shape} and {right.shape} do not agree.")
        height, width = map(max, left.shape, right.shape)
        self.spend(height * width)
        rows = [
            [self.checked(function(a, b)) for a, b in zip(*pair, strict=True)]
            for pair in zip(
                _spread(left, height, width), _spread(right, height, width), strict=True
            )
        ]
        return Matrix(rows)

    def power(self, base: Entry, exponent: Entry) -> Entry:
        if isinstance(base, NonReal):
            count, result = as_integer(exponent), self.checked(TRUE)
            for _ in range(abs(count)):
                self.spend(1)
                result = self.checked(ARITHMETIC["*" if count > 0 else "/"](result, base))
            return result
        exponent = as_real(exponent)
        if isinstance(base, float) or isinstance(exponent, float):
            return self.inexact("^", math.pow, base, exponent)
        if exponent == Fraction(1, 2):
            return self.sqrt(base)
        if exponent.denominator != 1:
            return self.inexact("^", math.pow, base, exponent)
        bits = max(base.numerator.bit_length(), base.denominator.bit_length(), 2) - 1
        if bits * abs(exponent) > MAX_BITS:
            raise MatlabError(f"a power grows past the limit of {MAX_BITS} bits.")
        value = base ** abs(exponent.numerator)
        return value if exponent >= 0 else ARITHMETIC["/"](TRUE, value)

    def sqrt(self, number: Entry) -> Entry:
        if isinstance(number, NonReal):
            return self.inexact("sqrt", cmath.sqrt, number)
        if number < 0:
            return from_parts(FALSE, as_real(self.sqrt(-number)))
        if isinstance(number, Fraction):
            root = Fraction(math.isqrt(number.numerator), math.isqrt(number.denominator))
            if root * root == number:
                return root
        return self.inexact("sqrt", math.sqrt, number)

    def magnitude(self, x: Entry) -> Entry:
        if isinstance(x, NonReal):
            return self.sqrt(self.checked(x.real**2 + x.imag**2))
        return -x if x < 0 else x

    def inexact(self, name: str, function: Callable[..., complex], *arguments: Entry) -> Entry:
        self.spend(3)
        try:
            value = function(
                *(complex(*x) if isinstance(x, NonReal) else float(x) for x in arguments)
            )
        except (ValueError, OverflowError):
            raise MatlabError(f"{name} has no finite real value here.") from None
        self.rounded.add(name)
        return from_parts(from_float(value.real), from_float(value.imag))

    def range(self, bounds: list[Number]) -> Matrix:
        if len(bounds) > 3 or any(isinstance(bound, float) for bound in bounds):
            raise MatlabError("a range is first:last or first:step:last, with finite values.")
        first, step, last = bounds if len(bounds) == 3 else (bounds[0], TRUE, bounds[1])
        count = max(math.floor((last - first) / step) + 1, 0) if step else 0
        self.spend(count)
        return Matrix([[self.checked(first + k * step) for k in range(count)]] if count else [])

    def call(self, name: str, arguments: list[Value]) -> Value:
        match arguments:
            case [] if name in _CONSTANTS:
                return scalar(_CONSTANTS[name])
            case [] if name == "pi":
                return scalar(self.inexact("pi", lambda: math.pi))
            case [] if name in ("true", "false"):
                return Matrix([[TRUE if name == "true" else FALSE]], logical=True)
            case _ if name == "struct" and len(arguments) % 2 == 0:
                pairs = zip(arguments[::2], arguments[1::2], strict=True)
                return {_field_name(key): _only_item(value) for key, value in pairs}
            case [dict() as struct, str() as field] if name == "isfield":
                return Matrix([[TRUE if field in struct else FALSE]], logical=True)
            case [Matrix() as block, *counts] if name == "repmat":
                return self.tiled(block, counts)
            case [Matrix() as a, Matrix() as b] if name in ("max", "min"):
                return self.paired(lambda x, y: _REDUCTIONS[name]([as_real(x), as_real(y)]), a, b)
            case [Matrix() as a, Matrix() as b] if name == "complex":
                return self.paired(lambda x, y: from_parts(as_real(x), as_real(y)), a, b)
            case [_] | [_, _] if name in ("zeros", "ones"):
                return self.tiled(scalar(int(name == "ones")), arguments)
            case [Matrix() as matrix, axis] if name == "size" and as_scalar(axis) in (1, 2):
                return scalar(matrix.shape[as_integer(as_scalar(axis)) - 1])
            case [Matrix() as matrix] if (result := self.of_matrix(name, matrix)) is not None:
                return result
        if arguments:
            raise UnknownName(f"'{name}' is not a variable, or a supported call of a function.")
        raise UnknownName(f"'{name}' is not a number or a known variable.")

    def tiled(self, block: Matrix, counts: list[Value]) -> Matrix:
        sizes = [max(as_integer(x), 0) for count in counts for x in as_matrix(count).entries()]
        if len(sizes) not in (1, 2):
            raise MatlabError("a table has two dimensions.")
        down, across = sizes[0], sizes[-1]
        self.spend(size := block.size * down * across)
        rows = [row * across for _ in range(down) for row in block.rows] if size else []
        return Matrix(rows, logical=block.logical)

    def of_matrix(self, name: str, matrix: Matrix) -> Matrix | None:
        if name in _INEXACT:
            return self.map(lambda x: self.inexact(name, _INEXACT[name], as_real(x)), matrix)
        if name in ("exp", "angle"):
            function = cmath.exp if name == "exp" else cmath.phase
            return self.map(lambda x: self.inexact(name, function, x), matrix)
        if name in _PARTS:
            return self.map(_PARTS[name], matrix)
        if name in _EXACT:
            return self.map(lambda x: _whole(_EXACT[name], as_real(x)), matrix)
        if name in _PREDICATES:
            return self.test(_PREDICATES[name], matrix)
        if name in _REDUCTIONS or name == "sum":
            self.spend(matrix.size)
            columns = (
                [matrix.entries()] if len(matrix.rows) <= 1 else zip(*matrix.rows, strict=True)
            )
            if name == "sum":
                return Matrix([[self.total(column) for column in columns]])
            reduced: list[Entry] = [_REDUCTIONS[name](list(map(as_real, c))) for c in columns]
            return Matrix([reduced], logical=name in ("any", "all"))
        match name:
            case "sqrt":
                return self.map(self.sqrt, matrix)
            case "abs":
                return self.map(self.magnitude, matrix)
            case "size":
                return Matrix([[Fraction(extent) for extent in matrix.shape]])
            case "length":
                return scalar(max(matrix.shape))
            case "numel":
                return scalar(matrix.size)
            case "isempty":
                return Matrix([[FALSE if matrix.size else TRUE]], logical=True)
            case "find":
                self.spend(matrix.size)
                found: list[Entry] = [Fraction(k) for k, x in enumerate(matrix.entries(), 1) if x]
                return Matrix([found] if found and len(matrix.rows) == 1 else [[k] for k in found])
        return None

    def total(self, entries: Iterable[Entry]) -> Entry:
        total: Entry = FALSE
        for entry in entries:
            total = self.checked(ARITHMETIC["+"](total, entry))
        return total


def _whole(rounded: Callable[[Fraction], Fraction | int], x: Number) -> Number:
    return x if isinstance(x, float) else Fraction(rounded(x))


def _field_name(key: Value) -> str:
    if not isinstance(key, str):
        raise MatlabError("struct takes pairs of a name and a value.")
    return key


def _only_item(value: Value) -> Value:
    """`struct` makes one struct for each item of a cell."""
    if isinstance(value, Cell) and len(value.items) != 1:
        raise MatlabError("arrays of structs are not supported. Put a cell in double braces.")
    return value.items[0] if isinstance(value, Cell) else value


def _spread(matrix: Matrix, height: int, width: int) -> list[list[Entry]]:
    rows = matrix.rows if matrix.shape[1] == width else [row * width for row in matrix.rows]
    return rows if len(rows) == height else rows * height
