"""Spreads ids evenly over buckets."""

import numpy as np
from numpy.typing import NDArray

from roster_impute.arrays import Ints
from roster_impute.kernels.jit import kernel


@kernel
def buckets_of_ids(text: NDArray[np.uint8], lengths: Ints, buckets: int) -> Ints:
    """The bucket of each id, given end to end. Ids equal but for leading zeros share one."""
    found = np.empty(len(lengths), np.int64)
    start = 0
    for row in range(len(lengths)):
        mixed = np.uint64(0)
        for position in range(start, start + lengths[row]):
            # A zero leaves the starting value as it is. The odd factor is 2**64 over phi.
            mixed = (mixed ^ np.uint64(text[position] ^ 48)) * np.uint64(0x9E3779B97F4A7C15)
        found[row] = ((mixed >> np.uint64(32)) * np.uint64(buckets)) >> np.uint64(32)
        start += lengths[row]
    return found
