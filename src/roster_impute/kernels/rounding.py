"""Unbiased controlled rounding of cells that belong to two nested families of totals.

The cells and totals are the edges of one flow network: flow runs from a hub down the first
family's tree, through the cells, and up the second family's tree back to the hub. A node cannot
have just one fractional edge, so a walk along fractional edges always closes a cycle. Flow is
pushed round it until an edge becomes whole, forward or backward with the probabilities that leave
every mean unchanged. No edge ever passes its floor or its ceiling.

Fractions are held as integer multiples of 2**-62, so pushing flow makes no rounding error.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from roster_impute.arrays import Floats, Ints
from roster_impute.kernels.jit import kernel

Indices = NDArray[np.uint32]

BITS = 62
ONE = 1 << BITS
# Past this, float64 cannot hold every whole number.
LARGEST_VALUE = 2.0**53
MOST_EDGES = 2**31 - 1

# A total this near a whole number, both relatively and absolutely, is taken to be that number.
RELATIVE_DUST = 1e-10
ABSOLUTE_DUST = 1e-5
# While all the dust together is below a half, it cannot carry any edge to the wrong whole number.
TOTAL_DUST = 0.25


def round_nested(
    values: Floats, first: Sequence[Ints], second: Sequence[Ints], rng: np.random.Generator
) -> Ints:
    """Round so that every cell, every group and the grand total ends at its floor or ceiling.

    A family is a chain of levels: `first[0]` gives each cell's group, `first[1]` the parent of each
    of those groups, and so on. The mean of each rounded cell is its value, and totals that are
    whole to floating-point error stay as they are.
    """
    values = np.require(values, np.float64, ["C", "W"])
    if values.ndim != 1 or not np.abs(values).max(initial=0) <= LARGEST_VALUE:
        raise ValueError("values must be a vector of finite numbers, none beyond 2**53")
    sources, first_parents = _tree(first, len(values), 0)
    sinks, second_parents = _tree(second, len(values), len(first_parents))
    parents = np.concatenate([first_parents, second_parents])
    parents[len(first_parents) - 1] = hub = len(parents)
    edges = len(values) + hub
    if edges > MOST_EDGES:
        raise ValueError(f"there are more than {MOST_EDGES:,} cells and totals")

    # Edge e is arc 2e forward and arc 2e + 1 backward. Cells come first, then each group's total.
    tips = np.empty((edges, 2), np.uint32)
    tips[: len(values), 0], tips[: len(values), 1] = sinks, sources
    totals, split = tips[len(values) :], len(first_parents)
    totals[:, 0], totals[:, 1] = np.arange(hub), parents
    totals[split:] = totals[split:, ::-1]
    floors = np.floor(values)
    fractions = np.zeros(edges, np.int64)
    fractions[: len(values)] = np.minimum(((values - floors) * ONE).astype(np.int64), ONE - 1)
    carries = np.zeros(hub + 1, np.int64)
    dust = min(ABSOLUTE_DUST, TOTAL_DUST / hub)
    _add_up(values, sources, sinks, parents, dust, fractions, carries, np.zeros(hub + 1))

    arcs = np.empty(2 * edges, np.uint32)
    heads = np.zeros(hub + 3, np.uint32)
    _list_arcs(fractions, tips.ravel(), heads, arcs)
    draws = rng.random(int(heads[-1]) // 2)
    depths, path = np.full(hub + 1, -1), np.empty(hub + 2, np.uint32)
    _cancel_cycles(fractions, tips.ravel(), heads[:-1].copy(), heads[1:], arcs, draws, depths, path)

    fractions >>= BITS
    if not _balanced(fractions, sources, sinks, parents, carries, np.zeros_like(carries)):
        raise ArithmeticError("controlled rounding lost a total")
    return floors.astype(np.int64) + fractions[: len(values)]


def _tree(levels: Sequence[Ints], cells: int, start: int) -> tuple[Ints, Ints]:
    """Number a family's groups from `start`, level by level, up to a root for the grand total.

    Returns each cell's node and each node's parent. The root's parent is the next free number.
    """
    links = []
    members = cells
    for k, level in enumerate(levels):
        used = int(level.max(initial=-1)) + 1
        groups = len(levels[k + 1]) if k + 1 < len(levels) else used
        if level.shape != (members,) or level.min(initial=0) < 0 or used > groups:
            raise ValueError(f"level {k} must give a group for each of its {members} members")
        links.append(np.add(level, start, dtype=np.int64))
        start, members = start + groups, groups
    links += [np.full(members, start), np.full(1, start + 1)]
    return links[0], np.concatenate(links[1:])


@kernel
def _add_up(
    values: Floats,
    sources: Ints,
    sinks: Ints,
    parents: Ints,
    dust: float,
    fractions: Ints,
    carries: Ints,
    sizes: Floats,
) -> None:
    """Sum the cells' fractions up both trees, into a whole carry and a fraction for each group."""
    cells, hub = len(values), len(parents)
    for cell in range(cells):
        for node in (sources[cell], sinks[cell]):
            total = fractions[cells + node] + fractions[cell]
            fractions[cells + node] = total & (ONE - 1)
            carries[node] += total >> BITS
            sizes[node] += abs(values[cell])
    for node in range(hub):
        fraction, parent = fractions[cells + node], parents[node]
        if parent < hub:
            total = fractions[cells + parent] + fraction
            fractions[cells + parent] = total & (ONE - 1)
            carries[parent] += carries[node] + (total >> BITS)
            sizes[parent] += sizes[node]
        if min(fraction, ONE - fraction) <= min(RELATIVE_DUST * sizes[node], dust) * ONE:
            fractions[cells + node] = ONE if fraction > ONE // 2 else 0


