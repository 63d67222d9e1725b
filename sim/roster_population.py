"""Score every method on a known population, and list where the paper's method loses.

With no file, it takes the Aarhus and Providence populations from beside the checkout.
"""

import argparse
from pathlib import Path

import roster_impute

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
POPULATIONS = {
    "aarhus": "head_class,adults,children",
    "providence": "race,adults,children",
}
SIGNIFICANT = 0.01


def losses(comparisons):
    """Where another method has a clearly lower RMWMSE than `loglinear`, which is run first."""
    lost = comparisons[
        (comparisons.method == "loglinear")
        & (comparisons.difference > 0)
        & (comparisons.p_value < SIGNIFICANT)
    ]
    return lost.pivot_table("difference", ["level", "trait", "category"], "other")


def run(path, traits, out):
    for scope in ("all", "linked"):
        result = roster_impute.study(path, traits, scope=scope)
        result.save(out / scope, overwrite=True)
        print(f"== {path.parent.name}/{path.name}, {scope} nonrespondents")
        by_trait = result.results.pivot_table("rmwmse", ["level", "trait"], "method", sort=False)
        print(result.summary(), by_trait.round(2), sep="\n\n", end="\n\n")
        print(f"Points by which other methods beat loglinear (p < {SIGNIFICANT}):")
        print(losses(result.comparisons).round(2).to_string(na_rep=""), end="\n\n")
    print(f"Reports are in {out}\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("population", nargs="?", type=Path)
    parser.add_argument("--traits", default="race,adults,children")
    parser.add_argument("--out", type=Path, default=Path("out/roster-population"))
    arguments = parser.parse_args()

    if arguments.population:
        run(arguments.population, arguments.traits, arguments.out / arguments.population.stem)
    elif DATA.is_dir():
        for name, traits in POPULATIONS.items():
            run(DATA / name / "population.csv", traits, arguments.out / name)
    else:
        parser.error("give a population file, such as the one that `roster-impute generate` writes")


if __name__ == "__main__":
    main()
