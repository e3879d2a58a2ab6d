"""Points from moments: the nearest rank-one point, and the atoms of a flat extension."""

import numpy as np

from algpf.moments.bases import monomials_up_to
from algpf.moments.conic import Floats, Matrices
from algpf.moments.polynomial import PLAIN, REAL, Monomial, Point, conjugate
from algpf.moments.relaxation import Relaxation

RANK_TOLERANCE = 1e-4  # second over first eigenvalue
_NOISE = 1e-6  # eigenvalues below this share of the largest may be the solver's error
_CLEAR_GAP = 1e3  # the ratio of the last eigenvalue that counts to the first that does not


def _matrix(
    relaxation: Relaxation, values: Floats, rows: list[Monomial], weight: Monomial = ()
) -> Matrices:
    mirrors = [conjugate(row) + weight for row in rows]
    return np.array(
        [[relaxation.moment(values, tuple(sorted(a + b))) for b in mirrors] for a in rows], complex
    )


def nearest_point(relaxation: Relaxation, values: Floats) -> tuple[Point, float]:
    """Return the point that the second moments suggest, and how far they are from rank one.

    That is the largest ratio of a clique's second eigenvalue to its first. Where symmetry hides the
    first moments, each clique's leading eigenvector is turned to agree with the cliques before it.
    """
    variables, grading = relaxation.problem.variables, relaxation.grading
    symbols = [4 * v + (PLAIN if x.kind == "complex" else REAL) for v, x in enumerate(variables)]
    point = np.array([relaxation.moment(values, (s,)) for s in symbols], complex)
    known = np.zeros(len(variables), bool)
    worst = 0.0
    for clique in relaxation.cliques:
        hidden = [
            v
            for v in clique.variables
            if (variables[v].kind == "complex" if grading.phase else grading.sign)
        ]
        if shown := [(symbols[v],) for v in clique.variables if v not in hidden]:
            sizes = np.linalg.eigvalsh(_matrix(relaxation, values, [(), *shown]))
            worst = max(worst, sizes[-2] / sizes[-1])
        if not hidden:
            continue
        sizes, vectors = np.linalg.eigh(
            _matrix(relaxation, values, [(symbols[v],) for v in hidden])
        )
        if len(hidden) > 1 and sizes[-1] > 0:
            worst = max(worst, sizes[-2] / sizes[-1])
        leading = vectors[:, -1] * np.sqrt(max(sizes[-1], 0))
        old = known[hidden]
        overlap = np.vdot(leading[old], point[hidden][old]) or leading[abs(leading).argmax()].conj()
        point[hidden] = np.where(old, point[hidden], leading * np.exp(1j * np.angle(overlap)))
        known[hidden] = True
    return point, float(worst)


def flat_atoms(relaxation: Relaxation, values: Floats, seed: int) -> Floats | None:
    """Return the points of the measure as rows, if some moment matrix extends the last flatly.

    The relaxation must be dense and in real variables, without a symmetry.
    """
    (clique,) = relaxation.cliques
    symbols = [4 * v + REAL for v in clique.variables]
    reach = max([1, *(relaxation.grading.order_of(g) for g in relaxation.problem.polynomials())])
    bases = [monomials_up_to(symbols, degree) for degree in range(clique.order + 1)]
    ranks = [_clear_rank(_matrix(relaxation, values, basis).real) for basis in bases]
    for degree in range(reach, clique.order + 1):
        rank, rows = ranks[degree], bases[degree - 1]
        if rank is None or rank != ranks[degree - reach]:
            continue
        sizes, vectors = np.linalg.eigh(_matrix(relaxation, values, rows).real)
        whiten = vectors[:, -rank:] / np.sqrt(sizes[-rank:])
        # Multiplication by each variable is symmetric in this basis, and they all commute.
        shifts = np.array(
            [whiten.T @ _matrix(relaxation, values, rows, (s,)).real @ whiten for s in symbols]
        )
        mixture = np.random.default_rng(seed).normal(size=len(symbols))
        common = np.linalg.eigh(np.tensordot(mixture, shifts, 1))[1]
        return np.asarray(np.einsum("ia,vij,ja->av", common, shifts, common))
    return None


def _clear_rank(matrix: Floats) -> int | None:
    """Return the numerical rank, unless the eigenvalues fade too gradually to tell."""
    sizes = np.sort(np.abs(np.linalg.eigvalsh(matrix)))[::-1]
    rank = int(np.count_nonzero(sizes > _NOISE * sizes[0]))
    return rank if rank == len(sizes) or sizes[rank - 1] > _CLEAR_GAP * sizes[rank] else None
