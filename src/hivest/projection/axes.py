"""The projection's axes."""

import numpy as np

MALE, FEMALE = 0, 1
SEX_COUNT = 2

FIRST_AGE = 15
AGES = 66  # 15 to 79, then 80+
AGES_TO_49 = 35

# Rates are given by age group: 15-16, 17-19, 20-24, ..., 45-49, 50+. HIV stages are kept by these
# groups, or by single ages.
# Unsigned, so that compiled code need not allow for negative indices.
GROUP_EDGES = np.array([15, 17, 20, 25, 30, 35, 40, 45, 50, 81], dtype=np.uint32) - FIRST_AGE
GROUPS = 9
GROUPS_TO_49 = 8
GROUP_OF_AGE = np.repeat(np.arange(GROUPS), np.diff(GROUP_EDGES))

STAGES = 7  # CD4 500+, 350-499, 250-349, 200-249, 100-199, 50-99, under 50
STAGE_EDGES = np.array([1000.0, 500, 350, 250, 200, 100, 50, 0])
DURATIONS = 3  # on ART 0-5, 6-11, 12+ months

STEPS_PER_YEAR = 10
STEP = 1 / STEPS_PER_YEAR
