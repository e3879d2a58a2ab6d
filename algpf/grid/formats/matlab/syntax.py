"""From the text of a case file to a tree of statements."""

import math
import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

from algpf.grid.formats.matlab.values import FALSE, MatlabError, Number, from_parts
from algpf.runtime.errors import InputError
from algpf.runtime.numbers import exact
from algpf.runtime.text import printable

MAX_NESTING = 40

_NUMBER = r"(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
_SIGNED_NUMBER = re.compile(rf"[+-]?{_NUMBER}")
_SHORT_DECIMAL = re.compile(r"(-?[0-9]{1,30})(?:\.([0-9]{0,30}))?")
_BLANK = re.compile(r"(?:[ \t\f]+|[%#][^\n]*|\.\.\.[^\n]*\n?)*+")
_TOKEN = re.compile(
    rf"(?P<number>{_NUMBER})|(?P<name>[A-Za-z][A-Za-z0-9_]*)"
    r"|(?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||[-+*/^<>&|~!=:;,.()\[\]{}'\"\n])"
)
_STRINGS = {quote: re.compile(f"((?:[^{quote}\n]|{quote * 2})*+){quote}") for quote in "'\""}
_PLAIN_ROW = re.compile(r"([-+0-9.eEInf \t,]++);?[ \t]*+(?:%[^\n]*+)?\n")
_PLAIN_TEXT = re.compile(r"[ \t]*+'([^'\n]*+)';\n")
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_LEVELS = (
    ("||",), ("&&",), ("|",), ("&",), ("==", "~=", "!=", "<", "<=", ">", ">="),
    (":",), ("+", "-"), ("*", "/", ".*", "./"),
)  # fmt: skip
_LEVEL_OF = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols}
_CLOSERS = ("end", "endif", "endfor", "endfunction", "else", "elseif", "function")
_SEPARATORS = (";", ",", "\n")
# These show, save or solve something, and leave the case as it is.
HARMLESS = (
    "clc", "close", "format", "warning", "more", "tic", "toc", "disp", "display", "fprintf",
    "printf", "addpath", "mpoption", "runpf", "rundcpf", "runopf", "rundcopf", "printpf",
    "savecase",
)  # fmt: skip
_WORDS = re.compile(r"(?:[ \t]++[-A-Za-z][\w:-]*+)*+(?=[ \t]*+(?:[;,%#\n]|$))")

T = TypeVar("T")


class Node(NamedTuple):
    kind: str
    line: int
    parts: tuple[Any, ...] = ()


class Token(NamedTuple):
    kind: str  # number, name, symbol or eof
    text: str
    start: int
    line: int
    spaced: bool  # white space comes before it


class Script(NamedTuple):
    outputs: list[str]
    statements: list[Node]


def parse(text: str) -> Script:
    return _Parser(_without_block_comments(text)).script()


def called(node: Node) -> str | None:
    """Return the name of the function in `f` or `f(...)`."""
    function = node.parts[0] if node.kind == "call" else node
    return str(function.parts[0]) if function.kind == "name" else None


def _without_block_comments(text: str) -> str:
    """Blank out `%{ ... %}`, which nest, and keep the line numbers."""
    kept, depth, position = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if not depth:
                kept.append(text[position : mark.start()])
                position = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                kept.append("%\n" * text.count("\n", position, mark.end()))
                position = mark.end()
    if depth:
        raise MatlabError("this block comment is never closed.", text.count("\n", 0, position) + 1)
    return "".join([*kept, text[position:]])


