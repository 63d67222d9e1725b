"""Fills the templates. Everything put into one is escaped, unless it is Markup."""

from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup

from roster_impute.events import pooled
from roster_impute.report.tables import number, table
from roster_impute.version import __version__


def render(template: str, **context: Any) -> Markup:
    """A page, if the template extends page.html, or else a part of one."""
    return Markup(_environment().get_template(template).render(context))


def _svg(figure: Any, description: str) -> Markup:
    from roster_impute.report.svg import inline

    return inline(figure, description)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number
    environment.globals.update(table=table, svg=_svg, pooled=pooled, version=__version__)
    return environment
