"""Write the stored files of a release: `python write.py FOLDER`, with that release installed."""

import pickle
import sys
from pathlib import Path

import algpf

OSCILLATOR = {"x": "a - (b + 1)*x + x^2*y", "y": "b*x - x^2*y"}


def used(network):
    """A network pickles what it has cached too."""
    algpf.solve(network, method="newton")
    algpf.margin(network)
    return network


def caught(job):
    try:
        job()
    except algpf.AlgpfError as error:
        return error
    raise AssertionError("The job should have failed.")


def called(model):
    model(1.0)
    return model


def results():
    model = algpf.DynamicModel(OSCILLATOR, values={"a": 1, "b": 1})
    feeder = algpf.equivalent("chain3", at=2, zip=(0.9, 1.1), ranges={"V": (0.9, 1.1)})
    return {
        "Boundary": algpf.boundary("two_bus", ["Pd2", "Qd2"], points=12),
        "Boundary-family": algpf.boundary(
            "two_bus", ["Pd2", "Qd2"], points=8, family={"V": [1]}, method="trace"
        ),
        "Counts": algpf.count("mesh3"),
        "CrossCheck": algpf.check("two_bus"),
        "Equations": algpf.equations("two_bus", ["V"]),
        "Equivalent": called(feeder),
        "GroebnerBasis": algpf.groebner(["x^2 - 2", "3*x*y - 1"]),
        "GroebnerBasis-lex": algpf.groebner(["x^2 - 2", "3*x*y - 1"], order="lex"),
        "GroebnerBasis-modular": algpf.groebner(["x^2 - 2", "3*x*y - 1"], modulus=7, method="f4"),
        "Info": algpf.info("two_bus"),
        "Margin": algpf.margin("two_bus"),
        "OptimalPowerFlow": algpf.opf("mesh3"),
        "Roots": algpf.solve(["x^2 - 2"], method="exact"),
        "Solutions": algpf.solve("chain3"),
        "Stability": algpf.stability(model, ["b"]),
        "Stability-point": algpf.stability(model),
        "Stability-plane": algpf.stability([["a", 0], [0, "b"]], ["a", "b"]),
        "Sweep": algpf.sweep("two_bus", {"lam": (1, 3)}, points=4),
    }


def others():
    swing = {"x": "w", "w": "p - sin(x) - w/2"}
    return {
        "Network": algpf.load("mesh3"),
        "Network-used": used(algpf.load("ring5")),
        "DynamicModel": algpf.DynamicModel(swing, angles=["x"], values={"p": 0.5}),
        "DynamicModel-matrix": algpf.DynamicModel.from_matrix([["-a^2"]], values={"a": 1}),
        "DynamicModel-network": algpf.DynamicModel.from_network(
            "two_bus", {"recovering_load": "all"}
        ),
        "Polynomial": algpf.boundary("two_bus").polynomial,
        "PolynomialSystem": algpf.equations("two_bus").system,
        "AlgpfError": algpf.AlgpfError("stopped"),
        "InputError": caught(lambda: algpf.load("two_bus", set={"Pd9": 1})),
        "LimitError": caught(lambda: algpf.boundary("case14", method="exact")),
    }


if __name__ == "__main__":
    folder, found = Path(sys.argv[1]), results()
    for name, value in (found | others()).items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
    for name, result in found.items():
        result.save(folder / f"{name}.json")
    found["Equivalent"].save(folder / "reduced.m")
