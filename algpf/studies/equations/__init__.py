"""What are a network's exact equations?"""

from algpf.studies.equations.study import Equations  # for old pickles
