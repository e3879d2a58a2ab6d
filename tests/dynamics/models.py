"""Small dynamic models whose stability is known in closed form."""

from algpf.grid.network import Network
from algpf.studies.stability.dynamic_model import DynamicModel

LORENZ_TOML = """\
states = ["x", "y", "z"]
parameters = ["s", "r", "b"]

[derivatives]
x = "s*(y - x)"
y = "x*(r - z) - y"
z = "x*y - b*z"

[values]
s = 10
r = 28
b = "8/3"
"""

LORENZ = DynamicModel(
    {"x": "s*(y - x)", "y": "x*(r - z) - y", "z": "x*y - b*z"},
    values={"s": 10, "r": 28, "b": "8/3"},
)
BRUSSELATOR = DynamicModel(
    {"x": "a - (b + 1)*x + x^2*y", "y": "b*x - x^2*y"}, values={"a": 1, "b": 1}
)
SWING = DynamicModel(
    {"delta": "omega", "omega": "(P - K*sin(delta) - D*omega)/M"},
    angles=["delta"],
    values={"P": 1, "K": 2, "D": 0.1, "M": 0.5},
    branch={"delta": 0.5},
)
# At its equilibrium y = p, the constraint is singular for p = 0, and the eigenvalue is -1/(2p).
IMPASSE = DynamicModel({"x": "p - y"}, algebraic=["y"], constraints=["y^2 - x"], values={"p": 1})


def infinite_bus(r=0):
    buses = [{"id": 1, "type": "slack"}, {"id": 2, "type": "pv", "pg": 0.8, "vg": 1}]
    return Network(buses, [{"from_bus": 1, "to_bus": 2, "r": r, "x": 0.4}], name="infinite_bus")
