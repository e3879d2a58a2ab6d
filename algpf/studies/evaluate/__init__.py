"""A load model at each row of a table."""
