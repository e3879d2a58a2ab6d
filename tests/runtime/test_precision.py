"""FLINT's global precision neither reaches a result, nor is changed by a study."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from flint import ctx

import algpf
from algpf.runtime.errors import LimitError
from algpf.runtime.precision import precision
from algpf.runtime.run import Run

BRUSSELATOR = {"x": "a - (b + 1)*x + x^2*y", "y": "b*x - x^2*y"}
STUDIES = {
    "radial": lambda: algpf.solve("tree5", method="radial"),
    "ladders": lambda: algpf.solve("tree5", method="radial", set={"x1_2": -0.05}),
    "exact": lambda: algpf.solve("chain3", method="exact"),
    "roots": lambda: algpf.solve(["x^2 - 2", "3*x*y - 1"], method="exact"),
    "cluster": lambda: algpf.solve(["(x - 1)^2 - 1/10^28"], method="homotopy"),
    "branches": lambda: algpf.equivalent("two_bus", ["V"], branches=True),
    "stability": lambda: algpf.stability(
        algpf.DynamicModel(BRUSSELATOR, values={"a": 1, "b": 1}), ["b"], jobs=2
    ),
}


@pytest.fixture(autouse=True)
def restored():
    bits, interval = ctx.prec, sys.getswitchinterval()
    yield
    ctx.prec = bits
    sys.setswitchinterval(interval)


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_a_users_precision_is_ignored_and_kept(study):
    expected = study().to_dict()
    for bits in (2, 1000):
        ctx.prec = bits
        assert study().to_dict() == expected
        assert ctx.prec == bits


def test_studies_in_threads_leave_each_other_alone():
    expected = [study().to_dict() for study in STUDIES.values()]
    before = ctx.prec
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda study: study().to_dict(), [*STUDIES.values()] * 2))
    assert found == expected * 2
    assert ctx.prec == before


def test_a_second_thread_waits_for_its_turn():
    seen = []

    @precision(200)
    def second():
        seen.append(ctx.prec)

    with precision(100):
        thread = threading.Thread(target=second)
        thread.start()
        thread.join(0.05)
        with precision(150):
            seen.append(ctx.prec)
        seen.append(ctx.prec)
    thread.join()
    assert seen == [150, 100, 200]


def test_a_cancelled_piece_gives_the_precision_back():
    def spin(_, worker):
        with precision(77):
            while True:
                worker.check()

    before = ctx.prec
    with pytest.raises(LimitError):
        list(Run(jobs=3, timeout=0.1).map(spin, range(5), label="Spinning"))
    assert ctx.prec == before
    with precision(60):
        assert ctx.prec == 60
