"""Bound tightening against known optima and power flow solutions."""

import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings, strategies

import algpf
from algpf import LimitError, opf
from algpf.grid.formulations.opf import OpfModel
from algpf.grid.formulations.opf_cuts import VoltageRanges
from algpf.moments import extremes
from algpf.moments.polygons import clipped, planes_below, rectangle
from algpf.moments.relaxation import relax
from algpf.moments.solving import minimise
from algpf.runtime.run import Run
from algpf.studies.opf import search
from algpf.studies.opf.tightening import Tightening
from tests.networks import FEATURES, random_network, supplies
from tests.reference import network

GAPPED = "pglib_opf_case3_lmbd"


def tightened(case, cutoff, passes):
    tightening, run = Tightening(OpfModel(case)), Run(jobs=1)
    for _ in range(passes):
        solved = relax(tightening.problem, 1, run)
        limited = relax(tightening.within(cutoff), 1, run)
        tightening.narrow(limited, solved, minimise(solved, run).moments, run)
    return tightening


def excess(tightening, voltages):
    """Return how far the voltages are outside the ranges or the cuts, at most."""
    ranges, place = tightening.ranges, tightening.model.network.index
    worst = [
        -cut.at(voltages).real / max(abs(c) for _, c in cut.rounded()) for cut in ranges.cuts()
    ]
    for bus, (low, high) in ranges.magnitudes.items():
        worst += [low - abs(voltages[place[bus]]), abs(voltages[place[bus]]) - high]
    for (f, t), polygon in ranges.ratios.items():
        corners = np.array([complex(x, y) for x, y in polygon])
        sides = np.roll(corners, -1) - corners
        inward = ((voltages[place[t]] / voltages[place[f]] - corners) * sides.conj()).imag
        worst += list(-inward / np.maximum(abs(sides), 1e-9))
    return max(worst)


def optimum(name):
    case = network(name)
    best = opf(case, order=2 if name in ("WB5", "case9mod") else 1)
    return case, best.objective, np.array(best.vm) * np.exp(1j * np.radians(best.va_deg))


@pytest.mark.parametrize("name", ["WB5", "case9mod", GAPPED, "pglib_opf_case5_pjm"])
def test_no_range_or_cut_excludes_the_optimum(name):
    case, cost, voltages = optimum(name)
    tightening = tightened(case, cost * (1 + 1e-6), 4)
    assert tightening.bounds > 40
    assert excess(tightening, voltages) < 1e-7
    assert excess(tightening, voltages * np.exp(0.5j * np.arange(len(voltages)))) > 0.01


@settings(max_examples=6)
@given(strategies.integers(0, 10**6), strategies.integers(2, 5))
def test_no_range_or_cut_excludes_a_power_flow_solution_at_the_cutoff(seed, size):
    base = random_network(seed, size, features=FEATURES)
    voltages = np.array(algpf.solve(base, method="newton").solutions[0].voltages)
    powers = supplies(base, voltages)
    buses = [
        replace(bus, vmin=abs(v) - 0.05, vmax=abs(v) + 0.001)
        for bus, v in zip(base.buses, voltages, strict=True)
    ]
    units = [replace(g, pmin=-5, pmax=5, cost=(1, 10 * g.bus, 3)) for g in base.generators]
    known = sum(1 + 10 * g.bus * powers[g.bus].real + 3 * powers[g.bus].real ** 2 for g in units)
    tightening = tightened(base.replace(buses=buses, generators=units), known + 1e-6, 2)
    assert tightening.bounds and excess(tightening, voltages) < 1e-7


def test_a_solver_that_overstates_its_bounds_is_caught_by_the_certificate(monkeypatch):
    case, cost, voltages = optimum(GAPPED)
    descend = extremes._Centre._descend

    def boastful(*arguments):
        ratio, multipliers = descend(*arguments)
        return ratio + 0.2, multipliers

    monkeypatch.setattr(extremes._Centre, "_descend", boastful)
    assert excess(tightened(case, cost * (1 + 1e-6), 1), voltages) < 1e-7
    monkeypatch.setattr(extremes.Certifier, "least", lambda *_: 0.0)  # now the solver is believed
    assert excess(tightened(case, cost * (1 + 1e-6), 1), voltages) > 0.01


def test_multipliers_that_prove_nothing_tighten_nothing(monkeypatch):
    def broken(centre, *_):
        return 2.0, np.full_like(centre.system.row_scale, np.nan)

    monkeypatch.setattr(extremes._Centre, "_descend", broken)
    tightening = tightened(network(GAPPED), 5813, 1)
    assert tightening.bounds == 0 and not tightening.ranges.ratios


