"""Quick ways to a posterior's draws, each with a safer one to fall back on.

All end in the same tests of fresh draws, so they differ in cost alone.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from hivest.inference.adaptive import adaptive
from hivest.inference.earlier import started_from
from hivest.inference.target import Sample, SamplerError, Target
from hivest.types import Array

# What a quick way may take before it is given up: a share of the limit, or at least so many.
_SHARE_OF_EVALUATIONS, _LEAST_EVALUATIONS = 0.25, 100_000


def quickest_sample(
    target: Target,
    random: np.random.Generator,
    *,
    earlier: Array | None = None,
    from_mode: bool = False,
    max_evaluations: int = 1_000_000,
    **options: Any,
) -> Sample:
    """By ``adaptive``, whose ``options`` it takes. ``details["start"]`` says where it began.

    It tries ``earlier`` draws, as for ``started_from``. Then, if the target says what is ``bent``,
    a straightened proposal, ``from_mode`` if it is smooth enough to climb. Last comes a mixture.
    """
    spent = 0
    for start, near, cost in _quick_starts(target, random, earlier, from_mode):
        spent += cost
        if near is None:
            continue
        with suppress(SamplerError, np.linalg.LinAlgError):
            limit = max(int(_SHARE_OF_EVALUATIONS * max_evaluations), _LEAST_EVALUATIONS)
            left = max_evaluations - spent
            found = adaptive(near, random, max_evaluations=min(limit, left), **options)
            if found.converged or left <= limit:
                return _after(found, spent, start)
            spent += found.evaluations
    left = max_evaluations - spent
    return _after(adaptive(replace(target, bent=0), random, max_evaluations=left, **options), spent)


def _quick_starts(
    target: Target, random: np.random.Generator, earlier: Array | None, from_mode: bool
) -> Iterator[tuple[str, Target | None, int]]:
    if earlier is not None:
        yield "earlier draws", *started_from(target, random, earlier)
    if target.bent and from_mode:
        from hivest.inference.mode import started_at_mode  # its optimiser is slow to import

        yield "mode", *started_at_mode(target, random)
    elif target.bent:
        yield "prior", target, 0


def _after(found: Sample, spent: int, start: str = "prior") -> Sample:
    details = found.details | {"start": start}
    return replace(found, evaluations=found.evaluations + spent, details=details)
