"""`impute` with the linked method: time and memory as a site grows, with few types and many."""

import time
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from measure import best_time, duration, megabytes, print_table

import roster_impute

TRAITS = ["race", "adults", "children"]
EXTRA_LEVELS = 12
SCALES = (1, 2, 4)


def with_fourth_trait(addresses):
    """A simulated trait that goes with the tract, and that half of the records have right."""
    rng = np.random.default_rng(0)
    usual = pd.factorize(addresses.tract)[0] % EXTRA_LEVELS
    others = rng.integers(EXTRA_LEVELS, size=(2, len(addresses)))
    true = np.where(rng.random(len(addresses)) < 0.3, usual, others[0])
    recorded = np.where(rng.random(len(addresses)) < 0.5, true, others[1])
    return addresses.assign(
        language=pd.Series(true, dtype="Int64").where(addresses.race.notna()),
        admin_language=pd.Series(recorded, dtype="Int64").where(addresses.admin_race.notna()),
    )


def peak_memory(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def rows():
    for traits in (TRAITS, [*TRAITS, "language"]):
        for scale in SCALES:
            addresses = roster_impute.generate("oakland", scale=scale).addresses
            if traits != TRAITS:
                addresses = with_fourth_trait(addresses)
            work = partial(roster_impute.impute, addresses, traits, workers=1)
            timed = partial(best_time, repeats=3, clock=time.process_time)
            paper, _ = timed(work)
            linked, result = timed(partial(work, method="linked"))
            memory = megabytes(peak_memory(partial(work, method="linked")))
            types = result.run["sites"][0]["types"]
            yield [types, f"{len(addresses):,}", duration(paper), duration(linked), memory]


def main():
    header = ["Types", "Addresses", "`loglinear`, CPU", "`linked`, CPU", "`linked`, peak in arrays"]
    print_table(header, rows())


if __name__ == "__main__":
    main()
