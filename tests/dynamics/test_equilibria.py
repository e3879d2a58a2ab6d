from flint import fmpq, fmpz

from algpf.algebra.polynomials.parsing import parse
from algpf.dynamics.description import Description
from algpf.dynamics.equations import make_polynomial
from algpf.dynamics.equilibria import real_equilibria


def test_signs_are_exact_where_a_ball_cannot_tell(run):
    model = Description("test", {"x": parse("x^2 - 2", "x"), "y": parse("3*y - x", "y")})
    dynamics = make_polynomial(model, [], {})
    negative, positive = real_equilibria(dynamics, {}, run)
    x, y = dynamics.rows.ring.gens()
    below = fmpq(fmpz(2 * 4**2000).isqrt(), 2**2000)  # just under the root of 2
    for one, side in ((negative, -1), (positive, 1)):
        assert one.sign(x - side * below) == side
        assert one.sign(3 * x * y - below**2) == 1
        assert one.sign(below**3 * side - 27 * y**3) == -side
        assert one.sign(9 * y**2 - 2) == one.sign(0 * x) == 0
