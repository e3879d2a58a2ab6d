"""Change the order of a basis with finitely many solutions, by linear algebra in the quotient.

A monomial leads in the new order just if its normal form depends linearly on those of smaller
ones, and the dependence is the new element (Faugère, Gianni, Lazard and Mora, 1993).
"""

from collections.abc import Sequence
from typing import Any

from flint import fmpq_mat, fmpz_mod_ctx, fmpz_mod_mat, nmod_mat

from algpf.algebra.groebner.staircase import shifted, standard_monomials
from algpf.algebra.polynomials.ordered_ring import OrderedRing, divides, minimal
from algpf.algebra.polynomials.orders import Monomial
from algpf.algebra.polynomials.system import Element
from algpf.runtime.run import Run


class NormalForms:
    """The normal forms of monomials, as columns over the standard monomials of a reduced basis."""

    def __init__(self, basis: Sequence[Element], ring: OrderedRing, run: Run) -> None:
        self._basis, self._ring, self._run = basis, ring, run
        self._by_lead = {ring.leading(element): element for element in basis}
        self._standard = list(standard_monomials(list(self._by_lead), ring.size))
        self._rows = {monomial: row for row, monomial in enumerate(self._standard)}
        self._columns: dict[Monomial, Any] = {}
        self._multipliers: dict[int, Any] = {}
        self.degree = len(self._standard)

    def matrix(self, monomials: Sequence[Monomial]) -> Any:
        """Return the matrix with one column for each monomial."""
        return self._from_columns([self._column(monomial).entries() for monomial in monomials])

    def multiplier(self, variable: int) -> Any:
        """Return the matrix of multiplication by a variable."""
        if variable not in self._multipliers:
            columns = [self._divide(shifted(monomial, variable)) for monomial in self._standard]
            self._multipliers[variable] = self._from_columns(columns)
        return self._multipliers[variable]

    def _column(self, monomial: Monomial) -> Any:
        if monomial not in self._columns:
            self._run.check()
            lower = [(i, shifted(monomial, i, -1)) for i, power in enumerate(monomial) if power]
            known = [(i, below) for i, below in lower if below in self._columns and any(below)]
            if known:
                variable, below = known[-1]
                self._columns[monomial] = self.multiplier(variable) * self._columns[below]
            else:
                self._columns[monomial] = self._from_columns([self._divide(monomial)])
        return self._columns[monomial]

    def _divide(self, monomial: Monomial) -> list[Any]:
        element = self._ring.element({monomial: 1})
        if monomial in self._by_lead:
            element -= self._by_lead[monomial]
        elif monomial not in self._rows:
            element = self._ring.remainder(element, self._basis, self._run)
        column = [0] * self.degree
        for term, value in self._ring.terms(element).items():
            column[self._rows[term]] = value
        return column

    def _from_columns(self, columns: list[list[Any]]) -> Any:
        modulus = self._ring.modulus
        if not modulus:
            return fmpq_mat(columns).transpose()
        if modulus < 2**63:
            return nmod_mat(columns, modulus).transpose()
        return fmpz_mod_mat(columns, fmpz_mod_ctx(modulus)).transpose()


def fglm(forms: NormalForms, target: OrderedRing, first: int = 0) -> list[Element]:
    """Return the reduced basis in `target` of the ideal's part in the variables from `first` on.

    Each round takes the row echelon form of all the candidates at once. A column without a pivot
    depends on smaller ones, so it leads; the rest gain their multiples for the next round.
    """
    if not forms.degree:
        return [target.context.constant(1)]
    one, variables = (0,) * target.size, range(first, target.size)
    kind, last_size = target.order.blocks[-1]
    # Where the powers of the last variable come before all else, one round usually suffices.
    reach = forms.degree if kind == "lex" or last_size == 1 else 0
    candidates = {shifted(one, target.size - 1, power) for power in range(reach + 1)}
    candidates |= {shifted(one, variable) for variable in variables}
    leads: list[Monomial] = []
    while True:
        monomials = sorted(candidates, key=target.order.key)
        echelon, rank = forms.matrix(monomials).rref()
        pivots: list[Monomial] = []
        dependent: dict[Monomial, int] = {}
        for column, monomial in enumerate(monomials):
            if len(pivots) < rank and echelon[len(pivots), column] != 0:
                pivots.append(monomial)
            else:
                dependent[monomial] = column
        leads = minimal([*leads, *dependent])
        reached = {*pivots, *(shifted(pivot, i) for pivot in pivots for i in variables)}
        standard = {m for m in reached if not any(divides(lead, m) for lead in leads)}
        if standard == set(pivots) and all(lead in dependent for lead in leads):
            break
        candidates = standard.union(leads)
    convert = int if target.modulus else lambda value: value
    return [
        target.element({lead: 1})
        - target.element(
            {m: convert(echelon[row, dependent[lead]]) for row, m in enumerate(pivots)}
        )
        for lead in sorted(leads, key=target.order.key)
    ]
