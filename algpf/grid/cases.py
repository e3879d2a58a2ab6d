"""Find a case by its path or name, and read it."""

import os
import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast

from algpf.grid.formats.names import BUILT_IN_FEEDER, find_case
from algpf.grid.model.data import NetworkData
from algpf.grid.model.parameters import Definitions, with_definitions
from algpf.grid.network import Network
from algpf.runtime.errors import InputError
from algpf.runtime.interface import public
from algpf.runtime.numbers import Number, exact
from algpf.runtime.resources import without_collecting
from algpf.runtime.text import printable, read_text

if TYPE_CHECKING:
    from algpf.grid.feeder import Feeder

Case = Network | str | os.PathLike[str] | Mapping[str, Any]
Settings = Mapping[str, Number] | None

_LAST_HOUR = 10**6
_QUICKLY_SOLVED = 300  # nodes


@public
def load(
    case: Case,
    *,
    set: Settings = None,
    define: Definitions = None,
    controls: str | None = None,
    load_law: str | None = None,
    hour: float | None = None,
) -> Network:
    """Read a network. An OpenDSS script gives a `Feeder`.

    `case` is a path, the name of a built-in, MATPOWER or PGLib case, a PYPOWER dictionary, a
    pandapower network, a networkx graph or a `Network`. `set` gives parameters new values,
    and its `base_kv` is the voltage of a spreadsheet that names none. With `hour`, a script's
    loads and outputs are those of its shapes.

    >>> network = algpf.load("case9", set={"Pd5": 1.2})
    >>> len(network.buses), float(network.bus(5).pd)
    (9, 1.2)
    """
    return as_grid(case, set, define, controls, load_law, None, hour=hour)


def as_grid(
    case: Case,
    set: Settings = None,
    define: Definitions = None,
    controls: str | None = None,
    load_law: str | None = None,
    usual_law: Literal["keep", "opendss"] | None = "keep",
    hour: float | None = None,
) -> Network:
    """Return what a study was given as a network or a feeder, with the values of `set`."""
    network, values = read_case(case, set, three_phase=True, hour=hour)
    if network.phases is not None:
        network = cast("Feeder", network).choosing(controls, load_law, usual_law)
    elif load_law is not None:
        raise InputError(f"--load-law is for three-phase feeders, and {network.name} is balanced.")
    elif controls is not None:
        network = network.with_controls(controls)
    return with_definitions(network, define).with_values(values)


def as_network(case: Case, set: Settings = None, define: Definitions = None) -> Network:
    """The same, for a study that needs a balanced network."""
    network, values = read_case(case, set)
    return with_definitions(network, define).with_values(values)


def read_case(
    case: Case, set: Settings, three_phase: bool = False, hour: float | None = None
) -> tuple[Network, dict[str, Number]]:
    """Return the network as read, and those settings that are not for the reader."""
    if set is not None and not isinstance(set, Mapping):
        raise InputError("set must be a dictionary, as in set={'Pd2': 0.4}.")
    values = dict(set or {})
    if hour is not None:
        network = _read_at(case, hour)
    elif "base_kv" in values:
        network = _read_tables(case, exact(values.pop("base_kv"), "base_kv"))
    else:
        network = _read(case)
    if network.phases is not None and not three_phase:
        raise network.refusal("This study")
    if "remote" in values and all(each.name != "remote" for each in network.definitions):
        if exact(values.pop("remote"), "remote"):
            raise InputError("remote can only be set to 0, which ends remote regulation.")
        network = network.with_local_regulation()
    return network, values


def _read_tables(case: Case, base_kv: Fraction) -> Network:
    from algpf.grid.formats.spreadsheet import read

    path = find_case(os.fspath(case)) if isinstance(case, str | os.PathLike) else None
    if path is None or _reader(path) is not read:
        raise InputError("base_kv is the voltage of a spreadsheet, and this case is none.")
    if base_kv <= 0:
        raise InputError("base_kv is a voltage in kV, and must be positive.")
    return Network._of(read(path, base_kv))


