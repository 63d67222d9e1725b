"""Intervals from tallies of whole-number draws."""

import numpy as np

from roster_impute.arrays import Floats, Ints
from roster_impute.kernels.jit import kernel


@kernel
def nearest_values(tally: Ints, starts: Ints, centres: Floats, wanted: int) -> tuple[Ints, Ints]:
    """The range of the `wanted` draws that lie nearest each of areas x columns `centres`.

    `tally[starts[area] + value, column]` is how often that value was drawn.
    """
    lowest, highest = np.empty(centres.shape, np.int64), np.empty(centres.shape, np.int64)
    for area in range(len(centres)):
        drawn = tally[starts[area] : starts[area + 1]]
        most = len(drawn) - 1
        for column in range(centres.shape[1]):
            centre = centres[area, column]
            low = high = min(max(round(centre), 0), most)
            held = drawn[low, column]
            while held < wanted and high - low < most:
                if high == most or (low > 0 and centre - low < high - centre):
                    low -= 1
                    held += drawn[low, column]
                else:
                    high += 1
                    held += drawn[high, column]
            lowest[area, column], highest[area, column] = low, high
    return lowest, highest
