"""Polynomial systems with known roots."""

from algpf.algebra.polynomials.conversion import as_system


def system(*equations):
    return as_system(list(equations))
