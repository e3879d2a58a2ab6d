"""Results read back from their JSON."""

from typing import Any

from algpf.runtime.files import FilePath
from algpf.runtime.interface import public
from algpf.runtime.result import Result
from algpf.studies.attach.result import Attachment
from algpf.studies.boundary.result import Boundary
from algpf.studies.check.study import CrossCheck
from algpf.studies.common.stored import open_result
from algpf.studies.count.result import Counts
from algpf.studies.equations.study import Equations
from algpf.studies.equivalent.areas import Area
from algpf.studies.equivalent.result import Equivalent
from algpf.studies.equivalent.several import Reduction
from algpf.studies.evaluate.result import Evaluation
from algpf.studies.groebner.discriminant import Discriminant
from algpf.studies.groebner.result import GroebnerBasis
from algpf.studies.hosting.result import Hosting
from algpf.studies.info.study import Info
from algpf.studies.margin.nearest import Nearest
from algpf.studies.margin.outages import Outages
from algpf.studies.margin.result import Margin
from algpf.studies.opf.result import OptimalPowerFlow
from algpf.studies.qv.result import QVCurves
from algpf.studies.region.box_result import SafeBox
from algpf.studies.region.result import Region
from algpf.studies.solve.result import Solutions
from algpf.studies.solve.roots import Roots
from algpf.studies.stability.result import Stability
from algpf.studies.sweep.result import Sweep
from algpf.studies.verify.study import Verification

RESULT_TYPES: tuple[type[Result], ...] = (
    *(Info, Equations, Equivalent, Margin, Boundary, Stability, Counts, Solutions, Roots, Sweep),
    *(OptimalPowerFlow, GroebnerBasis, Discriminant, CrossCheck, Reduction, Area, Outages),
    *(Nearest, Hosting, QVCurves, Region, SafeBox, Verification, Attachment, Evaluation),
)


@public
def load_result(path: FilePath) -> Any:
    """Open a result that `--output`, `--json` or `result.save` wrote, without recomputing it.

    path: The JSON file.

    >>> algpf.margin("case9").save("margin.json")
    >>> algpf.load_result("margin.json").lam
    2.373926
    """
    return open_result(path, RESULT_TYPES, "which this algpf does not know. Upgrade algpf.")
