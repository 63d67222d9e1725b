"""The options that the roster's commands share. None leaves one to the config or its default."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False)


Addresses = Annotated[
    Path, typer.Argument(metavar="ADDRESSES", help="One row an address.", show_default=False)
]
Traits = Annotated[str | None, _option("A,B,C", "The columns that make the household type.")]
Config = Annotated[Path | None, _option("FILE", "A TOML file of options. Flags win over it.")]
Admin = Annotated[Path | None, _option("FILE", "Administrative records, keyed by unit_id.")]
Persons = Annotated[Path | None, _option("FILE", "Observed persons, keyed by unit_id.")]
AdminPersons = Annotated[Path | None, _option("FILE", "The records' persons, keyed by unit_id.")]
TractFromGeoid = Annotated[
    bool | None,
    typer.Option("--tract-from-geoid", help="Take the tract from a 15-digit block GEOID."),
]

Method = Annotated[
    str | None,
    _option("NAME", "loglinear (default), linked, respondents, substitution or ratio."),
]
Design = Annotated[str | None, _option("unit|block", "What the follow-up sampled. Default: unit.")]
SharedTerms = Annotated[str | None, _option("EXPR", "x1: terms common to both sources.")]
BlockTerms = Annotated[
    str | None, _option("EXPR", "x2: terms that vary by block. Default: the first trait.")
]
SiteTerms = Annotated[str | None, _option("EXPR", "x3: terms controlled for the site.")]
TractTerms = Annotated[
    str | None, _option("EXPR", "x4: terms controlled in each tract. Default: the whole type.")
]
Smoothing = Annotated[
    float | None, _option("N", "Pseudo-households added to each block's guide. Default: 1.")
]
MinTractSample = Annotated[
    int | None, _option("N", "Merge tracts with fewer sampled households than this.")
]
VacancyFormula = Annotated[str | None, _option("EXPR", "The covariates of the vacancy model.")]
Rake = Annotated[
    str | None, _option("site|sample|tract", "The totals that 'linked' is raked to. Default: site.")
]
MaxSweeps = Annotated[int | None, _option("N", "Give up a fit after this many sweeps.")]
Donors = Annotated[
    str | None, _option("A,B", "Of nrfu, respondent and admin. Default: nrfu,respondent.")
]
MaxDonorUses = Annotated[int | None, _option("N", "Use no donor more often than this.")]
Seed = Annotated[int | None, _option("N", "The seed of all random draws. Default: 0.")]
Imputations = Annotated[
    int | None, _option("M", "Also draw M rosters, for standard errors and intervals.")
]
Workers = Annotated[int | None, _option("N", "How many cores to use. Default: all.")]
Scheduler = Annotated[str | None, _option("ADDRESS", "Run on this Dask cluster.")]


def given(context: typer.Context, *but: str) -> dict[str, Any]:
    """The options typed on the command line. A default must not override the config."""
    return {
        name: value
        for name, value in context.params.items()
        if name not in but and getattr(context.get_parameter_source(name), "name", "") != "DEFAULT"
    }
