"""The reconstruction's estimates over the true rates, in simulated people with perfect recall.

Run: python benchmarks/transitions_bias.py [PEOPLE]
"""

import sys
from dataclasses import replace

import numpy as np

from hivest.transitions.example import simulate
from hivest.transitions.reconstruction import EVENTS, YEARS, Histories, contributions
from hivest.transitions.settings import SENSITIVITY_DECLINES


def estimates(people: Histories, decline: float) -> np.ndarray:
    totals = contributions(people, decline).sum(axis=0)
    return totals[EVENTS] / totals[YEARS][:-1]


def main(count: int) -> None:
    print("tests a year | infection | immunosuppression | treatment | infection, naive")
    for tests in (0.2, 0.5, 2):
        lives = simulate(np.random.default_rng(1), np.full(count, 0.02), tests)
        people, truth = lives.histories(), lives.true_rates(lives.age > 0)
        ratios = np.array([estimates(people, decline) / truth for decline in SENSITIVITY_DECLINES])
        # The naive reading takes any negative test to mean "negative a year ago".
        naive = replace(people, last_negative=np.minimum(people.last_negative, people.window))
        cells = [ratios[:1, 0], ratios[:, 1], ratios[:, 2], (estimates(naive, 0.15) / truth)[:1]]
        print(tests, *(" / ".join(f"{value:.2f}" for value in cell) for cell in cells), sep=" | ")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2_000_000)
