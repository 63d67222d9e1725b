"""The commands `impute` and `check`."""

from pathlib import Path
from typing import Annotated

import typer

from roster_impute.cli import file_options as file
from roster_impute.cli import model_options as model
from roster_impute.cli.terminal import print_events, progress_bar
from roster_impute.errors import ConvergenceError, InputError


def impute(
    context: typer.Context,
    addresses: model.Addresses,
    traits: model.Traits = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Folder for the results.")] = None,
    config: model.Config = None,
    admin: model.Admin = None,
    persons: model.Persons = None,
    admin_persons: model.AdminPersons = None,
    method: model.Method = None,
    design: model.Design = None,
    block_terms: model.BlockTerms = None,
    tract_terms: model.TractTerms = None,
    site_terms: model.SiteTerms = None,
    shared_terms: model.SharedTerms = None,
    smoothing: model.Smoothing = None,
    min_tract_sample: model.MinTractSample = None,
    vacancy_formula: model.VacancyFormula = None,
    rake: model.Rake = None,
    max_sweeps: model.MaxSweeps = None,
    allow_unconverged: Annotated[
        bool, typer.Option("--allow-unconverged", help="Write such a fit; the status is still 1.")
    ] = False,
    donors: model.Donors = None,
    max_donor_uses: model.MaxDonorUses = None,
    seed: model.Seed = None,
    imputations: model.Imputations = None,
    probabilities: Annotated[
        bool, typer.Option("--probabilities", help="Write each address's chances ('linked').")
    ] = False,
    cross_validate: Annotated[
        bool, typer.Option("--cross-validate", help="Compare the methods on your own sample.")
    ] = False,
    tract_from_geoid: model.TractFromGeoid = None,
    encoding: file.Encoding = None,
    delimiter: file.Delimiter = None,
    decimal: file.Decimal = None,
    sheet: file.Sheet = None,
    format: file.Format = "csv",
    overwrite: file.Overwrite = False,
    escape_formulas: file.EscapeFormulas = True,
    workers: model.Workers = None,
    scheduler: model.Scheduler = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Keep the sites that an earlier run finished.")
    ] = False,
) -> None:
    """Complete a roster: fill each nonsample address as vacant or from a donor."""
    from roster_impute.batch.impute_files import impute_files

    with progress_bar("Completing sites") as progress:
        result = impute_files(addresses, progress=progress, **model.given(context, "addresses"))
    print(result.summary())
    if result.resumed:
        print(f"Resumed {result.resumed:,} of {len(result.run['sites']):,} sites")
    print(f"Wrote {result.path}")
    if not result.converged:
        raise ConvergenceError("A fit did not converge; run.json names it.")


def check(
    context: typer.Context,
    addresses: model.Addresses,
    traits: model.Traits = None,
    config: model.Config = None,
    admin: model.Admin = None,
    persons: model.Persons = None,
    admin_persons: model.AdminPersons = None,
    design: model.Design = None,
    donors: model.Donors = None,
    vacancy_formula: model.VacancyFormula = None,
    tract_from_geoid: model.TractFromGeoid = None,
    encoding: file.Encoding = None,
    delimiter: file.Delimiter = None,
    decimal: file.Decimal = None,
    sheet: file.Sheet = None,
    workers: model.Workers = None,
) -> None:
    """Validate the inputs of impute without fitting, and list every problem."""
    from roster_impute.batch.check import check as run_check

    result = run_check(addresses, **model.given(context, "addresses"))
    print_events(result.events)
    if not result.ok:
        raise InputError(*result.problems)
    print("No problems found.")
