"""The examples in the docstrings of the public names run, to the tolerance of the manual's."""

import doctest
import inspect

import pytest

import algpf
from tests.manual import same_line


class Tolerant(doctest.OutputChecker):
    def check_output(self, want, got, optionflags):
        shown, printed = want.splitlines(), got.splitlines()
        if len(shown) == len(printed) and all(map(same_line, shown, printed)):
            return True
        return super().check_output(want, got, optionflags)


def examples_of(name):
    """Return those of a public name and its members. They may use `algpf` without importing it."""
    return doctest.DocTestFinder().find(getattr(algpf, name), name, False, {"algpf": algpf})


def failures(examples):
    report, runner = [], doctest.DocTestRunner(Tolerant(), verbose=False)
    for example in examples:
        runner.run(example, out=report.append)
    return "".join(report)


@pytest.mark.parametrize("name", algpf.__all__)
def test_the_examples_of_a_public_name(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert failures(examples_of(name)) == ""


FUNCTIONS = [name for name in algpf.__all__ if inspect.isfunction(getattr(algpf, name))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_has_an_example_that_calls_it(name):
    assert any(f"{name}(" in step.source for one in examples_of(name) for step in one.examples)


@pytest.mark.parametrize(("shown", "passes"), [("2.37", True), ("2.38", False), ("", False)])
def test_a_wrong_example_fails(shown, passes):
    text = f">>> algpf.margin('case9').lam\n{shown}"
    example = doctest.DocTestParser().get_doctest(text, {"algpf": algpf}, "margin", None, 0)
    assert (failures([example]) == "") == passes


def test_the_shared_arguments_come_before_the_example():
    text = inspect.getdoc(algpf.margin)
    assert text.index("\nwatch: ") < text.index("\nseed: ") < text.index("\n\n>>> ")
