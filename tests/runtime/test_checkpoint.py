import itertools
import json
import math
import time
from contextlib import closing
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq, fmpz
from hypothesis import given
from hypothesis import strategies as st

from algpf import InputError, LimitError
from algpf.runtime.checkpoint import MANIFEST
from algpf.runtime.encoding import decode, encode
from algpf.runtime.run import Run
from algpf.runtime.version import VERSION


def squares(folder, count=6, key="squares", **options):
    """Run a job, check its values, and return the items that it had to compute."""
    computed = []

    def square(item, _):
        computed.append(item)
        return item * item

    values = Run(checkpoint=folder, **options).map(square, range(count), label="", key=key)
    assert list(values) == [item * item for item in range(count)]
    return sorted(computed)


def test_finished_pieces_are_not_computed_again(tmp_path):
    folder = tmp_path / "new" / "folder"
    assert squares(folder, 4, jobs=1) == [0, 1, 2, 3]
    assert squares(folder, 6, jobs=3) == [4, 5]
    assert squares(folder, 6) == []


def test_a_log_cut_anywhere_loses_only_what_was_cut(tmp_path):
    squares(tmp_path)
    (log,) = tmp_path.glob("*.pieces")
    whole = log.read_bytes()
    for length in range(len(whole)):
        log.write_bytes(whole[:length])
        assert squares(tmp_path) == list(range(whole[:length].count(b"\n"), 6))
        assert log.read_bytes() == whole


def test_a_damaged_piece_is_computed_again_and_never_believed(tmp_path):
    squares(tmp_path)
    (log,) = tmp_path.glob("*.pieces")
    log.write_bytes(log.read_bytes().replace(b" 3 9\n", b" 3 8\n"))
    assert squares(tmp_path) == [3]
    assert squares(tmp_path) == []


def test_each_stage_of_a_job_has_its_own_pieces(tmp_path):
    def job(function):
        run = Run(checkpoint=tmp_path)
        return [list(run.map(function, items, label="", key=items)) for items in ("ab", "cd")]

    assert job(lambda item, _: item) == job(None) == [["a", "b"], ["c", "d"]]


def test_another_problem_or_seed_is_refused_and_nothing_is_lost(tmp_path):
    squares(tmp_path)
    with pytest.raises(InputError, match="belongs to another problem"):
        squares(tmp_path, key="cubes")
    with pytest.raises(InputError, match="--seed 0, not 1"):
        squares(tmp_path, seed=1)
    assert squares(tmp_path) == []


def test_another_version_uses_the_pieces_whose_key_is_the_same(tmp_path, monkeypatch, caplog):
    squares(tmp_path, 4)
    with monkeypatch.context() as patch:
        patch.setattr("algpf.runtime.checkpoint.VERSION", "99")
        assert squares(tmp_path) == [4, 5]
        assert squares(tmp_path, key="squares, by a new method") == list(range(6))
        assert squares(tmp_path, key="squares, by a new method") == []
        with pytest.raises(InputError, match="--seed 0, not 1"):
            squares(tmp_path, seed=1)
    assert squares(tmp_path) == []
    same, changed, _ = caplog.messages
    assert f"({VERSION})" in same and "still apply are used" in same
    assert "computed again beside it" in changed


def test_a_newer_format_is_refused(tmp_path):
    squares(tmp_path)
    manifest = json.loads((tmp_path / MANIFEST).read_text())
    (tmp_path / MANIFEST).write_text(json.dumps(manifest | {"format": 99}))
    with pytest.raises(InputError, match="has format 99"):
        squares(tmp_path)


@pytest.mark.parametrize("content", ["", "[]", '{"format": 1}', "[" * 10**5])
def test_a_damaged_manifest(tmp_path, content):
    (tmp_path / MANIFEST).write_text(content)
    with pytest.raises(InputError, match="damaged"):
        squares(tmp_path)


def test_a_file_in_place_of_the_folder(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="needs a folder"):
        squares(tmp_path / "file")
    with pytest.raises(InputError, match="cannot use the checkpoint"):
        squares(tmp_path / "file" / "below")
    assert (tmp_path / "file").read_text() == "mine"


def test_two_runs_cannot_share_a_checkpoint(tmp_path):
    first = Run(checkpoint=tmp_path).map(lambda n, _: n * n, range(6), label="", key="squares")
    with closing(first):
        next(first)
        with pytest.raises(InputError, match="another run"):
            squares(tmp_path)
    assert squares(tmp_path) == [1, 2, 3, 4, 5]


def test_a_limit_keeps_the_finished_work_and_says_so(tmp_path):
    def slow(item, _):
        time.sleep(0.01)
        return item * item

    run = Run(checkpoint=tmp_path, timeout=0.1)
    with pytest.raises(LimitError, match=r"time limit.*the same command resumes"):
        list(run.map(slow, itertools.count(), label="", key="squares"))
    run = Run(checkpoint=tmp_path, max_memory=0.001)
    with pytest.raises(LimitError, match=r"memory limit.*the same command resumes"):
        list(run.map(slow, itertools.count(), label="", key="squares"))
    assert squares(tmp_path, 1) == []


def round_trip(value):
    return decode(json.loads(json.dumps(encode(value), allow_nan=False)))


SCALARS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text('a"\\\n\u00e9'),
    st.binary(),
)


@given(
    st.recursive(
        SCALARS,
        lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(SCALARS, inner),
        max_leaves=8,
    )
)
def test_values_come_back_with_their_types(value):
    assert repr(round_trip(value)) == repr(value)


def test_long_numbers_and_arrays_come_back_exactly():
    assert round_trip(-(10**5000)) == -(10**5000)
    grid = np.arange(6).reshape(2, 3)
    for array in (
        grid.T,
        grid * 1j,
        grid > 2,
        np.empty((0, 3)),
        np.array([-math.inf]),
    ):
        assert round_trip(array).dtype == array.dtype
        assert np.array_equal(round_trip(array), array)


@pytest.mark.parametrize("value", [Fraction(1, 3), fmpq(1, 3), fmpz(1), np.array([None])])
def test_what_would_not_come_back_is_not_stored(value):
    with pytest.raises(TypeError, match="cannot be stored"):
        encode(value)


@pytest.mark.parametrize("data", [{"pickle": ""}, {"array": ["O", [1], {"bytes": "AAAAAAAAAAA="}]}])
def test_reading_builds_no_object_but_plain_values(data):
    with pytest.raises(ValueError):
        decode(data)
