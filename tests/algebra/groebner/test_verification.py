import pytest

import algpf
from algpf.algebra.groebner import basis as basis_module
from algpf.algebra.groebner.basis import Basis
from algpf.algebra.groebner.verification import obstacle
from algpf.algebra.polynomials.ordered_ring import OrderedRing
from algpf.algebra.polynomials.orders import MonomialOrder
from algpf.runtime.assurance import Assurance

CYCLIC = ["a+b+c+d", "a*b+b*c+c*d+d*a", "a*b*c+b*c*d+c*d*a+d*a*b", "a*b*c*d-1"]


def test_each_half_of_the_proof_can_fail(run):
    ring = OrderedRing("xy", MonomialOrder.of("grevlex", 2), 0)
    x, y = ring.context.gens()
    generators = [x * y - 1, x**2 - y]

    def judge(*elements):
        return obstacle(Basis(ring, elements, "f4", Assurance.PROBABILISTIC), generators, run)

    assert judge(y**2 - x, x * y - 1, x**2 - y) is None
    assert "not a Gröbner basis" in judge(*generators)
    assert "not a Gröbner basis" in judge(y**2 - x)
    assert "not reduced" in judge(y**2 - x, x * y - 1, x**2 - y + (y**2 - x))
    assert "lie in the generators' ideal" in judge(y - 1, x - 1)
    assert "lie in the generators' ideal" in judge(x**0)


@pytest.mark.parametrize(("order", "modulus"), [("grevlex", 0), ("lex", 0), ("lex", 32003)])
def test_verify_upgrades_the_assurance(order, modulus):
    plain = algpf.groebner(CYCLIC, order=order, modulus=modulus, method="f4")
    verified = algpf.groebner(CYCLIC, order=order, modulus=modulus, method="f4", verify=True)
    assert plain == verified
    assert (plain.assurance, verified.assurance) == ("probabilistic", "proved")


def test_a_basis_taken_from_the_proof_is_that_of_buchberger():
    # Too high in degree for the quick try, and with solutions at infinity.
    system = ["x^5*y^5 - z", "x^2*z - y", "x*y*z - 2*x + 1"]
    proved = algpf.groebner(system, verify=True)
    assert (proved.assurance, proved.method) == ("proved", "f4")
    assert proved == algpf.groebner(system, method="buchberger")


@pytest.mark.parametrize("method", ["f4", None])
def test_an_engine_that_always_answers_one_is_not_believed(monkeypatch, method):
    honest = basis_module._by_f4

    def wrong(generators, ring, run, exact):
        if ring.modulus:
            return honest(generators, ring, run, exact)
        return Basis(ring, (ring.context.constant(1),), "f4", Assurance.PROBABILISTIC)

    monkeypatch.setattr(basis_module, "_by_f4", wrong)
    result = algpf.groebner(["x^5*y^5-1", "x^2-y"], method=method, verify=True)
    assert result.assurance == "partial"
    assert "could not be verified" in result.notes[0]
