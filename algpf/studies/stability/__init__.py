"""Where is an equilibrium stable?"""
