"""Arithmetic on arrays that several layers need."""

import numpy as np

from hivest.types import Array


def ratio(numerator: Array, denominator: Array, otherwise: Array | float = 0.0) -> Array:
    """The quotient, or ``otherwise`` where the denominator is zero. A NaN stays a NaN.

    Of a complex step, which carries a derivative, only the real part decides.
    """
    if denominator.dtype == np.float64 and denominator.all():  # several times as fast
        return np.asarray(numerator / denominator)
    shape = np.broadcast_shapes(numerator.shape, denominator.shape)
    quotient = np.full(shape, otherwise, np.result_type(numerator, denominator, np.float64))
    return np.asarray(np.divide(numerator, denominator, quotient, where=denominator.real != 0))


def year_spans(years: Array) -> list[str]:
    """Ascending years, with those in a row as one: 2001-2003, 2007."""
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    return [f"{own[0]}-{own[-1]}" if len(own) > 1 else str(own[0]) for own in runs]