class _Numbers(dict[str, Number]):
    """Tables repeat their entries, so each spelling is converted once."""

    def __missing__(self, text: str) -> Number:
        if short := _SHORT_DECIMAL.fullmatch(text):
            whole, decimals = short.groups("")
            number = Fraction(int(whole + decimals), 10 ** len(decimals))
        elif _SIGNED_NUMBER.fullmatch(text):
            number = exact(text.lower().replace("d", "e"), "a number is out of range")
        else:
            raise KeyError(text)
        self[text] = number
        return number


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.numbers = _Numbers({"Inf": math.inf, "-Inf": -math.inf})
        self.depth = 0
        self.in_table = False  # there, white space separates entries
        self.scan(0, 1)

    def scan(self, position: int, line: int) -> None:
        blank = _BLANK.match(self.text, position)
        start = blank.end() if blank else position
        line += self.text.count("\n", position, start)
        if match := _TOKEN.match(self.text, start):
            self.token = Token(str(match.lastgroup), match[0], start, line, start > position)
        elif start == len(self.text):
            self.token = Token("eof", "", start, line, True)
        else:
            raise MatlabError(f"unexpected character {self.text[start]!r}.", line)

    def take(self) -> Token:
        token = self.token
        self.scan(token.start + len(token.text), token.line + (token.text == "\n"))
        return token

    def accept(self, *texts: str) -> bool:
        return self.token.text in texts and bool(self.take())

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(repr(text))

    def name(self) -> str:
        if self.token.kind != "name":
            raise self.unexpected("a name")
        return self.take().text

    def unexpected(self, wanted: str) -> MatlabError:
        ends = {"": "the end of the file", "\n": "the end of the line"}
        found = ends.get(self.token.text) or repr(printable(self.token.text, 30))
        return MatlabError(f"expected {wanted}, but found {found}.", self.token.line)

    def nested(self, read: Callable[[], T], in_table: bool) -> T:
        if self.depth >= MAX_NESTING:
            raise MatlabError(
                f"nesting is deeper than the limit of {MAX_NESTING}.", self.token.line
            )
        outer, self.in_table = self.in_table, in_table
        self.depth += 1
        result = read()
        self.depth -= 1
        self.in_table = outer
        return result

    def script(self) -> Script:
        while self.accept(*_SEPARATORS):
            pass
        is_function = self.accept("function")
        outputs = self.header() if is_function else []
        statements = self.block()
        if is_function and self.accept("end", "endfunction"):
            while self.accept(*_SEPARATORS):
                pass
        if self.token.kind != "eof":
            raise self.unsupported(self.token)
        return Script(outputs, statements)

    def header(self) -> list[str]:
        outputs = []
        if self.accept("["):
            while not self.accept("]"):
                outputs.append(self.name())
                self.accept(",")
        else:
            outputs.append(self.name())
        if self.token.text != "=":
            raise self.unexpected("'='")
        # MATLAB goes by the file's name, so people write anything for the function's.
        rest = re.compile(r"=(?:[ \t]*\.\.\.[^\n]*\n)?[^\n;%(,]*(?:\([^\n)]*\))?")
        match = rest.match(self.text, self.token.start)
        assert match
        self.scan(match.end(), self.token.line + match[0].count("\n"))
        return outputs

    def block(self) -> list[Node]:
        statements = []
        while self.token.kind != "eof" and self.token.text not in _CLOSERS:
            if not self.accept(*_SEPARATORS):
                statements.append(self.statement())
        return statements

    def statement(self) -> Node:
        first = self.token
        if self.accept("if"):
            return self.conditional(first.line)
        if self.accept("for"):
            name = self.name()
            self.expect("=")
            parts = name, self.expression(), self.nested(self.block, False)
            if not self.accept("end", "endfor"):
                raise MatlabError("this 'for' has no 'end'.", first.line)
            return Node("for", first.line, parts)
        if self.accept("return", "define_constants"):
            node = Node(first.text, first.line)
        elif first.text in (*HARMLESS, "clear", "clearvars") and (
            words := _WORDS.match(self.text, first.start + len(first.text))
        ):
            self.scan(words.end(), first.line)
            kind = "skip" if first.text in HARMLESS else "clear"
            node = Node(kind, first.line, tuple(words[0].split()))
        elif first.kind == "name" or first.text == "[":
            target = self.postfix()
            if self.accept("="):
                node = Node("assign", first.line, (target, self.expression()))
            elif called(target) in HARMLESS:
                node = Node("skip", first.line)
            elif self.token.text in (*_SEPARATORS, ""):
                node = Node("show", first.line, (target, self.unsupported(first)))
            else:
                raise self.unsupported(first)
        else:
            raise self.unsupported(first)
        if self.token.text not in (*_SEPARATORS, "", *_CLOSERS):
            raise self.unexpected("the end of the statement")
        return node

    def unsupported(self, first: Token) -> MatlabError:
        shown = printable(self.text[first.start : first.start + 60].split("\n")[0].strip(), 50)
        return MatlabError(
            f"the statement '{shown}' is not supported; only assignments, if and for are.",
            first.line,
        )

    def conditional(self, line: int) -> Node:
        arms = [(self.expression(), self.nested(self.block, False))]
        while self.accept("elseif"):
            arms.append((self.expression(), self.nested(self.block, False)))
        otherwise = self.nested(self.block, False) if self.accept("else") else []
        if not self.accept("end", "endif"):
            raise MatlabError("this 'if' has no 'end'.", line)
        return Node("if", line, (arms, otherwise))

    def expression(self, lowest: int = 0) -> Node:
        """Operators of one level form a flat chain, so a long sum needs no deep recursion."""
        node = self.unary(self.power)
        while (level := _LEVEL_OF.get(self.token.text, -1)) >= lowest and not self.starts_entry():
            steps = []
            while _LEVEL_OF.get(self.token.text) == level and not self.starts_entry():
                symbol = self.take().text
                self.depth += 1
                steps.append((symbol, self.expression(level + 1)))
                self.depth -= 1
            node = Node("range" if steps[0][0] == ":" else "chain", node.line, (node, steps))
        return node

    def starts_entry(self) -> bool:
        """In a table `a -b` is two entries, while `a - b` and `a-b` are one."""
        token = self.token
        if not (self.in_table and token.spaced and token.text in ("+", "-")):
            return False
        return self.text[token.start + 1 : token.start + 2] not in (" ", "\t")

    def unary(self, operand: Callable[[], Node]) -> Node:
        if self.token.text not in ("+", "-", "~", "!"):
            return operand()
        token = self.take()
        if token.text == "~" and self.token.text in (",", "]"):  # an output that is not wanted
            return Node("name", token.line, ("~",))
        inner = self.nested(lambda: self.unary(operand), self.in_table)
        return Node("unary", token.line, (token.text, inner))

    def power(self) -> Node:
        node = self.postfix()
        steps = []
        while self.token.text in ("^", ".^"):
            steps.append((self.take().text, self.unary(self.postfix)))
        return Node("chain", node.line, (node, steps)) if steps else node

    def postfix(self) -> Node:
        node = self.primary()
        for _ in range(MAX_NESTING):
            if self.in_table and self.token.spaced:
                return node
            if self.accept("("):
                node = Node("call", node.line, (node, self.nested(self.arguments, False)))
            elif self.accept("."):
                node = Node("field", node.line, (node, self.name()))
            elif self.token.text in ("'", ".'"):
                node = Node("transpose", node.line, (node, self.take().text == "'"))
            else:
                return node
        raise MatlabError(f"nesting is deeper than the limit of {MAX_NESTING}.", node.line)

    def arguments(self) -> list[Node]:
        arguments: list[Node] = []
        while not self.accept(")"):
            if arguments and not self.accept(","):
                raise self.unexpected("',' or ')'")
            line = self.token.line
            arguments.append(Node("all", line) if self.accept(":") else self.expression())
        return arguments

    def primary(self) -> Node:
        token = self.token
        if token.kind == "number":
            number = self.number(self.take())
            imaginary = not self.token.spaced and self.accept("i", "j")
            node = Node("number", token.line, (from_parts(FALSE, number) if imaginary else number,))
            if self.token.kind in ("name", "number") and not self.token.spaced:
                shown = printable(token.text + self.token.text, 30)
                raise MatlabError(f"{shown!r} is not a number.", token.line)
            return node
        if token.kind == "name":
            return Node("name", token.line, (self.take().text,))
        if token.text in _STRINGS:
            match = _STRINGS[token.text].match(self.text, token.start + 1)
            if not match:
                raise MatlabError("this text has no closing quote.", token.line)
            self.scan(match.end(), token.line)
            return Node("text", token.line, (match[1].replace(token.text * 2, token.text),))
        if self.accept("("):
            node = self.nested(self.expression, False)
            self.expect(")")
            return node
        if self.accept("[", "{"):
            kind, closer = ("table", "]") if token.text == "[" else ("cell", "}")
            return Node(kind, token.line, (self.nested(lambda: self.rows(token, closer), True),))
        raise self.unexpected("a value")

    def number(self, token: Token) -> Number:
        try:
            return self.numbers[token.text]
        except InputError as error:
            raise MatlabError(str(error), token.line) from None

    def rows(self, opener: Token, closer: str) -> list[Node]:
        rows: list[Node] = []
        plain = self.plain_rows if closer == "]" else self.plain_texts
        while not self.accept(closer):
            if self.accept(";", "\n") or plain(rows):
                continue
            line, entries = self.token.line, []
            while self.token.text not in (";", "\n", closer):
                if self.token.text in ("", "="):
                    raise MatlabError(f"this {opener.text!r} is never closed.", opener.line)
                entries.append(self.expression())
                self.accept(",")
            rows.append(Node("row", line, (entries,)))
        return rows

    def plain_rows(self, rows: list[Node]) -> bool:
        """Take whole lines of bare numbers at once; nearly all of a large file is such lines."""
        position, line = self.token.start, self.token.line
        while match := _PLAIN_ROW.match(self.text, position):
            cells = match[1]
            if "," in cells:
                if not all(cell.strip() for cell in cells.split(",")[:-1]):
                    break
                cells = cells.replace(",", " ")
            try:
                entries = list(map(self.numbers.__getitem__, cells.split()))
            except (KeyError, InputError):
                break
            if entries:
                rows.append(Node("numbers", line, (entries,)))
            position, line = match.end(), line + 1
        return self.skip_to(position, line)

    def plain_texts(self, rows: list[Node]) -> bool:
        position, line = self.token.start, self.token.line
        while match := _PLAIN_TEXT.match(self.text, position):
            rows.append(Node("row", line, ([Node("text", line, (match[1],))],)))
            position, line = match.end(), line + 1
        return self.skip_to(position, line)

    def skip_to(self, position: int, line: int) -> bool:
        if position == self.token.start:
            return False
        self.scan(position, line)
        return True
