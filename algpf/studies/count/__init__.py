"""How many solutions can a network have?"""
