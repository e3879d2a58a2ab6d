"""Whatever a user calls a polynomial system, as a `PolynomialSystem`."""

import numbers
import os
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from flint import fmpq, fmpq_mpoly, fmpz, fmpz_mod_mpoly, fmpz_mpoly, nmod_mpoly

from algpf.algebra.polynomials import parsing
from algpf.algebra.polynomials.expansion import Expander, ring_names
from algpf.algebra.polynomials.formats import Generators, modulus_fault, read_msolve
from algpf.algebra.polynomials.parsing import Expression, Node, Source, shorten
from algpf.algebra.polynomials.polynomial import Polynomial
from algpf.algebra.polynomials.system import Element, PolynomialSystem, ring, terms_of
from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath
from algpf.runtime.numbers import exact, to_fmpq
from algpf.runtime.text import read_text

SystemLike = FilePath | PolynomialSystem | Iterable[Any]
"""A file in msolve's format, or a list of texts, sympy expressions or FLINT polynomials."""

_MODULAR = (nmod_mpoly, fmpz_mod_mpoly)
_FLINT = (fmpq_mpoly, fmpz_mpoly, *_MODULAR)


def as_system(source: SystemLike, variables: Iterable[object] | None = None) -> PolynomialSystem:
    """Return a system over Q. A `PolynomialSystem` passes through unchanged."""
    if isinstance(source, PolynomialSystem) and variables is None:
        return source
    generators = as_generators(source, variables)
    if generators.modulus:
        raise InputError(
            f"The system is modulo {generators.modulus}, but this needs one over the rationals."
        )
    return generators.system


def as_generators(
    source: SystemLike, variables: Iterable[object] | None = None, modulus: int | None = None
) -> Generators:
    """Return polynomials with their field. `modulus` applies to those that have none."""
    wanted = None if variables is None else listed(variables)
    names = None if wanted is None else tuple(map(str, wanted))
    if isinstance(source, str | os.PathLike):
        found = read_msolve(read_text(source), str(source))
    elif isinstance(source, PolynomialSystem):
        if source.gaussian:
            raise InputError("The system has complex coefficients; they must be rational.")
        found = Generators(PolynomialSystem(source.names, source.equations), 0, source.names)
    else:
        found = _from_items(listed(source), wanted)
    if names is not None and names != found.names:
        found = reordered(found, names)
    if modulus is None:
        return found
    if not isinstance(modulus, numbers.Integral | fmpz):
        raise InputError(f"The modulus must be a whole number, not {shorten(str(modulus))}.")
    if fault := modulus_fault(int(modulus)):
        raise InputError(fault.replace("the", "The", 1))
    if found.modulus not in (0, modulus):
        raise InputError(f"The polynomials are modulo {found.modulus}, not {modulus}.")
    return Generators(found.system, int(modulus), found.names, found.symbols)


def listed(items: Any) -> list[Any]:
    """Return a collection as a list, and a single item as a list of one."""
    if isinstance(items, set | frozenset):
        return sorted(items, key=lambda item: _natural(str(item)))
    if hasattr(items, "tolist") and hasattr(items, "flat"):
        return list(items.flat() if callable(items.flat) else items.flat)
    return [items] if isinstance(items, str) or not isinstance(items, Iterable) else list(items)


def reordered(generators: Generators, names: Sequence[str]) -> Generators:
    """Return the same polynomials in these variables, which must include all that they use."""
    variables = ring_names(names, "variables")
    equations = tuple(
        _moved(f, generators.names, names, variables, "variables")
        for f in generators.system.equations
    )
    system = PolynomialSystem(variables, equations)
    return Generators(system, generators.modulus, tuple(names), generators.symbols)


def as_expression(item: object, label: str) -> Expression:
    """Return the syntax tree of a text, a number or a sympy expression."""
    if isinstance(item, Expression):
        return item
    if isinstance(item, str):
        return parsing.parse(item, label)
    source = Source("", label)
    if hasattr(item, "free_symbols"):
        return Expression(_from_sympy(item, source, 0), source)
    if isinstance(item, numbers.Real | Decimal | fmpq | fmpz) and not isinstance(item, bool):
        return Expression(parsing.Number(to_fmpq(exact(item, label))), source)
    raise InputError(f"{label}: expected an expression but found a {type(item).__name__}.")


