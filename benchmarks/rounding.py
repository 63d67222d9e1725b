"""Controlled rounding against OR-Tools, by size and shape: `python benchmarks/rounding.py`.

The tables are simulated blocks x 18 types with whole block totals. Both methods keep the roster's
controls (block x race, block, tract x type, type and race), and both results are checked. OR-Tools
finds the nearest such table by min-cost flow, which is biased; only its solver is timed, while
`round_table` is timed from labels to result. Tables of other shapes keep their row and column
totals.
"""

from itertools import pairwise

import numpy as np
from measure import SKIPPED, best_time, duration, print_table

from roster_impute.tables import round_table

TYPES, TYPES_A_RACE, BLOCKS_A_TRACT = 18, 6, 20
BLOCKS = [200, 2_000, 20_000, 200_000]
AGAINST_OR_TOOLS = [2_000, 200_000]
SHAPES = [(3, 3), (20, 18), (1_000, 1_000), (18, 50_000), (2, 500_000), (500_000, 2)]
# Min-cost flow takes whole costs.
COST_UNITS = 1000


def simulate_table(rows, columns):
    rng = np.random.default_rng(0)
    return rng.dirichlet(np.full(columns, 0.5), rows) * rng.integers(1, 30, (rows, 1))


def simulate(blocks):
    """A table and its two families, each a list of label arrays from the finest level up."""
    table = simulate_table(blocks, TYPES)
    block, kind = np.arange(blocks)[:, None], np.arange(TYPES)[None, :]
    race, tract = kind // TYPES_A_RACE, block // BLOCKS_A_TRACT
    first = [block * (TYPES // TYPES_A_RACE) + race, block]
    return table, first, [tract * TYPES + kind, kind, race]


def of_cells(labels, table):
    return np.broadcast_to(labels, table.shape).ravel()


def check(name, rounded, table, levels):
    error = (rounded - table).ravel()
    totals = [np.bincount(of_cells(labels, table), error) for labels in levels]
    rows_moved = abs((rounded - table).sum(axis=1)).max() > 1e-6
    if rows_moved or abs(np.concatenate([error, *totals])).max() >= 1:
        raise SystemExit(f"{name} broke a control")


def network(table, first, second):
    """Each edge's tail, head and flow: the cells, then every total. Node 0 joins the families."""
    nodes, chains = 1, []
    for family in (first, second):
        chains.append([])
        for labels in family:
            chains[-1].append(nodes + of_cells(labels, table))
            nodes += labels.max() + 1
        chains[-1].append(np.zeros(table.size, int))
    edges = [(chains[0][0], chains[1][0], table.ravel())]
    for chain, downward in zip(chains, (True, False), strict=True):
        for level, above in pairwise(chain):
            groups, cell, members = np.unique(level, return_index=True, return_inverse=True)
            ends = (above[cell], groups) if downward else (groups, above[cell])
            edges.append((*ends, np.bincount(members, table.ravel()).round(9)))
    return nodes, *map(np.concatenate, zip(*edges, strict=True))


def or_tools(table, first, second):
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    nodes, tails, heads, flows = network(table, first, second)
    floors = np.floor(flows)
    costs = np.zeros(len(flows), int)
    costs[: table.size] = np.round(COST_UNITS * (1 - 2 * (table.ravel() % 1)))
    solver = SimpleMinCostFlow()
    arcs = solver.add_arcs_with_capacity_and_unit_cost(tails, heads, flows > floors, costs)
    supplies = np.bincount(heads, floors, nodes) - np.bincount(tails, floors, nodes)
    solver.set_nodes_supplies(np.arange(nodes), supplies.astype(int))
    seconds, status = best_time(solver.solve, repeats=1, warm_up=False)
    if status != solver.OPTIMAL:
        raise SystemExit(f"OR-Tools ended with {status}")
    return seconds, (floors + solver.flows(arcs))[: table.size].reshape(table.shape)


def describe(table, seconds):
    shape = " x ".join(f"{length:,}" for length in table.shape)
    return [shape, duration(seconds), f"{seconds / table.size * 1e9:,.0f}"]


def with_roster_controls(blocks):
    table, first, second = simulate(blocks)
    seconds, rounded = best_time(lambda: round_table(table, first, second))
    check("round_table", rounded, table, first + second)
    ours = describe(table, seconds)
    if blocks not in AGAINST_OR_TOOLS:
        return ours
    try:
        peer_seconds, rounded = or_tools(table, first, second)
    except ModuleNotFoundError:
        return [*ours, SKIPPED]
    check("OR-Tools", rounded, table, first + second)
    return [*ours, duration(peer_seconds), f"{peer_seconds / seconds:,.1f}"]


def with_rows_and_columns(shape):
    table = simulate_table(*shape)
    seconds, rounded = best_time(lambda: round_table(table))
    check("round_table", rounded, table, np.indices(shape, sparse=True))
    return describe(table, seconds)


def main():
    ours, peer = ["`round_table`", "ns a cell"], ["OR-Tools min-cost flow", "Times ours"]
    print_table(["Rounding, roster controls", *ours, *peer], map(with_roster_controls, BLOCKS))
    print_table(["Rounding, rows and columns", *ours], map(with_rows_and_columns, SHAPES))


if __name__ == "__main__":
    main()
