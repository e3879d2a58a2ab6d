"""How far can the load grow?"""

from algpf.studies.margin.result import Margin  # for old pickles
