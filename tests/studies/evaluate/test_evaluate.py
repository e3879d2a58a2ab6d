"""A saved load model over a table of hours."""

import csv
import math

import pytest

import algpf
from algpf import InputError


def test_each_hour_has_its_power_or_is_named(tmp_path, cli):
    model = algpf.equivalent("case33bw", closed_form=True)
    model.save(tmp_path / "m.json")
    (tmp_path / "h.csv").write_text("hour,v,lam\n=1,1.02,0.4\n2,1.3,1\n3,0.9,3\n4,0.95,1.2\n")
    outcome = cli(
        "evaluate", tmp_path / "m.json", tmp_path / "h.csv", "--output", tmp_path / "o.csv"
    )
    assert "The model does not hold at hour 2, hour 3." in outcome.out
    assert "Assurance: partial" in outcome.out
    rows = list(csv.DictReader((tmp_path / "o.csv").read_text().splitlines()))
    assert [row["hour"] for row in rows] == ["'=1", "2", "3", "4"]
    assert [row["p_mw"] for row in rows[1:3]] == ["", ""]
    assert "V <= 1.2" in rows[1]["outside"]
    assert "past the collapse" in rows[2]["outside"]
    for row in rows[0], rows[3]:
        full = [10 * power for power in model(float(row["v"]), lam=row["lam"])]
        assert [float(row["p_mw"]), float(row["q_mvar"])] == pytest.approx(full, abs=4e-4)


def test_a_zip_fit_takes_voltages_only():
    model = algpf.equivalent("tree5", zip=(0.9, 1.1), method="trace")
    result = algpf.evaluate(model, {"V": [0.95, 0.8]})
    assert result.mw[0] == pytest.approx(model(0.95)[0] * model.base_mva, abs=result.error_mw)
    assert math.isnan(result.mw[1])
    assert "row 2" in result.notes[0]
    with pytest.raises(InputError, match="one load level"):
        algpf.evaluate(model, {"V": [1], "lam": [2]})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"hour": [1]}, "no column V or lam"),
        ({"V": [1, None]}, "row 2: V needs a number"),
        ({"V": [1], "lam": [1, 2]}, "columns of one length"),
    ],
)
def test_a_bad_table_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        algpf.evaluate(algpf.equivalent("two_bus", closed_form=True), table)
