"""How many solutions can a network have?"""

from algpf.studies.count.result import Counts  # for old pickles