def _read_at(case: Case, hour: float) -> Network:
    """Read an OpenDSS script with its shapes, which no network keeps."""
    if not 0 <= (exact_hour := exact(hour, "--hour")) <= _LAST_HOUR:
        raise InputError(f"--hour counts from the start of the shapes, from 0 to {_LAST_HOUR}.")
    if isinstance(case, Network) and case.phases is not None:
        raise InputError(
            f"{case.name} has been read already, without its shapes. Give the hour with the "
            "script, as in load(path, hour=12)."
        )
    is_named = isinstance(case, str | os.PathLike) and case != BUILT_IN_FEEDER
    path = find_case(os.fspath(cast(str, case))) if is_named else None
    if path is None or _kind(path) != ".dss":
        raise InputError(
            "--hour takes the load shapes of an OpenDSS script, and this case is none."
        )
    return _read_file(path, float(exact_hour))


def _read(case: Any) -> Network:
    if isinstance(case, Network):
        return case
    if isinstance(case, str | os.PathLike):
        if case == BUILT_IN_FEEDER and not os.path.isfile(case):
            return _built_in_feeder()
        return _read_file(find_case(os.fspath(case)))
    if hasattr(case, "nodes") and hasattr(case, "edges"):
        return Network.from_networkx(case)
    if not isinstance(case, Mapping):
        raise InputError(f"a case is a path, a name or a network, not {type(case).__name__}.")
    from algpf.grid.formats import pandapower_net, pypower

    return Network._of((pandapower_net if "ext_grid" in case else pypower).convert(case))


def _read_file(path: Path, hour: float | None = None) -> Network:
    with without_collecting():
        return _script(path, hour) if _kind(path) == ".dss" else Network._of(_reader(path)(path))


def _built_in_feeder() -> Network:
    from algpf.grid.feeder import Feeder
    from algpf.grid.formats.feeder_tables import three_phase

    return Feeder.of(three_phase())


def _script(path: Path, hour: float | None) -> Network:
    """Read an OpenDSS script, and check our solution against OpenDSS's.

    A large feeder is spared that solution if OpenDSS's voltages already satisfy its equations.
    """
    from algpf.grid.feeder import Feeder
    from algpf.grid.formats.opendss.reader import read

    phases, snapshot = read(path, hour)
    if snapshot is None or (snapshot.balances and len(phases.nodes) > _QUICKLY_SOLVED):
        return Feeder.of(phases, snapshot=snapshot)
    from algpf.grid.operating.agreement import checked

    return checked(Feeder.of(phases), snapshot)


def _reader(path: Path) -> Callable[[Path], NetworkData]:
    match _kind(path):
        case ".m":
            from algpf.grid.formats.matpower import read
        case ".mat":
            from algpf.grid.formats.matpower_binary import read
        case ".raw" | ".rawx":
            from algpf.grid.formats.psse.assembly import read
        case ".json":
            from algpf.grid.formats.pandapower_json import read
        case ".csv" | ".tsv" | ".txt" | ".xlsx" | ".xlsm":
            from algpf.grid.formats import spreadsheet

            return spreadsheet.read
        case ".cdf" | ".cf":
            from algpf.grid.formats.ieee_cdf import read
        case ".xiidm" | ".iidm" | ".jiidm" | ".xml" | ".zip" | ".uct" | ".ucte":
            from algpf.grid.formats.powsybl import read
        case _:
            raise InputError(
                f"{printable(str(path))}: the format is not known from the name. It must end in "
                ".m, .mat, .dss, .raw, .rawx, .cdf, .json, .csv, .xlsx, .xiidm, .uct or .zip."
            )
    return read


def _kind(path: Path) -> str:
    """Return the usual extension of the format. Folders and .txt files may be of two."""
    if path.is_dir():
        suffixes = {file.suffix.lower() for file in path.glob("*")}
        return ".zip" if ".xml" in suffixes and not suffixes & {".csv", ".tsv"} else ".csv"
    if path.suffix.lower() == ".txt" and re.search(r"(?im)^\s?BUS DATA FOLLOWS", read_text(path)):
        return ".cdf"
    return path.suffix.lower()
