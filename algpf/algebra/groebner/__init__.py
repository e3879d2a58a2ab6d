"""Gröbner bases, and computing in the quotient rings that they describe."""
