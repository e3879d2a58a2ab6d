"""The circuit's equations, in the form that each engine takes."""
