"""Polynomial systems with known roots."""

from algpf.algebra.polynomials.conversion import as_system


def system(*equations):
    return as_system(list(equations))


def cyclic(n):
    x = [f"x{k}" for k in range(n)]
    sums = [
        "+".join("*".join(x[(i + j) % n] for j in range(length)) for i in range(n))
        for length in range(1, n)
    ]
    return as_system([*sums, "*".join(x) + "-1"], x)


def katsura(n):
    """Return the system in `n` unknowns, which has 2^(n-1) roots."""
    x, span = [f"x{k}" for k in range(n)], range(1 - n, n)
    quadrics = [
        "+".join(f"{x[abs(i)]}*{x[abs(m - i)]}" for i in span if abs(m - i) < n) + f"-{x[m]}"
        for m in range(n - 1)
    ]
    return as_system([*quadrics, "+".join(x[abs(i)] for i in span) + "-1"], x)
