"""Orderings, decompositions and families of graphs."""
