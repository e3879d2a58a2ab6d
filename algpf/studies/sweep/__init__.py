"""How does the number of solutions change with the parameters?"""

from algpf.studies.sweep.result import Sweep  # for old pickles
