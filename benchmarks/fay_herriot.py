"""Fay-Herriot by REML, with its MSE and six covariates, beside samplics.

Ours is the whole public call on a DataFrame, with its checks and diagnostics.
"""

import argparse
import sys
import warnings
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
from measure import SKIPPED, best_time, duration, megabytes, print_table, run_process

from roster_impute import small_area

COVARIATES = [f"x{k}" for k in range(6)]
ALL_TRACTS = 85_000


def simulate(areas):
    rng = np.random.default_rng(0)
    x, psi = rng.normal(size=(areas, len(COVARIATES))), rng.uniform(0.3, 3, areas)
    y = rng.normal(10 + x.sum(axis=1), np.sqrt(1 + psi))
    return pd.DataFrame(x, columns=COVARIATES).assign(area=np.arange(areas), y=y, psi=psi)


def ours(table):
    formula = f"y ~ {' + '.join(COVARIATES)}"
    return small_area.fay_herriot(table, formula, area="area", variance="psi").estimates


def samplics_fit():
    """The peer's fit as a function, with its import already paid for."""
    with warnings.catch_warnings(action="ignore"):
        from samplics.sae import EblupAreaModel
        from samplics.utils.types import FitMethod

    def fit(table):
        model, x, area = EblupAreaModel(FitMethod.reml), table[COVARIATES].to_numpy(), table.area
        with np.errstate(over="ignore"):  # its determinant overflows
            model.fit(table.y.to_numpy(), x, area.to_numpy(), np.sqrt(table.psi.to_numpy()))
        model.predict(x, area.to_numpy())
        return pd.DataFrame({"estimate": model.area_est, "mse": model.area_mse})

    return fit


def side_by_side(areas):
    table = simulate(areas)
    seconds, found = best_time(partial(ours, table), repeats=20)
    row = [f"{areas:,}", duration(seconds)]
    if not find_spec("samplics"):
        return [*row, SKIPPED]
    peer, theirs = best_time(partial(samplics_fit(), table), repeats=1, warm_up=False)
    gaps = (theirs / found[["estimate", "mse"]] - 1).abs().max()
    return [*row, duration(peer), f"{peer / seconds:,.0f}x", *(f"{gap:.0e}" for gap in gaps)]


def alone(areas):
    fit = partial(ours, simulate(areas))
    first, _ = best_time(fit, repeats=1, warm_up=False)
    usage = run_process(sys.executable, __file__, "--once", areas)
    return [f"{areas:,}", duration(first), duration(best_time(fit)[0]), megabytes(usage.peak_bytes)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--areas", type=int, default=3000, help="for the comparison")
    parser.add_argument("--once", type=int, help="only fit this many areas, to measure memory")
    arguments = parser.parse_args()
    if arguments.once:
        ours(simulate(arguments.once))
        return
    print_table(["Areas", "First call", "Later calls", "Peak memory"], [alone(ALL_TRACTS)])
    header = [
        "Areas",
        "roster-impute",
        "samplics",
        "Speed-up",
        "Largest relative gap",
        "In the MSE",
    ]
    print_table(header, [side_by_side(arguments.areas)])


if __name__ == "__main__":
    main()
