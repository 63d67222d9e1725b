"""The command `cross-validate`."""

from typing import Annotated

import typer

from roster_impute.cli import file_options as file
from roster_impute.cli import model_options as model
from roster_impute.cli.saving import WRITING, Output
from roster_impute.cli.terminal import progress_bar


def cross_validate(
    context: typer.Context,
    addresses: model.Addresses,
    out: file.Out,
    traits: model.Traits = None,
    methods: Annotated[
        str | None, typer.Option(metavar="A,B", help="The methods to compare. Default: all.")
    ] = None,
    folds: Annotated[int, typer.Option(metavar="N", help="Parts to cut the sample into.")] = 5,
    design: model.Design = None,
    rake: model.Rake = None,
    seed: model.Seed = None,
    config: model.Config = None,
    admin: model.Admin = None,
    persons: model.Persons = None,
    admin_persons: model.AdminPersons = None,
    block_terms: model.BlockTerms = None,
    tract_terms: model.TractTerms = None,
    site_terms: model.SiteTerms = None,
    shared_terms: model.SharedTerms = None,
    smoothing: model.Smoothing = None,
    min_tract_sample: model.MinTractSample = None,
    max_sweeps: model.MaxSweeps = None,
    vacancy_formula: model.VacancyFormula = None,
    donors: model.Donors = None,
    workers: model.Workers = None,
    scheduler: model.Scheduler = None,
    tract_from_geoid: model.TractFromGeoid = None,
    sheet: file.Sheet = None,
    encoding: file.Encoding = None,
    delimiter: file.Delimiter = None,
    decimal: file.Decimal = None,
    format: file.Format = "csv",
    overwrite: file.Overwrite = False,
    escape_formulas: file.EscapeFormulas = True,
) -> None:
    """Compare the methods on your own follow-up sample, and recommend one."""
    from roster_impute.roster.cross_validation import run

    output = Output(context, [addresses, config, admin, persons, admin_persons])
    with progress_bar("Cross-validating sites") as progress:
        given = model.given(context, "addresses", "out", *WRITING)
        result = run.cross_validate(addresses, progress=progress, **given)
    output.write(result)
