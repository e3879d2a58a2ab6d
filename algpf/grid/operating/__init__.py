"""The operating solution, and its branch as parameters move."""
