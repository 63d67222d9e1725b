"""Whether the intervals of `--imputations` cover, and their variances match the real errors.

Aarhus and Providence are taken from beside the checkout, and left out where they are absent.
"""

import argparse

import pandas as pd
from roster_population import DATA, POPULATIONS

import roster_impute


def real(name, **settings):
    return {"population": DATA / name / "population.csv", "traits": POPULATIONS[name], **settings}


def paterson(**settings):
    return {"site": "paterson", **settings}


CASES = {
    "oakland": {"site": "oakland"},
    "paterson": paterson(),
    "aarhus": real("aarhus"),
    "providence": real("providence"),
    "oakland-vacants": {"site": "oakland", "score": "roster", "seed": 7},
    "paterson-vacants": paterson(score="roster", vacancy=0.25, seed=8),
    "providence-vacants": real("providence", score="roster", seed=9),
    "oakland-blocks": {"site": "oakland", "design": "block", "seed": 10},
    "paterson-blocks": paterson(design="block", seed=11),
    "aarhus-blocks": real("aarhus", design="block", seed=12),
    "providence-blocks": real("providence", design="block", seed=13),
    "paterson-rate-0.1": paterson(rate=0.1, seed=14),
    "paterson-rate-0.7": paterson(rate=0.7, seed=15),
    "aarhus-rate-0.1": real("aarhus", rate=0.1, seed=16),
    "providence-rate-0.1": real("providence", rate=0.1, seed=17),
    "tract-differences": paterson(tract_differences=1, seed=18),
    "clustering": paterson(clustering=2.5, seed=19),
    "worse-records": paterson(record_quality=0.3, respondent_record_quality=1.7, seed=20),
    "noise-records": paterson(record_quality=0, seed=21),
    "perfect-records": paterson(record_quality=2, record_coverage=0.9, seed=22),
    "raked-to-tracts": paterson(rake="tract", seed=23),
    "small-site": paterson(scale=0.1, seed=24),
}


def over_categories(coverage):
    """Coverage and variance ratio as text, a column a level. `pool` is the same for any method."""
    means = coverage.groupby(["method", "level"], sort=False).mean(numeric_only=True)

    def row(method, prefix=""):
        own = means.loc[method]
        ratio = own[f"{prefix}variance"] / own[f"{prefix}mse"]
        return own[f"{prefix}coverage"].map("{:.1f}".format) + ratio.map(" / {:.2f}".format)

    rows = {method: row(method) for method in ("loglinear", "linked")}
    return pd.DataFrame(rows | {"pool": row("linked", "pool_")}).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"by default all of: {', '.join(CASES)}")
    parser.add_argument("--samples", type=int, default=30)
    parser.add_argument("--imputations", type=int, default=5)
    parser.add_argument("--workers", type=int)
    settings = vars(parser.parse_args())
    cases = settings.pop("cases") or CASES
    if unknown := sorted(set(cases) - set(CASES)):
        parser.error(f"no such case: {', '.join(unknown)}")

    print("Coverage of 90% intervals in percent / mean reported variance over mean squared error")
    for name in cases:
        if "population" in CASES[name] and not DATA.is_dir():
            print(f"\n{name}: its data are absent")
            continue
        result = roster_impute.study(methods="loglinear,linked", **CASES[name], **settings)
        print(f"\n{name}\n{over_categories(result.coverage).to_string()}", flush=True)


if __name__ == "__main__":
    main()
