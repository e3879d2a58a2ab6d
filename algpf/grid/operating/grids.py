"""From a network to its solver."""

from collections.abc import Sequence

from algpf.grid.model.parameters import Parameter
from algpf.grid.model.sharing import Sharing
from algpf.grid.network import Network
from algpf.grid.operating.model import FlowModel
from algpf.grid.operating.rays import Solver
from algpf.runtime.resources import without_collecting
from algpf.runtime.run import Run


def solver_for(
    network: Network,
    parameters: Sequence[Parameter],
    run: Run,
    switching: bool = False,
    scale_generation: bool = False,
    pinned: Sequence[Parameter] = (),
    sharing: Sharing = None,
) -> Solver:
    """Return a solver of the `FlowModel` of these arguments."""
    with without_collecting():
        model = FlowModel(
            network, parameters, scale_generation, pinned, switching=switching, sharing=sharing
        )
        return Solver(model, run)
