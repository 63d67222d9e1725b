import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.rosters import TRAITS, addresses

from roster_impute import InputError, impute, pool

PAIRS = [(10.0, 4.0), (12.0, 5.0), (14.0, 6.0)]


def itself(value):
    return value


def test_a_census_figure_has_the_prediction_interval_of_a_normal_sample():
    pooled = pool([10, 12, 14], itself)
    assert (pooled.estimate, pooled.between_variance, pooled.df) == (12, 4, 2)
    assert pooled.se == pytest.approx(4 / 3**0.5)
    # With two degrees of freedom, the quantile is (2p - 1) / sqrt(2p(1 - p)).
    reach = 0.9 / (2 * 0.95 * 0.05) ** 0.5 * pooled.se
    assert (pooled.lower, pooled.upper) == pytest.approx((12 - reach, 12 + reach))


def test_rubins_and_barnard_and_rubins_degrees_of_freedom():
    settings = {"statistic": lambda pair: pair[0], "variance": lambda pair: pair[1]}
    large = pool(PAIRS, confidence=0.95, **settings)
    assert large.se**2 == pytest.approx(5 + 16 / 3)
    assert large.df == pytest.approx(2 * (1 + 15 / 16) ** 2)
    assert large.upper == pytest.approx(12 + stats.t.ppf(0.975, large.df) * large.se)
    observed = 11 / 13 * 10 * 15 / 31
    small = pool(PAIRS, complete_df=10, **settings)
    assert small.df == pytest.approx(large.df * observed / (large.df + observed))


def test_what_never_changes_has_only_its_own_variance():
    exact = pool([0.1] * 3, itself)
    assert (exact.estimate, exact.se, exact.lower, exact.upper) == (0.1, 0, 0.1, 0.1)
    assert pool([0] * 3, itself, variance=lambda _: 1).upper == pytest.approx(1.6448536)


@pytest.mark.parametrize("imputations", [2, 5])
def test_intervals_cover_in_a_simulation_of_proper_imputations(imputations):
    """Populations of 60 normal values, 20 of them seen. Each row is a replicate."""
    rng = np.random.default_rng(0)
    population = rng.standard_normal((20_000, 60))
    seen = population[:, :20]

    def completed():
        mean = seen.mean(axis=1, keepdims=True) + rng.standard_normal((len(seen), 1)) / 20**0.5
        return np.hstack([seen, mean + rng.standard_normal((len(seen), 40))])

    rosters = [completed() for _ in range(imputations)]
    census = pool(rosters, lambda roster: roster.mean(axis=1))
    true = population.mean(axis=1)
    assert ((census.lower < true) & (true < census.upper)).mean() == pytest.approx(0.9, abs=0.008)
    model = pool(rosters, lambda r: r.mean(axis=1), variance=lambda r: np.full(len(r), 1 / 60))
    assert (model.se**2).mean() == pytest.approx((model.estimate**2).mean(), rel=0.04)


def test_labels_are_matched_and_gaps_are_never_skipped():
    values = [pd.Series({"a": 1, "b": 4}), pd.Series({"b": 6, "a": 3}), pd.Series({"b": 5})]
    with pytest.raises(InputError, match=r"lacks 'a'.*fill_value=0"):
        pool(values, itself)
    assert pool(values, itself, fill_value=0).estimate.tolist() == pytest.approx([4 / 3, 5])
    assert (
        pool([1, np.nan, 2], itself)
        .to_frame()
        .drop(columns="within_variance")
        .isna()
        .all(axis=None)
    )


def test_a_result_is_pooled_over_its_rosters():
    result = impute(addresses(), TRAITS, imputations=3)
    pooled = pool(result, lambda roster: pd.crosstab(roster.race, roster.children))
    counts = [((r.race == "black") & (r.children == "yes")).sum() for r in result.rosters]
    row = pooled.to_frame().loc["black", "yes"]
    assert row.estimate == pytest.approx(np.mean(counts))
    assert row.between_variance == pytest.approx(np.var(counts, ddof=1))
    assert pool(result, len).se == 0
    with pytest.raises(InputError, match="two rosters or more, not 0"):
        pool(impute(addresses(), TRAITS), len)


@pytest.mark.parametrize(
    ("rosters", "settings", "message"),
    [
        (pd.DataFrame({"a": [1]}), {}, "cannot be a DataFrame"),
        ([1], {}, "two rosters or more"),
        ([None, None], {}, "gave nothing"),
        (PAIRS, {}, "gave a tuple"),
        (["a", "b"], {}, "other than a number"),
        ([np.eye(2)] * 2, {}, "other than a number"),
        ([pd.Series([1, 2], ["a", "a"])] * 2, {}, "repeats a label"),
        ([1, 2], {"confidence": 90}, "between 0 and 1"),
        ([1, 2], {"complete_df": 9}, "goes with 'variance'"),
        ([1, 2], {"complete_df": 0, "variance": abs}, "above 0"),
        ([1, -2], {"variance": itself}, "negative"),
        ([[1, 2]] * 2, {"variance": len}, "other labels"),
    ],
)
def test_bad_input(rosters, settings, message):
    with pytest.raises(InputError, match=message):
        pool(rosters, itself, **settings)
