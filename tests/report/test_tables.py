import re

import numpy as np
import pandas as pd
import pytest

from roster_impute.events import Event
from roster_impute.report import notebook
from roster_impute.report.tables import number, table


@pytest.mark.parametrize(
    ("value", "spec", "text"),
    [
        (1234567, "", "1,234,567"),
        (np.float64(12345.6), "", "12,346"),
        (0.123456, "", "0.1235"),
        (-1.5, ".1f", "\N{MINUS SIGN}1.5"),
        (-0.001, "+.1f", "0.0"),
        (0.256, ".1%", "25.6%"),
        (np.nan, ".1f", "\N{EN DASH}"),
        (None, "", "\N{EN DASH}"),
        (pd.NA, "", "\N{EN DASH}"),
        (True, "", "yes"),
        (np.False_, "", "no"),
        ("0-1", ".1f", "0-1"),
    ],
)
def test_numbers(value, spec, text):
    assert number(value, spec) == text


def test_a_table_escapes_cells_headings_and_caption():
    html = table(pd.DataFrame({"<i>": ["<b>{0}"]}), {"<i>": str.upper}, caption="<u>")
    assert re.findall("&lt;(.)&gt;", html) == ["u", "i", "B"]


@pytest.mark.parametrize(
    ("values", "cells"),
    [
        ([8.8123, 11.1, 12.0], ["8.81", "11.10", "12.00"]),
        ([0.2, 0.25], ["0.20", "0.25"]),
        ([52000.4, 61000.0, 0.00123], ["52,000", "61,000", "0.00123"]),
    ],
)
def test_decimal_points_line_up_unless_a_value_would_be_lost(values, cells):
    assert re.findall("<td[^>]*>([^<]*)", table(pd.DataFrame({"x": values}))) == cells


def test_a_group_is_named_once():
    frame = pd.DataFrame({"a": list("xxxy"), "b": list("ppqq"), "n": [1, 1, 1, 1]})
    cells = re.findall("<td[^>]*>([^<]*)", table(frame, groups=2))
    assert cells == ["x", "p", "1", "", "", "1", "", "q", "1", "y", "q", "1"]


def test_rows_left_out_are_counted():
    html = table(pd.DataFrame({"n": range(2000)}), most=3)
    assert html.count("<td") == 3
    assert "The first 3 rows of 2,000." in html


def test_events_are_added_up_with_the_worrying_ones_first():
    events = [
        Event("a", "note", "Harmless."),
        Event("b", "fallback", "Borrowed.", 2, "tracts", "north"),
        Event("c", "warning", "Biased <b>."),
        Event("b", "fallback", "Borrowed.", 3, "tracts", "south"),
    ]
    html = notebook.summary("Title", {}, events)
    shown = ["Biased &lt;b&gt;.", "Borrowed. (5 tracts)", "north, south", "Harmless."]
    assert sorted(shown, key=html.index) == shown
