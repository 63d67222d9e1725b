"""Small simulated inputs, and what must hold of every roster."""

from functools import cache

import numpy as np
import pandas as pd

from roster_impute import generate

TRAITS = ["race", "adults", "children"]
RECORD = [f"admin_{trait}" for trait in TRAITS]


@cache
def _generated(**settings):
    return generate("paterson", **{"scale": 0.15, "seed": 1} | settings)


def addresses(**settings):
    return _generated(**settings).addresses.copy()


def persons(**settings):
    return _generated(**settings).persons.copy()


def admin_persons(**settings):
    return _generated(**settings).admin_persons.copy()


def without_sample(frame, rows):
    """The frame with the followed-up addresses among `rows` turned into nonsample ones."""
    frame = frame.copy()
    rows = rows & (frame.status == "nrfu")
    observed = frame.columns[frame[frame.status == "nonsample"].isna().all()]
    for column in observed:
        frame[column] = frame[column].mask(rows)
    frame.loc[rows, "status"] = "nonsample"
    return frame


def codes(result):
    return {event.code for event in result.events}


def same(left, right):
    """Cell by cell, with missing equal to missing."""
    left, right = (frame.astype(object).where(frame.notna(), None) for frame in (left, right))
    return left.to_numpy().tolist() == right.to_numpy().tolist()


def assert_sound(given, result, traits=TRAITS):
    roster, counts = result.roster, result.counts
    filled = (given.status == "nonsample").to_numpy()
    assert list(roster.columns) == [*given.columns, "imputed", "donor_id", "donor_source"]
    assert (roster.imputed.to_numpy() == filled).all()
    assert same(roster.loc[~filled, given.columns], given[~filled])
    for column in given.columns:
        present = given[column].notna().to_numpy()
        assert same(roster.loc[present, [column]], given.loc[present, [column]])

    imputed = roster[filled].assign(vacant=roster.vacant[filled] if "vacant" in roster else 0)
    imputed["vacant"] = imputed.vacant.astype(int)
    vacant, occupied = imputed[imputed.vacant == 1], imputed[imputed.vacant == 0]
    assert vacant[[*traits, "donor_id", "donor_source"]].isna().all(axis=None)
    assert occupied[[*traits, "donor_id", "donor_source"]].notna().all(axis=None)

    from_census = occupied[occupied.donor_source != "admin"]
    donors = given.set_index("unit_id").loc[from_census.donor_id]
    copied = [*traits, *result.run["household_columns"], *(["site"] if "site" in given else [])]
    assert same(donors[copied], from_census[copied])
    assert donors.status.tolist() == from_census.donor_source.tolist()
    from_records = occupied[occupied.donor_source == "admin"]
    if len(from_records):
        records = given.set_index("unit_id").loc[from_records.donor_id]
        assert same(records[[f"admin_{trait}" for trait in traits]], from_records[traits])

    keys = [name for name in ("site", "tract", "block", "vacant", *traits) if name in counts]
    tallied = _tally(imputed.assign(imputed=1), keys)
    assert tallied == _tally(counts[counts.imputed > 0], keys)
    assert (np.abs(counts.imputed - counts.expected) < 1).all()


def _tally(frame, keys):
    text = frame[keys].astype(object).where(frame[keys].notna(), "").astype(str)
    return frame.imputed.groupby([text[key] for key in keys]).sum().to_dict()


def expected_table(result, blocks, types):
    """counts.csv's expected households as blocks x types."""
    occupied = result.counts[result.counts.vacant == 0]
    table = occupied.pivot_table("expected", "block", TRAITS, aggfunc="sum")
    columns = pd.MultiIndex.from_tuples(types, names=TRAITS)
    return table.reindex(index=blocks, columns=columns).fillna(0).to_numpy()
