"""MATPOWER `.m` files, versions 1 and 2."""

from __future__ import annotations

from pathlib import Path

from algpf.grid.formats.matlab.interpreter import Workspace, run_script
from algpf.grid.formats.matlab.values import MatlabError, Value
from algpf.grid.formats.matpower_tables import network_from_fields
from algpf.grid.formats.places import at_line
from algpf.grid.model.data import NetworkData
from algpf.runtime.errors import InputError
from algpf.runtime.text import printable, read_text

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


def read(path: Path) -> NetworkData:
    return parse_matpower(read_text(path), printable(str(path)), path.stem)


def parse_matpower(text: str, source: str = "the case", name: str = "network") -> NetworkData:
    try:
        workspace = run_script(text)
    except MatlabError as error:
        raise InputError(f"{at_line(source, error.line)}: {error}") from None
    notes: tuple[str, ...] = ()
    if workspace.rounded:
        functions = ", ".join(workspace.rounded)
        notes = (f"Values of {functions} in the file are rounded to rationals of about 16 digits.",)
    return network_from_fields(_case(workspace, source), source, name, notes)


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
