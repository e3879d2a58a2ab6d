"""How many solutions a network allows: every bound side by side, and the actual number."""

from collections.abc import Iterable, Mapping
from functools import partial
from math import inf
from typing import Any, Unpack

from algpf.algebra.elimination.effort import duration
from algpf.grid.cases import Settings
from algpf.grid.model.circuit import circuit_of
from algpf.grid.model.motor_circuits import with_motor_circuits
from algpf.grid.network import Network
from algpf.polytopes.adjacency import adjacency_volume
from algpf.polytopes.methods import Method, central_binomial, known
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.interface import study
from algpf.runtime.resources import address_space, allowed_memory
from algpf.runtime.run import Run, RunOptions
from algpf.studies.count import bounds
from algpf.studies.count.actual import BY_PRIMES, Actual
from algpf.studies.count.bounds import NotApplicable, TooCostly
from algpf.studies.count.inputs import subject
from algpf.studies.count.result import BOUNDS, Counts
from algpf.studies.count.topology import Topology

# Estimated seconds on one core that a bound may take: unasked, unasked and only shown for
# comparison, and asked for by name.
_ROUTINE_SECONDS, _COMPARISON_SECONDS, _ASKED_SECONDS = 10.0, 0.5, 3600.0
_ASKED_GIGABYTES = 8.0
_HOPELESS_SECONDS, _HOPELESS_GIGABYTES = 3e7, 1000.0  # beyond which a looser bound is the advice


@study("exact")
def count(
    case: Any = None,
    *,
    graph: Any = None,
    bus_type: str | None = None,
    only: str | Iterable[str] | None = None,
    method: str | None = None,
    ranges: None = None,
    set: Settings = None,
    **options: Unpack[RunOptions],
) -> Counts:
    """Bound the number of power flow solutions of a case or a graph.

    graph: Instead of a case: a networkx graph, a graph6 string or a family such as "cycle:7".
    bus_type: Give every bus but the slack this type, "pq" or "pv".
    only: Compute just these bounds, even if they are costly. By default costly ones are left out.

    >>> counts = algpf.count(graph="cycle:5", bus_type="pv")
    >>> counts.binomial, counts.bkk, counts.actual
    (70, 30, 30)
    """
    run = Run(**options)
    asked = [only] if isinstance(only, str) else list(only or ())
    for name in asked:
        if name not in BOUNDS:
            raise InputError(f"--only {name!r} is not one of {', '.join(BOUNDS)}.")
    network, is_random = subject(case, graph, bus_type, set, run)
    return count_network(network, asked, is_random, run)


def count_network(network: Network, asked: list[str], is_random: bool, run: Run) -> Counts:
    """Compute the bounds that are asked for, or if none is, those that are cheap."""
    network = with_motor_circuits(network)
    network.refuse_devices("count")
    names, twins, notes = [*BOUNDS], ["typed"], []
    actual = Actual(network, run)
    if network.phases is None:
        topology = Topology.of(network)
        twins.append("kuramoto" if topology.pv else "adjacency")  # Where these apply, they are bkk.
        method_of = partial(_method, network, topology, actual, run)
    else:
        from algpf.grid.formulations.phase_exact import ROUNDED, ExactPhases
        from algpf.studies.count.feeder import FEEDER_BOUNDS, feeder_method

        flow, notes = ExactPhases(network.circuit(), "conjugate", reduced=True), [ROUNDED]
        names, method_of = asked or [*FEEDER_BOUNDS], partial(feeder_method, flow, run)
        actual.routes.add(BY_PRIMES)
    values: dict[str, Any] = {}
    standing: dict[str, str] = {}
    remarks: dict[str, str] = {}
    stops: list[LimitError] = []
    for name in (name for name in names if name in asked or not asked):
        patience = _patience(name, bool(asked), run)
        try:
            equal = [values[twin] for twin in twins if twin in values]
            if name in ("typed", "bkk") and equal:
                method = known(equal[0])
            else:
                method = method_of(name, patience)
            if refusal := _refusal(name, method, patience, run):
                if asked:
                    raise LimitError(f"{name} of {network.name} is {refusal}.")
                standing[name], remarks[name] = "left out", refusal
                continue
            values[name] = method.compute()
            standing[name] = {"cliques": "conjecture", "actual": "counted"}.get(name, "theorem")
            remarks[name] = BOUNDS[name]
        except NotApplicable as reason:
            standing[name], remarks[name] = "does not apply", str(reason)
        except TooCostly as short:
            refusal = _refusal(name, Method(int, short.seconds), patience, run)
            standing[name], remarks[name] = "left out", f"{short.reason}, and algebra is {refusal}"
            if asked:
                stops.append(LimitError(f"{name} of {network.name}: {remarks[name]}."))
        except LimitError as stop:
            standing[name], remarks[name] = "left out", str(stop)
            stops.append(stop)
    if stops and not values:
        raise stops[0]

    routes = sorted(actual.routes) if "actual" in values else []
    assurance = Assurance.PROBABILISTIC if BY_PRIMES in routes else Assurance.PROVED
    return Counts(
        name=network.name,
        buses=len(network.buses if network.phases is None else network.phases.nodes_by_bus()),
        pv=len(network.pv),
        **values,
        standing=standing,
        remarks=remarks,
        method=", and ".join(["exact integer arithmetic", *routes]),
        seed=run.seed,
        assurance=Assurance.PARTIAL if stops else assurance,
        notes=(*network.notes, *(notes or _notes(network, values, is_random))),
    )


