"""What does a network draw as its voltage moves?"""

from algpf.studies.equivalent.result import Equivalent  # for old pickles
