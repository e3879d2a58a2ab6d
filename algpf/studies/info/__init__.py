"""What was read from a case?"""

from algpf.studies.info.study import Info  # for old pickles
