import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.areas import areas, codes

from roster_impute import ConvergenceError, InputError
from roster_impute import small_area as sa
from roster_impute.small_area.numerics import measurement_error


def fit(table, formula="y ~ x", **options):
    return sa.ybarra_lohr(
        table, formula, area="area", variance="psi", covariate_variance={"x": "x_var"}, **options
    )


def test_correlated_errors_solve_the_estimating_equations():
    table = areas()
    result = fit(table, covariance={("y", "x"): "cov"})
    beta, s2, c = result.coefficients.estimate.to_numpy(), result.tau2, table["cov"]
    x, b = np.c_[np.ones(len(table)), table.x], beta[1]
    noise = b**2 * table.x_var + table.psi - 2 * b * c
    w = 1 / (s2 + noise).to_numpy()
    matrix = (x.T * w) @ x - np.diag([0, w @ table.x_var])
    assert_allclose(matrix @ beta, (x.T * w) @ table.y - [0, w @ c])
    assert_allclose(s2, np.sum((table.y - x @ beta) ** 2 - noise) / (len(table) - 2))
    gamma = (s2 + b**2 * table.x_var - b * c) * w
    assert_allclose(result.estimates.gamma, gamma)
    assert_allclose(result.estimates.estimate, gamma * table.y + (1 - gamma) * (x @ beta))

    quick = fit(table, covariance={("y", "x"): "cov"}, jackknife=False)
    assert_allclose(quick.estimates.mse, table.psi - (table.psi - b * c) ** 2 * w)
    assert "no_jackknife" in codes(quick)


def test_an_indefinite_matrix_falls_back_and_says_so():
    assert "indefinite_matrix" in codes(fit(areas().assign(x_var=50)))


def test_an_area_without_a_sample_carries_its_covariates_error():
    table = areas()
    table.loc[0, "y"] = np.nan
    result = fit(table, jackknife=False)
    first, slope = result.estimates.iloc[0], result.coefficients.estimate[1]
    assert first.estimate == first.synthetic
    assert_allclose(first.mse, result.tau2 + slope**2 * table.x_var[0])


def test_deleting_areas_in_groups_gives_nearly_the_same_mse(monkeypatch):
    table = areas(120)
    singly = fit(table)
    monkeypatch.setattr(measurement_error, "MOST_SINGLE_DELETIONS", 100)
    monkeypatch.setattr(measurement_error, "DELETION_GROUPS", 30)
    grouped = fit(table)
    assert_allclose(grouped.estimates.mse, singly.estimates.mse, rtol=0.1)
    assert "grouped_jackknife" in codes(grouped)


def test_an_area_that_the_jackknife_cannot_delete_is_named():
    table = areas()
    table.loc[5, "region"] = "island"
    with pytest.raises(InputError, match=f"jackknife.*'{table.area[5]}'"):
        fit(table, "y ~ x + C(region)")


def test_a_term_built_on_a_noisy_covariate_is_refused():
    with pytest.raises(InputError, match="has an error too"):
        fit(areas(), "y ~ x + I(x^2)")


def test_an_iteration_that_stops_early_is_an_error(monkeypatch):
    monkeypatch.setattr(measurement_error, "MAX_ITERATIONS", 2)
    with pytest.raises(ConvergenceError):
        fit(areas())
