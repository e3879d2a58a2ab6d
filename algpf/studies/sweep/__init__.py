"""How does the number of solutions change with the parameters?"""
