"""The page's numbers, against the same numbers counted from the input and the roster."""

import numpy as np
import pandas as pd
import pytest
from support.rosters import RECORD, TRAITS, addresses

from roster_impute import impute
from roster_impute.events import Event
from roster_impute.report import roster_totals as totals


@pytest.fixture(scope="module")
def result():
    return impute(addresses(sites=3), TRAITS, donors=("admin", "nrfu", "respondent"))


@pytest.fixture(scope="module")
def filled(result):
    return result.roster[result.roster.donor_id.notna()]


@pytest.fixture(scope="module")
def linked(result):
    return result.roster.query("status == 'nrfu'").dropna(subset=TRAITS + RECORD)


def test_categories(result, filled, linked):
    table = totals.categories(result.run).set_index(["trait", "category"])
    respondents = result.roster.query("status == 'respondent'")
    for trait in TRAITS:
        counted = {
            "imputed": filled[trait],
            "respondents": respondents[trait],
            "linked_follow_up": linked[trait],
            "linked_records": linked[f"admin_{trait}"],
        }
        for column, values in counted.items():
            assert table.loc[trait, column].to_dict() == values.value_counts().to_dict()


def test_controls_are_the_weighted_sample(result):
    sample = result.roster.query("status == 'nrfu'").dropna(subset=TRAITS)
    everyone = result.roster.query("status != 'respondent'").groupby(["site", "tract"]).status
    weight = everyone.transform(lambda status: (status != "nrfu").sum() / (status == "nrfu").sum())
    if "weight" in sample:
        weight = sample.weight - 1
    weighted = weight[sample.index].groupby([sample.site, sample.race]).sum().unstack()
    occupied = result.counts.query("vacant == 0").groupby("site").expected.sum()
    controls = weighted.mul(occupied / weighted.sum(axis=1), axis=0).sum()
    table = totals.categories(result.run).query("trait == 'race'").set_index("category")
    assert table.control.to_dict() == pytest.approx(controls.to_dict())


def test_agreement_and_kappa(result, linked):
    table = totals.agreement(result.run, totals.categories(result.run)).set_index("trait")
    same = linked[TRAITS].to_numpy() == linked[RECORD].to_numpy()
    assert table.rate.tolist() == pytest.approx([*same.mean(axis=0), same.all(axis=1).mean()])
    cross = pd.crosstab(linked.race, linked.admin_race, normalize=True).to_numpy()
    chance = cross.sum(axis=0) @ cross.sum(axis=1)
    assert table.kappa["race"] == pytest.approx((np.trace(cross) - chance) / (1 - chance))


def test_donor_distance_and_reuse(result, filled):
    homes = result.roster.set_index("unit_id").loc[filled.donor_id]
    nearness = {"Own record": "unit_id", "Same block": "block", "Same tract": "tract"}
    same = [homes.reset_index()[key].to_numpy() == filled[key] for key in nearness.values()]
    distance = np.select(same, list(nearness), "Same site")
    counted = pd.crosstab(distance, filled.donor_source.map(totals.SOURCES).to_numpy())
    table = totals.donors(result.run)
    assert (table == counted.reindex_like(table).fillna(0)).all(axis=None)

    uses = filled.groupby(["donor_id", "donor_source"], observed=True).size()
    assert totals.uses(result.run) == uses.value_counts().to_dict()
    assert sum(totals.reuse(result.run).values()) == len(filled)


def test_classes_of_reuse():
    run = {"sites": [{"donors": {"uses": [7, 0, 0, 0, 1, 2, 0, 0, 0, 0, 0, 1]}}]}
    assert list(totals.reuse(run).values()) == [7, 0, 0, 0, 17, 12]
    assert list(totals.reuse(run))[-2:] == ["5\N{EN DASH}9", "10\N{EN DASH}12"]


@pytest.mark.parametrize(
    ("block_terms", "unguaranteed"),
    [
        ("race", {"tract x race"}),
        ("race*adults*children", set()),
        ("race + adults", {"tract x race", "block x adults", "tract x adults", "site x adults"}),
    ],
)
def test_the_guaranteed_totals_keep_their_guarantee(block_terms, unguaranteed):
    table = totals.rounding(impute(addresses(), TRAITS, block_terms=block_terms).run)
    assert set(table.total[~table.guaranteed]) == unguaranteed
    assert (table.error[table.guaranteed] < 1).all()


def test_sites_with_other_categories_are_matched_by_label():
    def site(**counts):
        lists = dict.fromkeys(totals.COUNTS, tuple(counts.values()))
        return {"traits": {"t": {"categories": list(counts)} | lists}}

    run = {"options": {"traits": ["t"]}, "sites": [site(b=1, d=2), site(a=10, b=20, c=30)]}
    table = totals.categories(run)
    assert table.set_index("category").imputed.to_dict() == {"a": 10, "b": 21, "c": 30, "d": 2}


def test_folding_keeps_the_largest_and_the_total():
    table = pd.DataFrame({"trait": ["long"] * 100 + ["short"] * 2, "category": range(102)})
    table[list(totals.COUNTS)] = np.arange(102.0)[:, None].repeat(len(totals.COUNTS), axis=1)
    short = totals.folded(table, 7)
    assert short.category.tolist() == [96, 97, 98, 99, "96 others", 100, 101]
    assert short.imputed.sum() == table.imputed.sum()


def test_the_worrying_sites_come_first(result):
    calm, warned, failed = result.run["sites"]
    run = {"sites": [calm, warned, failed | {"converged": False}]}
    table = totals.sites(run, [Event("a", "warning", "Doubt.", site=warned["site"])])
    assert table.site.tolist() == [failed["site"], warned["site"], calm["site"]]


def test_estimates_of_sites_add_up_with_their_variances():
    def site(se):
        row = {"trait": "t", "category": "a", "observed": 50, "estimate": 100.0, "se": se}
        return {"uncertainty": {"confidence": 0.9, "site": [row]}}

    row = totals.estimates({"sites": [site(3.0), site(4.0)]}).iloc[0]
    assert (row.observed, row.estimate, row.se) == (100, 200, 5)
    assert (row.lower, row.upper) == pytest.approx((200 - 1.644854 * 5, 200 + 1.644854 * 5))
