"""OpenDSS's own solution of a feeder as given, against which ours is checked."""

from dataclasses import dataclass

import numpy as np

from algpf.grid.model.load_curves import Phasors, drawn_kva
from algpf.grid.model.phases import BASE_KW, FeederData
from algpf.grid.model.wiring import base_volts
from algpf.runtime.assurance import WARNING

_SAME_VOLTAGE = 1e-4  # per unit, which is also OpenDSS's default tolerance
_SAME_POWER = 1e-4  # of all loads and outputs together
_LEAST_KVA = 1e-3


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The `volts` of each node, and the `kva` that all sources supply.

    It `balances` if those voltages are known to solve our equations too. `cause` is a sentence that
    names what is most likely to make the solutions differ.
    """

    volts: Phasors
    kva: complex
    balances: bool
    cause: str

    def warnings(self, feeder: FeederData, voltages: Phasors, supplied: complex) -> list[str]:
        """Compare with our voltages, and the power of our voltage sources, both in per unit."""
        bases = base_volts(feeder)[:-1]
        ours, theirs = voltages[: len(bases)], self.volts / bases
        # A node may be far above its base, if that is wrong.
        gaps = abs(ours - theirs) / np.maximum(abs(theirs), 1)
        kva = BASE_KW * (supplied + from_current_sources(feeder, voltages))
        size = max(abs(self.kva), sum(abs(complex(e.kw, e.kvar)) for e in feeder.injections))
        if gaps.max() <= _SAME_VOLTAGE and abs(kva - self.kva) <= _SAME_POWER * size + _LEAST_KVA:
            return []
        return [
            f"{WARNING}As given, this differs from OpenDSS's own solution: the sources supply "
            f"{_worded(kva)} kVA against {_worded(self.kva)}, and the voltages are up to "
            f"{gaps.max():.2g} p.u. apart, at node {feeder.nodes[int(gaps.argmax())].name}. "
            f"{self.cause}"
        ]


def from_current_sources(feeder: FeederData, voltages: Phasors) -> complex:
    """Return what the current sources supply at these voltages of the nodes, all in per unit."""
    if not (sources := [each for each in feeder.injections if each.angles]):
        return 0j
    volts = (np.append(voltages[: len(feeder.nodes)], 0) * base_volts(feeder)).tolist()
    return -sum(drawn_kva(each, volts) for each in sources) / BASE_KW


def _worded(kva: complex) -> str:
    return f"{kva.real:z.6g} {'-' if kva.imag < 0 else '+'} j{abs(kva.imag):.6g}"
