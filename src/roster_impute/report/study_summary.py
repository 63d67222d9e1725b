"""A study in a few lines and one table, for the terminal, the notebook and the page."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

SETTINGS = ("rate", "block_terms", "smoothing", "record_quality")


def swept(run: Mapping[str, Any]) -> list[str]:
    """The settings that take more than one value."""
    return [name for name in SETTINGS if len(run["study"][name]) > 1]


def shown(value: object) -> str:
    """A setting's value as text."""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def of_traits(results: pd.DataFrame, run: Mapping[str, Any]) -> pd.DataFrame:
    """Without the rows of vacants and persons, which are on scales of their own."""
    is_persons = (results["trait"] == "persons") & (results["category"] == "total")
    return results[results["trait"].isin(run["options"]["traits"]) & ~is_persons]


def overview(results: pd.DataFrame, run: Mapping[str, Any]) -> pd.DataFrame:
    keys = [*swept(run), "method"]
    rows = of_traits(results, run)
    table = pd.DataFrame(
        {
            level: part.groupby(keys, sort=False)["rmwmse"].mean()
            for level, part in rows.groupby("level", sort=False)
        }
    )
    if not run["converged"]:
        table["unconverged"] = rows.groupby(keys, sort=False)["unconverged"].max()
    return table.reset_index()


def facts(run: Mapping[str, Any]) -> dict[str, str]:
    """What was studied, and how."""
    plan, sizes, generated = run["study"], run["population"], run["generated"]
    source = (
        f"simulated, like {generated['site'].title()}"
        if generated
        else run["inputs"]["addresses"]["name"]
    )
    who = "nonrespondents with a record" if plan["scope"] == "linked" else "nonrespondents"
    scored = "finished roster" if plan["score"] == "roster" else "expected counts"
    settings = (
        f"{name.replace('_', ' ')} {', '.join(map(shown, plan[name]))}" for name in SETTINGS
    )
    return {
        "Population": source,
        "Scope": f"{sizes['nonrespondents']:,} {who} "
        f"(sites {sizes['sites']:,}, tracts {sizes['tracts']:,}, blocks {sizes['blocks']:,})",
        "Samples": f"{plan['samples']:,} of the {run['options']['design']} design, "
        f"seed {run['seed']}; scored on the {scored}",
        "Settings": "; ".join(settings),
    }


def as_text(results: pd.DataFrame, run: Mapping[str, Any]) -> str:
    table = overview(results, run).to_string(
        index=False, float_format="{:.2f}".format, formatters=dict.fromkeys(swept(run), shown)
    )
    lines = [f"{name:<10} {text}" for name, text in facts(run).items()]
    return "\n".join([*lines, "", "RMWMSE in percent, mean over categories:", table, ""])
