"""Checkpoints that release 0.1.0 wrote, one for each kind of piece.

If a change makes some piece come out differently, change its key as well (see `Run.map`). The job
here then reuses nothing, and moves to a test that says so.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import algpf
from algpf.runtime.checkpoint import Checkpoint
from algpf.runtime.encoding import decode
from algpf.runtime.run import Run
from algpf.studies.count.survey import survey

RELEASED = Path(__file__).parents[1] / "data" / "checkpoints"


def small_survey(**options):
    graphs, bounds = ["Bw", "Cl", "C^"], ["bkk", "adjacency", "actual"]
    return list(survey(graphs, "random", bounds, Run(**options)))


def study(name, *arguments, **keywords):
    return lambda **options: getattr(algpf, name)(*arguments, **keywords, **options).to_dict()


JOBS = {
    "basis": study("groebner", ["x^2 - 3*y", "x*y^2 - 7"], method="f4"),
    "univariate": study("solve", "mesh3", method="exact"),
    "eliminant": study("equivalent", "mesh3", ["V"], method="exact"),
    "locus": study("boundary", "two_bus", ["V", "Pd2"], method="exact"),
    "paths": study("solve", "mesh3", method="homotopy"),
    "start": study("solve", "mesh3", method="homotopy", start="parameter"),
    "sweep": study("sweep", "mesh3", {"lam": (0.5, 2)}, points=3),
    "survey": small_survey,
}


def pieces(folder):
    lines = (
        (log, line) for log in folder.glob("*.pieces") for line in log.read_text().splitlines()
    )
    return {
        (log.name, int(index)): decode(json.loads(value))
        for log, line in lines
        for _, index, value in [line.split(" ", 2)]
    }


def same(first, second):
    """Compare exactly, but for floats, whose last digits depend on the processor."""
    if isinstance(first, dict):
        return same(list(first.items()), list(second.items()))
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(same, first, second))
    if np.asarray(first).dtype.kind in "fc":
        return np.allclose(first, second, rtol=1e-9, atol=1e-9)
    return np.array_equal(first, second)


@pytest.mark.parametrize("job", JOBS)
def test_released_pieces_are_reused_and_still_mean_the_same(job, tmp_path, monkeypatch, caplog):
    expected = JOBS[job](checkpoint=tmp_path / "fresh")
    released = pieces(RELEASED / job)
    fresh = pieces(tmp_path / "fresh")
    assert released and fresh.keys() == released.keys()
    assert all(same(fresh[name], released[name]) for name in released)

    folder = shutil.copytree(RELEASED / job, tmp_path / "resumed")
    load, loaded = Checkpoint.load, []
    monkeypatch.setattr(Checkpoint, "load", lambda *call: loaded.append(0) or load(*call))
    assert same(JOBS[job](checkpoint=folder), expected)
    assert len(loaded) == len(released)
    (note,) = caplog.messages
    assert "(0.1.0) began this checkpoint. The pieces that still apply are used" in note


def test_a_released_checkpoint_of_another_job_is_kept_and_not_used(tmp_path, caplog):
    folder = shutil.copytree(RELEASED / "basis", tmp_path / "work")
    assert JOBS["univariate"](checkpoint=folder) == JOBS["univariate"]()
    assert all((folder / f.name).read_text() == f.read_text() for f in RELEASED.glob("basis/*"))
    assert "computed again" in caplog.text
