"""The two 1996 tract poverty papers' comparison, on a simulated county.

Four estimators of tau2, two transforms and benchmarking, from household microdata with jackknife
variances. The papers' samples and tax records were never published, so this is no replication:
compare the patterns, not the figures. Here the truth is known, so the real error is shown too.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from roster_impute import small_area

METHODS = ("reml", "ml", "fh", "qm")
FORMULAS = {
    "arcsine": "{} ~ asin(sqrt(college)) + log(income) + asin(sqrt(hispanic))",
    "logit": "{} ~ logit(college) + log(income) + logit(hispanic)",
}
# Chand and Alexander's Alameda County.
PUBLISHED_TAU2 = [0.0688, 0.0678, 0.0696, 0.0710, 0.7416, 0.7300, 0.7636, 0.7960]
DESIGN = {"area": "area", "weight": "weight", "cluster": "household"}


def county(tracts, rng):
    """The tracts with their covariates and true rates, and all of their households."""
    wealth = rng.normal(size=tracts)
    areas = pd.DataFrame(
        {
            "area": [f"{4001 + tract}" for tract in range(tracts)],
            "income": 38_000 * np.exp(0.35 * wealth + rng.normal(0, 0.1, tracts)),
            "college": expit(-1 + 0.7 * wealth + rng.normal(0, 0.5, tracts)),
            "hispanic": expit(-2 - 0.4 * wealth + rng.normal(0, 0.6, tracts)),
        }
    )
    chance = expit(-2.3 - 0.75 * wealth + rng.normal(0, 0.4, tracts))
    tract = np.repeat(np.arange(tracts), rng.integers(600, 2600, tracts))
    households = pd.DataFrame(
        {
            "area": areas.area.to_numpy()[tract],
            "persons": 1 + rng.poisson(1.6, len(tract)),
            "poor": (rng.random(len(tract)) < chance[tract]).astype(int),
        }
    )
    sums = households.assign(poor=households.poor * households.persons).groupby("area").sum()
    sums = sums.loc[areas.area].reset_index()
    return areas.assign(persons=sums.persons, truth=sums.poor / sums.persons), households


def survey(households, rate, rng):
    """All persons of a simple random sample of households."""
    chosen = households.sample(frac=rate, random_state=rng).rename_axis("household").reset_index()
    return chosen.loc[chosen.index.repeat(chosen.persons)].assign(
        weight=1 / rate, fpc=len(households)
    )


def fit_all(areas, sample):
    direct = small_area.direct_estimates(sample, "poor", fpc="fpc", **DESIGN).estimates
    return {
        (transform, method): small_area.fay_herriot(
            direct,
            FORMULAS[transform].format("direct"),
            covariates=areas,
            area="area",
            variance="variance",
            sample_size="effective_n",
            method=method,
            transform=transform,
            benchmark="persons",
        )
        for transform, method in product(FORMULAS, METHODS)
    }


def overview(fit, truth):
    found, county_rate = fit.estimates, fit.tables["benchmarks"].iloc[0]
    direct, model, benchmarked = (
        ((found[column] - truth) ** 2).mean() for column in ("direct", "unbenchmarked", "estimate")
    )
    return {
        "tau2": fit.tau2,
        "county, model %": 100 * county_rate.before,
        "county, direct %": 100 * county_rate.target,
        "residual sd": fit.diagnostics["residual_sd"],
        "reduction %": 100 * (1 - found.unbenchmarked_mse.mean() / found.direct_variance.mean()),
        "true reduction %": 100 * (1 - model / direct),
        "benchmarked %": 100 * (1 - benchmarked / direct),
    }


def five_tracts(fits, column, scale):
    table = pd.DataFrame(
        {key: fit.estimates.set_index("area")[column] for key, fit in fits.items()}
    )
    return scale * table.iloc[np.linspace(0, len(table) - 1, 5).astype(int)]


def subsample_tests(areas, sample):
    shown = [
        "statistic_mean",
        "statistic_sd",
        "transformed_statistic_mean",
        "transformed_statistic_sd",
    ]
    tests = {
        method: small_area.subsample_test(
            sample,
            FORMULAS["arcsine"].format("poor"),
            covariates=areas,
            method=method,
            transform="arcsine",
            **DESIGN,
        ).diagnostics
        for method in METHODS
    }
    return pd.DataFrame(tests).loc[shown]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tracts", type=int, default=291)
    parser.add_argument("--rate", type=float, default=0.15, help="share of households sampled")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("out/small-area-poverty"))
    arguments = parser.parse_args()

    rng = np.random.default_rng(arguments.seed)
    areas, households = county(arguments.tracts, rng)
    sample = survey(households, arguments.rate, rng)
    fits = fit_all(areas, sample)
    methods = pd.DataFrame({key: overview(fit, areas.truth) for key, fit in fits.items()}).T
    methods.insert(1, "Alameda tau2", PUBLISHED_TAU2)
    tables = {
        "The methods": methods.round(4),
        "Table A: percent below poverty": five_tracts(fits, "unbenchmarked", 100).round(1),
        "Table B: the same, benchmarked": five_tracts(fits, "estimate", 100).round(1),
        "Table C: MSE x 10,000": five_tracts(fits, "unbenchmarked_mse", 10_000).round(1),
        "Table D: fifths against the rest, arcsine": subsample_tests(areas, sample).round(2),
    }
    for title, table in tables.items():
        print(f"{title}\n{table.to_string()}\n")
    for transform in FORMULAS:
        fits[transform, "reml"].save(arguments.out / transform, overwrite=True)
    print("The papers' inputs were not published: compare patterns, not figures.")
    print(f"The REML fits and their reports are in {arguments.out}")


if __name__ == "__main__":
    main()
