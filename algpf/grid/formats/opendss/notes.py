"""What a user should know of how a script was read."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from algpf.grid.formats.opendss.engine import Record
from algpf.grid.model.phases import Node
from algpf.runtime.assurance import WARNING
from algpf.runtime.text import printable, some

METERS = ("monitor", "energymeter", "sensor")
SWITCHING = ("fuse", "relay", "recloser", "swtcontrol")
DISPATCHING = ("expcontrol", "storagecontroller", "gendispatcher", "espvlcontrol")

_IN_TIME = ("daily", "yearly", "dutycycle", "time", "peakday")
_FAR = 1.12  # a ratio of voltages; regulators alone make one of 1.1
_NEAR = 1.25

Groups = Mapping[str, list[Record]]


def notes_on(
    found: Record, groups: Groups, nodes: Sequence[Node], links: Collection[str]
) -> list[str]:
    notes = [*_on_solution(found, groups), *_on_bases(found, nodes)]
    notes += _on_elements(found, groups, links)
    return [printable(note, 600) for note in notes]


def _on_solution(found: Record, groups: Groups) -> Iterator[str]:
    mode = found["mode"]
    if not (found["settled"] and found["converged"]):
        yield (
            f"{WARNING}OpenDSS did not settle this script, so its taps, capacitors and outputs are "
            "as its last iteration left them."
        )
    if found["hour"] is not None:
        yield f"Loads and outputs are those of hour {found['hour']:g}, in {found['shapes']} mode."
    elif mode in _IN_TIME:
        hour = f"{found['last_hour']:.8g}"
        yield (
            f"{WARNING}The script ends in {mode} mode at hour {hour}, but this is at nominal load, "
            f"without load shapes. To study that hour, add --hour {hour}."
        )
    elif mode != "snap":
        yield f"The script ends in {mode} mode. A snapshot is taken, without load shapes."
    yield from found["repairs"]
    if found["loadmult"] != 1:
        yield f"The loads include the script's multiplier of {found['loadmult']:g}."
    if found["year"]:
        yield f"The loads include their growth up to year {found['year']}."
    if found["as_admittances"]:
        yield "The script sets loadmodel=admittance, so every load and generator is an impedance."
    if found["seasonal"]:
        yield f"{WARNING}The script sets seasonrating, but each limit of current is normamps."
    if found["frozen"]:
        yield "The script turns its controls off, so they did not act."
    if found["positive_sequence"] and groups["vsource"][0]["phases"] == 1:
        yield "This is a positive-sequence model. Each power is that of all three phases."
    elif found["positive_sequence"]:
        yield (
            f"{WARNING}The script sets cktmodel=positive, but its source has several phases. "
            "OpenDSS reports three times these powers."
        )


def _on_bases(found: Record, nodes: Sequence[Node]) -> Iterator[str]:
    if unbased := some((bus for bus, kv in found["bases"].items() if not kv), 4):
        yield f"The script gives no base voltage to bus {unbased}. The nearest rating is used."
    if "unloaded" not in found:
        return
    highest: dict[str, float] = {}
    for node, kv in zip(nodes, (abs(found["unloaded"]) / 1e3).tolist(), strict=False):
        highest[node.bus] = max(kv, highest.get(node.bus, 0.0))
    wrong = []
    for bus, kv in highest.items():
        base, rating = found["bases"].get(bus), found["nearest"].get(bus)
        if not (base and rating and kv):
            continue
        if _ratio(kv, rating) < _NEAR and min(_ratio(kv, base), _ratio(rating, base)) > _FAR:
            wrong.append((bus, kv, base, rating))
    if wrong:
        kv, base, rating = (3**0.5 * size for size in wrong[0][1:])
        yield (
            f"{WARNING}The voltage base of bus {some((each[0] for each in wrong), 4)} is far from "
            f"its voltage at no load: {base:.4g} kV against {kv:.4g} kV. So its per-unit voltages, "
            f"and any limit on them, are wrong. Add {rating:.4g} to the script's voltagebases."
        )


def _ratio(first: float, second: float) -> float:
    return max(first / second, second / first)


def _on_elements(found: Record, groups: Groups, links: Collection[str]) -> Iterator[str]:
    def of(*kinds: str) -> list[Record]:
        return [record for kind in kinds for record in groups.get(kind, ())]

    loads, generators = of("load"), of("generator")
    listed = {
        "Like OpenDSS's multiplier, lam leaves alone the fixed and exempt loads": [
            load for load in loads if load["status"] != "variable"
        ],
        "As in OpenDSS, lam leaves alone the kvar of loads of models 6 and 7": [
            load for load in loads if load["model"] in ("6", "7")
        ],
        "As in OpenDSS's own power flow, rneut and xneut have no effect": [
            load
            for load in loads
            if float(load["rneut"]) >= 0 <= load["nodes"][-1]
            and load["name"].replace("load", "earthing", 1) not in links
        ],
        "These have an open conductor. Any legs that are left are taken as impedances": [
            each for each in of("load", "generator", "pvsystem", "storage") if each["open"]
        ],
        "These run only from a level of the load, which lam "
        + ("moves" if found["hour"] is None else "does not move at an hour"): [
            each for each in generators if each["dispmode"] == "loadlevel"
        ],
        "P and Q are the totals of all voltage sources, and V moves them all in proportion": (
            of("vsource") if len(of("vsource")) > 1 else []
        ),
        "As in OpenDSS, a solution's total power includes that of the current sources. In a load "
        "model they are part of the feeder": of("isource"),
        "As in OpenDSS, lam leaves alone the motors. Their slip has no bound, so they stall at a "
        "fold": of("indmach012"),
        "Meters are left out": of(*METERS),
        "These never open or close": of(*SWITCHING),
        "These have set the outputs as given, and do not act again": of(*DISPATCHING),
        "Storage keeps its present output": of("storage"),
    }
    for text, records in listed.items():
        if records:
            yield f"{text}: {some((record['name'] for record in records), 4)}."