def _method(
    network: Network, topology: Topology, actual: Actual, run: Run, name: str, patience: float
) -> Method:
    magnitudes = bounds.magnitude_buses(network)
    if name != "actual" and not circuit_of(network, takes_remote=True).is_zip:
        raise NotApplicable("a load is not a ZIP load")
    if name == "bezout" and network.regulations:
        return bounds.own_bezout(network)
    if name == "bezout":
        return known(2 ** (2 * (topology.size - 1) + len(magnitudes)))
    if name == "actual":
        return actual.method(patience)
    if name == "rectangular":
        return bounds.own_mixed_volume(network, "rectangular", run)
    if name == "bkk" and (magnitudes or network.regulations):
        return bounds.own_mixed_volume(network, "conjugate", run)
    if network.regulations:
        raise NotApplicable(f"bus {network.regulations[0].bus} is regulated from afar")
    if magnitudes:
        raise NotApplicable(f"bus {min(magnitudes)} has a constant-current load")
    return {
        "binomial": lambda: known(central_binomial(topology.size)),
        "multihomogeneous": lambda: bounds.multihomogeneous(topology, run),
        "blocks": lambda: bounds.blocks(topology),
        "cliques": lambda: bounds.cliques(topology),
        "adjacency": lambda: adjacency_volume(topology.graph, run, patience),
        "kuramoto": lambda: bounds.kuramoto(topology, run, patience),
        "typed": lambda: bounds.typed(topology, run, patience),
        "bkk": lambda: bounds.bkk(topology, run, patience),
    }[name]()


def _patience(name: str, asked: bool, run: Run) -> float:
    if asked:
        return inf if run.force else _ASKED_SECONDS
    for_comparison = name in ("rectangular", "multihomogeneous")
    return _COMPARISON_SECONDS if for_comparison else _ROUTINE_SECONDS


def _refusal(name: str, method: Method, patience: float, run: Run) -> str | None:
    """Return why a method is not started, if it is not."""
    is_hopeless = method.gigabytes > _HOPELESS_GIGABYTES
    if method.seconds == inf or (is_hopeless and not run.force):
        return "out of reach for a network this large or this meshed; try --only blocks"
    allowed = address_space() if run.force else allowed_memory(run.max_memory or _ASKED_GIGABYTES)
    too_large = method.gigabytes * 1e9 > allowed.bytes
    if too_large and is_hopeless:
        return f"too large (about {method.gigabytes:,.0f} GB); try --only blocks"
    if too_large and allowed.setting != "--max-memory":
        return f"too large (about {method.gigabytes:.3g} GB); raise {allowed.setting}"
    if method.seconds <= patience and not too_large:
        return None
    cost = duration(method.seconds) + f" and {method.gigabytes:.0f} GB" * too_large
    flags = f"--only {name}" + " --force" * (too_large or method.seconds > _ASKED_SECONDS)
    if method.seconds > _HOPELESS_SECONDS:
        return f"too costly ({cost}); try --only blocks, though {flags} would start it"
    return f"too costly ({cost}); {flags} starts it"


def _notes(network: Network, values: Mapping[str, int], is_random: bool) -> Iterable[str]:
    if len(network.slacks) > 1:
        yield f"The {len(network.slacks)} slack buses count as one bus in the bounds."
    if "actual" in values and is_random:
        yield "actual is for random data, with losses and shunts."
    if values.get("actual", 0) > values.get("cliques", inf):
        yield "The conjecture fails on this network."
