"""Check a feeder that was read from OpenDSS against that engine's own solution."""

from algpf.grid.feeder import Feeder
from algpf.grid.model.snapshot import Snapshot
from algpf.grid.operating.solution import Operating, operating_point
from algpf.runtime.assurance import WARNING
from algpf.runtime.errors import InputError, LimitError


def checked(feeder: Feeder, snapshot: Snapshot) -> Feeder:
    """Solve a feeder as OpenDSS does. Return it with a warning for every study, if they differ."""
    as_in_opendss = feeder.choosing("hold", "opendss")
    try:
        outcome = operating_point(as_in_opendss)
    except (InputError, LimitError) as error:
        warnings = [f"{WARNING}OpenDSS solves this feeder as given, and algpf does not: {error}"]
    else:
        warnings = disagreement(as_in_opendss, snapshot, outcome)
    return feeder.replace(notes=(*warnings, *feeder.phases.notes))


def disagreement(feeder: Feeder, snapshot: Snapshot, outcome: Operating) -> list[str]:
    """Return a warning, unless our solution as given is OpenDSS's."""
    if not outcome.converged:
        return [
            f"{WARNING}OpenDSS solves this feeder as given, and algpf does not. {snapshot.cause}"
        ]
    supplied = complex(*outcome.solver.model.supply(outcome.state.z))
    return snapshot.warnings(feeder.phases, outcome.voltages, supplied)
