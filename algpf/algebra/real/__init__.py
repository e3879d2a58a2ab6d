"""The real roots of polynomials and systems, and the regions between curves."""