def _from_items(items: list[Any], wanted: list[Any] | None) -> Generators:
    items = [item.to_flint() if isinstance(item, Polynomial) else item for item in items]
    labels = [f"polynomial {number}" for number in range(1, len(items) + 1)]
    parsed = [
        item if isinstance(item, _FLINT) else as_expression(item, label)
        for item, label in zip(items, labels, strict=True)
    ]
    moduli = {_modulus_of(item) for item in items} - {0}
    if len(moduli) > 1:
        raise InputError("The polynomials do not all have the same modulus.")
    modulus = max(moduli, default=0)
    if fault := modulus_fault(modulus):
        raise InputError(f"polynomials: {fault}")
    names = _names_in(items, parsed) if wanted is None else tuple(map(str, wanted))
    if not names:
        raise InputError("The system has no variables. Name them with `variables`.")
    variables = ring_names(names, "variables")
    expander = Expander(ring(variables), dict(zip(names, ring(variables).gens(), strict=True)))
    equations = tuple(
        expander.polynomial(item)
        if isinstance(item, Expression)
        else _moved(item, item.context().names(), names, variables, label)
        for item, label in zip(parsed, labels, strict=True)
    )
    symbols = {s for item in items + (wanted or []) for s in getattr(item, "free_symbols", ())}
    if len({str(symbol) for symbol in symbols}) < len(symbols):
        raise InputError("Two different sympy symbols have the same name. Rename one.")
    system = PolynomialSystem(variables, equations)
    return Generators(system, modulus, names, tuple(sorted(symbols, key=str)))


def _names_in(items: list[Any], parsed: list[Any]) -> tuple[str, ...]:
    """Keep the order that FLINT's contexts and sympy's `Poly` give, and sort the other names."""
    ordered = [
        name for item in items if isinstance(item, _FLINT) for name in item.context().names()
    ]
    ordered += [str(name) for item in items for name in getattr(item, "gens", ())]
    loose = {name for item in parsed if isinstance(item, Expression) for name in item.names()}
    return tuple(dict.fromkeys(ordered + sorted(loose, key=_natural)))


def _natural(name: str) -> tuple[str, str]:
    """Sort x2 before x10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name), name


def _modulus_of(item: Any) -> int:
    if isinstance(item, _MODULAR):
        return int(item.context().modulus())
    return int(item.domain.characteristic()) if getattr(item, "is_Poly", False) else 0


def _moved(
    element: Element, old: Sequence[str], new: Sequence[str], spelled: Sequence[str], label: str
) -> fmpq_mpoly:
    """Return a FLINT polynomial in `old` as a rational one in `new`."""
    if isinstance(element, fmpq_mpoly):
        polynomial = element
    else:
        terms = {powers: int(value) for powers, value in terms_of(element).items()}
        polynomial = ring(element.context().names()).from_dict(terms)
    place = {name: index for index, name in enumerate(new)}
    for name, degree in zip(old, polynomial.degrees(), strict=True):
        if degree > 0 and name not in place:
            raise InputError(f"{label}: {shorten(name)} is used, but is not listed as a variable.")
    mapping: dict[str | int, str | int] = {k: place[n] for k, n in enumerate(old) if n in place}
    return polynomial.project_to_context(ring(spelled), mapping=mapping)


def _from_sympy(item: Any, source: Source, depth: int) -> Node:
    import sympy

    if depth > parsing.MAX_NESTING:
        raise source.error(0, f"the expression is nested more than {parsing.MAX_NESTING} deep.")

    def below(parts: Iterable[Any]) -> tuple[Node, ...]:
        return tuple(_from_sympy(part, source, depth + 1) for part in parts)

    if isinstance(item, sympy.Poly):
        item = item.as_expr()
    if isinstance(item, sympy.Symbol | sympy.Indexed):
        return parsing.Name(str(item))
    if isinstance(item, sympy.Rational):
        return parsing.Number(fmpq(item.p, item.q))
    if isinstance(item, sympy.Float):
        is_double = item == sympy.Float(float(item))
        text = repr(float(item)) if is_double else str(item)
        return parsing.Number(to_fmpq(exact(text, source.label)))
    if item is sympy.pi:
        return parsing.Call("pi", parsing.Number(fmpq(1)))
    if isinstance(item, sympy.Equality):
        return parsing.Sum(below([item.lhs]), below([item.rhs]))
    if isinstance(item, sympy.Add):
        return parsing.Sum(below(item.args))
    if isinstance(item, sympy.Mul):
        return parsing.Product(below(item.args))
    if isinstance(item, sympy.Pow):
        base, exponent = below(item.args)
        return parsing.Power(base, exponent)
    if isinstance(item, sympy.Function) and len(item.args) == 1:
        return parsing.Call(item.func.__name__, below(item.args)[0])
    raise source.error(0, f"{shorten(str(item))} is not algebraic with rational coefficients.")
