"""pandapower's JSON files.

pandapower's own `from_json` imports the modules and builds the classes that a file names. Here
only the tables and plain values are taken, so a file cannot choose any code to run.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from algpf.grid.formats.pandapower_net import calling_pandapower, convert
from algpf.grid.model.data import NetworkData
from algpf.runtime.errors import InputError
from algpf.runtime.text import printable, read_text

MAX_BUS_INDEX = 10_000_000  # pandapower allocates an array as long as the largest index

_SETTINGS = ("version", "format_version", "name", "f_hz", "sn_mva", "user_pf_options")
_OF_OBJECTS = ("controller", "characteristic", "output_writer", "protection")
_DTYPES = ("bool", "boolean", "float64", "int32", "int64", "Int64", "uint32", "uint64")


def read(path: Path) -> NetworkData:
    source = printable(str(path))
    document = _parse(read_text(path), source)
    if isinstance(document, dict) and document.get("_class") == "pandapowerNet":
        document = document.get("_object")
        document = _parse(document, source) if isinstance(document, str) else document
    if not (isinstance(document, dict) and _is_table(document.get("bus"))):
        raise InputError(f"{source} is not a pandapower network, the one kind of JSON case.")
    with calling_pandapower(source):
        net, dropped = _network(document, source)
    network = convert(net, source, path.stem)
    notes = [f"Left out: the objects in table {table}." for table in dropped]
    return network.replace(notes=(*network.notes, *notes)) if notes else network


def _parse(text: str, source: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{source}: the JSON is nested too deeply, or a number too long."
        ) from None


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def _network(document: dict[str, Any], source: str) -> tuple[Any, list[str]]:
    import pandapower
    from pandapower.convert_format import convert_format

    net = pandapower.create_empty_network(add_stdtypes=False)
    dropped = []
    for key, value in document.items():
        if key in _SETTINGS:
            net[key] = _scalar(value)
        elif _is_table(value) and not key.startswith(("_", "res_")) and "geodata" not in key:
            net[key] = _table(value, f"{source}, table {printable(key, 40)}")
            if key in _OF_OBJECTS and len(net[key]):
                dropped.append(key)
                net[key] = net[key].iloc[:0]
    if "format_version" not in document:
        net["format_version"] = net["version"]
    if len(net.bus) and not 0 <= net.bus.index.min() <= net.bus.index.max() <= MAX_BUS_INDEX:
        raise InputError(f"{source}: a bus index is outside the limits of 0 and {MAX_BUS_INDEX}.")
    return convert_format(net), dropped


def _scalar(value: Any) -> Any:
    """numpy's numbers are stored wrapped."""
    if isinstance(value, dict) and value.get("_module") == "numpy":
        return float(value["_object"])
    return value


def _table(stored: dict[str, Any], place: str) -> Any:
    import pandas

    content = _parse(stored["_object"], place)
    if stored.get("orient") == "split":
        table = pandas.DataFrame(content["data"], content["index"], content["columns"])
    else:
        table = pandas.DataFrame(content)
    if not len(table):
        table.index = table.index.astype("int64")
    types = stored.get("dtype")
    for column, kind in types.items() if isinstance(types, dict) else ():
        if column in table and kind in _DTYPES:
            table[column] = table[column].astype(kind)
    return table
