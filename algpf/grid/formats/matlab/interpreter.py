"""Runs the statements of a case file. Nothing in it can reach a process or Python.

The only files that it reaches are other cases, through the `load` that the caller gives.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from algpf.grid.formats.matlab.library import COLUMN_NAMES, Library
from algpf.grid.formats.matlab.syntax import HARMLESS, Node, called, parse
from algpf.grid.formats.matlab.values import (
    FALSE,
    Cell,
    Entry,
    MatlabError,
    Matrix,
    UnknownName,
    Value,
    as_integer,
    as_matrix,
    as_scalar,
    scalar,
)

BASE_STEPS = 500_000  # a step computes or copies one entry
STEPS_PER_CHARACTER = 4
STEPS_PER_OPERAND = 4


class Workspace(NamedTuple):
    outputs: list[str]  # what the function returns
    variables: dict[str, Value]
    rounded: list[str]  # the functions whose values were not rational


Loader = Callable[[str], tuple[Value, int]]
"""Returns the case of a name, and how many characters had to be read for it."""


def run_script(text: str, load: Loader | None = None) -> Workspace:
    script = parse(text)
    interpreter = _Interpreter(Library(BASE_STEPS + STEPS_PER_CHARACTER * len(text)), load)
    interpreter.run(script.statements)
    return Workspace(script.outputs, interpreter.variables, sorted(interpreter.library.rounded))


class _Interpreter:
    def __init__(self, library: Library, load: Loader | None) -> None:
        self.library = library
        self.load = load
        self.variables: dict[str, Value] = {}
        self.extents: list[int] = []  # what `end` means in the indices being evaluated

    def run(self, statements: list[Node]) -> bool:
        """Run a block; False means that it met `return`."""
        for statement in statements:
            try:
                if not self.execute(statement):
                    return False
            except MatlabError as error:
                error.line = error.line or statement.line
                raise
            except OverflowError:
                raise MatlabError("a number is too large.", statement.line) from None
            except RecursionError:
                raise MatlabError("values are nested too deeply.", statement.line) from None
        return True

    def execute(self, statement: Node) -> bool:
        match statement:
            case Node("assign", _, (target, source)):
                self.assign(target, source)
            case Node("if", _, (arms, otherwise)):
                return self.run(next((body for test, body in arms if self.holds(test)), otherwise))
            case Node("for", _, (name, source, body)):
                values = as_matrix(self.copy(self.evaluate(source)))
                for column in zip(*values.rows, strict=True):
                    self.variables[name] = Matrix([[entry] for entry in column])
                    if not self.run(body):
                        return False
            case Node("show", _, (shown, unsupported)):
                if (name := called(shown)) and name not in self.variables:
                    raise unsupported
                self.evaluate(shown)
            case Node("clear", _, names):
                everything = not names or names[0] in ("all", "-all", "variables")
                self.library.spend(len(names))
                for name in list(self.variables) if everything else names:
                    self.variables.pop(name, None)
            case Node("define_constants"):
                for columns in COLUMN_NAMES.values():
                    self.library.spend(len(columns))
                    self.variables.update({name: scalar(k) for name, k in columns.items()})
        return statement.kind != "return"

    def holds(self, test: Node) -> bool:
        return self.is_true(self.evaluate(test))

    def is_true(self, value: Value) -> bool:
        matrix = as_matrix(value)
        self.library.spend(matrix.size)
        return bool(matrix.size) and all(matrix.entries())

    def assign(self, target: Node, source: Node) -> None:
        if target.kind == "table":
            self.assign_several(target, source)
            return
        function = called(source)
        if target.kind == "name" and function in HARMLESS and function not in self.variables:
            self.variables.pop(target.parts[0], None)  # so that any use of the result is refused
            return
        value = self.evaluate(source)
        if source.kind in ("name", "field") or isinstance(value, dict):
            value = self.copy(value)
        if target.kind != "call":
            holder, name = self.place(target)
            holder[name] = value
            return
        holder, name = self.place(target.parts[0])
        matrix = as_matrix(holder.setdefault(name, Matrix([])))
        if source.kind == "table" and not source.parts[0]:
            self.delete(matrix, target.parts[1])
        else:
            self.store(matrix, target.parts[1], as_matrix(value))

    def assign_several(self, target: Node, source: Node) -> None:
        """Run `[PQ, PV, ...] = idx_bus` or `[n, m] = size(a)`."""
        function, rows = called(source), target.parts[0]
        names = rows[0].parts[0] if len(rows) == 1 and rows[0].kind == "row" else []
        if function in COLUMN_NAMES:
            numbers: Sequence[Entry | int] = list(COLUMN_NAMES[function].values())
        elif function == "size":
            numbers = as_matrix(self.evaluate(source)).entries()
        else:
            raise MatlabError(f"only size, {', '.join(COLUMN_NAMES)} may return several values.")
        least = 2 if function == "size" else 1
        if not least <= len(names) <= len(numbers) or any(name.kind != "name" for name in names):
            raise MatlabError(f"{function} needs a list of {least} to {len(numbers)} names.")
        self.library.spend(len(names))
        for name, number in zip(names, numbers, strict=False):
            self.variables[name.parts[0]] = scalar(number)

    def place(self, target: Node) -> tuple[dict[str, Any], str]:
        if target.kind == "name":
            return self.variables, target.parts[0]
        if target.kind != "field":
            raise MatlabError("only a variable, a field or part of a table can be assigned to.")
        holder, name = self.place(target.parts[0])
        if not isinstance(holder.setdefault(name, {}), dict):
            raise MatlabError(f"'{name}' is not a struct.")
        return holder[name], target.parts[1]

    def copy(self, value: Value) -> Value:
        """Tables change in place, so no two names may share one."""
        if isinstance(value, dict):
            self.library.spend(len(value))
            return {name: self.copy(item) for name, item in value.items()}
        if isinstance(value, Matrix):
            self.library.spend(value.size)
            return Matrix([list(row) for row in value.rows], list(value.lines), value.logical)
        return value

    def evaluate(self, node: Node) -> Value:
        self.library.spend(STEPS_PER_OPERAND)
        match node:
            case Node("number", _, (number,)):
                return scalar(number)
            case Node("text", _, (text,)):
                return str(text)
            case Node("name", _, ("end",)) if self.extents:
                return scalar(self.extents[-1])
            case Node("name", _, (name,)):
                return self.variables[name] if name in self.variables else self.call(name, [])
            case Node("field", _, (source, name)):
                struct = self.evaluate(source)
                if not isinstance(struct, dict) or name not in struct:
                    raise MatlabError(f"the field '{name}' has not been set.")
                value: Value = struct[name]
                return value
            case Node("call", _, (Node("name", _, (name,)), given)) if name not in self.variables:
                return self.call(name, given)
            case Node("call", _, (source, indices)):
                return self.select(as_matrix(self.evaluate(source)), indices)
            case Node("unary", _, (symbol, source)):
                if symbol in "~!":
                    return self.library.test(lambda x: not x, self.evaluate(source))
                return self.library.binary(symbol, scalar(0), as_matrix(self.evaluate(source)))
            case Node("transpose", _, (source, conjugate)):
                return self.transpose(self.evaluate(source), conjugate)
            case Node("chain", _, (first, steps)):
                return self.chain(first, steps)
            case Node("range", _, (first, steps)):
                bounds = [first, *(bound for _, bound in steps)]
                return self.library.range([as_scalar(self.evaluate(bound)) for bound in bounds])
            case Node("table", _, (rows,)):
                return self.table(rows)
            case Node("cell", _, (rows,)):
                return Cell(tuple(self.copy(self.evaluate(x)) for r in rows for x in r.parts[0]))
        raise MatlabError("':' on its own can only index a table.")

    def call(self, name: str, given: list[Node]) -> Value:
        arguments = [self.evaluate(argument) for argument in given]
        match arguments:
            case [dict() as case] if name == "loadcase":
                return case
            case [str() as other] if name == "loadcase" and self.load:
                return self.loaded(self.load, other)
        try:
            return self.library.call(name, arguments)
        except UnknownName as unknown:
            if arguments or not self.load:
                raise
            try:  # a case is a function too
                return self.loaded(self.load, name)
            except UnknownName as missing:
                raise (missing if "case" in name else unknown) from None

    def loaded(self, load: Loader, name: str) -> Value:
        case, characters = load(name)
        self.library.budget += STEPS_PER_CHARACTER * characters
        return self.copy(case)

    def transpose(self, value: Value, conjugate: bool) -> Value:
        if isinstance(value, Cell):
            return value
        matrix = as_matrix(self.library.call("conj", [value]) if conjugate else value)
        self.library.spend(matrix.size)
        columns = [list(column) for column in zip(*matrix.rows, strict=True)]
        return Matrix(columns, logical=as_matrix(value).logical)

    def chain(self, first: Node, steps: list[tuple[str, Node]]) -> Matrix:
        result = as_matrix(self.evaluate(first))
        for symbol, operand in steps:
            if symbol in ("&&", "||"):
                settled = self.is_true(result) == (symbol == "||")
                truth = symbol == "||" if settled else self.holds(operand)
                result = Matrix(scalar(int(truth)).rows, logical=True)
            else:
                result = self.library.binary(symbol, result, as_matrix(self.evaluate(operand)))
        return result

    def table(self, rows: list[Node]) -> Matrix:
        table = Matrix([], logical=bool(rows))
        for row in rows:
            if row.kind == "numbers":
                self.library.spend(len(row.parts[0]))
                block = Matrix([list(row.parts[0])])
            else:
                block = self.side_by_side(row)
            table.rows += block.rows
            table.lines += block.lines or [row.line] * len(block.rows)
            table.logical &= block.logical
        widths = Counter(map(len, table.rows))
        if len(widths) > 1:
            usual = max(widths, key=lambda width: (widths[width], width))
            odd = next(k for k, entries in enumerate(table.rows) if len(entries) != usual)
            message = f"this row has {len(table.rows[odd])} columns, but another has {usual}."
            raise MatlabError(message, table.lines[odd])
        return table

    def side_by_side(self, row: Node) -> Matrix:
        try:
            blocks = [m for x in row.parts[0] if (m := as_matrix(self.evaluate(x))).size]
            self.library.spend(sum(block.size for block in blocks))
            if len({len(block.rows) for block in blocks}) > 1:
                raise MatlabError("tables side by side must have the same number of rows.")
        except MatlabError as error:
            error.line = error.line or row.line
            raise
        pieces = zip(*(block.rows for block in blocks), strict=True)
        rows = [[entry for piece in line for entry in piece] for line in pieces]
        lines = list(blocks[0].lines) if blocks else []
        return Matrix(rows, lines, all(block.logical for block in blocks))

    def positions(self, index: Node, extent: int) -> Sequence[int]:
        if index.kind == "all":
            return range(extent)
        self.extents.append(extent)
        matrix = as_matrix(self.evaluate(index))
        self.extents.pop()
        self.library.spend(matrix.size)
        if matrix.logical:
            return [k for k, entry in enumerate(matrix.entries()) if entry]
        positions = [as_integer(entry) - 1 for entry in matrix.entries()]
        if any(position < 0 for position in positions):
            raise MatlabError("indices start at 1.")
        return positions

    def region(self, matrix: Matrix, indices: list[Node]) -> tuple[Sequence[int], Sequence[int]]:
        height, width = matrix.shape
        if len(indices) == 2:
            return self.positions(indices[0], height), self.positions(indices[1], width)
        if len(indices) == 1 and height <= 1:
            return [0], self.positions(indices[0], width)
        if len(indices) == 1 and width == 1:
            return self.positions(indices[0], height), [0]
        raise MatlabError("a table is indexed by row and column.")

    def check_inside(self, matrix: Matrix, rows: Sequence[int], columns: Sequence[int]) -> None:
        self.library.spend(len(rows) + len(columns))
        height, width = matrix.shape
        if max(rows, default=-1) >= height or max(columns, default=-1) >= width:
            raise MatlabError(f"an index is outside a table of {height} rows and {width} columns.")

    def select(self, matrix: Matrix, indices: list[Node]) -> Matrix:
        if [index.kind for index in indices] == ["all"]:
            self.library.spend(matrix.size)
            return Matrix([[entry] for entry in matrix.entries()], logical=matrix.logical)
        rows, columns = self.region(matrix, indices)
        if not rows or not columns:
            return Matrix([])
        self.library.spend(len(rows) * len(columns))
        self.check_inside(matrix, rows, columns)
        lines = [matrix.lines[i] for i in rows] if matrix.lines else []
        return Matrix([[matrix.rows[i][j] for j in columns] for i in rows], lines, matrix.logical)

    def store(self, matrix: Matrix, indices: list[Node], value: Matrix) -> None:
        rows, columns = self.region(matrix, indices)
        if not matrix.size and len(indices) == 2:  # there, ':' takes its extent from the value
            rows = range(value.shape[0]) if indices[0].kind == "all" else rows
            columns = range(value.shape[1]) if indices[1].kind == "all" else columns
        shape, count = (len(rows), len(columns)), len(rows) * len(columns)
        self.library.spend(count + sum(shape))
        both_vectors = 1 in shape and 1 in value.shape and value.size == count
        if not (
            value.size == 1 or value.shape == shape or both_vectors or count == value.size == 0
        ):
            raise MatlabError(
                f"a table of size {value.shape} does not fit a place of size {shape}."
            )
        if not count:
            return
        self.grow(matrix, max(rows) + 1, max(columns) + 1)
        entries: list[Entry] = value.entries() * (count // value.size)
        places = ((i, j) for j in columns for i in rows)
        for (i, j), entry in zip(places, entries, strict=True):
            matrix.rows[i][j] = entry
        matrix.logical &= value.logical

    def grow(self, matrix: Matrix, height: int, width: int) -> None:
        old_height, old_width = matrix.shape
        height, width = max(height, old_height), max(width, old_width)
        self.library.spend(height * width - matrix.size)
        if width > old_width:
            for row in matrix.rows:
                row += [FALSE] * (width - old_width)
        matrix.rows += [[FALSE] * width for _ in range(height - old_height)]
        if matrix.lines:
            matrix.lines += [0] * (height - old_height)

    def delete(self, matrix: Matrix, indices: list[Node]) -> None:
        rows, columns = self.region(matrix, indices)
        self.check_inside(matrix, rows, columns)
        self.library.spend(matrix.size)
        gone_rows, gone_columns = set(rows), set(columns)
        if len(gone_columns) == matrix.shape[1]:
            matrix.rows = [row for i, row in enumerate(matrix.rows) if i not in gone_rows]
            matrix.lines = [line for i, line in enumerate(matrix.lines) if i not in gone_rows]
        elif len(gone_rows) == matrix.shape[0]:
            matrix.rows = [
                [x for j, x in enumerate(r) if j not in gone_columns] for r in matrix.rows
            ]
        else:
            raise MatlabError("only whole rows or whole columns can be deleted.")
