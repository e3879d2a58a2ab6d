"""Write the stored files of this release: `python write.py FOLDER`, with it installed."""

import pickle
import sys
from pathlib import Path

import algpf

SCRIPT = """
new circuit.small basekv=11
new transformer.boost buses=[sourcebus a] kvs=[11 11] kvas=[5000 5000] xhl=0.1
new regcontrol.boost transformer=boost winding=2 vreg=122 band=2 ptratio=52.92
new line.b bus1=a bus2=b length=9
new load.b bus1=b kv=11 kw=900 kvar=300 model=4
set voltagebases=[11]
calcv
"""

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    (folder / "small.dss").write_text(SCRIPT)
    feeder, window = algpf.load(folder / "small.dss", controls="follow"), {"V": (0.9, 1.1)}
    model = algpf.equivalent("chain3", at=2, closed_form=True, ranges=window)
    results = {
        "Equivalent": model,
        "Equivalent-feeder": algpf.equivalent(folder / "small.dss", zip=(0.9, 1.1), ranges=window),
        "Margin-feeder": algpf.margin("three_phase", whole_curves=False),
        "Outages": algpf.margin("ring5", outages="branches", whole_curves=False),
        "QVCurves": algpf.qv("chain3", [3]),
        "Hosting": algpf.hosting("three_phase"),
        "Area": algpf.equivalent("ring5", ties=[2, 5], tolerance=0.01),
        "Boundary": algpf.boundary("two_bus", ["Pd2", "Qd2"], points=12),
        "Counts": algpf.count("mesh3"),
        "CrossCheck": algpf.check("two_bus"),
        "Discriminant": algpf.discriminant(["x^3 + p*x + q"], ["p", "q"]),
        "Equations": algpf.equations("two_bus", ["V"]),
        "GroebnerBasis": algpf.groebner(["a*x - y", "x*y - sqrt(2)"], params=["a"]),
        "Info": algpf.info("three_phase"),
        "Margin": algpf.margin("two_bus", whole_curves=False),
        "Nearest": algpf.margin("mesh3", nearest=True, params=["Pd2", "Pd3"], whole_curves=False),
        "OptimalPowerFlow": algpf.opf("mesh3"),
        "Reduction": algpf.equivalent("tree5", at=[2], closed_form=True, ranges=window),
        "Roots": algpf.solve(["x^3 - 2"], complex=True, digits=20),
        "Solutions": algpf.solve("mesh3"),
        "Stability": algpf.stability([["-a", 1], [1, -1]], ["a"]),
        "Sweep": algpf.sweep("two_bus", {"lam": (1, 3)}, points=4),
    }
    for name, value in (results | {"Feeder": feeder, "Network": model.reduced()}).items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
    for name, result in results.items():
        result.save(folder / f"{name}.json")
    model.save(folder / "reduced.m")