def test_a_bound_never_passes_the_cutoff_that_its_cuts_rest_on():
    # With so low a cutoff the cuts remove the optimum, and the relaxation alone would overshoot.
    result = opf(network("WB5"), order=1, tighten=True, gap=2e-5)
    assert result.rounds[-1].tightened > 0
    assert result.lower_bound == pytest.approx(result.objective * (1 - 1.8e-5), 1e-12)


@given(strategies.integers(0, 10**6))
def test_planes_lie_below_a_concave_function_and_touch_it(seed):
    rng, one = np.random.default_rng(seed), Fraction(1)
    polygon = rectangle((-one, one), (-one, one))
    for a, b in rng.normal(size=(4, 2)):
        polygon = clipped(polygon, (Fraction(a), Fraction(b), one))
    heights = [-x * x - y * y for x, y in polygon]
    planes = planes_below(polygon, heights)
    assert planes
    for a, b, c in planes:
        room = sorted(z - a * x - b * y - c for (x, y), z in zip(polygon, heights, strict=True))
        assert 0 <= room[0] < 1e-12 and room[2] < 0.1


def test_a_rating_cut_is_tight_at_the_rating_and_a_voltage_limit():
    band = {"vmin": 0.9, "vmax": 1.1}
    case = algpf.Network(
        [{"id": 1, "type": "slack"} | band, {"id": 2} | band],
        [{"from_bus": 1, "to_bus": 2, "x": 0.1, "rate_a": 0.5}],
    )
    cut = VoltageRanges(OpfModel(case)).cuts()[0]
    for size, room in ((0.9, 0), (1.1, 0), (1, 1.02 / 0.9801 - 1)):
        voltages = np.array([size, size - 0.1j * 0.5 / size])
        assert 0 <= cut.at(voltages).real - room < 1e-4


@pytest.mark.parametrize("options", [{}, {"dense": True}, {"hierarchy": "complex", "sphere": True}])
def test_tightening_closes_a_gap_at_order_one(options):
    result = opf("pglib_opf_case5_pjm", order=1, tighten=True, **options)
    first, last = result.rounds
    assert first.lower_bound == pytest.approx(16635.78, 1e-6) and not first.tightened
    assert last.order == 1 and last.tightened and "tightened" in result.summary()
    assert result.exact and result.lower_bound <= 17551.891


def test_the_default_search_tightens_where_higher_orders_are_slow(monkeypatch):
    monkeypatch.setattr(search, "QUICK_SHARE", 0)
    result = opf("pglib_opf_case30_as__api", gap=1e-4)
    assert result.gap < 1e-4 < 0.01 < 1 - result.rounds[0].lower_bound / result.objective
    assert set(result.orders) == {1} and result.lower_bound < 4996.25  # PGLib's best known cost


def test_cuts_go_into_a_higher_order(monkeypatch):
    monkeypatch.setattr(search, "MAX_EFFORT", 1e8)
    case = network("case9mod")
    plain, cut = (opf(case, order=2, hierarchy="mixed", tighten=t) for t in (False, True))
    assert cut.rounds[-1].order == 2 and cut.rounds[-1].tightened
    assert plain.lower_bound + 1 < cut.lower_bound < 3087.85


def test_the_time_limit_returns_the_bound_so_far():
    passes = []

    def progress(label, done, total):
        if label == "Tightening bounds" and done == total:
            passes.append(total)
        elif label == "Tightening bounds" and passes:
            raise LimitError("Stopped at the time limit.")

    result = opf(network("case9mod"), order=1, tighten=True, progress=progress)
    assert result.rounds[-1].tightened == passes[0] and "time limit" in result.notes[-1]
    assert result.rounds[0].lower_bound < result.lower_bound < 3087.84


def test_threads_and_a_checkpoint_give_the_same_answer(tmp_path, monkeypatch):
    def answer(**options):
        return opf(network("WB5"), order=1, tighten=True, **options).to_dict()

    expected = answer(jobs=1)
    assert expected["rounds"][-1]["tightened"]
    assert answer(jobs=2, checkpoint=tmp_path) == expected
    monkeypatch.delattr(extremes._Centre, "least")
    assert answer(checkpoint=tmp_path) == expected


def test_the_work_of_a_pass_can_be_sent_to_another_process():
    model, run = OpfModel(network(GAPPED)), Run()
    bound = extremes.Extremes(relax(model.problem, 1, run))
    quantity = VoltageRanges(model).ratio_along((1, 2), 1j)
    assert bound(quantity, run) == pickle.loads(pickle.dumps(bound))(quantity, run) > -1


def test_missing_limits_are_named():
    case = network("pglib_opf_case5_pjm")
    loose = case.replace(buses=[replace(bus, vmin=None) for bus in case.buses])
    assert "lower voltage limits" in opf(loose, order=1, tighten=True).notes[0]
