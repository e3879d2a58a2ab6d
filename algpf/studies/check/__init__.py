"""Do the methods agree?"""

from algpf.studies.check.study import Comparison, CrossCheck  # for old pickles
