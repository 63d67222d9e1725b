"""`roster-impute generate`, and the settings of a generated site, which `study` shares."""

from typing import Annotated

import typer

from roster_impute.cli.file_options import Format, Out, Overwrite
from roster_impute.cli.model_options import given
from roster_impute.cli.terminal import progress_bar
from roster_impute.errors import InputError, Problem


def _setting(text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar="X", help=text)
    return option


Scale = Annotated[float | None, _setting("Multiplies the size of a generated site. Default: 1.")]
Vacancy = Annotated[
    float | None, _setting("Share of vacants among generated nonrespondents. Default: 0.06.")
]
Clustering = Annotated[
    float | None, _setting("Multiplies differences between generated areas. Default: 1.")
]
TractDifferences = Annotated[
    float | None,
    _setting("How much the gap between nonrespondents and respondents varies by tract, 0 to 3."),
]
RespondentRecordQuality = Annotated[
    float | None, _setting("Quality of generated respondents' records, if it differs.")
]
RecordCoverage = Annotated[
    float | None, _setting("Share of generated nonrespondents with a record, if not the paper's.")
]


def number(option: str, text: str) -> float:
    """A decimal, or a fraction such as 1/3."""
    numerator, slash, denominator = text.partition("/")
    try:
        return float(numerator) / float(denominator if slash else 1)
    except (ValueError, ZeroDivisionError):
        message = f"--{option.replace('_', '-')} cannot be '{text}'."
        raise InputError(Problem(message, "Give a number such as 0.25 or 1/3.")) from None


def generate(
    context: typer.Context,
    out: Out,
    site: Annotated[
        str, typer.Option(metavar="oakland|paterson", help="The site to imitate.")
    ] = "oakland",
    sites: Annotated[int, typer.Option(metavar="N", help="Number of sites.")] = 1,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of all random draws.")] = 0,
    rate: Annotated[str, typer.Option(metavar="X", help="Follow-up rate.")] = "1/3",
    design: Annotated[
        str, typer.Option(metavar="unit|block", help="Follow up addresses or whole blocks.")
    ] = "unit",
    scale: Scale = None,
    vacancy: Vacancy = None,
    clustering: Clustering = None,
    tract_differences: TractDifferences = None,
    record_quality: Annotated[
        float | None, _setting("0 is noise, 1 the paper's, 2 perfect. Default: 1.")
    ] = None,
    respondent_record_quality: RespondentRecordQuality = None,
    record_coverage: RecordCoverage = None,
    addresses_only: Annotated[
        bool, typer.Option("--addresses-only", help="Write no persons and no population.")
    ] = False,
    format: Format = "csv",
    overwrite: Overwrite = False,
) -> None:
    """Simulate census sites: input for impute, and the truth behind it."""
    from roster_impute.simulation.generate import generate as generate_sites

    settings = given(context, "out", "rate", "addresses_only", "format", "overwrite")
    result = generate_sites(rate=number("rate", rate), **settings)
    with progress_bar("Generating sites") as progress:
        result.save(
            out,
            format=format,
            overwrite=overwrite,
            addresses_only=addresses_only,
            progress=progress,
        )
    print(f"{result}\nWrote {out}")
