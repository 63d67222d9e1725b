"""Hands out donors so that their uses stay as even as they can."""

import numpy as np

from roster_impute.arrays import Ints
from roster_impute.kernels.jit import kernel


@kernel
def least_used_first(wanted: Ints, offered: Ints, donors: Ints, uses: Ints, cap: int) -> Ints:
    """A donor for each key in `wanted`, or -1; `uses` is counted up in place, to at most `cap`.

    `wanted` is sorted. `donors` is sorted by its key, `offered`, and then by uses so far.
    """
    chosen = np.empty(len(wanted), np.int64)
    start = end = cursor = level = 0
    for taker in range(len(wanted)):
        if taker == 0 or wanted[taker] != wanted[taker - 1]:
            start = end
            while start < len(offered) and offered[start] < wanted[taker]:
                start += 1
            end = start
            while end < len(offered) and offered[end] == wanted[taker]:
                end += 1
            cursor = end
        chosen[taker] = -1
        if start == end:
            continue
        # The least used donors are always a prefix of the pool: go through it, then begin again.
        if cursor == end or uses[donors[cursor]] > level:
            cursor, level = start, uses[donors[start]]
        if level < cap:
            chosen[taker] = donors[cursor]
            uses[donors[cursor]] += 1
            cursor += 1
    return chosen
