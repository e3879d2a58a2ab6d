"""Write a network in the format that a file's name asks for."""

from pathlib import Path

from algpf.grid.model.data import NetworkData
from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath, write_atomic
from algpf.runtime.text import printable

SUFFIXES = (".m", ".raw", ".json", ".dss")


def format_of(path: FilePath, raw_version: int | None = None) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(
            f"{printable(str(path))}: the name of a case must end in .m for MATPOWER, .raw for "
            "PSS/E, .json for pandapower or .dss for OpenDSS."
        )
    if raw_version is not None and suffix != ".raw":
        raise InputError(f"--raw-version is for a .raw file, and {printable(str(path))} is none.")
    if raw_version not in (None, 33, 35):
        raise InputError(f"--raw-version is 33 or 35, and not {printable(repr(raw_version), 20)}.")
    return suffix


def write_network(
    network: NetworkData, path: FilePath, suffix: str, raw_version: int | None
) -> list[str]:
    """Return the notes on where the other program will see something other than this network."""
    if suffix == ".m":
        from algpf.grid.formats.matpower_writer import matpower_text, writing_notes

        text, notes = matpower_text(network, Path(path).stem), writing_notes(network)
    elif suffix == ".raw":
        from algpf.grid.formats.psse.writer import raw_text

        text, notes = raw_text(network, raw_version or 33)
    elif suffix == ".json":
        from algpf.grid.formats.pandapower_writer import pandapower_text

        text, notes = pandapower_text(network)
    else:
        from algpf.grid.formats.opendss.writer import loads_text

        text, notes = loads_text(network)
    write_atomic(path, text, is_network=suffix != ".dss")  # a script of loads is no network
    return notes
