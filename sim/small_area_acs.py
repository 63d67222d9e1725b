"""The experiment of the JSM 2012 pilot study on ACS income and poverty by tract.

A table's estimates count as the truth, and direct estimates are drawn about them from their margins
of error. Z is the mean over tracts of a model's MSE over the direct estimate's variance.

The paper's table of Erie County and its generated records were not published with it, so this is no
replication: compare the patterns, not the figures.
"""

import argparse
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from roster_impute import InputError, files, small_area
from roster_impute.events import Log

MARGIN_Z = 1.645
R_SQUARED = (0.5, 0.75)
# The paper's Z, by table, target and second measure, for its weaker records and then its stronger
# ones. Its R squared ran from 0.46 to 0.50, and from 0.72 to 0.80.
PUBLISHED = {
    (1, "income", ""): (0.9271, 0.8581),
    (1, "poverty", ""): (0.7458, 0.5940),
    (2, "income", "poverty"): (0.9333, 0.8537),
    (2, "poverty", "income"): (0.6484, 0.6193),
    (2, "income", "home_value"): (np.nan, 0.8592),
    (2, "poverty", "home_value"): (0.7565, np.nan),
    (3, "income", "poverty"): (0.9939,),
    (3, "income", "home_value"): (0.9312,),
    (3, "income", "lone_mothers"): (0.9745,),
    (3, "poverty", "income"): (0.8207,),
    (3, "poverty", "home_value"): (0.8300,),
    (3, "poverty", "lone_mothers"): (0.8736,),
}
TITLES = {1: "Fay-Herriot", 2: "Multivariate", 3: "Measurement error"}
PLOTTED = {"ratio": "Mean model / mean direct estimate", "z": "MSE / direct variance"}


def generated_tracts(tracts, rng):
    """Simulated true values and standard errors, with the mean CVs that the paper reports."""
    wealth = rng.normal(size=tracts)

    def measure(median, spread, loading):
        own = np.sqrt(1 - loading**2) * rng.normal(size=tracts)
        return median * np.exp(spread * (loading * wealth + own))

    truth = pd.DataFrame(
        {
            "income": measure(62_000, 0.33, 0.95),
            "poverty": measure(85, 0.75, -0.7),
            "home_value": measure(105_000, 0.38, 0.9),
            "lone_mothers": measure(75, 0.65, -0.6),
        }
    )
    # The CV of a count falls with its root.
    cv = truth ** pd.Series({"income": 0, "poverty": -0.5, "home_value": 0, "lone_mothers": -0.5})
    cv *= rng.lognormal(0, 0.25, truth.shape)
    return truth, truth * cv / cv.mean() * [0.094, 0.414, 0.061, 0.45]


def given_tracts(path, measures):
    table = files.read_table(path, "table", Log())
    estimates, margins = zip(*measures, strict=True)
    truth, moe = (
        pd.DataFrame(np.column_stack([files.numbers(table, c, Log()) for c in columns]))
        for columns in (estimates, margins)
    )
    truth.columns = moe.columns = estimates
    usable = truth.notna().all(axis=1) & (moe > 0).all(axis=1)
    print(f"{usable.sum():,} of {len(usable):,} rows have every estimate and a positive margin.\n")
    return truth[usable].reset_index(drop=True), moe[usable].reset_index(drop=True) / MARGIN_Z


def records(truth, r_squared, rng):
    """The paper's `0.1 mean + 1.1 truth + noise`, with the noise scaled to give this R squared."""
    noise = rng.normal(size=len(truth))
    noise -= np.polyval(np.polyfit(truth, noise, 1), truth)
    noise *= 1.1 * np.std(truth) / np.std(noise) * np.sqrt(1 / r_squared - 1)
    return 0.1 * truth.mean() + 1.1 * truth + noise


@dataclass(frozen=True)
class Model:
    """One fit to each draw. Measures go by position: y0 has the error se0 and the records a0."""

    table: int
    target: int
    second: int | None = None
    r_squared: float | None = None

    def predictions(self, areas):
        """Estimates by (target, second measure). One bivariate fit serves both of its measures."""
        y, z, common = self.target, self.second, {"areas": areas, "area": "area"}
        if self.table == 2:
            formulas, se = [f"y{y} ~ a{y}", f"y{z} ~ a{z}"], [f"se{y}", f"se{z}"]
            fit = small_area.multivariate_fay_herriot(
                formulas=formulas, se=se, method="qm", **common
            )
            both = fit.estimates.estimate.to_numpy().reshape(2, -1)
            return {(y, z): both[0], (z, y): both[1]}
        if self.table == 1:
            fit = small_area.fay_herriot(formula=f"y{y} ~ a{y}", se=f"se{y}", method="qm", **common)
        else:
            noisy = {"covariate_se": {f"y{z}": f"se{z}"}, "jackknife": False}
            fit = small_area.ybarra_lohr(formula=f"y{y} ~ y{z}", se=f"se{y}", **noisy, **common)
        return {(y, z): fit.estimates.estimate.to_numpy()}


def models(measures, r_squared):
    """The first two measures are the targets. Table 2 pairs the first three."""
    pairs = [(y, z) for y, z in permutations(range(measures), 2) if y < 2]
    return [
        *(Model(1, y, None, r) for y in range(min(measures, 2)) for r in r_squared),
        *(Model(2, y, z, r) for y, z in pairs if y < z < 3 for r in r_squared),
        *(Model(3, y, z) for y, z in pairs),
    ]


