"""A few order statistics of many rows of draws, without sorting them.

A sort would be the largest cost of summarising a fit, above all on AMD processors with AVX-512,
where NumPy's sort is four times slower than elsewhere.
"""

import numpy as np

from hivest.compiling import compiled
from hivest.results.estimates import ranked_by_sorting
from hivest.types import Array

_DRAWS_PER_BUCKET = 4
_LARGEST = 1e300  # so that no difference overflows


def ranked(draws: Array, ranks: Array) -> Array:
    """The same as ``ranked_by_sorting``."""
    rows = np.require(draws.reshape(-1, draws.shape[-1]), float, ["C", "W"])
    lowest, highest = rows.min(axis=1), rows.max(axis=1)
    if not (np.maximum(-lowest, highest) < _LARGEST).all():  # NaN too
        return ranked_by_sorting(draws, ranks)
    found, count = np.repeat(lowest[:, None], len(ranks), axis=1), rows.shape[1]
    scratch = np.empty((2, count)), np.empty((3, count + 2), np.uint32)
    _select(rows, lowest, highest, ranks, found, *scratch)
    return found.reshape(*draws.shape[:-1], len(ranks))


@compiled()
def _select(
    rows: Array,
    lowest: Array,
    highest: Array,
    ranks: Array,
    found: Array,
    values: Array,
    whole: Array,
) -> None:
    """Deal a row into buckets of equal width, and then only the buckets that hold a rank."""
    dealt, spare, buckets, ends, is_edge = values[0], values[1], whole[0], whole[1], whole[2]
    count = rows.shape[1]
    for row in range(len(rows)):
        source, first, stop, low, high = rows[row], 0, count, lowest[row], highest[row]
        if low == high:
            continue
        for position in range(count + 1):
            is_edge[position] = position == 0 or position == count
        for column in range(len(ranks)):
            while True:
                if low < high:
                    size, last = stop - first, (stop - first) // _DRAWS_PER_BUCKET + 1
                    for position in range(size):
                        buckets[position] = int((source[position] - low) / (high - low) * last)
                    for bucket in range(last + 1):
                        ends[bucket] = 0
                    for position in range(size):
                        ends[buckets[position]] += 1
                    edge = first
                    for bucket in range(last + 1):
                        edge += ends[bucket]
                        ends[bucket], is_edge[edge] = edge, True
                    for position in range(size):
                        ends[buckets[position]] -= 1
                        dealt[ends[buckets[position]]] = source[position]
                first, stop = ranks[column], ranks[column] + 1
                while not is_edge[first]:
                    first -= 1
                while not is_edge[stop]:
                    stop += 1
                source, low, high = spare, dealt[first], dealt[first]
                for position in range(stop - first):
                    value = spare[position] = dealt[first + position]
                    low, high = value if value < low else low, value if value > high else high
                if low == high:
                    found[row, column] = low
                    break