@kernel
def _list_arcs(fractions: Ints, tips: Indices, heads: Indices, arcs: Indices) -> None:
    """Sort the fractional arcs by the node they leave: `arcs[heads[node] : heads[node + 1]]`."""
    for arc in range(len(tips)):
        if fractions[arc >> 1] & (ONE - 1):
            heads[tips[arc ^ 1] + 2] += 1
    for node in range(1, len(heads)):
        heads[node] += heads[node - 1]
    for arc in range(len(tips)):
        if fractions[arc >> 1] & (ONE - 1):
            slot = tips[arc ^ 1] + 1
            arcs[heads[slot]] = arc
            heads[slot] += 1


@kernel
def _cancel_cycles(
    fractions: Ints,
    tips: Indices,
    heads: Indices,
    ends: Indices,
    arcs: Indices,
    draws: Floats,
    depths: Ints,
    path: Indices,
) -> None:
    """Make every fraction 0 or ONE. The path up to the first whole edge is kept between cycles."""
    drawn = 0
    for start in range(len(depths)):
        node, depth = start, 0
        depths[start] = 0
        while True:
            arrival = path[depth - 1] ^ 1 if depth else -1
            i, end, passed = np.int64(heads[node]), np.int64(ends[node]), False
            while i < end and (arcs[i] == arrival or not fractions[arcs[i] >> 1] & (ONE - 1)):
                passed |= arcs[i] == arrival
                i += 1
            heads[node] = i - passed
            if passed:
                arcs[i - 1] = arrival
            if i == end:
                depths[node] = -1
                if depth == 0:
                    break
                # A dead end: what is left on this edge is the dust of totals taken to be whole.
                fractions[arrival >> 1] = ONE if fractions[arrival >> 1] > ONE // 2 else 0
                node, depth = np.int64(tips[arrival]), depth - 1
                continue
            path[depth] = arcs[i]
            node, depth = np.int64(tips[arcs[i]]), depth + 1
            if depths[node] < 0:
                depths[node] = depth
                continue
            forward, backward = ONE, ONE
            for k in range(depths[node], depth):
                fraction = fractions[path[k] >> 1]
                room = fraction if path[k] & 1 else ONE - fraction
                forward, backward = min(forward, room), min(backward, ONE - room)
            push = forward if draws[drawn] * (forward + backward) < backward else -backward
            drawn += 1
            cut = depth
            for k in range(depth - 1, depths[node] - 1, -1):
                fractions[path[k] >> 1] += -push if path[k] & 1 else push
                cut = cut if fractions[path[k] >> 1] & (ONE - 1) else k
            for k in range(cut, depth - 1):
                depths[tips[path[k]]] = -1
            node, depth = np.int64(tips[path[cut] ^ 1]), cut


@kernel
def _balanced(
    raised: Ints, sources: Ints, sinks: Ints, parents: Ints, carries: Ints, counts: Ints
) -> bool:
    """Whether the cells that went up add to what each group's own edge says they should."""
    cells = len(sources)
    for cell in range(cells):
        counts[sources[cell]] += raised[cell]
        counts[sinks[cell]] += raised[cell]
    for node in range(len(parents)):
        if counts[node] != carries[node] + raised[cells + node]:
            return False
        counts[parents[node]] += counts[node]
    return True
