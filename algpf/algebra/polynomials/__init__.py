"""Polynomials and systems: their types, orders, text forms and parsers."""
