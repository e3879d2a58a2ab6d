"""Settings and fixtures that all tests share."""

import json
import re
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from algpf._kernels import _core
from algpf.cli.app import execute
from algpf.runtime.run import Run

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _no_skip_for_a_package((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _no_skip_for_a_package((yield))


def _no_skip_for_a_package(report):
    """Every Python package that a test uses is in the extra `test`, so a missing one is a fault."""
    if report.skipped and re.search("could not import|andes is not", str(report.longrepr)):
        report.outcome = "failed"
        report.longrepr = f"{report.longrepr[2]}. It belongs in the extra `test` of pyproject.toml."
    return report


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run a command line in this process."""

    def call(*arguments):
        status = execute([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return call


@pytest.fixture
def run():
    return Run()


@pytest.fixture(params=range(_core.best_isa() + 1), ids=["portable", "avx2", "avx512"].__getitem__)
def isa(request):
    """Run the test once on each instruction set that this processor has."""
    _core.select_isa(request.param)
    yield request.param
    _core.select_isa(_core.best_isa())
