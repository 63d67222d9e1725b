import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.areas import areas, codes

from roster_impute import InputError
from roster_impute import small_area as sa


def fit(table, formula="y ~ x", variance="psi", transform="none", **benchmark):
    return sa.fay_herriot(
        table,
        formula,
        area="area",
        variance=variance,
        transform=transform,
        benchmark=sa.Benchmark("population", **benchmark),
        replicates=20,
    )


@pytest.mark.parametrize("rule", ["bhf", "mse", "ratio", "difference"])
@pytest.mark.parametrize("within", [None, "region", "area[:2]"])
def test_each_rule_shares_out_the_gap_as_its_formula_says(rule, within):
    table = areas()
    found = fit(table, rule=rule, within=within).estimates
    for rows in table.groupby("region").groups.values() if within else [table.index]:
        s = table.population[rows] / table.population[rows].sum()
        before, mse = found.unbenchmarked[rows], found.unbenchmarked_mse[rows]
        weight = {
            "bhf": s * mse / (s**2 @ mse),
            "mse": mse / (s @ mse),
            "ratio": before / (s @ before),
            "difference": 1,
        }[rule]
        assert_allclose(found.estimate[rows], before + weight * (s @ (table.y[rows] - before)))


def test_a_given_target_takes_in_areas_without_a_sample():
    table = areas()
    table.loc[0, "y"] = np.nan
    default, given = fit(table), fit(table, target=15.2)
    assert default.estimates.estimate[0] == default.estimates.unbenchmarked[0]
    assert "not_benchmarked" in codes(default)
    assert_allclose(np.average(given.estimates.estimate, weights=table.population), 15.2)


def test_rates_stay_in_range_and_still_add_up():
    table = areas()
    result = fit(table, "rate ~ x", "rate_var", "arcsine", rule="difference", target=0.03)
    found = result.estimates
    assert found.estimate.min() == 0
    assert_allclose(np.average(found.estimate, weights=table.population), 0.03)
    assert ((found.lower >= 0) & found.estimate.between(found.lower, found.upper)).all()
    assert {"benchmark_at_bound", "benchmark_far"} <= codes(result)


def test_a_target_in_the_wrong_unit_is_refused():
    with pytest.raises(InputError, match="cannot be met"):
        fit(areas(), "rate ~ x", "rate_var", "arcsine", target=22)


def test_an_area_alone_in_its_group_with_an_exact_target_has_no_error():
    found = fit(areas().eval("truth = 10 + x"), within="area", target="truth", exact=True).estimates
    assert_allclose(found.mse, 0, atol=1e-20)
