"""Twenty feeders in case118, and areas in their place, against the full networks.

OPENDSS_FEEDERS may name the folder of OpenDSS's test cases, with 123Bus in it.
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import algpf
from benchmarks import harness
from benchmarks.harness import Row
from benchmarks.moments import call

sys.path.append(str(Path(__file__).parents[2]))  # for the full networks in tests/

AREAS = {"case39": [4, 9, 14], "case118": [77, 80, 82, 96, 98, 99]}


def largest_loads() -> list[int]:
    return [bus.id for bus in sorted(algpf.load("case118").buses, key=lambda bus: -bus.pd)[:20]]


def against_the_joint_network() -> dict[str, float]:
    """Return how far each program is from case118 with 20 whole copies of case33bw."""
    import pandapower
    from other_programs import in_andes, in_pandapower

    from tests.joint import joint_network, slack_mw

    grid, buses = algpf.load("case118"), largest_loads()
    joint = joint_network(grid, algpf.load("case33bw"), dict.fromkeys(buses))
    result = algpf.attach(grid, [{"bus": bus, "feeder": "case33bw"} for bus in buses])
    nose, slack = algpf.margin(joint, prove=False).lam, slack_mw(joint.with_values({"lam": 1.5}))
    net = result.reduced().to_pandapower()

    def solved(lam: float) -> float | None:
        net.load.scaling = lam
        try:
            return in_pandapower(net, run_control=True)[1]
        except (pandapower.LoadflowNotConverged, pandapower.ControllerNotConverged):
            return None

    low, high = 1.0, 3.0
    while high - low > 1e-5:
        middle = (low + high) / 2
        low, high = (low, middle) if solved(middle) is None else (middle, high)
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder, "peak.raw"), load_level=1.5)
        raw = in_andes(Path(folder, "peak.raw"))[1]
    return {
        "margin": abs(algpf.margin(result.reduced()).lam / nose - 1),
        "pandapower": abs(solved(1.5) - slack),
        "nose": abs(low - nose),
        "andes": abs(raw - slack),
    }


def under_outages(case: str) -> dict[str, float]:
    """Return an area's largest error in MW, over the outages outside that keep the slack."""
    from tests.joint import area_gaps

    area = algpf.equivalent(case, ties=AREAS[case])
    gaps = area_gaps(area, algpf.load(case))
    inside = [gap for gap in gaps.values() if gap is not None]
    stated = area.error * area.base_load * area.base_mva
    return {"worst": max(inside), "stated": stated, "inside": len(inside), "outages": len(gaps)}


def rows(folder: Path) -> Iterator[Row]:
    feeder = Path(os.environ.get("OPENDSS_FEEDERS", folder), "123Bus/IEEE123Master.dss").resolve()
    if feeder.exists():
        algpf.equivalent(feeder, closed_form=True).save(folder / "model.json")
        sources = ("fitted", feeder, None), ("from its saved model", "model.json", 5)
        for name, source, seconds in sources:
            table, written = folder / f"{name}.csv", folder / "joint.m"
            table.write_text("bus,feeder\n" + "".join(f"{n},{source}\n" for n in largest_loads()))
            yield Row(
                f"IEEE 123 for 20 loads of case118, {name}",
                harness.algpf("attach", "case118", table, "--output", written),
                check=lambda _, path=written: path.stat().st_size < 200_000,
                remark=lambda _, path=written: f"a file of {path.stat().st_size / 1000:.0f} kB",
                max_seconds=seconds,
            )
    bounds = {"margin": 1e-3, "pandapower": 1, "nose": 0.005, "andes": 5}
    yield Row(
        "case33bw for 20 loads of case118, against the joint network",
        call("against_the_joint_network()", 600, "exports"),
        check=lambda gaps: all(gaps[name] < bound for name, bound in bounds.items()),
        remark=lambda gaps: (
            "margin within {margin:.0e}; at lam = 1.5 the slack within {pandapower:.1g} MW in "
            "pandapower and {andes:.1g} MW in ANDES; pandapower's nose within {nose:.0e}"
        ).format(**gaps),
    )
    for case, ties in AREAS.items():
        yield Row(
            f"{case} with the area behind {len(ties)} ties replaced, under outages",
            call(f"under_outages({case!r})", 600, "exports"),
            check=lambda found: found["worst"] < min(found["stated"], 0.1),
            remark=lambda found: (
                "within {worst:.2g} MW, where it states {stated:.2g}; {inside} of {outages} "
                "outages are in range"
            ).format(**found),
        )
