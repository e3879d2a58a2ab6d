"""MATPOWER `.m` files, versions 1 and 2."""

from pathlib import Path

from algpf.grid.formats.matlab.interpreter import Workspace, run_script
from algpf.grid.formats.matlab.values import MatlabError, Matrix, UnknownName, Value
from algpf.grid.formats.matpower_tables import network_from_fields
from algpf.grid.formats.names import neighbour_or_standard
from algpf.grid.formats.places import at_line
from algpf.grid.model.data import NetworkData
from algpf.runtime.errors import InputError
from algpf.runtime.text import printable, read_text

MAX_LOADED = 8  # other cases that one file reads, directly or not

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


def read(path: Path) -> NetworkData:
    return parse_matpower(read_text(path), printable(str(path)), path.stem, path.parent)


def parse_matpower(
    text: str, source: str = "the case", name: str = "network", folder: Path | None = None
) -> NetworkData:
    """`folder` holds the cases that this one may load, besides the standard ones."""
    scripts = _Scripts()
    case = scripts.run(text, source, folder)
    notes: tuple[str, ...] = ()
    if scripts.rounded:
        functions = ", ".join(sorted(scripts.rounded))
        notes = (f"Values of {functions} in the file are rounded to rationals of about 16 digits.",)
    return network_from_fields(case, source, name, notes)


class _Scripts:
    """Runs a case, and once each the cases that it loads."""

    def __init__(self) -> None:
        self.rounded: set[str] = set()
        self.loaded: dict[Path, Value | None] = {}
        self.characters = 0

    def run(self, text: str, source: str, folder: Path | None) -> dict[str, Value]:
        self.characters += len(text)
        try:
            workspace = run_script(text, lambda name: self.load(name, folder))
        except MatlabError as error:
            raise InputError(f"{at_line(source, error.line)}: {error}") from None
        self.rounded.update(workspace.rounded)
        return _case(workspace, source)

    def load(self, name: str, folder: Path | None) -> tuple[Value, int]:
        try:
            path = neighbour_or_standard(name, folder)
        except InputError as error:
            raise UnknownName(str(error)) from None
        before = self.characters
        if path not in self.loaded:
            if len(self.loaded) == MAX_LOADED:
                raise MatlabError(f"more cases are loaded than the limit of {MAX_LOADED}.")
            self.loaded[path] = None
            fields = self.run(read_text(path), printable(str(path)), path.parent)
            self.loaded[path] = {  # without line numbers, which are those of another file
                key: Matrix(value.rows) if isinstance(value, Matrix) else value
                for key, value in fields.items()
            }
        if (case := self.loaded[path]) is None:
            raise MatlabError(f"the case {path.stem} loads itself.")
        return case, self.characters - before


def _case(workspace: Workspace, source: str) -> dict[str, Value]:
    outputs, variables = workspace.outputs, workspace.variables
    if len(outputs) <= 1:
        struct = variables.get(outputs[0] if outputs else "mpc")
        if isinstance(struct, dict):
            return struct
        if outputs or "bus" not in variables:
            raise InputError(f"{source}: this is not a MATPOWER case; it builds no case struct.")
    keys = [key for key in _VERSION_1_OUTPUTS if key != "areas" or len(outputs) != 5]
    names = zip(keys, outputs or keys, strict=False)
    return {"version": "1"} | {key: variables[name] for key, name in names if name in variables}
