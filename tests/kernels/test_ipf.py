import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from roster_impute.kernels.ipf import Margin, fit


def sums_of(table, margin):
    rows = margin.area >= 0 if margin.observed is None else (margin.area >= 0) & margin.observed
    sums = np.zeros(margin.target.shape)
    np.add.at(sums, (margin.area[rows, None], margin.group), table[rows])
    return sums


def slow_sweep(table, margins):
    for margin in margins:
        sums = sums_of(table, margin)
        usable = (sums > 0) & ~np.isnan(margin.target)
        factors = np.divide(margin.target, sums, out=np.ones_like(sums), where=usable)
        factors[margin.target == 0] = 0
        rows = margin.area >= 0
        table[rows] *= factors[margin.area[rows, None], margin.group]


def rows_and_columns(row_totals, column_totals):
    rows, columns = len(row_totals), len(column_totals)
    return [
        Margin(np.arange(rows), np.zeros(columns, int), np.array(row_totals, float)[:, None]),
        Margin(np.zeros(rows, int), np.arange(columns), np.array([column_totals], float)),
    ]


def solve(table, margins, **options):
    return fit(table, margins, **{"tolerance": 1e-9, "max_sweeps": 1000} | options)


@given(st.integers(0, 10**6), st.sampled_from([1, 3, 19, 40]), st.integers(1, 4), st.integers(0, 6))
def test_sweeps_equal_the_slow_version(seed, columns, count, max_sweeps):
    rng = np.random.default_rng(seed)
    rows = rng.integers(1, 12)
    table = rng.random((rows, columns)) * (rng.random((rows, columns)) < 0.9)
    truth = table * rng.random(table.shape) * (rng.random(table.shape) < 0.9)
    margins = []
    for _ in range(count):
        group = np.arange(columns) if rng.random() < 0.5 else rng.integers(0, columns, columns)
        observed = None if rng.random() < 0.5 else rng.random(rows) < 0.7
        margin = Margin(rng.integers(-1, 4, rows), group, np.zeros((4, columns)), observed)
        margin.target[:] = np.where(rng.random((4, columns)) < 0.1, np.nan, sums_of(truth, margin))
        margins.append(margin)
    slow = table.copy()
    result = solve(table, margins, max_sweeps=max_sweeps)
    for _ in range(result.sweeps[0]):
        slow_sweep(slow, margins)
    assert_allclose(table, slow)
    for margin, fitted, error in zip(margins, result.fitted, result.errors[0], strict=True):
        assert_allclose(fitted, sums_of(table, margin))
        assert error == np.nanmax(abs(fitted - margin.target), initial=0)
    assert result.converged == (result.errors.max() <= 1e-9)


def test_factors_from_observed_rows_reach_the_others():
    table = np.array([[1.0, 1.0], [2.0, 3.0], [5.0, 5.0]])
    observed = np.array([True, False, True])
    guide = Margin(np.array([0, 0, -1]), np.arange(2), np.array([[4.0, 0.0]]), observed)
    assert solve(table, [guide]).converged
    assert_array_equal(table, [[4, 0], [8, 0], [5, 5]])


def test_segments_end_as_if_fitted_alone():
    rng = np.random.default_rng(0)
    bounds = np.array([0, 5, 5, 6, 20])
    tract = np.repeat([2, 0, 1], [5, 1, 14])
    table, truth = rng.gamma(0.5, size=(2, 20, 3))
    by_tract = np.array([truth[tract == t].sum(0) for t in range(3)])
    margins = [
        Margin(tract, np.arange(3), by_tract),
        Margin(np.arange(20), np.zeros(3, int), truth.sum(1, keepdims=True)),
    ]
    start = table.copy()
    together = solve(table, margins, segments=bounds)
    assert together.converged
    for segment in (0, 2, 3):
        rows = slice(*bounds[segment : segment + 2])
        alone = solve(start[rows], rows_and_columns(truth[rows].sum(1), truth[rows].sum(0))[::-1])
        assert alone.sweeps[0] == together.sweeps[segment]
        assert_allclose(table[rows], start[rows])


def test_the_last_margin_holds_even_from_a_start_within_tolerance():
    table = np.ones((2, 2))
    result = solve(table, rows_and_columns([2, 2], [2.1, 1.9]), tolerance=0.5)
    assert result.sweeps[0] == 1
    assert_allclose(table.sum(0), [2.1, 1.9])


def test_conflicting_totals_never_converge_though_the_table_stops_moving():
    result = solve(np.ones((2, 2)), rows_and_columns([50, 50], [50, 51]))
    assert (result.converged, result.sweeps[0]) == (False, 1000)
    assert_allclose(result.errors, [[0.5, 0]], atol=1e-12)


def test_an_infeasible_problem_stays_finite():
    table = np.array([[1.0, 1.0], [0.0, 1.0]])
    assert not solve(table, rows_and_columns([1, 1e6], [1e6, 1]), max_sweeps=5000).converged
    assert np.isfinite(table).all()


def test_a_vanishing_sum_does_not_overflow_its_factor():
    table = np.array([[5e-324, 0.0]])
    assert solve(table, rows_and_columns([1e6], [1e6, 0])).converged
    assert_allclose(table, [[1e6, 0]])


def test_a_positive_target_over_zero_cells_stops_at_once():
    result = solve(np.array([[1.0, 1.0], [0.0, 0.0]]), rows_and_columns([3, 7], [5, 5]))
    assert (result.converged, result.sweeps[0], result.fitted[0][1, 0]) == (False, 1, 0)


@pytest.mark.parametrize("empty", [0, 1, 2])
def test_the_target_of_an_area_without_rows_counts(empty):
    margin = Margin(np.delete(np.arange(3), empty), np.zeros(1, int), np.ones((3, 1)))
    assert not solve(np.ones((2, 1)), [margin], segments=np.arange(3)).converged


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("observed", [True, False])
def test_cells_that_are_not_finite_never_pass(bad, observed):
    margin = Margin(np.zeros(2, int), np.zeros(1, int), np.ones((1, 1)), np.array([True, observed]))
    assert not solve(np.array([[1.0], [bad]]), [margin]).converged


@pytest.mark.parametrize("bad", [np.inf, -1.0])
def test_impossible_targets_never_pass(bad):
    assert not solve(np.ones((1, 1)), rows_and_columns([bad], [1])).converged


@pytest.mark.parametrize(
    ("area", "group", "segments"),
    [
        ([0, 1, 2], [0], None),
        ([0, 1, -2], [0], None),
        ([0, 1], [0], None),
        ([0, 1, 1], [1], None),
        ([0, 1, 1], [-1], None),
        ([0, 1, 1], [0], [0, 2, 3]),
        ([0, 1, 1], [0], [0, 4]),
        ([0, 1, 1], [0], [0, 2, 1, 3]),
    ],
)
def test_indices_out_of_place_are_refused(area, group, segments):
    margin = Margin(np.array(area), np.array(group), np.ones((2, 1)))
    with pytest.raises(ValueError, match=r"margin 0|segments"):
        solve(np.ones((3, 1)), [margin], segments=segments)
