"""At which parameter values do solutions meet?"""

from algpf.studies.boundary.result import Arc, Boundary, Region  # for old pickles
