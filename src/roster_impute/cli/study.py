"""The command `study`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from roster_impute.cli import file_options as file
from roster_impute.cli import generate as generated
from roster_impute.cli import model_options as model
from roster_impute.cli.saving import WRITING, Output
from roster_impute.cli.terminal import progress_bar
from roster_impute.errors import ConvergenceError


def _list(metavar: str, help: str) -> Any:
    return typer.Option(metavar=f"{metavar},...", help=help, show_default=False)


def study(
    context: typer.Context,
    out: file.Out,
    population: Annotated[
        Path | None,
        typer.Argument(metavar="[POPULATION]", help="Addresses with every nonrespondent known."),
    ] = None,
    site: Annotated[
        str | None, typer.Option(metavar="oakland|paterson", help="Study a generated site instead.")
    ] = None,
    traits: model.Traits = None,
    methods: Annotated[
        list[str] | None, _list("NAME", "Default: all. A generated site also has 'oracle'.")
    ] = None,
    samples: Annotated[int, typer.Option(metavar="N", help="Follow-up samples to draw.")] = 30,
    design: model.Design = None,
    scope: Annotated[
        str, typer.Option(metavar="all|linked", help="All nonrespondents, or those with a record.")
    ] = "all",
    score: Annotated[
        str, typer.Option(metavar="expected|roster", help="Expected counts, or finished rosters.")
    ] = "expected",
    rate: Annotated[list[str] | None, _list("X", "Follow-up rates. Default: 1/3.")] = None,
    block_terms: Annotated[
        list[str] | None, _list("EXPR", "x2: terms that vary by block. Default: the first trait.")
    ] = None,
    smoothing: Annotated[
        list[str] | None, _list("N", "Pseudo-households added to each block's guide. Default: 1.")
    ] = None,
    record_quality: Annotated[
        list[str] | None, _list("X", "0 is noise, 1 the records as they are (default), 2 perfect.")
    ] = None,
    config: model.Config = None,
    admin: model.Admin = None,
    persons: model.Persons = None,
    admin_persons: model.AdminPersons = None,
    tract_terms: model.TractTerms = None,
    site_terms: model.SiteTerms = None,
    shared_terms: model.SharedTerms = None,
    min_tract_sample: model.MinTractSample = None,
    vacancy_formula: model.VacancyFormula = None,
    rake: model.Rake = None,
    max_sweeps: model.MaxSweeps = None,
    donors: model.Donors = None,
    max_donor_uses: model.MaxDonorUses = None,
    seed: model.Seed = None,
    imputations: Annotated[
        int | None,
        typer.Option(metavar="M", help="Also check the intervals, and pooling over M rosters."),
    ] = None,
    scale: generated.Scale = None,
    vacancy: generated.Vacancy = None,
    clustering: generated.Clustering = None,
    tract_differences: generated.TractDifferences = None,
    respondent_record_quality: generated.RespondentRecordQuality = None,
    record_coverage: generated.RecordCoverage = None,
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
) -> None:
    """Score the methods on repeated follow-up samples of a known population.

    Give several rates, block terms, smoothing values or record qualities to try each combination.
    """
    from roster_impute.simulation.study import study as run_study

    output = Output(context, [population, config, admin, persons, admin_persons])
    given = model.given(context, "population", "out", *WRITING)
    for name in given.keys() & {"methods", "block_terms"}:
        given[name] = ",".join(given[name])
    for name in given.keys() & {"rate", "smoothing", "record_quality"}:
        given[name] = [generated.number(name, text) for text in ",".join(given[name]).split(",")]
    with progress_bar("Fitting samples") as progress:
        result = run_study(population, progress=progress, **given)
    output.write(result)
    if not result.converged:
        raise ConvergenceError("Some fits did not converge; the column 'unconverged' counts them.")
