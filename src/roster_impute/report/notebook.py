"""A result's summary for a notebook. It loads no matplotlib."""

from collections.abc import Iterable, Mapping

from markupsafe import Markup

from roster_impute.events import Event
from roster_impute.report import page


def summary(
    title: str, facts: Mapping[str, object], events: Iterable[Event], *tables: Markup
) -> str:
    """What `_repr_html_` returns. Its colours are the notebook's own, light or dark."""
    return str(page.render("notebook.html", title=title, facts=facts, events=events, tables=tables))
