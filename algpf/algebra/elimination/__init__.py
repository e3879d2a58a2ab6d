"""Eliminating variables: by sampling, and along the graph of a system."""
