"""Gröbner bases modulo a prime, by the compiled F4.

F4 (Faugère, 1999) reduces all S-polynomials of the least degree at once, as one sparse matrix.
"""

from collections.abc import Sequence

import numpy as np

from algpf._kernels._core import Control
from algpf._kernels._core import algebra as kernel
from algpf.algebra.polynomials.orders import MonomialOrder
from algpf.algebra.polynomials.packed import ExponentOverflowError, PackedBasis, Residues, Supports
from algpf.algebra.polynomials.system import Element, terms_of
from algpf.runtime.assurance import Assurance
from algpf.runtime.run import Run

_KINDS = ("lex", "grlex", "grevlex")


def reduced_basis_mod(
    polynomials: Sequence[Element], order: MonomialOrder, run: Run, exact: bool = False
) -> PackedBasis:
    """Return the reduced basis of FLINT polynomials modulo an odd prime below 2^31.

    Unless `exact`, rows that a random projection shows to be dependent are skipped.
    """
    context = polynomials[0].context()
    terms = [terms_of(polynomial) for polynomial in polynomials]
    values = np.array([int(value) for one in terms for value in one.values()], np.uint32)
    inputs = Supports.of(terms, context.nvars())
    trace, residues = run_f4(inputs, values, order, int(context.modulus()), run, exact=exact)
    supports = Supports(*trace.supports.arrays())
    coefficients = [residues[supports.span(index)] for index in range(len(supports))]
    assurance = Assurance.PROVED if exact else Assurance.PROBABILISTIC
    return PackedBasis(context, supports, coefficients, assurance)


def run_f4(
    inputs: Supports,
    values: Residues,
    order: MonomialOrder,
    prime: int,
    run: Run,
    *,
    exact: bool = False,
    record: bool = False,
) -> tuple[kernel.Trace, Residues]:
    """Return the shape of the basis, with the steps if `record`, and its coefficients."""
    blocks = [(_KINDS.index(kind), size) for kind, size in order.blocks]
    seed = run.random(f"f4:{prime}").getrandbits(64)

    def compute(control: Control) -> tuple[kernel.Trace, Residues]:
        return kernel.f4(inputs.to_kernel(), values, blocks, prime, seed, exact, record, control)

    try:
        return run.kernel(compute, "F4 matrices")
    except OverflowError:
        raise ExponentOverflowError from None
