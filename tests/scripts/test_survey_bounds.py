import csv
import pickle
import runpy
from collections import Counter
from functools import partial
from pathlib import Path

import networkx as nx
import pytest
from survey_bounds import Entry, connected_graphs, with_one_more_node

from algpf.runtime.errors import InputError
from algpf.studies.count import survey as count_survey


@pytest.fixture
def survey(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main = runpy.run_path(Path(__file__).parents[2] / "scripts" / "survey_bounds.py")["main"]
    return lambda line: main(line.split())


def rows():
    return list(csv.DictReader(Path("bounds.csv").read_text().splitlines()))


def test_survey_of_all_graphs(survey, capsys):
    assert survey("--max-buses 4 --plot bounds.svg") == 0
    assert sorted(int(row["actual"]) for row in rows()) == [2, 4, 6, 8, 8, 12, 16, 18, 20]
    assert all(row["actual"] == row["bkk"] == row["adjacency"] for row in rows())
    assert "9 graphs, 0 findings" in capsys.readouterr().out
    assert "adjacency" in Path("bounds.svg").read_text()


def test_survey_lists_a_bound_that_is_not_attained(survey, capsys):
    Path("graphs.txt").write_bytes(">>graph6<<Cl\r\n\r\nBw\r\n".encode("utf-16"))
    assert survey("--graph6 graphs.txt --bus-type pv --only adjacency --only actual") == 0
    assert "Cl SVVV: adjacency 16 is not attained: 12 solutions" in capsys.readouterr().out
    assert [row["not_attained"] for row in rows()] == ["adjacency", ""]


def test_survey_resumes(survey, monkeypatch):
    honest, seen = count_survey._count_one, []

    def stop_once_at_k4(bus_type, names, graph6, run):
        seen.append(graph6)
        if graph6 == "C~" and seen.count(graph6) == 1:
            raise InputError("stopped")
        return honest(bus_type, names, graph6, run)

    monkeypatch.setattr(count_survey, "_count_one", stop_once_at_k4)
    line = "--max-buses 4 --bus-type random --only bkk --jobs 1"
    assert survey(line) == 2
    assert survey(line) == 0
    assert (len(seen), len(rows())) == (10, 9)


def test_force_computes_what_the_stored_survey_left_out(survey, monkeypatch):
    monkeypatch.setattr("algpf.studies.count.study._ASKED_SECONDS", 0.0)
    line = "--max-buses 3 --only actual"
    assert survey(line) == 3
    assert [row["actual"] for row in rows()] == ["", "", ""]
    assert survey(f"{line} --force") == 0
    assert sorted(int(row["actual"]) for row in rows()) == [2, 4, 6]


def test_a_piece_of_a_survey_can_travel_to_a_cluster(run):
    piece = pickle.loads(pickle.dumps(partial(count_survey._count_one, "pv", ["bkk"])))
    assert piece("Cl", run.worker())["values"] == {"bkk": 12}


@pytest.mark.parametrize(("text", "message"), [("Bw\nBww", "line 2"), ("C`", "not connected")])
def test_bad_stream(survey, capsys, text, message):
    Path("graphs.txt").write_text(text)
    assert survey("--graph6 graphs.txt") == 2
    assert message in capsys.readouterr().err


def test_a_failed_conjecture_or_theorem_is_reported():
    entry = Entry("C^", "SQQQ", 5, {"cliques": 18, "bkk": 19, "actual": 20}, [])
    assert list(entry.findings()) == [
        "actual 20 exceeds bkk 19",
        "the conjecture fails: 20 solutions, cliques 18",
    ]


def test_growing_graphs_finds_each_once(run):
    five = [g for g in nx.graph_atlas_g() if len(g) == 5 and nx.is_connected(g)]
    assert len(with_one_more_node(five, run)) == 112
    sizes = Counter(ord(text[0]) - 63 for text in connected_graphs(7, run))
    assert sizes == {2: 1, 3: 2, 4: 6, 5: 21, 6: 112, 7: 853}
