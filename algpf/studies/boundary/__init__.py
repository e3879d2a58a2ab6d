"""At which parameter values do solutions meet?"""