def experiment(truth, se, r_squared, draws, rng):
    """A row for each model, target and tract, with the ratio of its MSE to the direct variance."""
    names, true, sd = list(truth), truth.to_numpy().T, se.to_numpy().T
    fixed = {"area": np.arange(len(truth)), **{f"se{k}": values for k, values in enumerate(sd)}}
    known = {r: {f"a{k}": records(t, r, rng) for k, t in enumerate(true)} for r in r_squared}
    surveys = rng.normal(true, sd, (draws, *true.shape))
    rows = []
    for model in models(len(names), r_squared):
        columns = fixed | known.get(model.r_squared, {})
        fits = [
            model.predictions(pd.DataFrame(columns | {f"y{k}": y for k, y in enumerate(survey)}))
            for survey in surveys
        ]
        for y, z in fits[0]:
            estimates = np.array([fit[y, z] for fit in fits])
            size = np.where(true[y] == 0, np.nan, true[y])
            by_tract = {
                "cv": sd[y] / np.abs(size),
                "z": np.mean((estimates - true[y]) ** 2, axis=0) / sd[y] ** 2,
                "ratio": estimates.mean(axis=0) / size,
            }
            second = "" if z is None else names[z]
            labels = {"table": model.table, "target": names[y], "second": second}
            rows.append(pd.DataFrame(labels | by_tract).assign(r_squared=model.r_squared or np.nan))
    return pd.concat(rows, ignore_index=True)


def summarise(ratios, beside_the_paper):
    keys = ["table", "target", "second"]
    means = ratios.groupby([*keys, "r_squared"], dropna=False, as_index=False).z.mean()
    if beside_the_paper:
        level = means.groupby(keys).cumcount()
        cases = zip(means[keys].itertuples(index=False), level, strict=True)
        means["paper"] = [PUBLISHED.get(key, (np.nan, np.nan))[k] for key, k in cases]
    return means


def plot(ratios, targets, column):
    """The paper's six plots, of each table's best model, with a line (red) and a local mean."""
    tables = ratios.table.unique()
    figure = Figure(figsize=(4.5 * len(targets), 3 * len(tables)), layout="constrained")
    for table, row in zip(
        tables, figure.subplots(len(tables), len(targets), squeeze=False), strict=True
    ):
        for target, axes in zip(targets, row, strict=True):
            cases = ratios[(ratios.table == table) & (ratios.target == target)].dropna(subset="cv")
            groups = cases.groupby(["second", "r_squared"], dropna=False)
            best = min((rows for _, rows in groups), key=lambda rows: rows.z.mean())
            values = best[column].to_numpy()
            grid = np.linspace(best.cv.min(), best.cv.max(), 60)
            nearness = np.exp(-np.abs(grid[:, None] - best.cv.to_numpy()) / (np.ptp(grid) / 12))
            axes.plot(best.cv, values, "o", color="0.4", markersize=3)
            axes.plot(grid, np.polyval(np.polyfit(best.cv, values, 1), grid), color="tab:red")
            axes.plot(grid, nearness @ values / nearness.sum(axis=1), color="tab:blue")
            axes.set_title(f"{TITLES[table]}, {target}: Z = {best.z.mean():.3f}", parse_math=False)
            axes.set(xlabel="CV of the direct estimate", ylabel=PLOTTED[column])
    return figure


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", type=Path, help="one row a tract (default: generated tracts)")
    parser.add_argument(
        "--measure",
        nargs=2,
        action="append",
        metavar=("ESTIMATE", "MOE"),
        help="two columns of --table; repeat it, with the one or two targets first",
    )
    parser.add_argument("--tracts", type=int, help="default: 70, or all rows of --table")
    parser.add_argument("--r-squared", type=float, nargs="+", default=R_SQUARED, help="of records")
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("out/small-area-acs"))
    arguments = parser.parse_args()
    if bool(arguments.table) != bool(arguments.measure):
        parser.error("--table and --measure go together")
    if arguments.draws < 1 or not all(0 < r <= 1 for r in arguments.r_squared):
        parser.error("--draws must be positive, and --r-squared above 0 and at most 1")
    return parser, arguments


def main():
    parser, arguments = parse_arguments()
    rng, r_squared = np.random.default_rng(arguments.seed), tuple(sorted(set(arguments.r_squared)))
    try:
        if arguments.table:
            whole = given_tracts(arguments.table, arguments.measure)
            truth, se = (part[: arguments.tracts] for part in whole)
        else:
            truth, se = generated_tracts(arguments.tracts or 70, rng)
        ratios = experiment(truth, se, r_squared, arguments.draws, rng)
    except InputError as error:
        parser.error(str(error))
    means = summarise(ratios, not arguments.table and r_squared == R_SQUARED)
    for table, rows in means.groupby("table"):
        shown = rows.drop(columns="table").replace("", np.nan).dropna(axis=1, how="all").round(3)
        print(f"Table {table}: {TITLES[table]}\n{shown.to_string(index=False, na_rep='')}\n")
    arguments.out.mkdir(parents=True, exist_ok=True)
    means.to_csv(arguments.out / "tables.csv", index=False)
    for column in PLOTTED:
        plot(ratios, list(truth)[:2], column).savefig(arguments.out / f"{column}.png", dpi=120)
    print("The paper's inputs were not published: compare patterns, not figures.")
    print(f"Tables and plots are in {arguments.out}")


if __name__ == "__main__":
    main()
