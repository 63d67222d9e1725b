import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from support.areas import areas, codes

from roster_impute import ConvergenceError
from roster_impute import small_area as sa
from roster_impute.small_area.numerics import multivariate


def fit(table, **options):
    defaults = {"variance": ["psi", "psi2"], "covariance": {("y", "y2"): "cov"}}
    return sa.multivariate_fay_herriot(
        table, ["y ~ x", "y2 ~ z"], area="area", **(defaults | options)
    )


def test_moments_and_predictions_match_dense_formulas():
    table = areas(80)
    one = np.ones(len(table))
    x, y = [np.c_[one, table.x], np.c_[one, table.z]], [table.y.to_numpy(), table.y2.to_numpy()]
    psi = np.array([[table.psi, table["cov"]], [table["cov"], table.psi2]])
    m = [np.diag(one) - a @ np.linalg.pinv(a) for a in x]
    d = np.empty((2, 2))
    for s, t in np.ndindex(2, 2):
        both = m[s] @ m[t]
        d[s, t] = (y[s] @ both @ y[t] - psi[s, t] @ np.diag(both)) / np.trace(both)
    a, g = block_diag(*x), np.kron(d, np.diag(one))
    w = np.linalg.inv(g + np.block([[np.diag(v) for v in row] for row in psi]))
    beta = np.linalg.solve(a.T @ w @ a, a.T @ w @ np.concatenate(y))

    result = fit(table, method="qm")
    assert_allclose(result.run["area_covariance"], d, rtol=1e-8)
    assert_allclose(result.coefficients.estimate, beta, rtol=1e-8)
    expected = a @ beta + g @ w @ (np.concatenate(y) - a @ beta)
    assert_allclose(result.estimates.estimate, expected, atol=1e-8)


def test_three_independent_responses_reduce_to_the_univariate_model():
    table, models = areas(), {"y ~ x": "psi", "y2 ~ z": "psi2", "rate ~ x": "rate_var"}
    together = sa.multivariate_fay_herriot(
        table,
        list(models),
        area="area",
        variance=list(models.values()),
        method="qm",
        structure="diagonal",
    ).estimates.groupby("response", sort=False)
    for (_, rows), (formula, variance) in zip(together, models.items(), strict=True):
        alone = sa.fay_herriot(table, formula, area="area", variance=variance, method="qm")
        assert_allclose(rows.estimate, alone.estimates.estimate, rtol=1e-7)
        assert_allclose(rows.mse, alone.estimates.mse, rtol=1e-7)


@pytest.mark.parametrize("method", ["reml", "qm"])
def test_the_covariance_stays_positive_semi_definite(method):
    result = fit(areas().eval("y2 = y + 0.1 * z - x").assign(cov=0), method=method)
    assert np.linalg.eigvalsh(result.run["area_covariance"])[0] == pytest.approx(0, abs=1e-9)
    assert (result.estimates.mse > 0).all()
    assert "singular_covariance" in codes(result)


def test_a_missing_response_borrows_from_the_other():
    table = areas(80)
    table.loc[0, "y"] = np.nan
    result = fit(table)
    d, (first, second) = (
        np.array(result.run["area_covariance"]),
        result.estimates.loc[[0, 80]].itertuples(),
    )
    pull = d[0, 1] / (d[1, 1] + table.psi2[0])
    assert_allclose(first.estimate - first.synthetic, pull * (second.direct - second.synthetic))


def test_a_search_that_stops_early_is_an_error(monkeypatch):
    monkeypatch.setattr(multivariate, "MAX_ITERATIONS", 1)
    monkeypatch.setattr(multivariate, "TOLERANCE", 0)
    with pytest.raises(ConvergenceError):
        fit(areas())


def test_an_exact_estimate_is_kept():
    table = areas()
    table.loc[0, ["psi", "cov"]] = 0
    assert fit(table).estimates.loc[0, ["estimate", "mse", "gamma"]].tolist() == [table.y[0], 0, 1]
