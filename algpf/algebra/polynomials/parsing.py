"""Arithmetic text to a syntax tree. Nothing a user writes is ever evaluated as Python.

equation = sum ["=" sum]
sum      = product {("+" | "-") product}
product  = signed {("*" | "/") signed}
signed   = {"+" | "-"} atom [("^" | "**") signed]
atom     = number | name | name "(" sum ")" | "(" sum ")"
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from flint import fmpq, fmpz

from algpf.runtime.errors import InputError

MAX_NESTING = 64
MAX_DIGITS = 100_000

NAME = r"[^\W\d]\w*(?:\[[0-9]+\])?"
_TOKEN = re.compile(
    r"(?P<skip>\s+|#[^\n]*|/\*.*?\*/|(?:\\|\.\.\.)[ \t]*\n)"
    r"|(?P<number>(?:[0-9]+(?:\.(?!\.\.)[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{NAME})"
    r"|(?P<sign>\*\*|/\*|.)",
    re.DOTALL,
)
# What word processors put in place of the ASCII signs.
_SPELLINGS = {"**": "^", "\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*"}


class Source(NamedTuple):
    """A text and how to name a place in it."""

    text: str
    label: str
    is_file: bool = False

    def error(self, offset: int, cause: str) -> InputError:
        """Return an error that points at a character of the text."""
        place = self.label
        if self.is_file or "\n" in self.text:
            line = self.text.count("\n", 0, offset) + 1
            place += f", line {line}"
        if self.text:
            column = offset - self.text.rfind("\n", 0, offset)
            place += f", column {column}"
        return InputError(f"{place}: {cause}")


@dataclass(frozen=True, slots=True)
class Number:
    value: fmpq
    offset: int = 0


@dataclass(frozen=True, slots=True)
class Name:
    name: str
    offset: int = 0


@dataclass(frozen=True, slots=True)
class Sum:
    added: tuple[Node, ...]
    subtracted: tuple[Node, ...] = ()
    offset: int = 0


@dataclass(frozen=True, slots=True)
class Product:
    factors: tuple[Node, ...]
    divisors: tuple[Node, ...] = ()
    offset: int = 0


@dataclass(frozen=True, slots=True)
class Power:
    base: Node
    exponent: Node
    offset: int = 0


@dataclass(frozen=True, slots=True)
class Call:
    function: str
    argument: Node
    offset: int = 0


Node = Number | Name | Sum | Product | Power | Call


class Expression(NamedTuple):
    """A syntax tree with the text it came from."""

    root: Node
    source: Source

    def names(self) -> list[str]:
        """Return the names used, in order of first appearance."""
        found = (node for node in walk(self.root) if isinstance(node, Name))
        return list(dict.fromkeys(n.name for n in sorted(found, key=lambda n: n.offset)))


def walk(node: Node) -> Iterator[Node]:
    """Yield a node and everything below it."""
    pending = [node]
    while pending:
        node = pending.pop()
        yield node
        match node:
            case Sum(first, second) | Product(first, second):
                pending += reversed(first + second)
            case Power(base, exponent):
                pending += (exponent, base)
            case Call(_, argument):
                pending.append(argument)


def parse(text: str, label: str) -> Expression:
    """Parse one expression, or an equation as the difference of its sides."""
    parser = _Parser(Source(text, label), 0)
    root = parser.equation()
    parser.expect_end()
    return Expression(root, parser.source)


def parse_list(source: Source, start: int) -> Iterator[Expression]:
    """Parse the expressions from `start` on, which commas or semicolons separate."""
    parser = _Parser(source, start)
    while parser.kind != "end":
        yield Expression(parser.equation(), source)
        if not parser.take(",", ";"):
            parser.expect_end()


def shorten(text: str) -> str:
    """Quote a piece of user text for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


class _Parser:
    """Recursive descent with one token of look-ahead."""

    def __init__(self, source: Source, start: int) -> None:
        self.source = source
        self.tokens = _TOKEN.finditer(source.text, start)
        self.depth = 0
        self.kind, self.text, self.offset = "", "", start
        self.advance()

    def advance(self) -> None:
        self.previous_end = self.offset + len(self.text)
        for token in self.tokens:
            if token.lastgroup != "skip":
                self.kind, self.offset = token.lastgroup or "", token.start()
                self.text = _SPELLINGS.get(token[0], token[0])
                if self.text == "/*":
                    raise self.error("this comment is never closed.")
                return
        self.kind, self.text, self.offset = "end", "", self.previous_end

    def error(self, cause: str) -> InputError:
        return self.source.error(self.offset, cause)

    def take(self, *signs: str) -> str:
        text = self.text
        if text not in signs:
            return ""
        self.advance()
        return text

    def expect_end(self) -> None:
        if self.kind != "end":
            raise self.stray()

    def stray(self) -> InputError:
        if self.kind == "sign" and self.text != "(":
            return self.error(f"unexpected {shorten(self.text)}.")
        new_line = "\n" in self.source.text[self.previous_end : self.offset]
        missing = "a comma or an operator" if new_line else "an operator such as *"
        return self.error(f"{missing} is missing before {shorten(self.text)}.")

    def equation(self) -> Node:
        left = self.sum()
        return Sum((left,), (self.sum(),), left.offset) if self.take("=") else left

    def sum(self) -> Node:
        added, subtracted = [self.product()], list[Node]()
        while sign := self.take("+", "-"):
            (added if sign == "+" else subtracted).append(self.product())
        if len(added) + len(subtracted) == 1:
            return added[0]
        return Sum(tuple(added), tuple(subtracted), added[0].offset)

    def product(self) -> Node:
        factors, divisors = [self.signed()], list[Node]()
        while sign := self.take("*", "/"):
            (factors if sign == "*" else divisors).append(self.signed())
        if len(factors) + len(divisors) == 1:
            return factors[0]
        return Product(tuple(factors), tuple(divisors), factors[0].offset)

    def signed(self) -> Node:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.error(f"the expression is nested more than {MAX_NESTING} deep.")
        start, negative = self.offset, False
        while sign := self.take("+", "-"):
            negative ^= sign == "-"
        node = self.atom()
        if self.take("^"):
            node = Power(node, self.signed(), node.offset)
        self.depth -= 1
        return Sum((), (node,), start) if negative else node

    def atom(self) -> Node:
        kind, text, offset = self.kind, self.text, self.offset
        if kind == "number":
            value = self.number()
            self.advance()
            return Number(value, offset)
        if kind == "name":
            self.advance()
            if self.text == "(" and "\n" not in self.source.text[offset : self.offset]:
                return Call(text, self.bracketed(), offset)
            return Name(text, offset)
        if text == "(":
            return self.bracketed()
        found = "the end" if kind == "end" else shorten(text)
        raise self.error(f"expected a number, a name or '(' but found {found}.")

    def bracketed(self) -> Node:
        opening = self.offset
        self.advance()
        inside = self.sum()
        if self.kind == "end" or self.text in (",", ";"):
            raise self.source.error(opening, "this '(' is not closed after one expression.")
        if not self.take(")"):
            raise self.stray()
        return inside

    def number(self) -> fmpq:
        mantissa, _, exponent = self.text.lower().partition("e")
        whole, _, decimals = mantissa.partition(".")
        if len(exponent) > 9 or len(mantissa) + abs(int(exponent or 0)) > MAX_DIGITS:
            raise self.error(f"{shorten(self.text)} has more than {MAX_DIGITS:,} digits.")
        value = fmpq(fmpz(whole + decimals))
        shift = int(exponent or 0) - len(decimals)
        return value * fmpq(10) ** shift if shift else value
