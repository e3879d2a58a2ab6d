"""How far can the load grow?"""
